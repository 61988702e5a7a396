"""What the order of the triggers shows, in lists of charges and in pooled runs."""

import numpy as np
import pytest

from benchmarks.accuracy_tubes import DETECTORS, histogram
from benchmarks.faults_gallery import FAULTS, Bench
from pecal import estimate, pool

TUBE = DETECTORS["scatter"]


@pytest.fixture
def bench():
    return Bench(TUBE.charges, 1.6, 10_000, np.random.default_rng(71))


def flag(result, code):
    (found,) = [each for each in result.flags if each.code == code]
    assert found.severity == "doubtful"
    return found.message


@pytest.mark.parametrize(
    "gaps",
    [[(9501, 10_000)], [(1, 300)], [(4001, 4040)], [(3001, 10_000)], [(2001, 2300), (7001, 7100)]],
)
def test_gaps_in_the_light_are_named(bench, gaps):
    light = np.ones(bench.triggers)
    for first, last in gaps:
        light[first - 1 : last] = 0
    result = estimate(bench.lit_by(light))

    assert np.array(result.timeline.suspect) == pytest.approx(np.array(gaps), abs=12)
    assert "triggers {} to {}".format(*result.timeline.suspect[0]) in flag(result, "unsteady_light")


@pytest.mark.parametrize(
    ("name", "size", "words"),
    [
        ("LED drifts by", 0.4, "rises by about"),
        (
            "one flash missed in",
            10,
            "In every 10 triggers, 1 holds too little light: triggers 1, 11, 21",
        ),
        ("one flash missed in", 100, "In every 100 triggers"),
        ("LED swings by", 0.3, "period of about 10.68"),
        ("bunches missed, share", 0.1, "bunches"),
    ],
)
def test_unsteady_light_is_described(bench, name, size, words):
    assert words in flag(estimate(FAULTS[name].spoil(bench, size)), "unsteady_light")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("step", [-0.35, 0.15, 1])
def test_a_step_of_the_baseline_is_named_and_drawn(bench, step, sign):
    lit = bench.steady() + step * (bench.time >= 0.6)
    result = estimate(sign * lit, sign * TUBE.charges(0, 5000, bench.rng))
    timeline = result.timeline

    assert flag(result, "baseline_moved")
    assert timeline.suspect == [(pytest.approx(6001, abs=80), 10_000)]
    assert np.mean(timeline.baseline[12:]) - np.mean(timeline.baseline[:12]) == pytest.approx(
        sign * step, abs=0.04
    )
    assert result.advice.action is None


@pytest.mark.parametrize("digitised", [True, False])
def test_a_buffer_read_twice_is_named(bench, digitised):
    lit = np.rint(15 * bench.steady()) if digitised else bench.steady()
    lit[5000:5256] = lit[4744:5000]
    result = estimate(lit)

    assert flag(result, "repeated_triggers")
    assert np.array(result.timeline.suspect) == pytest.approx(np.array([(5001, 5256)]), abs=2)


def test_a_sorted_or_shuffled_list_raises_no_alarm(bench):
    lit = FAULTS["LED stops, share"].spoil(bench, 0.02)
    by_halves = np.append(np.sort(lit[::2]), np.sort(lit[1::2]))

    for ordered in (np.sort(lit), np.sort(lit)[::-1], by_halves, histogram(lit)):
        result = estimate(ordered)
        assert (result.flags, result.timeline) == ([], None)
    assert estimate(bench.rng.permutation(lit)).flags == []


@pytest.mark.parametrize(("mu", "triggers"), [(0.1, 2000), (1.6, 500), (2.7, 4400)])
def test_steady_lists_stay_good_and_scatter_as_their_timeline_says(bench, mu, triggers):
    dark = histogram(TUBE.charges(0, 10_000, bench.rng))
    results = [estimate(TUBE.charges(mu, triggers, bench.rng), dark) for _ in range(30)]
    pulls = [
        (np.array(each.timeline.mu, float) - mu) / np.array(each.timeline.sigma, float)
        for each in results
    ]

    assert {each.quality for each in results} == {"good"}
    assert np.nanstd(pulls) == pytest.approx(1, abs=0.2)
    assert len(results[0].timeline.model_dump_json()) < 650


@pytest.mark.parametrize(
    "form",
    [
        histogram,
        np.asarray,
        np.sort,
        lambda run: {"triggers": len(run), "pedestal": int(np.sum(run < 0.2))},
    ],
)
def test_the_pooled_run_that_differs_is_named(bench, form):
    steady, dim = ([TUBE.charges(mu, 2000, bench.rng) for _ in range(3)] for mu in (1.6, 1.1))
    result = estimate(pool(map(form, [*steady[:2], dim[0], steady[2]])))

    assert flag(result, "pool_disagrees")
    assert np.array(result.timeline.suspect) == pytest.approx(np.array([(4001, 6000)]), abs=150)
    assert estimate(pool(map(form, steady))).quality == "good"


def test_a_histogram_that_is_pooled_twice_is_named(bench):
    first, second = histogram(bench.steady()), histogram(bench.steady())

    assert "triggers 20001 to 30000" in flag(
        estimate(pool([first, second, first])), "repeated_triggers"
    )
