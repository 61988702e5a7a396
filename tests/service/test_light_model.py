"""The model of the light against exact results, and in the service in any order of arrival."""

import numpy as np
import pytest

from benchmarks.campaign import lives
from pecal_service import _stations
from pecal_service._config import LightModel
from pecal_service._light import series
from tests.service.bench import CONFIG, Bench, Lab
from tests.support.api import in_process, ok, post_batch

AGES = np.arange(6.0)


@pytest.fixture
def fixed_sizes(monkeypatch):
    """With one size for each part, the model is a textbook Gaussian process."""
    for name in ("_MOUNTING", "_WANDER", "_FADE"):
        monkeypatch.setattr(series, name, {1.0: 1.0})


def observed(values, breaks=()):
    count, jumps = len(values), np.reshape(breaks, (-1, 2)).astype(float)
    return series.Series(
        AGES[:count], np.array(values), np.zeros((count, count)), np.ones(count), jumps
    )


@pytest.mark.usefixtures("fixed_sizes")
def test_a_steady_light_is_the_mean_of_its_observations():
    values = [0.004, -0.006, 0.01, 0.0, -0.002]
    model = LightModel(mounting=0.01, wander=1e-6, fade=1e-7)
    found = series.estimate(observed(values), np.array([2.5]), model)
    assert found.value == pytest.approx([np.mean(values)], abs=1e-5)
    # The mounting of the five, and that of the tube which is measured.
    assert found.sigma == pytest.approx([0.01 * np.sqrt(1 / 5 + 1)], rel=1e-3)


@pytest.mark.usefixtures("fixed_sizes")
def test_a_trend_is_the_least_squares_line():
    values = -0.01 * AGES + np.array([1, -1, 2, 0, -2, 1]) * 1e-3
    model = LightModel(mounting=0.01, wander=1e-6, fade=0.03)
    ages = np.array([2.2, 2.9])
    found = series.estimate(observed(values), ages, model)
    assert found.value == pytest.approx(np.polyval(np.polyfit(AGES, values, 1), ages), abs=5e-4)


@pytest.mark.usefixtures("fixed_sizes")
def test_wander_is_kriging_and_its_error_grows_with_the_distance():
    values, ages = np.array([0.0, 0.02]), np.array([0.01, 0.2, 0.5])
    model = LightModel(mounting=1e-4, wander=0.02, fade=1e-7)
    found = series.estimate(observed(values), ages, model)
    system = np.array([[1, np.exp(-1 / 0.8), 1], [np.exp(-1 / 0.8), 1, 1], [1, 1, 0]])
    right = np.array([np.exp(-ages / 0.8), np.exp((ages - 1) / 0.8), np.ones(3)])
    weights = np.linalg.solve(system, right)
    assert found.value == pytest.approx(values @ weights[:2], abs=1e-5)
    assert found.sigma == pytest.approx(0.02 * np.sqrt(1 - (weights * right).sum(0)), rel=0.01)


@pytest.mark.usefixtures("fixed_sizes")
def test_an_unrecorded_jump_lies_anywhere_and_a_recorded_one_where_it_was_said():
    values, ages = [0, 0, 0, -0.1, -0.1, -0.1], np.array([2.25, 2.75])
    model = LightModel(mounting=1e-3, wander=1e-4, fade=1e-5)
    anywhere = series.estimate(observed(values), ages, model)
    assert anywhere.value == pytest.approx([-0.025, -0.075], abs=1e-3)
    assert anywhere.sigma == pytest.approx([0.1 * np.sqrt(0.25 * 0.75)] * 2, rel=0.02)
    said = series.estimate(observed(values, [2.5, 0.15**2]), ages, model)
    assert said.value == pytest.approx([0, -0.1], abs=2e-3)


def test_a_recorded_change_corrects_the_tubes_on_both_sides(open_api):
    lab = Lab(open_api(CONFIG))
    bench = Bench(lab, light="reference")
    before = bench.scan_tubes(2, 0.27)
    change = {"station": "A", "at": lab.now.isoformat()}
    stored = ok(lab.api.post("/v1/led-changes", json=change), 201)
    bench.brightness[:] = 0.8
    after = bench.scan_tubes(2, 0.27)
    assert lab.statuses(after) == {"retest"}
    assert bench.health()["reference_due_at"] <= lab.now.isoformat()
    bench.scan("REF")
    assert lab.statuses(before + after) == {"passed"}
    log = ok(lab.api.get(f"/v1/pmts/{after[0]}"))["log"]
    assert "reference scan" in log[-1]["text"].partition("It was retest; the cause is")[2]
    ok(lab.api.delete(f"/v1/led-changes/{stored['id']}"))
    assert "retest" in lab.statuses(before + after)


def test_the_preview_counts_the_verdicts_that_then_change(open_api):
    lab = Lab(open_api(CONFIG))
    bench = Bench(lab, light="reference")
    tubes = bench.scan_tubes(3, 0.28) + bench.scan_tubes(1, 0.36)
    effect = ok(lab.api.post("/v1/pmts/REF/reference/preview", json={"pde": 0.225}))
    assert (effect["tubes"], effect["to_failed"], lab.statuses(tubes)) == (4, 3, {"passed"})
    lab.mark_reference({"pde": 0.225})
    assert [lab.status(serial) for serial in tubes] == ["failed"] * 3 + ["passed"]


def final_state(folder, scans, mark_at):
    with in_process(f"sqlite:///{folder / 'campaign.db'}", lives.CONFIG) as api:
        for at, points in enumerate(scans):
            if at == mark_at:
                lives.mark_reference(api)
            post_batch(api, points)
        _stations.work_off(api.campaign)
        rows = ok(api.get("/v1/pmts"))["items"]
    return {row["pmt"]: row["status"] for row in rows}, [row["pde"] for row in rows]


@pytest.mark.parametrize("life", ["drops", "unwatched"])
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.study)])
def test_the_order_of_arrival_changes_nothing(tmp_path, life, seed):
    scans, _ = lives.scans_of(life, 40, seed)
    rng = np.random.default_rng(seed)
    shuffled = [scans[at] for at in rng.permutation(len(scans))]
    statuses, pdes = final_state(tmp_path / "in order", scans, 0)
    other_statuses, other_pdes = final_state(tmp_path / "shuffled", shuffled, rng.integers(30))
    assert other_statuses == statuses
    assert other_pdes == pytest.approx(pdes, rel=1e-6)


@pytest.mark.study
def test_a_fading_station_s_tubes_are_corrected(tmp_path):
    with in_process(f"sqlite:///{tmp_path / 'campaign.db'}", lives.CONFIG) as api:
        outcome = lives.run(api, "fades", 100, seed=50)
    assert np.sqrt(np.mean(outcome.errors**2)) < 0.009
    assert np.mean(np.abs(outcome.pulls) < 1.96) > 0.9
    assert (outcome.good_failed, outcome.bad_passed) == (0, 0)
