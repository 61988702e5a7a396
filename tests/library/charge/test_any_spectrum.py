"""No valid spectrum raises, warns or gives a number that is not finite."""

import numpy as np
import pytest

from benchmarks.accuracy_tubes import DETECTORS, histogram, random_detector
from pecal import InputError, Result, as_spectrum, estimate

DEGENERATE = [
    {"counts": [1000], "low": 0, "high": 1},
    {"counts": [0, 0], "low": 0, "high": 1, "overflow": 1000},
    {"counts": [0, 0], "low": 0, "high": 1, "underflow": 500, "overflow": 500},
    {"counts": [0], "low": 0, "high": 1, "triggers": 10},
    {"counts": [10**12], "low": -1e30, "high": 1e30},
    {"counts": [5, 0, 5], "edges": [0, 5e-324, 1, 1e30]},
    {"counts": [100] * 50, "low": 0, "high": 1},
    {"charges": [0.0]},
    {"charges": [3.5] * 1000},
    {"charges": [-1e30, 1e30]},
    {"charges": [0.0] * 999 + [1e30]},
]


def checked(result):
    assert Result.model_validate_json(result.model_dump_json()) == result
    assert (result.mu is None) == (result.quality == "unusable")
    assert result.quality == "good" or any(flag.severity != "note" for flag in result.flags)
    if result.mu is not None:
        assert 0 <= result.interval.low <= max(result.mu, 0) <= result.interval.high
    return result


@pytest.mark.parametrize("method", ["auto", "fit", "all_peaks"])
@pytest.mark.parametrize("signal", DEGENERATE, ids=range(len(DEGENERATE)))
def test_degenerate_spectra_are_never_good(signal, method):
    for dark in (None, *DEGENERATE):
        assert checked(estimate(signal, dark, method=method)).quality != "good"


def odd_spectrum(rng, tube, mu, scale, offset):
    charges = tube.charges(mu, int(10 ** rng.uniform(0, 3.7)), rng)
    charges = [
        charges,
        np.rint(3 * charges),
        np.where(charges < 0.3, 0, charges),
        np.minimum(charges, rng.uniform(0, 3)),
        rng.standard_cauchy(len(charges)),
        rng.choice(charges[:3], len(charges)),
    ][rng.integers(6)]
    bins, low = int(10 ** rng.uniform(0, 3)), rng.uniform(-3, 1)
    edges = np.sort(offset + scale * np.linspace(low, low + 10 ** rng.uniform(-1, 2), bins + 1))
    return [
        {"charges": offset + scale * charges},
        histogram(offset + scale * charges, bins, edges[0], edges[-1]),
        {"counts": np.rint(10 ** rng.uniform(-1, 6, bins)).astype(int), "edges": edges},
    ][rng.integers(3)]


@pytest.mark.study
def test_odd_spectra_give_a_sound_reply():
    rng, qualities = np.random.default_rng(51), set()
    for _ in range(500):
        tube, scale = random_detector(rng), rng.choice([1, -1, 1e-12, -1e20, 1e-300])
        offset, mu = rng.choice([0, 1e6]) * scale, rng.choice([0, 0.02, 1.6, 6, 40])
        try:
            runs = [as_spectrum(odd_spectrum(rng, tube, each, scale, offset)) for each in (mu, 0)]
        except InputError:
            continue
        method = str(rng.choice(["auto", "fit", "all_peaks"]))
        qualities.add(checked(estimate(*runs[: rng.integers(1, 3)], method=method)).quality)

    assert qualities == {"good", "doubtful", "unusable"}


def test_the_largest_spectra_are_analysed():
    tube, rng = DETECTORS["bell"], np.random.default_rng(52)
    lit, dark = tube.charges(1.6, 1_000_000, rng), tube.charges(0, 100_000, rng)

    for signal in (lit, histogram(lit, 100_000)):
        result = checked(estimate(signal, dark))
        assert (result.mu, result.quality) == (pytest.approx(1.6, rel=0.015), "good")
