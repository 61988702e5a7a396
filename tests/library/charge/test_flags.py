"""What is wrong is named, and the advice points the right way."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy_tubes import DETECTORS, gaussian, histogram
from pecal import estimate

TUBE, SIPM = DETECTORS["scatter"], DETECTORS["sipm-afterpulse"]


@pytest.fixture
def rng():
    return np.random.default_rng(31)


def pair(rng, mu, tube=TUBE, triggers=10_000):
    return [tube.charges(each, triggers, rng) for each in (mu, 0)]


def severities(result):
    return {flag.code: flag.severity for flag in result.flags}


@pytest.mark.parametrize("method", ["auto", "fit"])
@pytest.mark.parametrize("with_dark", [True, False])
@pytest.mark.parametrize("triggers", [300, 20_000])
def test_a_run_without_light_gives_zero(rng, triggers, with_dark, method):
    for _ in range(10):
        result = estimate(*pair(rng, 0, triggers=triggers)[: 1 + with_dark], method=method)

        assert result.mu == pytest.approx(0, abs=0.02)
        assert (severities(result)["no_light"], result.quality) == ("doubtful", "doubtful")
        assert result.advice.action == "increase"
        assert result.interval.high is not None


@pytest.mark.parametrize("tube", ["scatter", "long-tail", "low-gain", "sipm-afterpulse"])
@pytest.mark.parametrize(
    ("mu", "action"), [(0.1, "increase"), (0.5, "increase"), (3.5, "decrease"), (8, "decrease")]
)
def test_short_bursts_are_steered_the_right_way(rng, tube, mu, action):
    for _ in range(10):
        lit, dark = map(histogram, pair(rng, mu, DETECTORS[tube], triggers=400))
        assert estimate(lit, dark).advice.action == action


@pytest.mark.parametrize("tube", [TUBE, SIPM])
@pytest.mark.parametrize("mu", [12, 40])
def test_too_much_light_gives_a_true_lower_limit(rng, tube, mu):
    lit, dark = pair(rng, mu, tube)
    result, alone = estimate(lit, dark), estimate(histogram(lit))

    for each in (result, alone):
        assert (each.mu, each.advice.action) == (None, "decrease")
        assert severities(each)["no_pedestal"] == "unusable"
    assert 6 < result.interval.low < mu
    assert result.interval.high is None


def test_a_sipms_first_peak_is_not_taken_for_its_pedestal(rng):
    for mu in np.linspace(4, 9, 40):
        result = estimate(histogram(SIPM.charges(mu, 2000, rng), 800, -1, 19))
        assert result.quality != "good" or result.mu == pytest.approx(mu, abs=0.8)


@pytest.mark.parametrize("noise", [0.4, 0.8, 2])
@pytest.mark.parametrize("mu", [1, 2.5])
def test_a_low_gain_is_not_blamed_on_the_light(rng, noise, mu):
    lit, dark = pair(rng, mu, replace(TUBE, noise=gaussian(noise)))
    result = estimate(lit, dark)

    assert severities(result)["pedestal_not_resolved"] != "note"
    assert result.advice.action is None
    assert estimate(lit).quality != "good"


@pytest.mark.parametrize(
    ("shift", "severity"), [(-0.2, "note"), (0.03, "note"), (0.2, "note"), (0.7, "doubtful")]
)
def test_a_drift_is_followed_and_reported(rng, shift, severity):
    result = estimate(*pair(rng, 1.6, replace(TUBE, shift=shift)))

    assert severities(result) == {"pedestal_drift": severity}
    assert result.mu == pytest.approx(1.6, abs=0.07)
    assert result.response.pedestal_position == pytest.approx(shift, abs=0.01)


def test_a_wider_pedestal_is_followed_and_reported(rng):
    result = estimate(*pair(rng, 1.6, replace(TUBE, stretch=1.3)))

    assert severities(result) == {"pedestal_width_changed": "note"}
    assert result.mu == pytest.approx(1.6, abs=0.07)


@pytest.mark.parametrize(("mu", "dark_mu"), [(1.6, 0.3), (1.6, 1.6), (0, 1.6), (0, 0.1)])
def test_light_in_the_dark_run_is_doubted(rng, mu, dark_mu):
    result = estimate(TUBE.charges(mu, 10_000, rng), TUBE.charges(dark_mu, 10_000, rng))

    assert severities(result)["dark_not_dark"] == "doubtful"


@pytest.mark.parametrize("binned", [True, False])
@pytest.mark.parametrize("method", ["auto", "fit"])
def test_saturation_spares_mu_but_not_the_gain(rng, method, binned):
    lit, dark = pair(rng, 1.6)
    lit = np.minimum(lit, 3.01)
    result = estimate(histogram(lit) if binned else lit, dark, method=method)

    assert severities(result) == {"clipped": "note"}
    assert result.mu == pytest.approx(1.6, abs=0.07)
    assert result.response.spe_mean is None


def test_overflow_is_noted_when_counted_and_doubted_when_dropped(rng):
    lit, dark = (histogram(run, 150, -1, 2.5) for run in pair(rng, 1.6))

    assert severities(estimate(lit, dark)) == {"heavy_overflow": "note"}
    assert severities(estimate(lit | {"overflow": 0}, dark))["overflow_missing"] == "doubtful"


@pytest.mark.parametrize(("low", "counted"), [(-0.03, False), (0.3, True), (0.3, False)])
def test_a_range_that_cuts_the_pedestal_is_never_good(rng, low, counted):
    lit, dark = pair(rng, 1.6)
    cut = histogram(lit, 300, low, 9) | ({} if counted else {"underflow": 0})

    assert severities(estimate(cut, dark))["out_of_range"] != "note"
    assert estimate(cut).quality != "good"


def test_bins_as_wide_as_a_photoelectron_are_refused(rng):
    result = estimate(*(histogram(run, 12, -1.2, 9) for run in pair(rng, 1.6)))

    assert (result.mu, severities(result)) == (None, {"coarse_bins": "unusable"})


def test_exactly_one_pulse_in_most_triggers_is_not_poisson(rng):
    lit = TUBE.noise(rng, 10_000) + (rng.random(10_000) < 0.7) * TUBE.pulse(rng, 10_000)

    assert severities(estimate(lit, TUBE.noise(rng, 10_000)))["not_poisson"] == "doubtful"


@pytest.mark.parametrize(("tube", "method"), [(TUBE, "fit"), (SIPM, "fit"), (SIPM, "auto")])
def test_an_led_that_misses_half_its_flashes_is_doubted(rng, tube, method):
    lit = np.concatenate(pair(rng, 3.2, tube))

    assert estimate(lit, tube.charges(0, 10_000, rng), method=method).quality == "doubtful"


def test_a_poor_fit_is_never_good(rng):
    lit, dark = pair(rng, 1.6)
    lit[:400] = rng.normal(4, 0.1, 400)
    result = estimate(lit, dark, method="fit")

    assert result.fit.p_value < 1e-6
    assert severities(result)["poor_fit"] == "doubtful"


def test_a_handful_in_the_pedestal_is_doubted(rng):
    assert severities(estimate(*pair(rng, 3.8, triggers=250)))["few_events"] == "doubtful"


def test_a_pedestal_clipped_at_zero_needs_a_dark_run(rng):
    lit, dark = (np.maximum(run, 0) for run in pair(rng, 1.6, DETECTORS["low-gain"]))

    assert estimate(lit).quality != "good"
    assert estimate(lit, dark).mu == pytest.approx(1.6, abs=0.1)


def test_a_few_triggers_alone_get_no_advice(rng):
    result = estimate(TUBE.charges(20, 10, rng))

    assert (severities(result), result.advice.action) == ({"few_events": "unusable"}, None)
