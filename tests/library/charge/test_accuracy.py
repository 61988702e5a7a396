"""mu and its errors against simulated truth."""

import copy
import math
from functools import partial

import numpy as np
import pytest

from benchmarks.accuracy_tubes import (
    DETECTORS,
    Detector,
    bell,
    cells,
    gaussian,
    histogram,
    random_detector,
)
from pecal import estimate
from tests.support.shared import reference_module


def reference(name):
    tubes = reference_module("tubes")
    return partial(tubes.charges, tubes.TUBES[name]), tubes.TUBES[name].dark


def holds(result, truth):
    return result.interval.low <= truth <= result.interval.high


def run_and_count(charges, mu, lam, rng):
    """A spectrum, and the mean that its truly empty triggers give: the generator's first draw."""
    empty = np.mean(copy.deepcopy(rng).poisson(mu + lam, 10_000) == 0)
    return histogram(charges(mu, 10_000, rng)), -math.log(empty)


@pytest.mark.parametrize(
    ("name", "most_bias", "most_rms"),
    [
        ("ideal", 1, 1.35),
        ("dynode", 1, 2.2),
        ("mcp", 1, 2.2),
        ("noisy", 2, 3),
        ("pickup", 1, 2.2),
        ("drift", 1, 2.2),
        ("sipm", 1, 1.35),
    ],
)
def test_the_reference_tubes_meet_the_targets(name, most_bias, most_rms):
    """Against the true count, whose own scatter is known, a few spectra measure both well."""
    (charges, lam), rng = reference(name), np.random.default_rng(11)
    results, errors = [], []
    for _ in range(60):
        (lit, total), (dark, noise) = (run_and_count(charges, mu, lam, rng) for mu in (1.6, 0))
        results.append(estimate(lit, dark))
        errors.append(100 * (results[-1].mu - total + noise) / 1.6)
    of_counting = math.sqrt(math.expm1(1.6 + lam) + math.expm1(lam)) / 1.6
    rms = math.sqrt(np.mean(np.square(errors)) + of_counting**2)
    reach = np.mean([50 * (each.interval.high - each.interval.low) / 1.6 for each in results])

    assert abs(np.mean(errors)) < most_bias
    assert rms < most_rms
    assert 1.9 * rms < reach < 3 * rms
    assert {each.quality for each in results} == {"good"}


@pytest.mark.parametrize(("name", "model"), [("ideal", "dynode"), ("sipm", "sipm")])
def test_the_fit_needs_fewer_triggers_than_counting(name, model):
    (charges, _), rng = reference(name), np.random.default_rng(12)
    pairs = [[histogram(charges(mu, 10_000, rng)) for mu in (1.6, 0)] for _ in range(80)]
    results = [estimate(*pair, method="fit") for pair in pairs]
    pulls = [(each.mu - 1.6) / each.sigma for each in results]

    assert np.mean([each.rel_sigma for each in results]) < 0.0115
    assert np.mean(pulls) == pytest.approx(0, abs=0.45)
    assert np.std(pulls) == pytest.approx(1, abs=0.22)
    assert np.mean([each.fit.model == model for each in results]) > 0.9
    assert results[0].advice.triggers_needed < estimate(*pairs[0]).advice.triggers_needed


@pytest.mark.parametrize(
    ("mu", "triggers", "with_dark", "method"),
    [
        (0.1, 10_000, True, "auto"),
        (0.5, 10_000, True, "auto"),
        (1.6, 10_000, True, "auto"),
        (3, 10_000, True, "auto"),
        (5, 10_000, True, "auto"),
        (1.6, 1000, True, "auto"),
        (1.6, 10_000, False, "auto"),
        (1.6, 10_000, True, "fit"),
    ],
)
def test_intervals_hold_on_tubes_drawn_at_random(mu, triggers, with_dark, method):
    rng, held, good = np.random.default_rng(13), [], []
    for _ in range(120):
        tube = random_detector(rng)
        lit, dark = (histogram(tube.charges(each, triggers, rng)) for each in (mu, 0))
        result = estimate(lit, dark if with_dark else None, method=method)
        held.append(holds(result, mu if with_dark else mu + tube.dark))
        good.append(result.quality == "good")

    assert np.mean(held) > 0.88
    assert np.mean(good) > 0.94


@pytest.mark.parametrize("name", DETECTORS)
def test_a_long_run_is_good_and_its_systematic_error_covers_the_bias(name):
    rng = np.random.default_rng(14)
    result = estimate(*(histogram(DETECTORS[name].charges(mu, 200_000, rng)) for mu in (1.6, 0)))

    assert result.quality == "good"
    assert holds(result, 1.6)
    assert result.sigma_syst < 0.04 * 1.6


@pytest.mark.parametrize("name", ["sipm-afterpulse", "low-gain"])
def test_sigma_dark_is_the_scatter_from_the_dark_run_alone(name):
    tube, rng = DETECTORS[name], np.random.default_rng(15)
    lit = histogram(tube.charges(0.5, 100_000, rng))
    results = [estimate(lit, histogram(tube.charges(0, 5000, rng))) for _ in range(80)]

    scatter = np.std([each.mu for each in results])
    assert np.mean([each.sigma_dark for each in results]) == pytest.approx(scatter, rel=0.3)
    assert np.mean([each.noise.lambda_ for each in results]) == pytest.approx(tube.dark, abs=0.002)


@pytest.mark.parametrize("dark", ["rate", "count"])
def test_a_known_noise_level_is_subtracted(dark):
    lit = histogram(DETECTORS["sipm-noisy"].charges(1.6, 20_000, np.random.default_rng(16)))
    noise = {"dark_rate_hz": 1.5e6, "window_ns": 100}
    if dark == "count":
        noise = {"dark": {"triggers": 10_000, "pedestal": 8607}}
    alone, net = estimate(lit), estimate(lit, **noise)

    assert net.mu == pytest.approx(alone.mu - 0.15, abs=1e-4)
    assert net.sigma == pytest.approx(math.hypot(alone.sigma, net.noise.sigma))
    assert net.sigma_dark == net.noise.sigma
    assert holds(net, 1.6)


@pytest.mark.parametrize("cross_talk", [0.3, 0.45])
@pytest.mark.parametrize("mu", [0.1, 1.6, 5])
def test_strong_cross_talk_does_not_hide_the_first_peak(cross_talk, mu):
    tube = Detector(cells(cross_talk, 0.05), gaussian(0.08), dark=0.1)
    rng = np.random.default_rng(17)
    result = estimate(*(tube.charges(each, 20_000, rng) for each in (mu, 0)))

    assert result.quality == "good"
    assert result.mu == pytest.approx(mu, abs=3 * result.sigma)
    assert result.response.spe_peak == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("with_dark", [True, False])
def test_charges_without_noise_give_the_count(with_dark):
    tube, rng = Detector(bell(0.25), gaussian(0)), np.random.default_rng(18)
    lit, dark = (tube.charges(mu, 10_000, rng) for mu in (1.6, 0))
    result = estimate(lit, dark if with_dark else None)

    assert result.mu == pytest.approx(-math.log(np.mean(lit == 0)), abs=0.005)
    assert result.quality == "good"
