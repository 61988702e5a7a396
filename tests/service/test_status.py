"""Verdicts, calibrations and what operators can do."""

import math

import pytest

from tests.support.api import measurement, ok, post, post_batch, refused

SMALL = "[scan]\nazimuths = 2\nzenith_deg = [20, 60]\nweights = [1, 3]\n"
LIMITED = SMALL + "[limits]\nmin_pde = 0.25\n"
MODELS = LIMITED + "[models.weak]\nserial_prefixes = ['W']\nlimits.min_pde = 0.1\n"
TUBE = "/v1/pmts/EA1"
NO_PEDESTAL = {"triggers": 10000, "pedestal": 0}
DOUBT = [{"code": "hv_unstable", "message": "The supply wavered.", "severity": "doubtful"}]


def exactly(mu, triggers=10**6):
    return {"triggers": triggers, "pedestal": round(triggers * math.exp(-mu))}


def scan(api, mus=(1.5,) * 4, triggers=10**6, **fields):
    """Five photons a flash, so that mu = 1.5 is a PDE of 30 %."""
    fields = {"led": {"photons": 5}} | fields
    bodies = (measurement(at, signal=exactly(mu, triggers), **fields) for at, mu in enumerate(mus))
    return post_batch(api, bodies)


def standing(api, serial="EA1"):
    """Status and reasons, which the list of tubes must agree with."""
    tube = ok(api.get(f"/v1/pmts/{serial}"))
    (row,) = ok(api.get("/v1/pmts", params={"prefix": serial, "include_set_aside": True}))["items"]
    assert (row["status"], row["marginal"]) == (tube["status"], tube["marginal"])
    return tube["status"], " ".join(tube["reasons"])


def summary(api):
    return ok(api.get(f"{TUBE}/scans/s"))["summary"]


def test_168_points_are_expected_by_default(api):
    post_batch(api, (measurement(point) for point in range(168) if point not in (3, 4, 5, 90)))
    assert standing(api) == ("in_progress", "4 points are missing, of 168: 3-5, 90.")
    post_batch(api, (measurement(point) for point in (3, 4, 5, 200)))
    assert standing(api) == ("in_progress", "1 point is missing, of 168: 90.")
    post(api, 90)
    assert standing(api)[0] == "measured"


def test_a_scan_may_say_how_many_points_it_has(api):
    post(api, 0, expected_points=2)
    post(api, 1)
    assert standing(api)[0] == "measured"
    assert ok(api.patch(f"{TUBE}/scans/s", json={"expected_points": 3}))["status"] == "in_progress"


def test_a_failed_measurement_is_no_failed_tube(open_api):
    api = open_api(LIMITED)
    scan(api, [0.5] * 4)
    assert standing(api)[0] == "failed"
    post(api, 2, signal=NO_PEDESTAL)
    assert standing(api) == ("retest", "1 point is unusable and must be measured again: 2.")
    assert ok(api.get(TUBE))["scans"][0]["verdict"]["redo_points"] == [2]


def test_a_failure_that_rests_on_doubtful_points_is_a_retest(open_api):
    api = open_api(LIMITED)
    scan(api)
    post(api, 3, signal=exactly(0.1), led={"photons": 5}, flags=DOUBT)
    status, reasons = standing(api)
    assert status == "retest"
    assert "only through doubtful points" in reasons


def test_more_triggers_are_not_advised_for_a_dead_led(open_api):
    api = open_api(SMALL + "[limits]\nmax_rel_sigma = 0.03")
    scan(api, [1.5, 1.5, 0.01, 0.01], dark=exactly(0.01))
    reasons = "2 points are doubtful (see their flags) and less precise than 3 %: 2-3."
    assert standing(api) == ("retest", reasons)


@pytest.mark.parametrize(
    ("mu", "status", "marginal"),
    [(1.5, "passed", False), (1.26, "passed", True), (1.24, "failed", True), (1, "failed", False)],
)
def test_a_limit_within_the_error_is_marginal(open_api, mu, status, marginal):
    api = open_api(LIMITED)
    scan(api, [mu] * 4, triggers=10000)
    found, reasons = standing(api)
    assert (found, ok(api.get(TUBE))["marginal"], "marginal" in reasons) == (
        status,
        *[marginal] * 2,
    )
    assert "the minimum of 25 %" in reasons


@pytest.mark.parametrize(
    ("limit", "status", "reason"),
    [
        ("max_non_uniformity = 0.1", "failed", "Non-uniformity 15.7"),
        ("max_non_uniformity = 0.2", "passed", "meets the maximum of 20 %"),
        ("max_dark_rate_hz = 5e4", "failed", "Dark rate 80 kHz is above"),
        ("max_rel_sigma = 0.001", "retest", "less precise than 0.1 %"),
        ("max_rel_sigma = 0.01", "passed", "at least 1 % precise"),
        ("min_gain = 1e6", "retest", "Gain cannot be checked"),
    ],
)
def test_each_kind_of_limit(open_api, limit, status, reason):
    api = open_api(f"{SMALL}[limits]\n{limit}")
    scan(api, [1.402, 1.402, 1.002, 1.002], dark_rate_hz=8e4, window_ns=25)
    found, reasons = standing(api)
    assert found == status
    assert reason in reasons


def test_rings_are_weighted_and_a_verdict_records_its_limits(open_api):
    api = open_api(LIMITED)
    scan(api, [2, 2, 1, 1])
    assert [ring["mu"]["value"] for ring in summary(api)["rings"]] == pytest.approx([2, 1], 1e-4)
    assert summary(api)["pde"]["value"] == pytest.approx((0.4 + 3 * 0.2) / 4, rel=1e-4)
    (recorded,) = ok(open_api(SMALL).get(TUBE))["scans"]
    assert recorded["verdict"]["limits"] == {"min_pde": 0.25}


