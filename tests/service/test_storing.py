import json
import math

import hist
import numpy as np
import pytest
import uhi.io.json
from sqlalchemy import update

import pecal
from pecal._analysis import _point
from pecal_service._recording import all_scans, recompute
from pecal_service._storage import documents
from pecal_service._storage.tables import measurements
from tests.support.api import COUNTS, measurement, ok, post, post_batch, refused

POINT = "/v1/pmts/EA1/scans/s/points/0"
DARK = {"triggers": 10000, "pedestal": 9048}


def counts(pedestal, triggers=10000):
    return {"triggers": triggers, "pedestal": pedestal}


def test_a_point_is_stored_and_read_back_everywhere(api):
    receipt = post(api, 5, led={"channel": 3, "setting": 3000}, metadata={"hv": [1500, "V"]})
    assert (receipt["pmt"], receipt["scan"], receipt["point"]) == ("EA1", "s", 5)
    assert receipt["result"]["mu"] == pytest.approx(1.599785, abs=1e-6)
    assert receipt["result"]["sigma"] == pytest.approx(0.019879, abs=1e-6)

    record = ok(api.get(f"/v1/measurements/{receipt['id']}"))
    assert (record["signal"], record["dark"]) == (COUNTS, None)
    assert record["metadata"] == {"hv": [1500, "V"]}
    (listed,) = ok(api.get("/v1/pmts/EA1/scans/s"))["points"]
    point = ok(api.get("/v1/pmts/EA1/scans/s/points/5"))
    assert record["result"] == listed["result"] == point["result"] == receipt["result"]
    (row,) = ok(api.get("/v1/results"))["items"]
    assert (row["pmt"], row["point"], row["mu"]) == ("EA1", 5, receipt["result"]["mu"])


def test_every_shape_comes_back_as_it_was_sent(api):
    rng = np.random.default_rng(1)
    charges = rng.poisson(1.0, 3000) + rng.normal(0, 0.08, 3000)
    bins, edges = np.histogram(charges, 120, (-1, 5))
    histogram = hist.Hist.new.Reg(120, -1, 5).Double().fill(charges)
    uhi_json = json.loads(json.dumps(histogram, default=uhi.io.json.default))
    shapes = [
        {"triggers": 10000, "peak": 3, "count": 700, "branch": "high"},
        {"peaks": [2019, 3230, 2584, 1378, 551, 176], "overflow": 62},
        {"edges": edges.tolist(), "counts": bins.tolist(), "overflow": 2},
        {"low": -1, "high": 5, "counts": bins.tolist(), "polarity": "positive"},
        {"charges": charges.tolist()},
        uhi_json,
        {"charge": uhi_json},
    ]
    for point, shape in enumerate(shapes):
        receipt = post(api, point, signal=shape)
        assert receipt["result"] == pecal.estimate(shape).model_dump(mode="json")
        assert ok(api.get(f"/v1/measurements/{receipt['id']}"))["signal"] == shape


def test_replay_by_id(api):
    body = measurement(id="run 1", metadata={"a": 1, "b": 2})
    first = ok(api.post("/v1/measurements", json=body), 201)
    reordered = dict(reversed(body.items())) | {"metadata": {"b": 2, "a": 1}}
    assert ok(api.post("/v1/measurements", json=reordered), 200) == first
    for change in ({"signal": counts(2020)}, {"point": 1}, {"pmt": "EA2"}, {"metadata": {}}):
        assert "id" in refused(api.post("/v1/measurements", json=body | change), 409)
    assert len(ok(api.get(POINT))["history"]) == 1
    assert len(ok(api.get("/v1/pmts"))["items"]) == 1


def test_a_new_measurement_supersedes_and_the_old_one_stays(api):
    old, new = post(api), post(api, signal=counts(3000))
    point = ok(api.get(POINT))
    assert (point["id"], point["result"]) == (new["id"], new["result"])
    assert [item["result"] for item in point["history"]] == [old["result"], new["result"]]
    assert ok(api.get("/v1/pmts"))["items"][0]["points"] == 1


def test_accumulate_pools_counts_and_a_replay_adds_nothing(api):
    post(api, signal=counts(9000))
    post(api, signal=counts(400, 2000))
    post(api, signal=counts(619, 3000), accumulate=True)
    body = measurement(signal=counts(1000, 5000), accumulate=True, id="last")
    for status in (201, 200):
        result = ok(api.post("/v1/measurements", json=body), status)["result"]
        assert (result["triggers"], result["mu"]) == (10000, pytest.approx(1.599785, abs=1e-6))
    assert ok(api.get("/v1/measurements/last"))["signal"] == counts(1000, 5000)


