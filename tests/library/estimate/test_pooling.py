import numpy as np
import pytest

from pecal import InputError, as_spectrum, estimate, pool

HISTOGRAM = {"low": 0, "high": 2, "counts": [5, 3]}


@pytest.mark.parametrize(
    ("runs", "pooled"),
    [
        (
            [{"triggers": 10, "pedestal": 0}, {"triggers": 30, "peak": 0, "count": 7}],
            {"triggers": 40, "pedestal": 7},
        ),
        (
            [
                {"triggers": 10, "peak": 3, "count": 1},
                {"triggers": 20, "peak": 3, "count": 4, "branch": "high"},
            ],
            {"triggers": 30, "peak": 3, "count": 5, "branch": "high"},
        ),
        ([{"peaks": [4, 3]}, {"peaks": [5, 2, 1]}], {"peaks": [9, 5, 1]}),
        (
            [{"peaks": [4, 3], "overflow": 2}, {"peaks": [5, 2, 1], "overflow": 1}, {"peaks": [1]}],
            {"peaks": [10, 5], "overflow": 4},
        ),
        (
            [
                HISTOGRAM | {"overflow": 1, "clipped": 1},
                {"edges": [0, 1.0000001, 2], "counts": [1, 1], "underflow": 2, "triggers": 10},
            ],
            HISTOGRAM
            | {"counts": [6, 4], "underflow": 2, "overflow": 1, "clipped": 1, "triggers": 19},
        ),
        (
            [np.array([0.5, 1]), {"charges": [2], "unit": "pC"}],
            {"charges": [0.5, 1, 2], "unit": "pC"},
        ),
    ],
)
def test_runs_add_by_their_counts(runs, pooled):
    assert pool(runs) == as_spectrum(pooled)


def test_pooling_many_short_runs_is_unbiased_where_averaging_is_not():
    counts = np.random.default_rng(2).binomial(10, np.exp(-3), 3000)
    runs = [{"triggers": 10, "pedestal": count} for count in counts]
    pooled = estimate(pool(runs))
    average = np.mean([mu for run in runs if (mu := estimate(run).mu) is not None])
    assert abs(pooled.mu - 3) < 3 * pooled.sigma < abs(average - 3)


@pytest.mark.parametrize(
    ("runs", "cause"),
    [
        ([], "no spectra"),
        (HISTOGRAM, "a list of spectra"),
        ([HISTOGRAM, {"peaks": [1]}], "a histogram with a list of peaks"),
        ([{"triggers": 9, "peak": peak, "count": 1} for peak in (1, 2)], "peak: 1 and 2"),
        ([HISTOGRAM, HISTOGRAM | {"high": 3}], "binning"),
        ([HISTOGRAM, HISTOGRAM | {"counts": [1, 2, 3]}], "binning"),
        ([HISTOGRAM, HISTOGRAM | {"threshold": 1}], "threshold"),
        ([HISTOGRAM | {"unit": unit} for unit in ("pC", "fC")], "unit: pC and fC"),
        ([{"triggers": 10**12, "pedestal": 1}] * 2, "too large"),
    ],
)
def test_unlike_runs_are_refused(runs, cause):
    with pytest.raises(InputError, match=cause):
        pool(runs)
