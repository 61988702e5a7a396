"""The formulas against the paper's figures and against independent calculations."""

import math

import numpy as np
import pytest
from scipy import optimize
from scipy.stats import binom, poisson

from pecal import InputError, stats


@pytest.mark.parametrize(
    ("triggers", "pedestal", "raw", "bias", "mu", "sigma"),
    [
        (10000, 2019, 1.599983, 0.00019765, 1.599785, 0.019879),
        (100, 20, 1.609438, 0.02, 1.589438, 0.197010),
    ],
)
def test_pedestal_reference_values(triggers, pedestal, raw, bias, mu, sigma):
    found = stats.pedestal_estimate(triggers, pedestal)
    assert (found.mu_raw, found.mu, found.sigma) == pytest.approx((raw, mu, sigma), abs=5e-7)
    assert found.bias == pytest.approx(bias, abs=5e-9)


def test_dark_run_reference_values():
    lit, dark = stats.pedestal_estimate(10000, 1827), stats.pedestal_estimate(10000, 9048)
    found = stats.subtract_dark(lit, dark)
    assert (found.mu, found.sigma, dark.mu) == pytest.approx(
        (1.599650, 0.021394, 0.100036), abs=5e-7
    )
    assert found.mu == pytest.approx(found.mu_raw - found.bias)


def test_the_covariance_inverts_the_papers_curvature_matrix():
    lit, dark = stats.pedestal_estimate(10000, 1827), stats.pedestal_estimate(2000, 1810)
    curvature = np.ones((2, 2)) / lit.sigma**2 + np.diag([0, dark.sigma**-2])
    assert np.linalg.inv(curvature)[0] == pytest.approx(
        [stats.subtract_dark(lit, dark).sigma ** 2, stats.dark_covariance(dark)]
    )


def test_a_known_lambda_adds_no_error():
    lit = stats.pedestal_estimate(10000, 1827)
    found = stats.subtract_dark(lit, stats.dark_mean([1e5, 1e6], 100))
    assert lit.mu - found.mu == pytest.approx([0.01, 0.1])
    assert found.sigma == pytest.approx(lit.sigma)


def test_less_than_one_event_counts_as_none():
    assert math.isnan(stats.pedestal_estimate(10000, 0.05).mu)
    assert math.isnan(stats.peak_estimate(10000, 3, 0.05, branch="high").mu)
    assert math.isnan(stats.all_peaks_estimate([0.01, 0.04], 10000).mu)
    assert stats.pedestal_limits(10000, 0.05) == stats.pedestal_limits(10000, 0)
    assert stats.pedestal_estimate(10000, 2018.5).mu_raw == pytest.approx(-math.log(0.20185))


def test_pedestal_limits_are_one_sided_at_the_ends():
    assert stats.pedestal_limits(10000, 0) == pytest.approx((8.1133, math.inf), abs=5e-5)
    assert stats.pedestal_limits(10000, 10000) == pytest.approx((0, -math.log(0.05) / 10000))
    assert stats.pedestal_limits(50, 0, level=0.9).low == pytest.approx(
        -math.log(1 - 0.1 ** (1 / 50))
    )
    assert math.isnan(stats.pedestal_estimate(10000, 0).mu)


@pytest.mark.parametrize("triggers", [10**4, 10**7, 10**9, 10**12])
@pytest.mark.parametrize("few", [1, 7, 999, 1000, 2019])
def test_pedestal_limits_leave_exactly_their_tails(triggers, few):
    low, high = stats.pedestal_limits(triggers, few)
    assert binom.cdf(few, triggers, math.exp(-low)) == pytest.approx(0.025, rel=1e-5)
    assert binom.sf(few - 1, triggers, math.exp(-high)) == pytest.approx(0.025, rel=1e-5)
    low, high = stats.pedestal_limits(triggers, triggers - few)
    assert binom.sf(few - 1, triggers, -math.expm1(-low)) == pytest.approx(0.025, rel=1e-5)
    assert binom.cdf(few, triggers, -math.expm1(-high)) == pytest.approx(0.025, rel=1e-5)


def test_limits_of_huge_counts_are_normal():
    found = stats.pedestal_estimate(10**12, 2 * 10**11)
    low, high = stats.pedestal_limits(10**12, 2 * 10**11)
    assert (found.mu - low, high - found.mu) == pytest.approx([1.96 * found.sigma] * 2, rel=1e-3)


