"""The advice, alone and in a closed loop with LEDs that are far from proportional."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import poisson

from pecal import LedLimits, LedReading, estimate, stats

MU_OPT = 1.59362
LEDS = {
    "proportional": lambda setting: setting / 2000,
    "threshold": lambda setting: max(setting - 2500, 0) / 300,
    "threshold and square": lambda setting: 1.6 * (max(setting - 2000, 0) / 1000) ** 2,
    "cubic": lambda setting: 1.6 * (setting / 3000) ** 3,
    "flat": lambda setting: 1.6 * (setting / 30000) ** 0.6,
    "saturating": lambda setting: -25 * math.expm1(-max(setting - 1000, 0) / 8000),
    "exponential": lambda setting: 1.6 * math.exp(min((setting - 3000) / 200, 30)),
}


def at(mu, triggers=10000):
    return {"triggers": triggers, "pedestal": round(triggers * math.exp(-mu))}


def advised(*readings, triggers=10**6, **options):
    history = []
    for setting, mu in readings:
        result = estimate(at(mu, triggers), led={"setting": setting}, history=history, **options)
        history.append(LedReading(setting, result))
    return history[-1].result


def codes(result):
    return {flag.code for flag in result.flags}


@pytest.mark.parametrize(
    ("mu", "action"),
    [
        (0.01, "increase"),
        (0.995, "increase"),
        (1.005, "keep"),
        (1.995, "keep"),
        (2.005, "decrease"),
    ],
)
def test_keep_inside_the_flat_band(mu, action):
    result = estimate(at(mu))
    assert (result.advice.action, result.advice.band) == (action, (1, 2))
    assert result.advice.factor == pytest.approx(MU_OPT / result.mu, rel=1e-5)
    assert result.advice.setting is None


@pytest.mark.parametrize(("lam", "peak"), [(0.1, 0), (1, 0), (0, 3), (0.5, 1)])
def test_other_bands_are_as_flat(lam, peak):
    signal = {"triggers": 10000, "peak": peak, "count": 700, "branch": "high"}
    advice = estimate(signal, at(lam)).advice
    best = stats.optimum(lam, peak=peak)
    assert advice.mu_opt == pytest.approx(best.mu_opt, rel=1e-4)
    loss = stats.relative_error(advice.band, 10000, lam=lam, peak=peak) / best.rel_sigma
    assert 1.05 < loss.max() < 1.06


def test_the_advice_stays_on_a_stated_branch():
    signal = {"triggers": 10000, "peak": 3, "count": 1128}
    low, high = (estimate(signal | {"branch": branch}).advice for branch in ("low", "high"))
    assert (low.mu_opt, high.mu_opt) == pytest.approx((1.4165, 6.4687), abs=5e-5)
    assert low.action == "keep"
    assert stats.relative_error(low.band, 10000, peak=3) == pytest.approx(1.055 * 0.01753, rel=1e-3)


def test_all_peaks_want_more_light_until_they_overflow():
    assert estimate({"peaks": [2019, 3230, 2584, 1378, 551, 176, 62]}).advice.mu_opt == 5
    assert estimate({"peaks": [2019], "overflow": 7981}).advice.mu_opt == pytest.approx(
        MU_OPT, abs=1e-4
    )
    assert 2 < estimate({"peaks": [2019, 3230], "overflow": 4751}).advice.mu_opt < 3


def test_limits_on_mu_give_bounded_steps():
    assert estimate(at(30)).advice.factor == pytest.approx(MU_OPT / 8.1133, rel=1e-4)
    assert estimate(at(50, 10**12)).advice.factor == 0.1
    assert (estimate(at(0)).advice.action, estimate(at(0)).advice.factor) == ("increase", 10)


def test_light_is_not_blamed_for_overwhelming_noise():
    assert estimate(at(30), dark_rate_hz=1e12, window_ns=1e6).advice.action is None


def test_triggers_needed_at_the_optimum():
    assert estimate(at(MU_OPT)).advice.triggers_needed == 15442 - 10000
    assert estimate(at(MU_OPT, 15443)).advice.triggers_needed == 0
    assert estimate(at(MU_OPT), target_precision=0.02).advice.triggers_needed == 0


def test_more_lit_triggers_do_not_shrink_the_dark_runs_error():
    dark = at(0.5, 5000)
    needed = estimate(at(2.1), dark).advice.triggers_needed
    assert estimate(at(2.1, 10000 + needed), dark).rel_sigma == pytest.approx(0.01, rel=1e-3)
    result = estimate(at(2.1), at(0.5, 1000))
    assert (result.advice.triggers_needed, result.quality) == (None, "good")
    assert codes(result) == {"dark_run_too_short"}


def test_one_reading_gives_a_proportional_setting():
    whole, fractional = (advised((setting, 0.5)).advice.setting for setting in (3000, 2.5))
    assert (whole, type(whole)) == (9562, int)
    assert fractional == pytest.approx(2.5 * MU_OPT / 0.5, rel=1e-4)
    assert advised((3000, 1.2)).advice.setting == 3000
    assert advised((0, 0)).advice.setting is None


@pytest.mark.parametrize(
    ("led", "settings"),
    [
        ("threshold", (2600, 2700)),
        ("threshold", (4000, 3500)),
        ("flat", (2000, 5000)),
        ("threshold and square", (2200, 2400, 2600)),
        ("cubic", (1000, 4000, 2000)),
        ("exponential", (2500, 2600, 2700)),
    ],
)
def test_history_finds_the_leds_law(led, settings):
    result = advised(*((setting, LEDS[led](setting)) for setting in settings), triggers=10**9)
    assert LEDS[led](result.advice.setting) == pytest.approx(MU_OPT, rel=0.005)


@pytest.mark.parametrize(
    "earlier",
    [
        pytest.param([(3000, 0.49), (3000, 0.52)], id="repeats"),
        pytest.param([(2999, 0.49)], id="a difference within the errors"),
        pytest.param([(2000, 0.9), (4000, 0.2)], id="readings from before a drift"),
    ],
)
def test_history_without_a_slope_is_passed_over(earlier):
    alone = advised((3000, 0.5), triggers=10000).advice.setting
    assert advised(*earlier, (3000, 0.5), triggers=10000).advice.setting == alone


def test_dark_and_saturated_readings_are_bisected():
    assert advised((4000, 50), (2000, 0)).advice.setting == 3000


@pytest.mark.parametrize(
    ("mu", "limits", "setting", "code"),
    [
        (0.5, LedLimits(max_setting=4095.5), 4095, "led_limit"),
        (5, LedLimits(min_setting=2000), 2000, "led_limit"),
        (0.5, LedLimits(max_step=1.25), 3750, "led_step_limited"),
        (5, LedLimits(max_step=1.4), 2143, "led_step_limited"),
        (0.01, None, 30000, "led_step_limited"),
    ],
)
def test_limits_stop_the_setting_and_say_so(mu, limits, setting, code):
    result = advised((3000, mu), limits=limits)
    assert (result.advice.setting, codes(result), result.quality) == (setting, {code}, "good")


def test_a_coarse_led_settles_on_the_nearer_set_point():
    for readings in ([(7, 0.9), (8, 4)], [(8, 4), (7, 0.9)]):
        result = advised(*readings)
        assert (result.advice.setting, codes(result)) == (7, {"led_too_coarse"})


def test_an_led_that_takes_fractions_is_not_rounded():
    wanted = pytest.approx(2 * MU_OPT / 2.5, rel=1e-3)
    assert advised((2, 2.5)).advice.setting == 1
    assert advised((2, 2.5), limits={"whole_settings": False}).advice.setting == wanted
    assert advised((2.4, 3), (2, 2.5)).advice.setting == wanted
    assert advised((2.4, 3), limits={"whole_settings": True}).advice.setting == 1


@pytest.mark.parametrize(("setting", "limits"), [(1, None), (3, {"max_step": 1.2})])
def test_a_set_point_that_cannot_move_says_why(setting, limits):
    result = advised((setting, 4), limits=limits)
    assert (result.advice.setting, codes(result)) == (setting, {"led_too_coarse"})


def steps_to_keep(led, start, peak, triggers, rng):
    setting, history = round(brentq(lambda setting: led(setting) - start, 0, 1e8)), []
    while len(history) < 30:
        count = rng.binomial(triggers, poisson.pmf(peak, led(setting)))
        signal = {"triggers": triggers, "peak": peak, "count": count}
        result = estimate(signal, led={"setting": setting}, history=history)
        if result.advice.action == "keep":
            assert led(setting) == pytest.approx(result.advice.mu_opt, rel=0.45)
            break
        history.append(LedReading(setting, result))
        setting = result.advice.setting
    return len(history)


@pytest.mark.parametrize("led", LEDS)
@pytest.mark.parametrize("triggers", [500, 10000])
def test_the_loop_closes_in_a_few_steps(led, triggers):
    rng = np.random.default_rng(12)
    steps = [steps_to_keep(LEDS[led], mu, 0, triggers, rng) for mu in np.geomspace(0.01, 20, 40)]
    assert np.mean(steps) < 5
    assert max(steps) <= (9 if led == "exponential" else 6)


@pytest.mark.parametrize("start", [0.7, 1.4, 3, 4, 6.5, 10])
def test_the_loop_closes_on_one_peak_without_a_branch(start):
    assert steps_to_keep(LEDS["proportional"], start, 3, 10000, np.random.default_rng(13)) <= 6


@pytest.mark.parametrize(
    ("setting", "mu", "advised_setting"), [(3000, 0.5, 3400), (3000, 4, 2800), (5000, 1.6, 3400)]
)
def test_the_advice_keeps_to_the_calibrated_range(setting, mu, advised_setting):
    result = advised((setting, mu), limits={"max_setting": 9000, "calibrated": [2800, 3400]})
    assert result.advice.setting == advised_setting
    assert "calibrated range" in result.flags[0].message


def test_a_calibration_never_carries_the_advice_past_the_bounds():
    limits = LedLimits(max_setting=4000, calibrated=(5000, 6000))
    assert advised((3000, 0.5), limits=limits).advice.setting == 4000


@pytest.mark.parametrize(
    ("readings", "limits"),
    [
        ([(3000, 1.6), (3000, 0)], None),
        ([(3000, 0)], {"calibrated": [2800, 3400]}),
        ([(16383, 0)], {"max_setting": 16383}),
    ],
)
def test_a_dead_led_is_named_and_not_driven_harder(readings, limits):
    result = advised(*readings, triggers=10000, limits=limits)
    assert (result.advice.action, result.advice.setting) == (None, None)
    assert codes(result) == {"no_light", "dead_led"}


def test_an_led_below_its_threshold_is_raised_but_not_to_full_drive():
    assert advised((3000, 1.6), (1000, 0)).advice.action == "increase"
    assert advised((1000, 0), limits={"calibrated": [2800, 3400]}).advice.setting == 3400
    result = advised((3000, 0), limits={"max_setting": 12000})
    assert (result.advice.setting, "dead_led" in codes(result)) == (6000, False)


def test_a_light_leak_gets_no_keep():
    result = estimate(at(2.5 + 2), at(2.5), led={"setting": 3000})
    low, high = result.advice.band
    assert low < result.mu < high
    assert (result.advice.action, result.advice.setting) == (None, None)
