"""A finished scan of spectra is analysed as a whole, and gets one verdict."""

import io
import threading
from functools import cache

import pandas as pd
import pytest

from pecal import estimate_scan
from pecal.simulate import Station
from pecal_service._http import routing, waiting
from pecal_service._recording import all_scans, joint_analysis, joint_queue, recompute
from tests.operations.helpers import eventually
from tests.support.api import measurement, ok, post, post_batch

POINTS = 12
CONFIG = f"scan.expected_points = {POINTS}\nlimits.min_pde = 0.25"
TUBE, SCAN = "/v1/pmts/EA1", "/v1/pmts/EA1/scans/s"


@cache
def runs():
    """A dark run, the points of one ring at a PDE of 30 %, and a second run of the first."""
    station = Station(seed=1)
    station.set_led(0, 0)
    dark = station.take_histogram(20_000).model_dump(exclude_unset=True)
    station.set_led(0, station.setting_for(0, 2.5))
    light = {"channel": 0, "photons": 2.5 / 0.3}
    return dark, [
        {"signal": station.take_histogram(4000).model_dump(exclude_unset=True), "led": light}
        | {"zenith_deg": 14, "azimuth_deg": 30 * (at % POINTS)}
        for at in range(POINTS + 1)
    ]


def all_but_the_last(http, pmt="EA1"):
    dark, points = runs()
    ok(http.put(f"/v1/pmts/{pmt}/scans/s/dark", json=dark))
    post_batch(http, (measurement(at, pmt=pmt, **points[at]) for at in range(POINTS - 1)))


def complete(http, pmt="EA1"):
    return post(http, POINTS - 1, pmt=pmt, **runs()[1][POINTS - 1])


def joint_of(http, path=SCAN):
    return [point["joint"] for point in ok(http.get(path))["points"]]


def verdicts(http):
    log = ok(http.get(TUBE))["log"]
    return [event["text"].partition(":")[0] for event in log if event["kind"] == "verdict"]


@pytest.fixture
def api(open_api):
    api = open_api(CONFIG)
    all_but_the_last(api)
    return api


@pytest.fixture
def gate(monkeypatch):
    """Analyses wait at it until it is opened, and no request waits for them."""
    gate = threading.Event()
    gate.reached = threading.Event()

    def gated(points, dark):
        gate.reached.set()
        assert gate.wait(60)
        return estimate_scan(points, dark)

    monkeypatch.setattr(joint_analysis, "estimate_scan", gated)
    monkeypatch.setattr(routing, "WRITE_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(waiting, "_READ_PATIENCE_SECONDS", 0)
    yield gate
    gate.set()


def status(api):
    return ok(api.get("/v1/pmts"))["items"][0]["status"]


def test_joint_stands_beside_the_result_and_gives_the_summary(api, monkeypatch):
    monkeypatch.setattr(routing, "WRITE_PATIENCE_SECONDS", 60)
    assert joint_of(api) == [None] * (POINTS - 1)
    checkpoint = ok(api.get("/v1/results"))["checkpoint"]
    receipt = complete(api)
    assert status(api) == "passed"

    dark, points = runs()
    expected = [joint.mu for joint in estimate_scan(points[:POINTS], dark).joint]
    scan = ok(api.get(SCAN))
    assert [point["joint"]["mu"] for point in scan["points"]] == pytest.approx(expected)
    assert scan["points"][-1]["result"] == receipt["result"]
    assert ok(api.get(f"{SCAN}/points/3"))["joint"] == scan["points"][3]["joint"]
    pdes = [mu / points[0]["led"]["photons"] for mu in expected]
    assert [point["pde"] for point in scan["points"]] == pytest.approx(pdes)
    assert scan["summary"]["pde"]["value"] == pytest.approx(sum(pdes) / POINTS)

    changed = ok(api.get("/v1/results", params={"changed_since": checkpoint}))["items"]
    table = pd.read_csv(io.BytesIO(api.get("/v1/results?format=csv").content))
    assert [row["joint_mu"] for row in changed] == pytest.approx(expected)
    assert list(table["joint_mu"]) == pytest.approx(expected)
    assert verdicts(api) == ["passed"]
    assert recompute(api.campaign, all_scans(api.campaign)[0].id) == (0, 0)


def test_no_verdict_comes_early_and_no_station_waits(api, gate):
    complete(api)
    assert gate.reached.wait(60)
    post_batch(api, (measurement(at, pmt="EA2", led={"photons": 5}) for at in range(POINTS)))
    assert joint_of(api, "/v1/pmts/EA2/scans/s") == [None] * POINTS
    assert ok(api.get("/v1/pmts/EA2"))["status"] == "passed"
    ok(api.patch(TUBE, json={"model": None}))
    tube = ok(api.get(TUBE))
    assert (tube["status"], status(api), verdicts(api)) == ("in_progress", "in_progress", [])
    assert tube["scans"][0]["joint_pending"]
    gate.set()
    eventually(lambda: status(api) == "passed")


def test_an_analysis_of_data_that_have_changed_is_dropped(api, gate):
    complete(api)
    assert gate.reached.wait(60)
    dark, (_, *others, again) = runs()
    post(api, 0, **again)
    gate.set()
    eventually(lambda: status(api) == "passed")
    expected = [joint.mu for joint in estimate_scan([again, *others], dark).joint]
    assert [joint["mu"] for joint in joint_of(api)] == pytest.approx(expected)
    assert verdicts(api) == ["passed"]


def test_joint_follows_each_change_of_the_data(api, monkeypatch):
    monkeypatch.setattr(waiting, "_READ_PATIENCE_SECONDS", 60)
    last = complete(api)
    before = joint_of(api)
    burst = post(api, 0, **runs()[1][-1], accumulate=True)
    assert joint_of(api)[0]["sigma"] < 0.9 * before[0]["sigma"]
    ok(api.post(f"/v1/measurements/{burst['id']}/set-aside", json={"reason": "Door."}))
    assert joint_of(api) == before
    ok(api.post(f"/v1/measurements/{last['id']}/set-aside", json={"reason": "Door."}))
    assert joint_of(api) == [None] * (POINTS - 1)
    assert ok(api.patch(SCAN, json={"expected_points": POINTS - 1}))["status"] == "passed"
    assert all(joint_of(api))


@pytest.mark.parametrize(
    ("module", "name", "value", "cause"),
    [
        (joint_analysis, "estimate_scan", lambda *_: 1 / 0, "ZeroDivisionError"),
        (joint_queue, "_MOST_ATTEMPTS", 0, "cut short"),
    ],
)
def test_a_failed_analysis_leaves_the_points_own_verdict(api, module, name, value, cause):
    with pytest.MonkeyPatch.context() as broken:
        broken.setattr(module, name, value)
        complete(api)
        eventually(lambda: status(api) == "passed")
    assert cause in ok(api.get(TUBE))["reasons"][-1]
    assert joint_of(api) == [None] * POINTS
    assert recompute(api.campaign, all_scans(api.campaign)[0].id) == (0, POINTS)
    assert ok(api.get(TUBE))["slips"] == []
