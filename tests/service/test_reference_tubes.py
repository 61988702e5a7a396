"""From mu to PDE: reference tubes and calibrations, as a station and an operator use them."""

import itertools
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import delete

from pecal_service import _stations
from pecal_service._stations import rejudging
from pecal_service._storage.tables import scan_readings, stations
from tests.service.bench import CONFIG, REFERENCE, Bench, Lab
from tests.support.api import in_process, ok, post, refused

ONE_POINT = "scan.expected_points = 1\nlimits.min_pde = 0.25"


@pytest.fixture
def lab(open_api):
    return Lab(open_api(CONFIG))


@pytest.fixture
def quick_lab(tmp_path):
    with in_process(f"sqlite:///{tmp_path / 'campaign.db'}", CONFIG) as api:
        yield Lab(api)


def true_pde(lab, serial):
    weights = [ring["weight"] for ring in lab.summary(serial)["rings"]]
    return weights @ lab.truth[serial].mean(axis=1)


def test_an_earlier_scan_of_a_reference_calibrates_the_tubes_that_follow(lab):
    bench, other = Bench(lab, light=None), Bench(lab, "B", light=None)
    bench.brightness[:] = np.linspace(0.8, 1.2, 7)
    before = bench.scan(lab.tube())
    bench.scan("REF", purpose="check")
    serial, elsewhere = bench.scan(lab.tube()), other.scan(lab.tube())
    assert lab.status(serial) == "retest"

    assert lab.mark_reference() == ok(lab.api.get("/v1/pmts/REF/reference"))
    assert [lab.status(each) for each in (before, serial, elsewhere)] == [
        "passed",
        "passed",
        "retest",
    ]
    summary = lab.summary(serial)
    assert summary["pde"]["value"] == pytest.approx(true_pde(lab, serial), rel=0.005)
    # The reference's error does not average out over the LEDs, and leaves uniformity alone.
    assert 0.004 / 0.28 < summary["pde"]["sigma"] / summary["pde"]["value"] < 0.02
    assert summary["non_uniformity"]["sigma"] < 0.004
    assert bench.health()["leds"][0]["calibrated_range"] == [3000, 3000]

    lab.mark_reference({"pde": [0.8 * pde for pde in REFERENCE["pde"]]})
    assert lab.status(serial) == "failed"
    ok(lab.api.delete("/v1/pmts/REF/reference"))
    assert (lab.status(serial), lab.summary(serial)["pde"]) == ("retest", None)
    assert ok(lab.api.get("/v1/led-calibrations"))["items"] == []


def test_reference_scans_at_two_set_points_make_a_curve(quick_lab):
    lab = quick_lab
    bench = Bench(lab, light="reference")
    bench.setting = 3400
    bench.scan("REF")
    assert "calibrates LED 0, LED 1" in lab.reasons("REF")
    assert bench.suspects() == []
    bench.setting = 3150
    serial = bench.scan(lab.tube())
    assert lab.summary(serial)["pde"]["value"] == pytest.approx(true_pde(lab, serial), rel=0.01)
    bench.setting = 4000
    assert lab.summary(bench.scan(serial))["pde"] is None


def test_a_reference_scan_that_is_set_aside_calibrates_nothing(quick_lab):
    lab = quick_lab
    bench = Bench(lab, light="reference")
    bench.brightness[:] = 1.3
    bench.scan("REF")
    bench.brightness[:] = 1
    serial = bench.scan(lab.tube())
    assert lab.summary(serial)["pde"]["value"] < 0.8 * true_pde(lab, serial)
    scan = ok(lab.api.get("/v1/pmts/REF"))["scan"]
    ok(lab.api.post(f"/v1/pmts/REF/scans/{scan}/set-aside", json={"reason": "Wrong tube."}))
    assert (lab.status(serial), bench.suspects()) == ("passed", [])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"pde": 28}, "write 0.28 for 28 %"),
        ({"pde": 0.28, "pde_sigma": 0.5}, "not below the PDE"),
        ({"pde": [0.28, 0.27]}, "7 rings, but the list holds 2"),
        ({"pde": [0.28] * 7, "pde_sigma": [0.01]}, "as many figures"),
        ([], "pde"),
    ],
)
def test_a_wrong_reference_is_refused(quick_lab, body, cause):
    assert cause in refused(quick_lab.api.put("/v1/pmts/REF/reference", json=body))
    refused(quick_lab.api.get("/v1/pmts/REF"), 404)


