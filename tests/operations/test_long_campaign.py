"""The short cuts that keep years of data quick give what the plain way would."""

from collections import defaultdict
from datetime import date, timedelta

import pytest

from tests.operations.helpers import results
from tests.support.api import measurement, ok, post_batch

START = date(2020, 1, 10)
# Stored out of order, as a station does that was offline.
DAYS = [day * 37 % 101 * 20 for day in range(101)]


@pytest.fixture
def years(api):
    post_batch(
        api,
        (
            measurement(
                pmt=f"T{day}",
                taken_at=f"{START + timedelta(day)}T12:00:00Z",
                led={"channel": 0},
                signal={"triggers": 10_000, "pedestal": 1000 + day if day % 140 else 0},
            )
            for day in DAYS
        ),
    )
    ok(api.post("/v1/pmts/T500/scans/s/set-aside", json={"reason": "wrong tube"}))
    return api


def windows():
    for first, stop in ((0, 2001), (21, 1981), (40, 500), (485, 560), (3000, 3001)):
        query = {"since": str(START + timedelta(first)), "until": str(START + timedelta(stop))}
        yield query, [day for day in DAYS if first <= day < stop and day != 500]


def test_pages_by_time_and_by_a_rare_quality(years):
    for query, days in windows():
        for quality, wanted in (([], days), (["unusable"], [d for d in days if not d % 140])):
            found, page = [], {"next": ""}
            while page["next"] is not None:
                paging = {"quality": quality, "limit": 7, "cursor": page["next"]}
                page = ok(years.get("/v1/results", params=query | paging))
                found += [row["pmt"] for row in page["items"]]
            assert found == [f"T{day}" for day in wanted]


def test_led_periods_hold_each_point_once(years):
    for query, days in windows():
        leds = ok(years.get("/v1/summary", params=query))["led_stability"]
        assert len(leds) == bool(days)
        for led in leds:
            starts, mus = [period["start"] for period in led["periods"]], defaultdict(list)
            assert len(starts) <= 60
            for row in results(years, quality="good", **query):
                start = max(start for start in starts if start <= row["taken_at"])
                waited = date.fromisoformat(row["taken_at"][:10]) - date.fromisoformat(start)
                assert waited.days < led["period_days"]
                mus[start].append(row["mu"])
            assert [(period["points"], period["mu"]) for period in led["periods"]] == [
                (len(mus[start]), pytest.approx(sum(mus[start]) / len(mus[start])))
                for start in starts
            ]
