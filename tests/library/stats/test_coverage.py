"""Bias, errors and coverage: by exact sums over the counts, or by seeded simulation."""

import numpy as np
import pytest
from scipy.stats import binom, poisson

from pecal import stats

LIGHTS = [0.05, 0.2, 0.5, 1, 1.6, 2.5, 3.5, 5]


def outcomes(triggers, share):
    """Every count that is not vanishingly rare, and its probability."""
    low, high = binom.ppf([1e-9, 1 - 1e-9], triggers, share).astype(int)
    counts = np.arange(low, high + 1)
    return counts, binom.pmf(counts, triggers, share)


def holds(limits, mu):
    return (limits.low <= mu) & (mu <= limits.high)


@pytest.mark.parametrize("mu", LIGHTS)
def test_pedestal_is_unbiased_and_covers(mu):
    counts, weights = outcomes(10000, np.exp(-mu))
    found = stats.pedestal_estimate(10000, counts)
    assert abs(weights @ found.mu - mu) < 0.03 * abs(weights @ found.mu_raw - mu)
    assert weights @ found.sigma == pytest.approx(np.sqrt(weights @ (found.mu - mu) ** 2), rel=0.01)
    assert 0.95 <= weights @ holds(stats.pedestal_limits(10000, counts), mu) < 0.965


@pytest.mark.parametrize("triggers", [10, 100, 1000])
def test_short_pedestal_runs_cover(triggers):
    counts = np.arange(triggers + 1)
    limits = stats.pedestal_limits(triggers, counts)
    for mu in np.geomspace(0.001, 12, 400):
        weights = binom.pmf(counts, triggers, np.exp(-mu))
        # The one-sided limits at N0 = 0 and N0 = N spend 5 % on a single side.
        one_sided = 0.025 < max(weights[0], weights[-1]) < 0.05
        assert weights @ holds(limits, mu) >= (0.925 if one_sided else 0.95)


@pytest.mark.parametrize("mu", LIGHTS)
@pytest.mark.parametrize(("lam", "dark_triggers"), [(0.001, 10000), (0.02, 100), (1, 2000)])
def test_dark_subtraction_is_unbiased_and_covers(mu, lam, dark_triggers):
    lit_counts, lit_weights = outcomes(20000, np.exp(-mu - lam))
    dark_counts, dark_weights = outcomes(dark_triggers, np.exp(-lam))
    runs = (20000, lit_counts[:, None]), (dark_triggers, dark_counts)
    lit, dark = (stats.pedestal_estimate(*run) for run in runs)
    lit_limits, dark_limits = (stats.pedestal_limits(*run) for run in runs)
    found = stats.subtract_dark(lit, dark)
    limits = stats.subtract_dark_limits(lit, lit_limits, dark, dark_limits)

    def mean(values):
        return lit_weights @ values @ dark_weights

    assert abs(mean(found.mu) - mu) < 0.005 * mean(found.sigma)
    assert mean(found.sigma**2) == pytest.approx(mean((found.mu - mu) ** 2), rel=0.07)
    assert 0.95 <= mean(holds(limits, mu)) < 0.99


@pytest.mark.parametrize("triggers", [1000, 10000])
@pytest.mark.parametrize("mu", [0.5, 1.4, 2.5, 2.9, 3, 3.1, 3.3, 3.65, 5, 6.5, 10])
def test_third_peak_covers_also_at_its_turning_point(triggers, mu):
    counts, weights = outcomes(triggers, poisson.pmf(3, mu))
    limits = stats.peak_limits(triggers, 3, counts, branch="low" if mu < 3 else "high")
    assert 0.95 <= weights @ holds(limits, mu) < 0.98


@pytest.mark.parametrize(("peak", "mu"), [(1, 3.5), (3, 0.8), (3, 2), (3, 4.5), (3, 8)])
def test_one_peak_is_unbiased_away_from_its_turning_point(peak, mu):
    counts, weights = outcomes(10000, poisson.pmf(peak, mu))
    found = stats.peak_estimate(10000, peak, counts, branch="low" if mu < peak else "high")
    assert abs(weights @ found.mu - mu) < 0.05 * abs(weights @ found.mu_raw - mu)
    assert weights @ found.sigma == pytest.approx(np.sqrt(weights @ (found.mu - mu) ** 2), rel=0.01)


@pytest.mark.parametrize("mu", LIGHTS)
@pytest.mark.parametrize("listed", [3, 25])
def test_all_peaks_are_unbiased_and_cover(mu, listed):
    shares = np.append(poisson.pmf(np.arange(listed), mu), poisson.sf(listed - 1, mu))
    runs = np.random.default_rng(11).multinomial(400, shares, size=2000)
    found = stats.all_peaks_estimate(runs[:, :-1], runs[:, -1])
    assert abs(found.mu.mean() - mu) < 3.5 * found.mu.std() / np.sqrt(len(runs))
    assert found.sigma.mean() == pytest.approx(found.mu.std(), rel=0.05)
    assert 0.935 < holds(stats.all_peaks_limits(runs[:, :-1], runs[:, -1]), mu).mean() < 0.975


def test_censored_bias_correction_removes_the_bias():
    triggers, mu = 100, 3.0
    zeros, ones = (grid.ravel() for grid in np.mgrid[:22, :40])
    zeros, ones = zeros[1:], ones[1:]
    p0, p1 = poisson.pmf([0, 1], mu)
    weights = binom.pmf(zeros, triggers, p0) * binom.pmf(ones, triggers - zeros, p1 / (1 - p0))
    found = stats.all_peaks_estimate(np.c_[zeros, ones], triggers - zeros - ones)
    assert abs(weights @ found.mu - mu) < 0.1 * (weights @ found.mu_raw - mu)
