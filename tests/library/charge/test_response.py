"""The photoelectron's response, the curves, and plain counting."""

import math

import numpy as np
import pytest

from benchmarks.accuracy_tubes import DETECTORS, Detector, bell, cells, gaussian, histogram
from pecal import InputError, estimate


def pair(tube, mu=1.6, triggers=10_000, seed=41):
    rng = np.random.default_rng(seed)
    return [tube.charges(each, triggers, rng) for each in (mu, 0)]


@pytest.mark.parametrize("method", ["auto", "fit"])
@pytest.mark.parametrize("name", ["bell", "scatter", "long-tail", "sipm-afterpulse"])
def test_mean_and_resolution_are_those_of_single_pulses(name, method):
    tube = DETECTORS[name]
    pulses = tube.pulse(np.random.default_rng(0), 400_000)
    response = estimate(*map(histogram, pair(tube, triggers=50_000)), method=method).response

    assert response.spe_mean == pytest.approx(pulses.mean(), rel=0.03)
    assert response.resolution == pytest.approx(pulses.std() / pulses.mean(), abs=0.05)
    assert response.pedestal_position == pytest.approx(tube.shift, abs=0.005)
    noise = tube.noise(np.random.default_rng(0), 100_000)
    assert response.pedestal_width == pytest.approx(noise.std(), rel=0.05)


def test_the_mean_charge_scatters_as_its_error_says():
    found = [estimate(*pair(DETECTORS["bell"], triggers=2000, seed=n)).response for n in range(60)]

    scatter = np.std([each.spe_mean for each in found])
    assert np.mean([each.spe_mean_sigma for each in found]) == pytest.approx(1.1 * scatter, rel=0.3)


def test_peak_and_valley_are_those_of_the_spectrum():
    lit, dark = pair(DETECTORS["scatter"], mu=0.3, triggers=400_000)
    counts, _ = np.histogram(lit, 22, (0.2, 1.3))
    response = estimate(histogram(lit), histogram(dark)).response

    assert response.spe_peak == pytest.approx(0.95, abs=0.05)
    assert response.peak_to_valley == pytest.approx(counts.max() / counts.min(), rel=0.1)


def test_the_gain_needs_a_unit_and_allows_for_the_amplifier():
    lit, dark = (-16.02 * run for run in pair(DETECTORS["bell"], triggers=40_000))

    assert estimate(lit, dark).response.gain is None
    result = estimate({"charges": lit, "unit": "pC", "amplification": 10}, dark)
    assert result.response.gain == pytest.approx(1e7, rel=0.025)


@pytest.mark.parametrize("method", ["auto", "fit"])
@pytest.mark.parametrize("name", ["long-tail", "sipm-afterpulse"])
def test_curves_are_small_and_lie_on_the_spectrum(name, method):
    lit, dark = (7000 - 50 * run for run in pair(DETECTORS[name]))
    result = estimate(lit, dark, method=method)
    charge, pedestal, model = (np.array(each) for _, each in result.curves)
    inside = np.sum((lit > charge[0]) & (lit < charge[-1]))

    assert np.all(np.diff(charge) > 0)
    assert np.trapezoid(model, charge) == pytest.approx(inside, rel=0.04)
    empty = 10_000 * math.exp(-result.mu - result.noise.lambda_)
    assert np.trapezoid(pedestal, charge) == pytest.approx(empty, rel=0.08)
    assert len(result.curves.model_dump_json()) < (700 if method == "auto" else 2000)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_threshold_gives_the_papers_count(sign):
    lit, dark = pair(DETECTORS["scatter"])
    counts = [{"triggers": 10_000, "pedestal": int(np.sum(run < 0.25))} for run in (lit, dark)]
    counted = estimate(*counts)

    for form in (lambda run: {"charges": run}, lambda run: histogram(run, 720, -9, 9)):
        result = estimate(form(sign * lit) | {"threshold": sign * 0.25}, form(sign * dark))
        assert (result.mu, result.sigma, result.sigma_syst) == (counted.mu, counted.sigma, 0)
        assert [flag.code for flag in result.flags] == ["threshold_cut"]


def test_a_threshold_that_cannot_be_applied_is_refused():
    lit = histogram(pair(DETECTORS["bell"])[0], 100, -1, 2)

    with pytest.raises(InputError, match="outside the bins of signal"):
        estimate(lit | {"threshold": 3})
    with pytest.raises(InputError, match="takes no threshold"):
        estimate(lit | {"threshold": 0.3}, method="fit")


def test_separate_peaks_are_counted_one_by_one():
    lit, dark = pair(Detector(cells(1e-9, 0.03), gaussian(0.06), dark=0.05))
    result = estimate(lit, dark, method="all_peaks")

    assert (result.method, result.quality) == ("all_peaks", "good")
    assert result.mu == pytest.approx(np.rint(lit).mean() - np.rint(dark).mean(), abs=1e-3)


def test_overlapping_peaks_are_not_counted():
    result = estimate(*pair(Detector(bell(0.3), gaussian(0.05))), method="all_peaks")

    assert (result.mu, [flag.code for flag in result.flags]) == (None, ["peaks_not_resolved"])


@pytest.mark.parametrize("mu", [0.5, 1.6, 5])
@pytest.mark.parametrize("branching", [0.05, 0.3])
def test_a_sipm_reports_its_crosstalk_and_one_cells_gain(mu, branching):
    rng = np.random.default_rng(42)
    born = fired = rng.poisson(mu, 50_000)
    while born.any():
        born = rng.poisson(branching * born)
        fired = fired + born
    charges = 0.32 * rng.normal(fired, np.sqrt(0.06**2 + 0.04**2 * fired))
    response = estimate({"charges": charges, "unit": "pC"}).response

    assert response.crosstalk == pytest.approx(-math.expm1(-branching), abs=0.025)
    assert response.peak_gain == pytest.approx(0.32e-12 / 1.602e-19, rel=0.01)


def test_a_tube_has_a_peak_gain_and_no_crosstalk():
    lit, dark = (1.602 * run for run in pair(DETECTORS["bell"]))
    response = estimate({"charges": lit, "unit": "pC"}, dark).response

    assert (response.peak_gain, response.crosstalk) == (pytest.approx(1e7, rel=0.04), None)


@pytest.mark.parametrize("with_dark", [True, False])
def test_resolved_peaks_give_their_spacing_without_a_pedestal(with_dark):
    lit, dark = pair(Detector(cells(0.1, 0.03), gaussian(0.08)), mu=14, triggers=50_000)
    result = estimate(37 * lit + 500, 37 * dark + 500 if with_dark else None)

    assert result.quality != "good"
    assert result.response.spe_peak == pytest.approx(37, rel=0.01)


def test_one_smooth_hump_has_no_spacing():
    assert estimate(*pair(DETECTORS["scatter"], mu=20)).response.spe_peak is None
