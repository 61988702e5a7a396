"""Photons between calibrations, against LEDs whose law is known."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pecal_service._light import Calibration, LedHistory, Light

NOW = datetime(2026, 1, 1, tzinfo=UTC)


def calibration(setting, photons, days=0, error=0.01, **fields):
    when = NOW + timedelta(days)
    return Calibration(setting, Light(photons, error, 0.0, 0), when, when, **fields)


def curve(*calibrations):
    return LedHistory(calibrations).at(NOW + timedelta(1000))


def draw_law(rng):
    """From a threshold, with a knee or not; or exponential, as an LED driven by its voltage."""
    threshold, power, knee = rng.uniform(0, 1600), rng.uniform(0.8, 2.2), rng.uniform(4e3, 4e4)
    if rng.random() < 0.15:
        return lambda setting: math.exp(power * setting / 2000)
    return lambda setting: (setting - threshold) ** power / (1 + setting / knee)


@pytest.mark.parametrize(
    ("settings", "widest"),
    [
        ((2000, 4000), 0.15),
        ((2800, 3200), 0.012),
        ((2000, 3000, 4000), 0.025),
        ((2000, 2500, 3000, 3500, 4000), 0.012),
    ],
)
def test_the_error_between_set_points_is_honest(settings, widest):
    rng = np.random.default_rng(3)
    pulls, errors = [], []
    for _ in range(300):
        law = draw_law(rng)
        known = curve(*(calibration(at, law(at) * rng.normal(1, 0.01)) for at in settings))
        setting = rng.uniform(settings[0], settings[-1])
        light = known.light(setting)
        pulls.append(math.log(light.photons / law(setting)) / light.error)
        errors.append(light.error)
    assert np.mean(np.abs(pulls) < 1.96) > 0.93
    assert np.median(errors) < widest


def test_there_is_no_light_far_outside_the_calibrations():
    known = curve(calibration(2000, 4), calibration(3000, 6))
    assert known.light(3050).photons == pytest.approx(6.1)
    assert known.light(3050).error > known.light(3000).error
    assert (known.light(3200), known.light(1800)) == (None, None)
    assert curve(calibration(3000, 6)).light(3001) is None
    assert curve(calibration(1000, 0.1), calibration(3000, 6)).light(850) is None


def test_a_reference_scan_at_one_set_point_moves_the_whole_curve():
    first = [calibration(setting, setting / 500) for setting in (2000, 3000, 4000)]
    faded = curve(*first, calibration(3000, 0.8 * 6, days=30, scan_id=1))
    assert [faded.light(at).photons for at in (2000, 3500)] == pytest.approx([3.2, 5.6])
    assert faded.light(2000).error > 0.03


@pytest.mark.parametrize(("settings", "days"), [((2000, 3000, 4000), 0.001), ((2500, 3500), 30)])
def test_a_new_led_s_curve_replaces_the_old_one(settings, days):
    old = [calibration(setting, setting / 500) for setting in (2000, 3000, 4000)]
    new = curve(*old, *(calibration(setting, setting / 300, days) for setting in settings))
    assert [new.light(at).photons for at in (2700, 3300)] == pytest.approx([9, 11], rel=0.005)


def test_an_operator_s_figure_holds_at_its_set_point_until_it_is_replaced():
    known = curve(calibration(2000, 4), calibration(3000, 6), calibration(3000, 5, days=30))
    assert [known.light(at).photons for at in (2000, 3000)] == [4, 5]