@pytest.mark.parametrize(
    ("lam", "mu_opt", "percent", "noise_factor"),
    [
        (0, 1.5936, 1.2426, 1),
        (0.0001, 1.5938, 1.2427, 1.0001),
        (0.001, 1.5950, 1.2436, 1.0008),
        (0.01, 1.6070, 1.2520, 1.0075),
        (0.1, 1.7059, 1.3355, 1.0748),
        (1, 2.0669, 2.2793, 1.8342),
    ],
)
def test_the_papers_table(lam, mu_opt, percent, noise_factor):
    best = stats.optimum(lam)
    assert (best.mu_opt, 100 * best.rel_sigma, best.noise_factor) == pytest.approx(
        (mu_opt, percent, noise_factor), abs=5e-5
    )


def test_optima_of_single_peaks():
    deeper = stats.optimum(peak=[1, 2, 3, 4, 5])
    assert deeper.mu_opt == pytest.approx([3.5038, 5.0426, 6.4687, 7.8330, 9.1565], abs=5e-5)
    assert deeper.rel_sigma[2] == pytest.approx(0.01051, abs=5e-6)
    shallow = stats.optimum(peak=3, branch="low")
    assert shallow.mu_opt == pytest.approx(1.4165, abs=5e-5)
    assert shallow.rel_sigma == pytest.approx(0.01753, abs=5e-6)


@pytest.mark.parametrize("lam", [0.05, 0.7, 6])
@pytest.mark.parametrize("dark_triggers", [300, 10**5, math.inf])
@pytest.mark.parametrize(("peak", "dark_peak"), [(0, 0), (0, 1), (2, 0), (40, 1)])
def test_optimum_is_the_least_error_on_a_grid(lam, dark_triggers, peak, dark_peak):
    def variance(mean, n):
        return (1 / poisson.pmf(n, mean) - 1) * mean**2 / (mean - n) ** 2

    mu = np.arange(0.0005, 90, 0.001)
    errors = (
        np.sqrt(variance(mu + lam, peak) / 10**4 + variance(lam, dark_peak) / dark_triggers) / mu
    )
    best = stats.optimum(lam, dark_triggers=dark_triggers, peak=peak, dark_peak=dark_peak)
    assert best.mu_opt == pytest.approx(mu[errors.argmin()], abs=1e-3)
    assert best.rel_sigma == pytest.approx(errors.min(), rel=1e-6)


def test_optimum_is_found_however_far_the_noise_pushes_it():
    best = stats.optimum(500, peak=1000)
    nearby = stats.relative_error(best.mu_opt + np.array([-1, 1]), 10000, lam=500, peak=1000)
    assert (nearby > best.rel_sigma).all()


def test_triggers_and_time_for_one_percent():
    assert stats.triggers_for(0.01) == 15442
    assert stats.triggers_for(0.01, lam=1) == pytest.approx(15442 * 1.8342**2, rel=1e-4)
    assert stats.seconds_for(10000, 500, points=168) == 3360


@pytest.mark.parametrize("dark_triggers", [None, 3000, math.inf])
def test_triggers_for_is_the_fewest_that_suffice(dark_triggers):
    noise = {"lam": 0.2, "dark_triggers": dark_triggers}
    needed = stats.triggers_for(0.01, mu=1.2, **noise)
    enough, too_few = stats.relative_error(1.2, [needed, needed - 1], **noise)
    assert enough <= 0.01 < too_few
    on_a_grid = stats.triggers_for(0.01, mu=np.arange(1, 4, 0.005), **noise)
    assert stats.triggers_for(0.01, **noise) == pytest.approx(on_a_grid.min(), abs=1)


@pytest.mark.parametrize("branch", ["low", "high"])
@pytest.mark.parametrize(("peak", "count"), [(1, 200), (3, 70), (20, 30), (1000, 2)])
def test_one_peak_solves_the_likelihood(peak, count, branch):
    found = stats.peak_estimate(1000, peak, count, branch=branch)
    assert poisson.pmf(peak, found.mu_raw) == pytest.approx(count / 1000)
    assert (found.mu_raw < peak) == (branch == "low")
    step = found.sigma / 1000
    below, at, above = binom.logpmf(count, 1000, poisson.pmf(peak, found.mu + step * np.r_[-1:2]))
    assert found.sigma == pytest.approx(step / math.sqrt(2 * at - below - above), rel=1e-4)


