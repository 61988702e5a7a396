"""Eight writers at once, through two worker processes."""

import uuid
from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pecal import estimate, pool
from tests.operations.helpers import at_once, eventually, histogram, results
from tests.support.api import COUNTS, measurement, ok, post

WRITERS = 8


@pytest.fixture
def serial():
    return uuid.uuid4().hex


def test_on_one_new_tube(two_workers, serial):
    def write(http, writer):
        for tube in range(4):
            post(http, writer, pmt=f"{serial}-{tube}", expected_points=WRITERS)

    at_once(two_workers, WRITERS, write)
    tubes = ok(two_workers.http.get("/v1/pmts", params={"prefix": serial}))["items"]
    assert [(tube["points"], tube["status"]) for tube in tubes] == [(WRITERS, "measured")] * 4


@pytest.mark.parametrize(
    ("bodies", "statuses"), [(1, {201: 1, 200: 7}), (2, {201: 1, 200: 3, 409: 4})]
)
def test_on_one_id(two_workers, serial, bodies, statuses):
    def write(http, writer):
        sent = [
            measurement(at, pmt=serial, id=f"{serial}-{at}", station=str(writer % bodies))
            for at in range(4)
        ]
        return [http.post("/v1/measurements", json=body) for body in sent]

    for at, replies in enumerate(zip(*at_once(two_workers, WRITERS, write), strict=True)):
        assert Counter(reply.status_code for reply in replies) == statuses
        assert len({reply.text for reply in replies if reply.is_success}) == 1
        point = ok(two_workers.http.get(f"/v1/pmts/{serial}/scans/s/points/{at}"))
        assert len(point["history"]) == 1


@pytest.mark.parametrize(("signal", "bursts"), [(COUNTS, 6), (histogram(), 1)], ids=["n", "bins"])
def test_accumulating_on_one_point(two_workers, serial, signal, bursts):
    def write(http, writer):
        return [post(http, pmt=serial, signal=signal, accumulate=True) for _ in range(bursts)]

    receipts = [receipt for sent in at_once(two_workers, WRITERS, write) for receipt in sent]
    run, runs = estimate(signal).triggers, WRITERS * bursts
    pooled = sorted(receipt["result"]["triggers"] for receipt in receipts)
    assert pooled == [run * (count + 1) for count in range(runs)]
    whole = estimate(pool([signal] * runs))
    [row] = results(two_workers.http, pmt=serial)
    assert (row["mu"], row["sigma"]) == pytest.approx((whole.mu, whole.sigma))


def test_a_dark_run_among_the_points_reaches_them_all(two_workers, serial):
    def write(http, writer):
        for at in range(6):
            post(http, 6 * writer + at, pmt=serial)
            if (writer, at) == (0, 2):
                ok(http.put(f"/v1/pmts/{serial}/scans/s/dark", json=COUNTS | {"pedestal": 9000}))

    at_once(two_workers, WRITERS, write)
    noise = [row["noise_lambda"] for row in results(two_workers.http, pmt=serial)]
    assert noise == pytest.approx([0.10536] * 6 * WRITERS, abs=1e-4)


@pytest.mark.parametrize(("path", "key"), [("/v1/results", "measurement"), ("/v1/pmts", "pmt")])
def test_a_poller_misses_nothing(two_workers, serial, path, key):
    """Each row is written once, so no later change can make up for a missed one."""
    finished, seen = [], []

    def poll(http):
        checkpoint = 0
        while True:
            was_over = len(finished) == WRITERS
            query = {"changed_since": checkpoint, "prefix": serial, "limit": 5}
            page = ok(http.get(path, params=query))
            seen.extend(row[key] for row in page["items"])
            checkpoint = page["checkpoint"]
            if was_over and not page["next"]:
                return []

    def write(http, writer):
        try:
            names = [f"{serial}-{writer}-{at}" for at in range(12)]
            return [post(http, pmt=name, id=name)["id"] for name in names]
        finally:
            finished.append(writer)

    sent = at_once(two_workers, WRITERS + 1, lambda http, n: write(http, n) if n else poll(http))
    assert sorted(seen) == sorted(name for names in sent for name in names)


def test_metrics_count_for_all_workers(two_workers, serial):
    def counted(http, _=None):
        totals = Counter()
        for family in text_string_to_metric_families(http.get("/metrics").text):
            for name, labels, value, *_ in family.samples:
                assert serial not in str(labels)
                if labels.get("route", "/v1/measurements") == "/v1/measurements":
                    totals[name] += value
        names = ("measurements_total", "requests_total", "request_seconds_count")
        return [totals[f"pecal_{name}"] for name in names]

    before = counted(two_workers.http)
    at_once(two_workers, 24, lambda http, at: post(http, at, pmt=serial))
    ok(two_workers.http.get(f"/v1/pmts/{serial}"))
    expected = [count + 24 for count in before]
    eventually(lambda: at_once(two_workers, WRITERS, counted) == [expected] * WRITERS, 10)