def test_the_latest_scan_counts_until_it_is_set_aside(open_api):
    api = open_api(LIMITED)
    scan(api, [1] * 4, scan="late", taken_at="2026-02-01T00:00:00Z")
    scan(api, scan="early", taken_at="2026-01-01T00:00:00Z")
    ok(api.put(f"{TUBE}/scans/next/dark", json=exactly(0.01)))
    assert standing(api)[0] == "failed"

    ok(api.post(f"{TUBE}/scans/late/set-aside", json={"reason": "Mistyped serial."}))
    assert standing(api)[0] == "passed"
    assert len(ok(api.get(f"{TUBE}/scans/late"))["points"]) == 4
    tube = ok(api.post(f"{TUBE}/scans/late/restore", json={"reason": "It was right."}))
    assert standing(api)[0] == "failed"
    changes = [(event["kind"], event["text"]) for event in tube["log"][-2:]]
    assert changes == [("set_aside", "Mistyped serial."), ("restored", "It was right.")]


def test_a_tube_with_every_scan_set_aside_leaves_the_campaign(api):
    post(api)
    ok(api.post(f"{TUBE}/scans/s/set-aside", json={"reason": "Mistyped serial."}))
    assert standing(api) == ("in_progress", "Every scan of this tube is set aside.")
    assert ok(api.get("/v1/pmts"))["items"] == ok(api.get("/v1/results"))["items"] == []
    assert ok(api.get("/v1/summary"))["tubes"] == 0


def test_a_point_falls_back_when_a_measurement_is_set_aside(open_api):
    api = open_api(LIMITED)
    first = scan(api)[0]
    bad = post(api, 0, signal=NO_PEDESTAL)

    def act(action, receipt):
        return ok(api.post(f"/v1/measurements/{receipt['id']}/{action}", json={"reason": "Cable."}))

    assert act("set-aside", bad)["id"] == first["id"]
    assert standing(api)[0] == "passed"
    point = act("set-aside", first)
    assert (point["result"], len(point["history"])) == (None, 2)
    assert standing(api) == ("in_progress", "1 point is missing, of 4: 0.")
    act("restore", first)
    assert standing(api)[0] == "passed"


def test_a_burst_that_is_set_aside_leaves_its_pool(api):
    bursts = [post(api, signal=exactly(1.6, n), accumulate=True) for n in (1000, 2000, 4000)]
    sent = api.post(f"/v1/measurements/{bursts[1]['id']}/set-aside", json={"reason": "Door."})
    assert ok(sent)["result"]["triggers"] == 5000


def test_the_model_chooses_the_limits(open_api):
    api = open_api(MODELS)
    scan(api, [1] * 4)
    scan(api, [1] * 4, pmt="W1")
    assert (standing(api)[0], standing(api, "W1")[0]) == ("failed", "passed")
    assert ok(api.patch(TUBE, json={"model": "weak"}))["model"] == "weak"
    assert standing(api)[0] == "passed"
    assert "choose from weak" in refused(api.patch(TUBE, json={"model": "waek"}))
    assert ok(api.patch(TUBE, json={"model": None}))["status"] == "failed"


def test_a_note_is_kept_as_written(api):
    post(api)
    text = "Scratch <near> the 'equator'\n=1+1"
    assert ok(api.post(f"{TUBE}/notes", json={"text": text}), 201)["log"][-1]["text"] == text


def test_the_calibration_that_held_at_the_time_gives_the_pde(open_api):
    api = open_api(LIMITED)
    light = {"channel": 0, "setting": 3000}

    def calibrate(photons, month, **changes):
        known = {"photons": photons, "photons_sigma": 0.02 * photons, "station": "A"}
        body = light | known | {"valid_from": f"2026-{month}-01T00:00:00Z"} | changes
        ok(api.post("/v1/led-calibrations", json=body), 201)

    scan(api, led=light, station="A", taken_at="2026-06-15T00:00:00Z")
    calibrate(9, "07")
    calibrate(9, "01", station="B")
    calibrate(9, "01", setting=3001)
    status, reasons = standing(api)
    assert (status, summary(api)["pde"]) == ("retest", None)
    assert "an LED calibration" in reasons

    calibrate(5, "06")
    calibrate(9, "05")
    assert standing(api)[0] == "passed"
    # The calibration's 2 %, and what the light may have drifted since.
    assert summary(api)["pde"]["value"] == pytest.approx(0.3, rel=0.002)
    assert 0.006 < summary(api)["pde"]["sigma"] < 0.009
    post(api, 0, led=light | {"photons": 4}, station="A")
    calibrate(9, "06", valid_from="2026-06-16T00:00:00Z")
    post(api, 1, led=light, station="A", taken_at="2026-06-17T00:00:00Z")
    photons = [row["photons"] for row in ok(api.get("/v1/results"))["items"]]
    assert photons == pytest.approx([4, 9, 5, 5], rel=0.005)
    assert len(ok(api.get("/v1/led-calibrations?station=A"))["items"]) == 5


def test_a_scan_gives_advice_for_each_led_at_its_latest_setting(api):
    lit = [(0, 900, 0.2), (0, 1000, 0.5), (0, 1000, 0.52), (0, 1000, 0.48), (1, 2000, 1.6)]
    for point, (channel, setting, mu) in enumerate(lit):
        post(api, point, signal=exactly(mu), led={"channel": channel, "setting": setting})
    dim, right = ok(api.get(f"{TUBE}/scans/s"))["leds"]
    assert (dim["points"], dim["advice"]["action"]) == (3, "increase")
    assert dim["advice"]["factor"] == pytest.approx(1.5936 / 0.5, rel=1e-3)
    assert (right["channel"], right["advice"]["action"]) == (1, "keep")
