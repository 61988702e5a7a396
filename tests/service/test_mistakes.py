"""Warnings at the bench: each is stored, changes no verdict unseen, and is told to both sides."""

import math
from datetime import UTC, datetime, timedelta

import pytest

from pecal import estimate
from pecal.simulate import Station
from tests.support.api import measurement, ok, post, post_batch, refused

POINTS = 40
CONFIG = f"""
scan = {{azimuths = {POINTS // 2}, zenith_deg = [20, 60]}}
limits.min_pde = 0.1
models.dynode = {{serial_prefixes = ["EA"], limits.min_pde = 0.25}}
"""
GOOD, BAD = 1.5, 1.0
TUBE = "/v1/pmts/EA1"
WHY = {"reason": "A slip."}


@pytest.fixture
def api(open_api):
    return open_api(CONFIG)


def ago(**span):
    return (datetime.now(UTC) - timedelta(**span)).isoformat()


def lit(mu, **fields):
    """Five photons a flash, so that GOOD is a PDE of 30 % and BAD one of 20 %."""
    signal = {"triggers": 10**6, "pedestal": round(10**6 * math.exp(-mu))}
    return {"signal": signal, "led": {"photons": 5}} | fields


def scan(api, mu, points=range(POINTS), **fields):
    bodies = [measurement(point, **lit(mu, **fields)) for point in points]
    return post_batch(api, bodies) if bodies else []


def codes(*receipts):
    return {warning["code"] for receipt in receipts for warning in receipt["warnings"]}


def standing(api, serial="EA1"):
    """Status and slips, on which the tube, its reasons and the list must agree."""
    tube = ok(api.get(f"/v1/pmts/{serial}"))
    (row,) = ok(api.get("/v1/pmts", params={"search": serial, "include_set_aside": True}))["items"]
    assert (row["status"], row["slips"]) == (tube["status"], [s["code"] for s in tube["slips"]])
    for slip in tube["slips"]:
        assert slip["message"] in tube["reasons"] or slip["code"] in (
            "point_outside",
            "clock_behind",
        )
    return tube["status"], *row["slips"]


def logged(api, kind, serial="EA1"):
    return [e["text"] for e in ok(api.get(f"/v1/pmts/{serial}"))["log"] if e["kind"] == kind]


def mus(api, name="s"):
    return [round(p["result"]["mu"], 2) for p in ok(api.get(f"{TUBE}/scans/{name}"))["points"]]


def test_late_deliveries_old_files_and_a_retest_are_no_slips(api):
    receipts = scan(api, BAD, scan="spooled", taken_at=ago(days=30))
    receipts += scan(api, GOOD, scan="files", taken_at=ago(days=3000))
    assert standing(api) == ("failed",)
    receipts += [post(api, point, **lit(GOOD, taken_at=ago(hours=60))) for point in range(POINTS)]
    receipts += scan(api, GOOD, range(5), taken_at=ago(minutes=-2))
    assert (standing(api), codes(*receipts), logged(api, "slip")) == (("passed",), set(), [])


@pytest.mark.parametrize("ahead", [{"days": -365}, {"hours": -8}, {"minutes": -10}])
@pytest.mark.parametrize("retest", [None, "2026-01-01T00:00:00Z"])
def test_a_scan_stamped_ahead_does_not_outrank_its_retest(api, ahead, retest):
    receipts = scan(api, GOOD, scan="first", taken_at=ago(**ahead))
    assert all(codes(receipt) == {"clock_wrong"} for receipt in receipts)
    assert codes(*scan(api, BAD, taken_at=retest)) == set()
    assert standing(api) == ("failed", "clock_wrong")
    (entry,) = logged(api, "slip")
    assert "Set the station's clock" in entry


