"""An unhealthy spectrum is read rightly, or is not good."""

import numpy as np
import pytest

from benchmarks.accuracy_tubes import DETECTORS, Detector, cells, gaussian, histogram
from benchmarks.faults_gallery import FAULTS, Bench
from pecal import estimate

TUBE = DETECTORS["scatter"]
SIPM = Detector(cells(0.15, 0.05), gaussian(0.08))


@pytest.fixture
def rng():
    return np.random.default_rng(61)


def severities(result):
    return {flag.code: flag.severity for flag in result.flags}


def spoilt(rng, name, size, tube=TUBE, mu=1.2):
    return FAULTS[name].spoil(Bench(tube.charges, mu, 10_000, rng), size)


@pytest.mark.parametrize("with_dark", [True, False])
@pytest.mark.parametrize(
    ("name", "size", "tube", "code"),
    [
        ("empty dropped, share", 0.5, TUBE, "not_poisson"),
        ("empty dropped, share", 0.9, SIPM, "not_poisson"),
        ("empty dropped, share", 0.9, DETECTORS["long-tail"], "not_poisson"),
        ("random misses, share", 0.3, SIPM, "not_poisson"),
        ("unseen baseline step", 0.4, TUBE, "not_poisson"),
        ("unseen baseline step", 0.2, TUBE, "baseline_moved"),
        ("dropped but counted", 0.1, TUBE, "triggers_missing"),
    ],
)
def test_a_wrong_pedestal_is_doubted_and_gives_no_advice(rng, name, size, tube, code, with_dark):
    lit = spoilt(rng, name, size, tube, mu=1.6)
    lit = lit if isinstance(lit, dict) else histogram(lit)
    result = estimate(lit, tube.charges(0, 10_000, rng) if with_dark else None)

    assert severities(result)[code] == "doubtful"
    assert result.advice.action is None


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("binned", [True, False])
@pytest.mark.parametrize(("tube", "level"), [(TUBE, 1.31), (SIPM, 2.11)])
def test_saturation_does_not_flip_the_polarity(rng, tube, level, binned, sign):
    lit = sign * spoilt(rng, "saturated at, p.e.", level, tube, mu=2) + 50
    result = estimate(np.histogram(lit, 150) if binned else lit)

    assert result.response.polarity == ("positive" if sign > 0 else "negative")
    assert severities(result) == {"clipped": "note"}
    assert result.mu == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scale", [40, -40])
@pytest.mark.parametrize("with_dark", [True, False])
def test_readings_stuck_at_code_zero_are_left_out(rng, scale, with_dark):
    runs = [np.rint(2000 + scale * TUBE.charges(mu, 10_000, rng)) for mu in (1.2, 0)]
    for run in runs:
        run[rng.choice(10_000, 100, replace=False)] = 0
    result = estimate(*runs[: 1 + with_dark])

    assert (severities(result), result.triggers) == ({"stuck_readings": "note"}, 9900)
    assert result.mu == pytest.approx(1.2, abs=0.06)


@pytest.mark.parametrize("tube", [TUBE, SIPM])
@pytest.mark.parametrize("mu", [0.3, 1.6])
def test_a_trigger_on_the_signal_is_not_taken_for_bright_light(rng, tube, mu):
    lit = spoilt(rng, "self-triggered at, p.e.", 0.5, tube, mu)
    result = estimate(lit, tube.charges(0, 5000, rng))

    assert (result.mu, result.interval, result.advice.action) == (None, None, None)
    assert estimate(lit).quality != "good"


@pytest.mark.parametrize("offset", [-1, 0.5, 1, 2, 7.3, 240])
def test_an_offset_refuses_no_spectrum(offset):
    rng = np.random.default_rng(62)
    overlapping = Detector(cells(0.1, 0.05), gaussian(0.28)).charges(2, 100_000, rng)

    assert estimate(
        histogram(overlapping) | {"low": offset - 1, "high": offset + 9}
    ).mu == pytest.approx(2, abs=0.08)
    assert estimate(TUBE.charges(1.6, 10_000, rng) + offset).quality == "good"


def test_a_range_that_ends_early_does_not_flip_the_polarity(rng):
    result = estimate(spoilt(rng, "range ends at, p.e.", 3.3, SIPM, mu=3))

    assert (result.response.polarity, severities(result)) == (
        "positive",
        {"overflow_missing": "doubtful"},
    )


def test_a_pedestal_that_is_only_a_shoulder_is_found_without_a_dark_run(rng):
    tube = Detector(TUBE.pulse, gaussian(0.17))
    results = [estimate(histogram(tube.charges(3, 10_000, rng))) for _ in range(6)]

    assert np.median([each.mu or 0 for each in results]) == pytest.approx(3, abs=0.15)


def test_one_peak_away_from_zero_gives_no_advice(rng):
    result = estimate(rng.normal(8, 1, 500))

    assert (severities(result)["ambiguous_pedestal"], result.advice.action) == ("doubtful", None)


def test_zero_suppression_is_doubted(rng):
    assert (
        severities(estimate(spoilt(rng, "zero-suppressed at, p.e.", 0.4)))["clipped"] == "doubtful"
    )


@pytest.mark.parametrize(
    ("size", "unit", "amplification", "is_plausible"),
    [(1.6, "pC", 1, True), (140, "pC", 1, False), (140, "pC", 100, True), (1.6, "e", 1, False)],
)
def test_a_photoelectron_must_be_possible_in_its_unit(rng, size, unit, amplification, is_plausible):
    charges = size * TUBE.charges(1.6, 5000, rng)
    result = estimate({"charges": charges, "unit": unit, "amplification": amplification})

    assert severities(result) == ({} if is_plausible else {"implausible_gain": "doubtful"})


def test_a_useless_systematic_error_is_not_good(rng):
    result = estimate(histogram(Detector(TUBE.pulse, gaussian(0.19)).charges(0.03, 20_000, rng)))

    assert result.sigma_syst > 0.15 * result.mu
    assert severities(result)["large_systematic"] == "doubtful"


def test_triggers_far_below_the_pedestal_leave_mu_alone(rng):
    lit = TUBE.charges(0.3, 100_000, rng)
    lit[rng.random(len(lit)) < 0.05] = -5
    result = estimate(lit)

    assert result.mu == pytest.approx(0.3, rel=0.04)
    assert result.response.polarity == "positive"


def test_whole_numbers_are_read_as_photoelectrons(rng):
    lit, dark = rng.poisson(1.7, 20_000), rng.poisson(0.1, 20_000)
    result = estimate({"charges": lit}, {"charges": dark})

    assert (result.method, severities(result)) == ("all_peaks", {"counted_photoelectrons": "note"})
    assert result.mu == pytest.approx(lit.mean() - dark.mean())
    assert "not_poisson" in severities(estimate({"charges": rng.binomial(5, 0.35, 20_000)}))


def test_a_range_above_all_triggers_gives_no_advice():
    result = estimate({"low": 0, "high": 9, "counts": [0, 3, 0, 1, 0], "underflow": 50_000})

    assert (severities(result), result.advice.action) == ({"out_of_range": "unusable"}, None)
