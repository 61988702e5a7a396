"""`estimate` on every counted shape, with every kind of noise."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

from pecal import InputError, LedReading, estimate

PEAKS = [2019, 3230, 2584, 1378, 551, 176, 62]


def pedestal(count, triggers=10000):
    return {"triggers": triggers, "pedestal": count}


def peak_at(mean, peak=3, triggers=10000, **more):
    count = round(triggers * poisson.pmf(peak, mean))
    return {"triggers": triggers, "peak": peak, "count": count, **more}


def codes(result):
    return {flag.code for flag in result.flags}


def test_pedestal_reference():
    result = estimate(pedestal(2019))
    assert (result.method, result.quality, result.flags) == ("pedestal", "good", [])
    assert (result.mu, result.mu_raw, result.sigma) == pytest.approx(
        (1.599785, 1.599983, 0.019879), abs=1e-6
    )
    assert (result.sigma_syst, result.noise) == (0, None)
    assert result.rel_sigma == result.sigma / result.mu


def test_dark_run_reference():
    result = estimate(pedestal(1827), pedestal(9048))
    assert (result.mu, result.sigma, result.noise.lambda_) == pytest.approx(
        (1.599650, 0.021394, 0.100036), abs=5e-7
    )
    assert result.advice.mu_opt == pytest.approx(1.7059, abs=1e-4)


def test_covariance_matches_simulation():
    rng = np.random.default_rng(3)
    lit, dark = rng.binomial(10000, math.exp(-2.1), 1500), rng.binomial(1000, math.exp(-0.5), 1500)
    results = [estimate(pedestal(n), pedestal(d, 1000)) for n, d in zip(lit, dark, strict=True)]
    seen = np.cov([[result.mu, result.noise.lambda_] for result in results], rowvar=False)
    assert np.mean([result.noise.covariance for result in results]) == pytest.approx(
        seen[0, 1], rel=0.15
    )


def test_dark_rate_has_no_error_of_its_own():
    plain = estimate(pedestal(1827))
    result = estimate(pedestal(1827), dark_rate_hz=1e6, window_ns=100)
    assert (result.noise.lambda_, result.noise.sigma) == (0.1, 0)
    assert (result.mu, result.sigma) == pytest.approx((plain.mu - 0.1, plain.sigma))
    assert result.interval.low == pytest.approx(plain.interval.low - 0.1)


def test_no_pedestal_gives_a_lower_limit():
    result = estimate(pedestal(0))
    assert (result.mu, result.quality, codes(result)) == (None, "unusable", {"no_pedestal"})
    assert (result.interval.low, result.interval.high) == (pytest.approx(8.1133, abs=5e-5), None)
    assert estimate(pedestal(0), pedestal(9048)).interval.low == pytest.approx(8.013, abs=0.01)


def test_only_pedestal_gives_an_upper_limit():
    result = estimate(pedestal(10000))
    assert (result.mu, result.quality, codes(result)) == (0, "doubtful", {"no_light"})
    assert (result.interval.low, result.interval.high) == pytest.approx((0, 2.9957e-4), abs=1e-8)


def test_few_pedestal_events_are_doubtful():
    assert codes(estimate(pedestal(4))) == {"few_events"}
    assert estimate(pedestal(20, 100)).quality == "good"
    (flag,) = estimate(pedestal(200), pedestal(5, 6), target_precision=0.5).flags
    assert flag.message.startswith("In the dark run")


def test_negative_mu_is_reported_as_it_is():
    result = estimate(pedestal(9060), pedestal(9048))
    assert result.mu == pytest.approx(math.log(9048 / 9060), abs=1e-6)
    assert codes(result) == {"negative_mu", "no_light"}
    assert (result.rel_sigma, result.advice.action) == (None, "increase")


def test_a_light_leak_is_noticed_but_the_papers_noisiest_tube_is_good():
    leak = estimate(pedestal(145), pedestal(4100, 50000))
    assert (leak.quality, codes(leak)) == ("doubtful", {"dark_not_dark"})
    assert estimate(pedestal(466), pedestal(3500)).quality == "good"


def test_swapped_runs_are_noticed():
    result = estimate(pedestal(9048), pedestal(1827))
    assert codes(result) == {"negative_mu", "dark_not_dark"}
    assert result.advice.action is None


@pytest.mark.parametrize("signal", [pedestal(2019), peak_at(6), {"charges": [0.0, 0.1, 1.0]}])
def test_a_dark_run_without_pedestal_gives_no_estimate(signal):
    result = estimate(signal, pedestal(0))
    assert (result.mu, result.noise, result.advice.action) == (None, None, None)
    assert codes(result) == {"dark_not_dark"}


@pytest.mark.parametrize(
    "signal",
    [
        pedestal(1827),
        {"triggers": 10000, "peak": 0, "count": 1827},
        peak_at(1.7, branch="low"),
        {"peaks": [1827, 3106, 2640], "overflow": 2427},
    ],
)
@pytest.mark.parametrize(
    "dark",
    [pedestal(9048), peak_at(0.1, peak=0), peak_at(0.1, peak=1), {"peaks": [9048, 905, 45, 2]}],
)
def test_any_lit_shape_pairs_with_any_dark_shape(signal, dark):
    result = estimate(signal, dark)
    assert (result.mu, result.noise.lambda_) == pytest.approx((1.6, 0.1), abs=0.003)
    assert result.quality == "good"


@pytest.mark.parametrize("lam", [0, 0.002, 0.1])
def test_a_counted_signal_takes_a_dark_run_of_charges(lam):
    rng = np.random.default_rng(5)
    pulses = rng.poisson(lam, 10000)
    charges = rng.normal(pulses, np.sqrt(0.05**2 + 0.25**2 * pulses))
    result = estimate(pedestal(round(10000 * math.exp(-1.6 - lam))), np.histogram(charges, 300))
    assert result.noise.lambda_ == pytest.approx(pulses.mean(), abs=0.005)
    assert result.mu == pytest.approx(1.6, abs=0.01)
    assert result.quality == "good"


def test_a_lit_spectrum_sent_as_the_dark_run_is_doubtful():
    rng = np.random.default_rng(7)
    pulses = rng.poisson(2, 10000)
    charges = rng.normal(pulses, np.sqrt(0.05**2 + 0.25**2 * pulses))
    result = estimate(pedestal(300), np.histogram(charges, 300))
    assert result.quality == "doubtful"
    assert "dark_not_dark" in codes(result)


def test_charges_take_a_counted_dark_run():
    rng = np.random.default_rng(6)
    pulses = rng.poisson(1.7, 10000)
    charges = rng.normal(pulses, np.sqrt(0.05**2 + 0.25**2 * pulses))
    result = estimate(charges, pedestal(9048))
    assert result.mu == pytest.approx(1.6, abs=3 * result.sigma)
    assert result.noise.lambda_ == pytest.approx(0.100036, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "used"),
    [("auto", "all_peaks"), ("fit", "all_peaks"), ("pedestal", "pedestal"), ("peak", "peak")],
)
def test_every_method_applies_to_peaks(method, used):
    result = estimate({"peaks": PEAKS}, method=method)
    assert (result.method, result.quality) == (used, "good")
    assert result.mu == pytest.approx(1.6, abs=0.002)


@pytest.mark.parametrize(
    ("signal", "options", "cause"),
    [
        (pedestal(5), {"method": "fit"}, "method: 'fit' needs peaks or charges"),
        (peak_at(2), {"method": "all_peaks"}, "method: 'all_peaks' needs"),
        (peak_at(2), {"method": "pedestal"}, "holds peak 3"),
        ({"peaks": [5]}, {"method": "peak"}, "lists none"),
        ([0.1, 0.2], {"method": "peak"}, "needs counts"),
        (pedestal(10001), {}, "signal: pedestal"),
        (pedestal(5), {"dark_rate_hz": 100}, "window_ns"),
        (pedestal(5), {"history": [3000]}, "history"),
        (pedestal(5), {"history": [(3000, 1.6)]}, r"history\[0\].result"),
        (pedestal(5), {"limits": {"max_step": 1}}, "max_step"),
    ],
)
def test_invalid_requests_name_their_cause(signal, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate(signal, **options)


@pytest.mark.parametrize(
    "peaks",
    [
        pytest.param([2019, 2750, 2290, 1450, 790, 390, 180, 80, 34, 17], id="cross-talk"),
        pytest.param([2019, 3230, 2584], id="overflow left out"),
        pytest.param([2019, 3230], id="overflow left out of two"),
        pytest.param([*PEAKS, *[0] * 50, 3], id="a few huge events"),
        pytest.param([0, 0, 500], id="no spread"),
    ],
)
def test_counts_that_are_not_poisson_are_doubtful(peaks):
    result = estimate({"peaks": peaks})
    assert (result.quality, codes(result)) == ("doubtful", {"not_poisson"})


@pytest.mark.parametrize(("mu", "triggers"), [(0.01, 1000), (1.6, 50), (1.6, 10000), (40, 3000)])
def test_poisson_counts_are_seldom_called_otherwise(mu, triggers):
    rng = np.random.default_rng(8)
    results = [estimate({"peaks": np.bincount(rng.poisson(mu, triggers))}) for _ in range(500)]
    assert sum("not_poisson" in codes(result) for result in results) <= 3


def test_all_in_overflow_asks_for_less_light():
    result = estimate({"peaks": [0, 0, 0], "overflow": 1000})
    assert (result.mu, result.interval.high, result.advice.action) == (None, None, "decrease")
    assert codes(result) == {"all_overflow"}


def test_one_peak_is_ambiguous_until_told():
    result = estimate(peak_at(6.5))
    assert (result.mu, result.quality, codes(result)) == (None, "unusable", {"ambiguous_branch"})
    for candidate in result.candidates:
        told = estimate(peak_at(6.5, branch=candidate.branch))
        assert (told.mu, told.interval, told.quality) == (candidate.mu, candidate.interval, "good")
    assert [candidate.mu for candidate in result.candidates] == pytest.approx([1.06, 6.5], abs=0.01)


def test_a_candidate_below_the_noise_is_ruled_out():
    assert estimate(peak_at(8), dark_rate_hz=1e7, window_ns=100).mu == pytest.approx(7, abs=0.01)


def test_a_dark_peak_is_doubtful_while_the_lit_run_allows_both_its_branches():
    lit = peak_at(6.5, branch="high")
    assert codes(estimate(lit, peak_at(1.4, peak=1), target_precision=0.1)) == {
        "dark_branch_assumed"
    }
    told = estimate(lit, peak_at(1.4, peak=1, branch="high"))
    assert (told.mu, told.quality) == (pytest.approx(5.1, abs=0.01), "good")


def test_a_peak_at_and_above_its_largest_share():
    at_top = estimate({"triggers": 10000, "peak": 3, "count": 2260})
    assert (at_top.mu, codes(at_top)) == (3, {"near_turning_point"})
    # Peak 3 expects 2240 +- 42 at most, so chance can still give this.
    above = estimate({"triggers": 10000, "peak": 3, "count": 2400})
    assert (above.mu, above.quality) == (3, "doubtful")
    assert "not_poisson" in codes(above)


@pytest.mark.parametrize(
    ("signal", "dark"),
    [
        ({"triggers": 10000, "peak": 3, "count": 3000}, None),
        ({"triggers": 10000, "peak": 3, "count": 3000, "branch": "low"}, pedestal(9900)),
        ({"triggers": 10000, "peak": 1, "count": 10000}, None),
        (pedestal(2019), {"triggers": 10000, "peak": 1, "count": 9900}),
    ],
)
def test_a_peak_that_no_mean_could_fill_gives_no_mu(signal, dark):
    result = estimate(signal, dark, led={"setting": 3000})
    assert (result.mu, result.interval, result.advice.action) == (None, None, None)
    assert (result.quality, codes(result)) == ("unusable", {"not_poisson"})


def test_an_empty_peak_in_a_very_short_run_gives_no_interval():
    result = estimate({"triggers": 5, "peak": 3, "count": 0})
    assert (result.mu, result.interval, codes(result)) == (None, None, {"empty_peak"})


def test_an_empty_peak_gives_a_limit_on_a_known_branch():
    empty = {"triggers": 10000, "peak": 3, "count": 0}
    assert (estimate(empty).interval, estimate(empty).advice.action) == (None, None)
    limits = (
        estimate(empty | {"branch": "low"}).interval.high,
        estimate(empty | {"branch": "high"}).interval.low,
    )
    assert (1 - poisson.pmf(3, limits)) ** 10000 == pytest.approx([0.05, 0.05])


def follow(*readings):
    history = []
    for setting, signal in readings:
        result = estimate(signal, led={"setting": setting}, history=history)
        history.append(LedReading(setting, result))
    return history[-1].result


@pytest.mark.parametrize(("before", "now"), [(1, 1.15), (1.15, 1), (5, 6), (7, 6), (1, 5), (6, 1)])
def test_two_ambiguous_readings_settle_the_branch(before, now):
    result = follow((1000 * before, peak_at(before)), (1000 * now, peak_at(now)))
    assert (result.mu, result.candidates) == (pytest.approx(now, abs=0.01), None)


def test_a_pedestal_reading_settles_the_branch():
    result = follow((1000, pedestal(25)), (1000, peak_at(6)))
    assert (result.mu, result.quality) == (pytest.approx(6, abs=0.01), "good")


def test_an_ambiguous_repeat_settles_nothing():
    assert follow((1000, peak_at(6)), (1000, peak_at(6.05))).mu is None


def test_a_step_that_may_have_crossed_the_peak_is_doubtful():
    readings = (1000, peak_at(1)), (1500, peak_at(1.5))
    assert codes(follow(*readings)) == {"branch_assumed"}
    assert follow(*readings, (1500, peak_at(1.5))).quality == "doubtful"


@pytest.mark.parametrize("method", ["auto", "pedestal"])
def test_peaks_show_a_pedestal_that_lost_triggers(method):
    peaks = [2019, 3230, 2584, 1378, 551, 176, 47, 11, 2]
    thinned = estimate({"peaks": [1700, *peaks[1:]]}, method=method)

    assert (thinned.quality, thinned.flags[0].code) == ("doubtful", "not_poisson")
    assert estimate({"peaks": peaks}, method=method).quality == "good"
