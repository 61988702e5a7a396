"""Whole results against the truth of seeded runs."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import poisson

from pecal import LedReading, estimate

RUNS = 2000


def counted(rng, mean, triggers=10000, peak=0, **more):
    count = int(rng.binomial(triggers, poisson.pmf(peak, mean)))
    return {"triggers": triggers, "peak": peak, "count": count, **more}


def assert_unbiased(results, mu):
    found = np.array([result.mu for result in results])
    assert abs(found.mean() - mu) < 3.5 * found.std() / np.sqrt(len(found))
    assert np.mean([result.sigma for result in results]) == pytest.approx(found.std(), rel=0.07)


def assert_covering(results, mu):
    covered = np.mean([one.interval.low <= mu <= one.interval.high for one in results])
    assert 0.935 < covered < 0.985


@pytest.mark.parametrize("mu", [0.05, 0.5, 1.6, 3, 5])
@pytest.mark.parametrize("lam", [0, 0.1])
def test_pedestal_counts(mu, lam):
    rng = np.random.default_rng(21)
    results = [
        estimate(counted(rng, mu + lam), counted(rng, lam, 3000) if lam else None)
        for _ in range(RUNS)
    ]
    assert_unbiased(results, mu)
    assert_covering(results, mu)


def test_the_correction_removes_a_bias_that_shows():
    rng = np.random.default_rng(22)
    results = [estimate(counted(rng, 1.6, triggers=100)) for _ in range(2 * RUNS)]
    assert_unbiased(results, 1.6)
    assert np.mean([result.mu_raw for result in results]) > 1.61


def test_a_peak_paired_with_a_peak_of_the_dark_run():
    rng = np.random.default_rng(23)
    results = [
        estimate(counted(rng, 6.3, peak=3, branch="high"), counted(rng, 0.3, 1000, 1, branch="low"))
        for _ in range(RUNS)
    ]
    assert_unbiased(results, 6)
    assert_covering(results, 6)


def test_the_third_peak_where_the_paper_shows_a_wrong_estimate():
    rng = np.random.default_rng(24)
    results = [estimate(counted(rng, 3.65, peak=3, branch="high")) for _ in range(RUNS)]
    assert_unbiased(results, 3.65)
    assert_covering(results, 3.65)


@pytest.mark.parametrize("branch", ["low", "high"])
def test_the_third_peak_at_its_turning_point(branch):
    rng = np.random.default_rng(25)
    results = [estimate(counted(rng, 3, peak=3, branch=branch)) for _ in range(RUNS)]
    assert_covering(results, 3)
    assert np.mean([result.quality == "good" for result in results]) < 0.04


def test_the_two_branches_are_centred_on_the_turning_point():
    rng = np.random.default_rng(25)
    results = [estimate(counted(rng, 3, peak=3)) for _ in range(RUNS)]
    middles = [np.mean([one.mu for one in result.candidates or [result]]) for result in results]
    assert np.mean(middles) == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize(
    "led",
    [
        pytest.param(lambda setting: setting / 1000, id="proportional"),
        pytest.param(lambda setting: max(setting - 2500, 0) / 200, id="threshold"),
        pytest.param(lambda setting: 3 * (setting / 3000) ** 0.6, id="flat"),
    ],
)
def test_a_branch_that_history_settles_for_good_is_the_true_one(led):
    rng, good = np.random.default_rng(26), 0
    for first in rng.uniform(0.5, 9, 400):
        history = []
        for mu in (first, first * rng.lognormal(0, 0.5)):
            setting = brentq(lambda setting, mu: led(setting) - mu, 0, 1e7, args=(mu,))
            result = estimate(counted(rng, mu, peak=3), led={"setting": setting}, history=history)
            history.append(LedReading(setting, result))
        if result.quality == "good":
            good += 1
            assert result.mu == pytest.approx(mu, abs=5 * result.sigma)
    assert good > 160