@pytest.mark.parametrize("odd_point", [0, 17, POINTS - 1])
@pytest.mark.parametrize(
    "stamp", ["2000-01-01T00:00:00Z", "1970-01-01T00:10:00+08:00", "2024-01-01T00:00:00Z"]
)
def test_one_wrong_stamp_neither_ranks_a_retest_nor_loses_its_calibration(api, odd_point, stamp):
    light = {"channel": 0, "setting": 1}
    known = light | {"station": "A", "photons": 5, "valid_from": ago(days=9)}
    ok(api.post("/v1/led-calibrations", json=known), 201)
    scan(api, GOOD, scan="first", taken_at=ago(days=2))
    fields = {"led": light, "station": "A"}
    scan(api, BAD, range(odd_point), **fields)
    odd = post(api, odd_point, **lit(BAD, taken_at=stamp, **fields))
    scan(api, BAD, range(odd_point + 1, POINTS), **fields)
    assert standing(api) == ("failed", "clock_wrong")
    # A believable stamp on a scan's first point can be found out only later.
    assert ("clock_wrong" in codes(odd)) == (odd_point > 0 or stamp < "2024")
    record = ok(api.get(f"/v1/measurements/{odd['id']}"))
    assert datetime.fromisoformat(record["taken_at"]) == datetime.fromisoformat(stamp)
    assert ok(api.get(f"{TUBE}/scans/s"))["started_at"] > ago(hours=1)

    post(api, odd_point, **lit(BAD, **fields))
    assert standing(api) == ("failed",)


def test_a_retest_on_a_clock_that_was_never_set_counts(api):
    scan(api, GOOD, scan="first", taken_at=ago(days=2))
    scan(api, BAD, taken_at="2000-01-01T00:00:00Z")
    scan(api, GOOD, scan="files", taken_at=ago(days=400))
    assert standing(api) == ("failed", "clock_wrong")


def test_a_failure_that_may_be_the_newer_scan_is_named_beside_the_pass(api):
    scan(api, GOOD)
    scan(api, BAD, scan="behind", taken_at=ago(hours=8))
    assert standing(api) == ("passed", "earlier_scan_failed")


def test_a_slow_clock_just_after_a_calibration_is_told(api):
    light = {"channel": 0, "setting": 3000}
    for photons, since in ((4, ago(days=9)), (5, None)):
        known = light | {"station": "A", "photons": photons, "valid_from": since}
        ok(api.post("/v1/led-calibrations", json=known), 201)
    fields = {"led": light, "station": "A", "taken_at": ago(minutes=10)}
    receipts = [post(api, point, **lit(1.1, **fields)) for point in range(POINTS)]
    assert all(codes(receipt) == {"clock_behind"} for receipt in receipts)
    assert standing(api) == ("failed", "clock_behind")
    assert "clock" in " ".join(ok(api.get(TUBE))["reasons"])


@pytest.mark.parametrize("number", [POINTS, 1000])
def test_a_number_outside_the_scan_is_told(api, number):
    scan(api, GOOD, range(1, POINTS))
    receipt = post(api, number, **lit(GOOD))
    assert codes(receipt) == {"point_outside"}
    assert standing(api)[1:] == ("point_outside",)
    assert f"0 to {POINTS - 1}, not {number}" in logged(api, "slip")[0]
    ok(api.post(f"/v1/measurements/{receipt['id']}/set-aside", json=WHY))
    assert standing(api) == ("in_progress",)


SPELLINGS = ["ea1", "EA\u200b1", "\ufeffEA1", "\u0415\u04101", "\u0435\u04301", "\uff25\uff211"]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_look_alike_serial_is_the_same_tube(api, spelling):
    scan(api, GOOD, scan="first")
    dark = ok(api.put(f"/v1/pmts/{spelling}/scans/s/dark", json=lit(0.001)["signal"]))
    receipt = scan(api, BAD, pmt=spelling)[-1]
    assert (receipt["pmt"], dark["pmt"]) == ("EA1", spelling)
    assert codes(receipt) == codes(dark) == {"serial_differs"}
    assert standing(api) == standing(api, spelling) == ("failed", "serial_differs")
    assert ok(api.get(f"/v1/measurements/{receipt['id']}"))["sent_as"]["pmt"] == spelling
    assert len(ok(api.get("/v1/results", params={"pmt": spelling}))["items"]) == 2 * POINTS


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_look_alike_that_comes_first_is_held_to_its_models_limits(api, spelling):
    bodies = (measurement(at, **lit(BAD, pmt=[spelling, "EA1"][at % 2])) for at in range(POINTS))
    post_batch(api, bodies)
    assert standing(api) == ("failed", "serial_differs")
    assert ok(api.get("/v1/pmts"))["items"][0]["pmt"].isprintable()


