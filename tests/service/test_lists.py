"""What dashboards pull: lists, changes, the summary and CSV."""

import io
import math

import pandas as pd
import pytest

from pecal_service._queries import result_list
from tests.support.api import measurement, ok, post, post_batch

CONFIG = """
scan.expected_points = 2
limits.min_pde = 0.25
models.mcp.serial_prefixes = ["PA"]
"""
# Serial, station, day of January, mu, points.
TUBES = [
    ("EA1", "A", 1, 1.5, 2),
    ("EA2", "B", 1, 1.0, 2),
    ("E_3", "A", 2, 1.5, 1),
    ("PA1", "A", 2, 1.6, 2),
    ("pa2", "B", 3, 1.7, 2),
]


@pytest.fixture
def campaign(open_api):
    api = open_api(CONFIG)
    for pmt, station, day, mu, points in TUBES:
        fields = {
            "pmt": pmt,
            "station": station,
            "taken_at": f"2026-01-0{day}T12:00:00Z",
            "signal": {"triggers": 10**8, "pedestal": round(1e8 * math.exp(-mu))},
            "led": {"channel": 0, "setting": 3000, "photons": 5},
        }
        post_batch(api, (measurement(point, **fields) for point in range(points)))
    return api


def pull(api, path, **query):
    """Every page's items, and the last page."""
    items = []
    while True:
        page = ok(api.get(path, params=query | {"limit": 2}))
        items += page["items"]
        if page["next"] is None:
            return items, page
        query["cursor"] = page["next"]


def test_the_three_views_filter_alike(campaign):
    for query, expected in [
        ({}, "EA1 EA2 E_3 PA1 pa2"),
        ({"status": "failed"}, "EA2"),
        ({"status": ["failed", "in_progress"]}, "EA2 E_3"),
        ({"model": "mcp"}, "PA1 pa2"),
        ({"station": "B"}, "EA2 pa2"),
        ({"prefix": "E_"}, "E_3"),
        ({"prefix": "PA"}, "PA1"),
        ({"prefix": "%"}, ""),
        ({"since": "2026-01-02", "until": "2026-01-03"}, "E_3 PA1"),
        ({"since": "2026-01-03T13:00:00+01:00"}, "pa2"),
        ({"station": "A", "status": "passed"}, "EA1 PA1"),
    ]:
        serials = expected.split()
        points = [(pmt, at) for pmt, *_, count in TUBES if pmt in serials for at in range(count)]
        assert [row["pmt"] for row in pull(campaign, "/v1/pmts", **query)[0]] == serials
        rows, _ = pull(campaign, "/v1/results", **query)
        assert [(row["pmt"], row["point"]) for row in rows] == points
        assert ok(campaign.get("/v1/summary", params=query))["tubes"] == len(serials)


def test_results_of_one_tube_or_of_the_scans_that_count(campaign):
    post_batch(campaign, (measurement(point, scan="again") for point in range(2)))
    assert len(pull(campaign, "/v1/results", pmt="EA1")[0]) == 4
    rows, _ = pull(campaign, "/v1/results", pmt="EA1", latest=True)
    assert [row["scan"] for row in rows] == ["again"] * 2