def test_a_pool_longer_than_the_history_is_whole(api):
    post_batch(api, [measurement(signal=counts(20, 100), accumulate=True)] * 45)
    assert post(api, signal=counts(20, 100), accumulate=True)["result"]["triggers"] == 4600


def test_a_dark_run_sent_with_each_burst_counts_once(api):
    post(api, signal=counts(900, 5000), dark=DARK)
    result = post(api, signal=counts(927, 5000), dark=DARK, accumulate=True)["result"]
    assert (result["mu"], result["sigma"]) == pytest.approx((1.599650, 0.021394), abs=1e-6)
    more = post(api, signal=counts(1827), dark=counts(9050), accumulate=True)["result"]
    assert more["noise"]["sigma"] == pytest.approx(result["noise"]["sigma"] / 2**0.5, rel=0.01)


def test_a_burst_takes_unstated_conditions_from_its_pool(api):
    post(api, led={"channel": 2, "setting": 3000, "photons": 5}, zenith_deg=41)
    post(api, accumulate=True)
    (row,) = ok(api.get("/v1/results"))["items"]
    assert (row["channel"], row["setting"], row["photons"], row["zenith_deg"]) == (2, 3000, 5, 41)


def test_bursts_that_disagree_are_flagged_for_good(api):
    post(api)
    for pedestal in (5000, 3500):
        result = post(api, signal=counts(pedestal), accumulate=True)["result"]
        assert result["quality"] == "doubtful"
        assert "pool_disagrees" in [flag["code"] for flag in result["flags"]]


HISTOGRAM = {"low": 0, "high": 3, "counts": [5, 3, 2]}


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ({"led": {"setting": 3000}}, {"led": {"setting": 3100}}, "led.setting"),
        ({"led": {"photons": 2}}, {"led": {"photons": 3}}, "led.photons"),
        ({"signal": HISTOGRAM}, {"signal": HISTOGRAM | {"high": 4}}, "signal"),
        ({"signal": HISTOGRAM}, {}, "signal"),
    ],
)
def test_unlike_runs_are_not_pooled(api, first, second, named):
    post(api, **first)
    detail = refused(api.post("/v1/measurements", json=measurement(accumulate=True, **second)))
    assert "accumulate" in detail
    assert named in detail
    assert len(ok(api.get(POINT))["history"]) == 1


def test_a_batch_is_stored_in_order(api):
    half = {"signal": counts(1000, 5000), "id": "a"}
    rest = {"signal": counts(1019, 5000), "accumulate": True}
    bodies = [measurement(**half), measurement(pmt="EA2"), measurement(**half), measurement(**rest)]
    receipts = post_batch(api, bodies)
    assert [receipt["result"]["triggers"] for receipt in receipts] == [5000, 10000, 5000, 10000]
    assert ok(api.get(POINT))["result"]["mu"] == pytest.approx(1.599785, abs=1e-6)
    ok(api.post("/v1/measurements/batch", json={"measurements": bodies[:1]}), 200)


@pytest.mark.parametrize(
    ("bad", "status"),
    [({"signal": counts(10001)}, 422), ({"method": "fit"}, 422), ({"id": "a"}, 409)],
)
def test_a_batch_with_one_bad_measurement_stores_nothing(api, bad, status):
    bodies = [measurement(id="a"), measurement(1, pmt="EA2", **bad)]
    detail = refused(api.post("/v1/measurements/batch", json={"measurements": bodies}), status)
    assert detail.startswith("measurements[1].")
    assert ok(api.get("/v1/pmts"))["items"] == []


@pytest.mark.parametrize("dark_first", [True, False])
def test_the_scans_dark_run_serves_points_without_their_own(api, dark_first):
    def put_dark():
        return ok(api.put("/v1/pmts/EA1/scans/s/dark", json=DARK))["points_updated"]

    if dark_first:
        assert put_dark() == 0
    post(api, 0, signal=counts(1827))
    own = post(api, 1, signal=counts(1827), dark=counts(9990))
    rated = post(api, 2, signal=counts(1827), dark_rate_hz=1e4, window_ns=100)
    assert put_dark() == (0 if dark_first else 1)

    shared, *others = (p["result"] for p in ok(api.get("/v1/pmts/EA1/scans/s"))["points"])
    assert (shared["mu"], shared["sigma"]) == pytest.approx((1.599650, 0.021394), abs=1e-6)
    assert others == [own["result"], rated["result"]]
    assert ok(api.get("/v1/pmts/EA1/scans/s/dark")) == DARK