def test_other_serials_stay_apart_and_those_of_no_model_are_told(api):
    serials = ["EA10", "EA1O", "EA-10", "ФЭУ-10", "XY10"]
    receipts = [post(api, pmt=serial) for serial in serials]
    assert [receipt["pmt"] for receipt in receipts] == serials
    assert [codes(receipt) for receipt in receipts] == [set()] * 3 + [{"unknown_model"}] * 2


@pytest.mark.parametrize("accumulate", [False, True])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"taken_at": ago(days=40)}, {"taken_at": ago(days=10)}),
        ({"high_voltage_v": 1500}, {"high_voltage_v": 1600}),
    ],
    ids=["a month later", "at another voltage"],
)
def test_two_runs_under_one_name_are_never_mixed(api, first, second, accumulate):
    scan(api, GOOD, **first)
    lone = scan(api, BAD, range(2), **second, accumulate=accumulate)
    assert "not_counted" in codes(lone[0])
    assert (standing(api), mus(api)) == (("passed", "not_counted"), [GOOD] * POINTS)

    third = post(api, 2, **lit(BAD, **second, accumulate=accumulate))
    assert "name_reused" in codes(third)
    assert (standing(api), mus(api)) == (("in_progress", "name_reused"), [BAD] * 3)
    ok(api.post(f"/v1/measurements/{third['id']}/set-aside", json=WHY))
    assert (standing(api), mus(api)) == (("passed", "not_counted"), [GOOD] * POINTS)

    scan(api, BAD, range(2, POINTS), **second, accumulate=accumulate)
    assert (standing(api), mus(api)) == (("failed", "name_reused"), [BAD] * POINTS)
    assert len(ok(api.get(f"{TUBE}/scans/s/points/9"))["history"]) == 2


def test_a_finished_scan_that_is_measured_again_the_same_day_is_told(api):
    scan(api, GOOD, range(30))
    scan(api, GOOD)
    assert (codes(*scan(api, GOOD, range(20))), standing(api)) == (set(), ("passed",))

    assert codes(*scan(api, BAD)) == {"scan_repeated"}
    assert standing(api) == ("failed", "scan_repeated")
    assert len(logged(api, "slip")) == 1


def test_the_name_of_an_abandoned_run_is_used_again(api):
    scan(api, GOOD, range(10, POINTS), taken_at=ago(days=30))
    scan(api, BAD, range(20))
    assert (standing(api), mus(api)) == (("in_progress", "name_reused"), [BAD] * 20)


def test_an_older_run_under_the_same_name_does_not_displace_the_newer(api):
    scan(api, BAD, taken_at=ago(days=1))
    assert codes(*scan(api, GOOD, taken_at=ago(days=30))) == {"not_counted"}
    assert standing(api) == ("failed", "not_counted")


def test_points_that_were_asked_for_count_however_late(api):
    scan(api, GOOD, range(5, POINTS), taken_at=ago(days=30))
    scan(api, GOOD, range(5), taken_at=ago(days=30), signal={"triggers": 100, "pedestal": 0})
    for point in range(5):
        assert "late_redo" in codes(post(api, point, **lit(GOOD, taken_at=ago(days=1))))
    assert standing(api) == ("passed", "long_pause")


def test_points_at_several_voltages_are_told(api):
    scan(api, GOOD, range(30), high_voltage_v=1500)
    assert codes(post(api, 30, **lit(GOOD, high_voltage_v=-1503))) == set()
    assert codes(*scan(api, GOOD, range(31, POINTS), high_voltage_v=1600)) == {"voltages_differ"}
    assert standing(api) == ("passed", "voltages_differ")


def test_measuring_into_a_scan_that_was_set_aside(api):
    scan(api, GOOD, scan="first")
    scan(api, GOOD, range(9))
    ok(api.post(f"{TUBE}/scans/s/set-aside", json=WHY))
    dark = ok(api.put(f"{TUBE}/scans/s/dark", json=lit(0.001)["signal"]))
    assert codes(dark) == codes(scan(api, BAD)[-1]) == {"scan_set_aside"}
    assert standing(api) == ("passed", "scan_set_aside")
    ok(api.post(f"{TUBE}/scans/s/restore", json=WHY))
    assert standing(api) == ("failed",)