@pytest.mark.parametrize(("path", "key"), [("/v1/pmts", "pmt"), ("/v1/results", "measurement")])
def test_a_poller_keeps_a_true_copy_through_every_kind_of_change(campaign, path, key):
    light = {"channel": 1, "setting": 10}
    calibration = light | {"station": "A", "photons": 4, "valid_from": "2020-01-01T00:00:00Z"}
    why = {"reason": "Wrong tube."}
    changes = [
        ("POST", "/v1/measurements", measurement(1, pmt="E_3", id="m", station="A", led=light)),
        ("POST", "/v1/led-calibrations", calibration),
        ("PUT", "/v1/pmts/EA1/scans/s/dark", {"triggers": 1000, "pedestal": 500}),
        ("POST", "/v1/measurements/m/set-aside", why),
        ("POST", "/v1/pmts/PA1/scans/s/set-aside", why),
        ("POST", "/v1/pmts/PA1/scans/s/restore", why),
    ]
    copy, checkpoint = {}, 0
    for method, address, body in changes:
        assert campaign.request(method, address, json=body).is_success
        changed, last = pull(campaign, path, changed_since=checkpoint)
        assert 0 < len(changed) <= (2 if checkpoint else 10)
        copy |= {row[key]: row for row in changed}
        checkpoint = last["checkpoint"]
        present = {name: row for name, row in copy.items() if not row["set_aside"]}
        assert present == {row[key]: row for row in pull(campaign, path)[0]}
    assert pull(campaign, path, changed_since=checkpoint)[0] == []


def test_the_summary(campaign):
    summary = ok(campaign.get("/v1/summary"))
    counts = {"untested": 0, "in_progress": 1, "retest": 0, "measured": 0, "passed": 3, "failed": 1}
    assert (summary["counts"], summary["yield"]) == (counts, 0.75)
    assert [day["tubes"] for day in summary["tubes_per_day"]] == [2, 1, 1]
    assert summary["pde"]["mean"] == pytest.approx((1.5 + 1 + 1.6 + 1.7) / 20, rel=1e-6)
    assert sum(summary["pde"]["counts"]) == sum(summary["non_uniformity"]["counts"]) == 4
    station_a, station_b = summary["led_stability"]
    assert [period["mu"] for period in station_a["periods"]] == pytest.approx([1.5, 4.7 / 3])
    assert [period["start"] for period in station_b["periods"]] == ["2026-01-01", "2026-01-03"]


def test_led_stability_forgets_what_is_superseded_or_set_aside(campaign):
    ok(campaign.post("/v1/pmts/PA1/scans/s/set-aside", json={"reason": "Wrong tube."}))
    post(campaign, 0, pmt="EA1")
    (led,) = ok(campaign.get("/v1/summary?station=A"))["led_stability"]
    assert [(period["points"], period["mu"]) for period in led["periods"]] == [
        (1, pytest.approx(1.5))
    ] * 2


def test_csv_holds_every_row_of_the_json(campaign, monkeypatch):
    monkeypatch.setattr(result_list, "_STREAM_ROWS", 3)
    post(campaign, 5, signal={"triggers": 100, "pedestal": 0})
    post(campaign, 6, dark={"triggers": 10000, "pedestal": 1500})
    reply = campaign.get("/v1/results?format=csv&limit=1")
    assert reply.headers["content-type"].startswith("text/csv")
    table = pd.read_csv(io.BytesIO(reply.content), parse_dates=["taken_at"])
    rows = pd.DataFrame(pull(campaign, "/v1/results")[0])
    assert list(table) == list(rows)
    columns = ["pmt", "point", "mu", "sigma", "pde", "quality"]
    pd.testing.assert_frame_equal(table[columns], rows[columns])
    assert table["mu"].min() < 0
    assert table["taken_at"][0] == pd.Timestamp("2026-01-01T12:00:00Z")


def test_csv_keeps_users_text_as_text(api):
    serials = ["=1+1", "+A1", "-2", "@SUM(A1)", "'quoted", 'a,"b";c', "Ångström µ"]
    post_batch(api, (measurement(pmt=serial, scan="=x", station="=y") for serial in serials))
    table = pd.read_csv(io.BytesIO(api.get("/v1/results?format=csv").content), dtype=str)
    assert not table.stack().dropna().str.startswith(("=", "+", "-", "@")).any()
    assert list(table["pmt"].str.removeprefix("'")) == serials


def test_an_empty_campaign_has_empty_views(api):
    assert ok(api.get("/v1/summary"))["yield"] is None
    assert "mu" in pd.read_csv(io.BytesIO(api.get("/v1/results?format=csv").content))