@pytest.mark.parametrize("body", [[0.28] * 7, [{"pde": 0.28, "pde_sigma": 0.005}] * 7])
def test_the_rings_may_come_as_a_bare_list(quick_lab, body):
    assert quick_lab.mark_reference(body)["pde"] == [0.28] * 7


@pytest.mark.parametrize("writes", [0, 1, 3])
def test_a_reference_that_a_kill_cut_short_is_applied_at_the_next_start(
    quick_lab, monkeypatch, writes
):
    lab = quick_lab
    bench = Bench(lab, light=None)
    bench.scan("REF")
    tubes = bench.scan_tubes(4)
    judge, calls = rejudging.judge, itertools.count()

    def killed(*arguments, **options):
        if next(calls) == writes:
            raise SystemExit
        return judge(*arguments, **options)

    monkeypatch.setattr(rejudging, "judge", killed)
    known = _stations.Reference(**REFERENCE)
    with pytest.raises(SystemExit):
        _stations.set_reference(lab.api.campaign, "REF", known, key_id=None)
    _stations.work_off(lab.api.campaign)
    assert lab.statuses(tubes) == {"passed"}


def test_an_upgraded_database_s_scans_are_history_and_keep_their_verdicts(lab, monkeypatch):
    bench = Bench(lab)
    with monkeypatch.context() as as_in_1_0_0:
        for step in ("review", "ask_for_review"):
            as_in_1_0_0.setattr(f"pecal_service._stations.judging.{step}", lambda *_, **__: None)
        bench.scan_tubes(6)
        bench.brightness[:] = 0.8
        faded = bench.scan_tubes(4, 0.28)
    with lab.api.campaign.database.write() as transaction:
        for table in (scan_readings, stations):
            transaction.connection.execute(delete(table))
    rejudging.take_over_older_work(lab.api.campaign)
    assert (lab.statuses(faded), bench.health()["status"]) == ({"failed"}, "suspect")
    bench.scan_tubes(1, 0.28)
    assert lab.statuses(faded) == {"retest"}


def test_a_slow_clock_takes_the_calibration_that_was_just_made(open_api):
    api, now = open_api(ONE_POINT), datetime.now(UTC)
    light = {"channel": 0, "setting": 3000}

    def send(serial, minutes_ago):
        stamp = (now - timedelta(minutes=minutes_ago)).isoformat()
        receipt = post(api, pmt=serial, led=light, station="A", taken_at=stamp)
        return [warning["code"] for warning in receipt.get("warnings", [])]

    def calibrate(photons, **fields):
        body = light | {"station": "A", "photons": photons} | fields
        ok(api.post("/v1/led-calibrations", json=body), 201)

    calibrate(8, valid_from="2020-01-01T00:00:00Z")
    assert send("before", 10) == []
    calibrate(5)
    assert (send("slow", 10), send("delivered late", 300)) == (["clock_behind"], [])
    calibrate(8.1, valid_from="2021-01-01T00:00:00Z")
    photons = [row["photons"] for row in ok(api.get("/v1/results"))["items"]]
    assert photons == pytest.approx([8.1, 5, 8.1], rel=0.005)
    tube = ok(api.get("/v1/pmts/slow"))
    assert tube["status"] == "passed"
    assert " ".join(tube["reasons"]).count("clock seems 10 minutes slow") == 1


@pytest.mark.parametrize("seed", range(2))
def test_no_history_is_wild_enough_to_lose_a_scan(quick_lab, seed):
    lab, rng = quick_lab, np.random.default_rng(seed)
    benches = [Bench(lab), Bench(lab, None, "reference"), Bench(lab, "C", "calibrations")]
    for _ in range(30):
        bench = benches[min(rng.integers(6), 2) - seed]
        if rng.random() < 0.4:
            bench.brightness[rng.random(7) < rng.random()] = rng.choice([0, 1e-3, 0.3, 1, 1, 3, 9])
            bench.stated[:] = rng.choice([1, 1, 1e-7, 1e9], 7)
            bench.setting = int(rng.choice([1001, 2000, 3000, 3000, 3001]))
        serial = str(rng.choice([*lab.truth])) if rng.random() < 0.4 else lab.tube()
        bench.scan(serial)
        for led in bench.health()["leds"]:
            assert led["drift"] is None or math.isfinite(led["drift"])