def test_a_replay_gets_the_same_warnings(api):
    body = measurement(1000, id="again", pmt="\u0415A1", taken_at="2000-01-01T00:00:00Z")
    first = ok(api.post("/v1/measurements", json=body), 201)
    assert codes(first) >= {"clock_wrong", "point_outside", "serial_differs"}
    assert ok(api.post("/v1/measurements", json=body)) == first


@pytest.mark.parametrize("fields", [{}, {"expected_points": 1}, {"high_voltage_v": 1600}])
def test_a_lone_point_does_not_displace_a_finished_scan(api, fields):
    scan(api, GOOD)
    post(api, scan="voltage", **lit(BAD, **fields))
    assert standing(api) == ("passed", "lone_points")
    scan(api, BAD, range(3), scan="retest")
    assert standing(api) == ("in_progress",)


def test_a_scan_of_checks_is_shown_and_gives_no_status(api):
    scan(api, BAD, scan="check", purpose="check")
    assert (standing(api), ok(api.get(TUBE))["scan"]) == (("in_progress",), None)
    assert "only checks" in ok(api.get(TUBE))["reasons"][0]
    scan(api, GOOD, taken_at=ago(days=1))
    assert (standing(api), mus(api, "check")) == (("passed",), [BAD] * POINTS)
    assert [each["purpose"] for each in ok(api.get(TUBE))["scans"]] == ["check", "test"]


def test_checks_within_a_scan_neither_supersede_nor_join_its_points(api):
    check = lit(BAD, purpose="check", expected_points=1, high_voltage_v=1600, accumulate=True)
    post(api, 3, **check)
    scan(api, GOOD, range(3), high_voltage_v=1500)
    assert (standing(api), mus(api)) == (("in_progress",), [GOOD] * 3)
    scan(api, GOOD, range(3, POINTS), high_voltage_v=1500, accumulate=True)
    receipts = [post(api, point, **check) for point in (0, 1000)]
    assert (standing(api), mus(api), codes(*receipts)) == (("passed",), [GOOD] * POINTS, set())
    assert logged(api, "check") == [f"Point {point} at 1600 V: mu 1." for point in (0, 1000)]

    ok(api.put(f"{TUBE}/scans/s/dark", json={"triggers": 10**6, "pedestal": 10**6}))
    assert mus(api) == [GOOD] * POINTS
    point = ok(api.get(f"{TUBE}/scans/s/points/1000"))
    assert (point["result"], point["history"][0]["purpose"]) == (None, "check")


def test_a_check_leaves_a_verdict_with_the_limits_behind_it(api, open_api):
    scan(api, GOOD)
    stricter = open_api(CONFIG.replace("0.25", "0.35"))
    post(stricter, **lit(GOOD, purpose="check"))
    assert standing(stricter) == ("passed",)


def test_a_batch_may_begin_a_retest_and_continue_the_scan_before_it(api):
    scan(api, GOOD, range(5))
    post_batch(api, [measurement(scan="retest"), measurement(5)])
    assert ok(api.get(TUBE))["scan"] == "retest"


def move(api, serial="EA1", name="s", **to):
    return api.post(f"/v1/pmts/{serial}/scans/{name}/move", json=WHY | to)


def test_a_scan_moves_whole_and_both_tubes_are_judged_again(api):
    scan(api, GOOD, scan="first")
    ok(api.put(f"{TUBE}/scans/s/dark", json=lit(0.001)["signal"]))
    scan(api, BAD, range(1, POINTS))
    body = measurement(id="sent", **lit(BAD))
    ok(api.post("/v1/measurements", json=body), 201)
    before = ok(api.get(f"{TUBE}/scans/s"))
    checkpoint = ok(api.get("/v1/results"))["checkpoint"]

    assert ok(move(api, pmt="EA2", scan="right"))["status"] == "failed"
    assert (standing(api), standing(api, "EA2")) == (("passed",), ("failed",))
    assert ok(api.get("/v1/pmts/EA2/scans/right")) == before | {"pmt": "EA2", "scan": "right"}
    assert "moved to 'right' of 'EA2'" in refused(api.get(f"{TUBE}/scans/s"), 404)
    assert logged(api, "moved") == ["To 'right' of 'EA2': A slip."]
    assert logged(api, "moved", "EA2") == ["From 's' of 'EA1': A slip."]
    assert ok(api.post("/v1/measurements", json=body))["pmt"] == "EA2"
    changed = ok(api.get("/v1/results", params={"changed_since": checkpoint}))["items"]
    gone_and_come = [("EA1", True)] * POINTS + [("EA2", False)] * POINTS
    assert [(row["pmt"], row["set_aside"]) for row in changed] == gone_and_come

    ok(move(api, "EA2", "right", pmt="EA1", scan="s"))
    assert ok(api.get(f"{TUBE}/scans/s")) == before
    assert [row["pmt"] for row in ok(api.get("/v1/pmts"))["items"]] == ["EA1"]
    assert ok(api.get("/v1/pmts/EA2"))["scans"] == []