def test_dispersion_factor_comes_from_the_curvature():
    mu, sigma, _, _ = stats.peak_estimate(1000, 3, 70, branch="high")
    assert (sigma / mu / stats.relative_error(mu, 1000, peak=3)) ** 2 == pytest.approx(
        1.0009, abs=5e-5
    )


@pytest.mark.parametrize("count", [2240, 2241, 2300, 10000])
def test_a_full_peak_gives_its_own_number(count):
    assert stats.peak_estimate(10000, 3, count, branch="low").mu == pytest.approx(3, abs=0.04)
    low, high = stats.peak_limits(10000, 3, count, branch="low")
    assert 2.5 < low < 2.6
    assert 3.4 < high < 3.6


def test_all_peaks_without_overflow_is_the_mean():
    assert stats.all_peaks_estimate([50, 30, 20]) == pytest.approx((0.7, math.sqrt(0.007), 0.7, 0))
    low, high = stats.all_peaks_limits([50, 30, 20])
    assert (poisson.sf(69, 100 * low), poisson.cdf(70, 100 * high)) == pytest.approx((0.025, 0.025))


def test_overflow_is_censored():
    peaks, overflow = [120, 260, 280], 340

    def minus_log_likelihood(mu):
        return -(poisson.logpmf([0, 1, 2], mu) @ peaks + overflow * poisson.logsf(2, mu))

    best = optimize.minimize_scalar(minus_log_likelihood, bracket=(1, 3))
    assert stats.all_peaks_estimate(peaks, overflow).mu_raw == pytest.approx(best.x, rel=1e-6)
    for limit in stats.all_peaks_limits(peaks, overflow):
        assert minus_log_likelihood(limit) - best.fun == pytest.approx(3.841459 / 2, rel=1e-6)
    assert stats.all_peaks_estimate([2019], 7981) == stats.pedestal_estimate(10000, 2019)


def test_all_in_overflow_is_a_lower_limit():
    low, high = stats.all_peaks_limits([0, 0, 0], 500)
    assert (poisson.sf(2, low) ** 500, high) == pytest.approx((0.05, math.inf))
    assert math.isnan(stats.all_peaks_estimate([0, 0, 0], 500).mu)


def test_arrays_broadcast_and_numbers_stay_numbers():
    found = stats.pedestal_estimate([[100], [10000]], np.array([0, 20, 100]))
    assert found.mu.shape == (2, 3)
    assert np.isnan(found.mu[:, 0]).all()
    assert found.sigma[0, 1] == stats.pedestal_estimate(100, 20).sigma
    assert type(stats.pedestal_estimate(np.int64(100), np.int16(20)).mu) is float
    assert stats.pedestal_estimate(100, []).mu.shape == (0,)
    assert stats.all_peaks_estimate([[5, 5], [8, 2]]).mu == pytest.approx([0.5, 0.2])
    assert stats.dark_mean([1e3, 1e7], 100) == pytest.approx([1e-4, 1])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: stats.pedestal_estimate(10, [5, 11]), r"pedestal \(11\)"),
        (lambda: stats.pedestal_estimate(10, math.nan), "pedestal"),
        (lambda: stats.pedestal_estimate(0, 0), "triggers"),
        (lambda: stats.pedestal_limits(10, 5, level=95), "level"),
        (lambda: stats.peak_estimate(10, 1.5, 2, branch="low"), "whole number"),
        (lambda: stats.peak_limits(10, 1, 2, branch="upper"), "branch"),
        (lambda: stats.all_peaks_estimate([3, -1]), "negative"),
        (lambda: stats.all_peaks_estimate([0, 0]), "no triggers"),
        (lambda: stats.subtract_dark(stats.pedestal_estimate(10, 5), -1), "lambda"),
        (lambda: stats.triggers_for(1), "0.01 is 1 %"),
        (lambda: stats.optimum(-1), "lambda"),
        (lambda: stats.optimum(1e6), "at most"),
        (lambda: stats.optimum(branch="low"), "no low branch"),
        (lambda: stats.triggers_for(0.01, mu=1, lam=1, dark_triggers=100), "too short"),
        (lambda: stats.triggers_for(0.01, mu=3, peak=3), "no practical number"),
    ],
)
def test_arguments_outside_the_domain_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
