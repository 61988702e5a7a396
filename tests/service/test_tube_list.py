"""What operators read in the list of tubes, and of a running scan."""

import io
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from pecal_service._queries import tube_list
from tests.service.test_lists import pull
from tests.service.test_mistakes import ago, lit
from tests.support.api import measurement, ok, post, post_batch, refused

CONFIG = "scan.expected_points = 2\nlimits = {min_pde = 0.25, max_dark_rate_hz = 5e4}"
# Serial, mu, dark rate, voltage, points.
TUBES = [
    ("=EA5", 1.0, 80e3, 1500, 2),
    ("EA1_2", 1.5, 20e3, 1700, 2),
    ("EA102", 1.5, 20e3, None, 2),
    ("EA33", 1.5, 90e3, 1600, 2),
    ("PA10", 1.5, 20e3, 1600, 1),
    ("PA7", 1.5, 20e3, None, 1),
    ("PA8", 1.0, 10e3, None, 2),
]


@pytest.fixture
def campaign(open_api):
    api = open_api(CONFIG)
    for pmt, mu, rate, voltage, points in TUBES:
        fields = lit(mu, pmt=pmt, dark_rate_hz=rate, window_ns=1, high_voltage_v=voltage)
        post_batch(api, (measurement(point, **fields) for point in range(points)))
    return api


def test_a_row_has_the_figures_and_the_limits_that_failed(campaign):
    rows, _ = pull(campaign, "/v1/pmts", status="failed")
    assert [(row["dark_rate_hz"], row["high_voltage_v"], row["failed_limits"]) for row in rows] == [
        (pytest.approx(80e3), 1500, ["min_pde", "max_dark_rate_hz"]),
        (pytest.approx(90e3), 1600, ["max_dark_rate_hz"]),
        (pytest.approx(10e3), None, ["min_pde"]),
    ]


def test_every_sort_pages_through_ties_and_unknown_figures(campaign):
    rows, _ = pull(campaign, "/v1/pmts")
    for sort in tube_list._SORT_CURSORS:
        name = sort.removeprefix("-")
        known = [row for row in rows if row[name] not in (None, [])]
        known.sort(key=lambda row: (row[name], row["pmt"]), reverse=name != sort)
        unknown = [row for row in rows if row not in known]
        assert pull(campaign, "/v1/pmts", sort=sort)[0] == known + unknown, sort


def test_a_sort_or_cursor_that_does_not_fit_is_refused(campaign):
    assert "choose from pmt, status" in refused(campaign.get("/v1/pmts?sort=colour"))
    assert "changed_since" in refused(campaign.get("/v1/pmts?sort=pde&changed_since=0"))
    cursor = ok(campaign.get("/v1/pmts?sort=pde&limit=1"))["next"]
    for sort in ("-pde", "gain", "pmt"):
        assert "cursor" in refused(campaign.get(f"/v1/pmts?sort={sort}&cursor={cursor}"))


def test_part_of_a_serial_is_found_as_text(campaign):
    for part, found in (("10", "EA102 PA10"), ("a1_", "EA1_2"), ("%", ""), ("\u0440a7", "PA7")):
        assert [row["pmt"] for row in pull(campaign, "/v1/pmts", search=part)[0]] == found.split()


def test_the_csv_holds_every_row_in_the_order_asked_for(campaign, monkeypatch):
    monkeypatch.setattr(tube_list, "_STREAM_ROWS", 3)
    reply = campaign.get("/v1/pmts?format=csv&sort=-dark_rate_hz&limit=1")
    table = pd.read_csv(io.BytesIO(reply.content), parse_dates=["measured_at"])
    rows = pd.DataFrame(pull(campaign, "/v1/pmts", sort="-dark_rate_hz")[0])
    assert list(table) == list(rows.drop(columns=["figures", "attributes"]))
    assert list(table["pmt"]) == [serial.replace("=", "'=") for serial in rows["pmt"]]
    assert table["failed_limits"][1] == "min_pde max_dark_rate_hz"
    pd.testing.assert_series_equal(table["dark_rate_hz"], rows["dark_rate_hz"])


@pytest.mark.parametrize(
    ("pace", "silence", "stalled"), [(20, 60, False), (20, 1200, True), (300, 1200, False)]
)
def test_a_running_scan_has_an_expected_end_until_it_stalls(api, pace, silence, stalled):
    for point in range(3):
        post(api, point, taken_at=ago(seconds=silence + (2 - point) * pace), expected_points=10)
    tube = ok(api.get("/v1/pmts/EA1"))
    assert any("stalled" in reason for reason in tube["reasons"]) == stalled
    for view in (tube["scans"][0], ok(api.get("/v1/pmts"))["items"][0]):
        last = datetime.fromisoformat(view["last_point_at"])
        assert (datetime.now(UTC) - last) // timedelta(minutes=1) == silence // 60
        assert (view["stalled"], view["expected_end_at"] is None) == (stalled, stalled)
        if not stalled:
            remaining = datetime.fromisoformat(view["expected_end_at"]) - last
            assert remaining.total_seconds() == pytest.approx(7 * pace, rel=0.1)
    ok(api.patch("/v1/pmts/EA1/scans/s", json={"expected_points": 3}))
    assert not ok(api.get("/v1/pmts"))["items"][0]["stalled"]


def advice_by_led(api):
    leds = ok(api.get("/v1/pmts/EA1/scans/s"))["leds"]
    return [(led["problem"], led["advice"]["action"], led["advice"]["setting"]) for led in leds]


@pytest.mark.parametrize("leak", [0.7, 2.5])
def test_no_led_is_kept_under_a_light_leak(api, leak):
    for point, noise in enumerate((0.001, 0.001, leak)):
        dark = lit(noise)["signal"]
        post(api, point, **lit(1.6 + noise, dark=dark, led={"channel": 0, "setting": 3000}))
    assert advice_by_led(api) == [("light_leak", None, None)]


def test_a_dead_led_is_not_advised_to_full_drive(api):
    for point in range(48):
        led = {"channel": point // 24, "setting": 3000}
        post(api, point, **lit(0.01 if point // 24 else 1.6, dark=lit(0.01)["signal"], led=led))
    alive, dead = advice_by_led(api)
    assert (alive[:2], dead) == ((None, "keep"), ("dead_led", None, None))


def test_the_advice_keeps_to_the_calibrated_set_points(api):
    for setting, photons in ((2000, 2), (3000, 3)):
        known = {"station": "A", "channel": 0, "setting": setting, "photons": photons}
        ok(api.post("/v1/led-calibrations", json=known), 201)
    dim = lit(0.5, led={"channel": 0, "setting": 2000})
    assert post(api, 0, **dim, station="A")["result"]["advice"]["setting"] == 3000
    assert post(api, 1, **dim, station="B")["result"]["advice"]["setting"] > 3000