def test_a_moved_scan_meets_its_new_tubes_limits_and_frees_its_name(api):
    scan(api, BAD, pmt="AE1")
    assert ok(move(api, "AE1", pmt="EA1"))["status"] == "failed"
    assert "scan_was_moved" in codes(post(api, pmt="AE1"))
    assert len(ok(api.get("/v1/pmts/AE1/scans/s"))["points"]) == 1


def test_a_move_mends_the_spelling_that_came_first(api):
    scan(api, GOOD, pmt="ea1")
    for wrong, right in (("ea1", "EA1"), ("EA1", "ea1"), ("ea1", "EA1"), ("Ea1", "EA1")):
        assert ok(move(api, wrong, pmt=right))["pmt"] == right
        assert [row["pmt"] for row in ok(api.get("/v1/pmts"))["items"]] == [right]
    assert (standing(api, "ea1"), codes(post(api, **lit(GOOD)))) == (("passed",), set())


def test_a_move_that_would_merge_or_do_nothing_is_refused(api):
    post(api)
    post(api, pmt="EA2")
    assert "already has a scan 's'" in refused(move(api, pmt="ea2"), 409)
    assert "already 's' of 'EA1'" in refused(move(api))
    assert "no scan 'other'" in refused(move(api, name="other", pmt="EA3"), 404)
    assert len(ok(api.get("/v1/pmts?include_set_aside=true"))["items"]) == 2


@pytest.mark.parametrize("stamp", ["1970-01-01T00:10:00+08:00", "2999-12-31T23:50:00-08:00"])
def test_a_time_at_the_edge_of_the_calendar_loads_again(api, stamp):
    body = measurement(id="edge", taken_at=stamp)
    ok(api.post("/v1/measurements", json=body), 201)
    ok(api.post("/v1/measurements", json=body), 200)
    assert ok(api.put(f"{TUBE}/scans/s/dark", json=lit(0.1)["signal"]))["points_updated"] == 1
    assert ok(api.get("/v1/results", params={"since": stamp, "until": stamp}))["items"] == []


def test_a_scalers_rate_serves_the_limit_and_the_dark_run_the_analysis(open_api):
    api = open_api("scan = {expected_points = 2}\nlimits.max_dark_rate_hz = 5e4")
    assert "window_ns" in refused(api.post("/v1/measurements", json=measurement(dark_rate_hz=1)))
    scan(api, 1.6, range(2), dark_rate_hz=45e3, dark=lit(0.1)["signal"])
    assert (standing(api), mus(api)) == (("passed",), [1.5] * 2)
    assert ok(api.get("/v1/pmts"))["items"][0]["dark_rate_hz"] == 45e3


def test_a_spectrum_with_a_scalers_rate_still_uses_its_scans_dark_run(api):
    station = Station()
    dark = station.take_histogram(10_000).model_dump(exclude_none=True)
    ok(api.put(f"{TUBE}/scans/s/dark", json=dark))
    station.set_led(0, station.setting_for(0, 1.6))
    signal = station.take_histogram(10_000).model_dump(exclude_none=True)
    result = post(api, signal=signal, dark_rate_hz=4e6, window_ns=100)["result"]
    assert result["mu"] == pytest.approx(estimate(signal, dark).mu)
    assert ok(api.get(TUBE))["scans"][0]["summary"]["dark_rate_hz"]["value"] == 4e6