def test_a_result_replaced_by_a_dark_run_is_kept(api):
    receipt = post(api, signal=counts(1827))
    ok(api.put("/v1/pmts/EA1/scans/s/dark", json=DARK))
    record = ok(api.get(f"/v1/measurements/{receipt['id']}"))
    assert [each["result"] for each in record["earlier_results"]] == [receipt["result"]]


def test_a_point_with_no_estimate_is_stored_as_unusable(api):
    result = post(api, signal=counts(0))["result"]
    assert (result["mu"], result["quality"]) == (None, "unusable")
    assert result["interval"]["low"] == pytest.approx(8.1133, abs=1e-4)
    assert ok(api.get(POINT))["result"] == result


def test_a_fault_in_the_analysis_loses_nothing(api, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(_point, "estimate", lambda *args, **options: 1 / 0)
        result = post(api, id="kept")["result"]
    assert (result["quality"], result["flags"][0]["code"]) == ("unusable", "analysis_failed")

    (scan,) = all_scans(api.campaign)
    assert recompute(api.campaign, scan.id).results == 1
    record = ok(api.get("/v1/measurements/kept"))
    assert record["result"]["mu"] == pytest.approx(1.599785, abs=1e-6)
    assert record["earlier_results"][0]["result"] == result
    assert ok(api.get("/v1/results"))["items"][0]["quality"] == "good"
    assert recompute(api.campaign, scan.id) == (0, 0)


def test_the_senders_flags_set_the_quality(api):
    flag = {"code": "hv_trip", "message": "The supply tripped.", "severity": "unusable"}
    result = post(api, flags=[flag])["result"]
    assert (result["quality"], result["flags"]) == ("unusable", [flag])


def lit(setting, channel=1):
    """An LED with a threshold at 2000 that gives mu = 1.6 at 3600."""
    signal = counts(round(1e6 * math.exp(-(setting - 2000) / 1000)), 10**6)
    return {"signal": signal, "led": {"channel": channel, "setting": setting}}


def test_advice_follows_earlier_measurements_of_that_led_at_that_point(api):
    first = post(api, **lit(2500))["result"]["advice"]
    assert first["setting"] == pytest.approx(2500 * 1.5936 / 0.5, rel=0.002)
    assert post(api, **lit(2800))["result"]["advice"]["setting"] == pytest.approx(3594, rel=0.06)
    for elsewhere in (measurement(1, **lit(2800)), measurement(0, **lit(2800, channel=2))):
        advice = post(api, **elsewhere)["result"]["advice"]
        assert advice["setting"] == pytest.approx(2800 * 1.5936 / 0.8, rel=0.002)


def test_advice_respects_the_configured_led_limits(open_api):
    api = open_api("[led]\nmax_setting = 4000")
    assert post(api, **lit(2500))["result"]["advice"]["setting"] == 4000


def test_earlier_measurements_settle_the_branch_of_one_peak(api):
    def third_peak(mu, setting):
        count = round(1e4 * mu**3 * math.exp(-mu) / 6)
        signal = {"triggers": 10000, "peak": 3, "count": count}
        return post(api, signal=signal, led={"channel": 0, "setting": setting})["result"]

    assert third_peak(5.5, 3000)["mu"] is None
    assert third_peak(6.5, 3300)["mu"] == pytest.approx(6.5, abs=0.02)


@pytest.mark.parametrize(
    "path",
    ["/v1/pmts/X", "/v1/pmts/EA1/scans/x", "/v1/pmts/EA1/scans/s/points/9", "/v1/measurements/x"],
)
def test_what_is_not_there_is_named(api, path):
    post(api)
    assert path.rpartition("/")[2] in refused(api.get(path), 404)


def test_a_stored_body_loads_whatever_is_refused_today(api):
    post(api, id="old", signal=counts(1827))
    post(api, 1, id="unreadable")
    with api.campaign.database.write() as transaction:
        for uid, body in (
            ("old", measurement(signal=counts(1827), pmt="a/b", taken_at="1900-01-01", gone=1)),
            ("unreadable", measurement(1, signal={"triggers": 0})),
        ):
            packed = documents.pack(json.dumps(body))
            stored = update(measurements).where(measurements.c.uid == uid)
            transaction.connection.execute(stored.values(body=packed))
    ok(api.put("/v1/pmts/EA1/scans/s/dark", json=DARK))
    old, unreadable = (p["result"] for p in ok(api.get("/v1/pmts/EA1/scans/s"))["points"])
    assert old["mu"] == pytest.approx(1.599650, abs=1e-6)
    assert [flag["code"] for flag in unreadable["flags"]] == ["analysis_failed"]
