"""The client against a real service, through a proxy that misbehaves."""

import json
import logging
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import hist
import numpy as np
import pytest

from pecal import InputError, Led, Measurement, PedestalCount
from pecal.client import Client
from pecal.simulate import Station
from tests.support.network import unanswered_url

COUNTS = {"triggers": 10000, "pedestal": 2019}
DARK = {"triggers": 10000, "pedestal": 9048}
HTML = {"content-type": "text/html"}
JSON = {"content-type": "application/json"}
PROBLEM = {"content-type": "application/problem+json"}
ANOTHERS_RECEIPT = {
    "id": "another",
    "pmt": "another",
    "scan": "s",
    "point": 0,
    "received_at": "2030-01-01T00:00:00Z",
    "result": {
        "method": "pedestal",
        "triggers": 1,
        "quality": "good",
        "advice": {"mu_opt": 1.6, "band": [1, 2]},
    },
}


def test_a_point_is_delivered_and_answered(client, pmt, stored):
    sent = client.submit(pmt, "s", 0, COUNTS)
    assert (sent.status, sent.local, sent.problem) == ("delivered", False, None)
    assert sent.result.mu == pytest.approx(1.599785, abs=1e-6)
    assert stored.ids(pmt, "s", 0) == [sent.id]
    assert client.queued() == 0


def test_every_field_of_a_measurement_arrives(client, proxy, pmt):
    fields = {
        "pmt": pmt,
        "scan": "hv 1500 V? #2 100%ü",
        "point": np.int64(7),
        "signal": PedestalCount(**COUNTS),
        "dark_rate_hz": 2e4,
        "window_ns": 80,
        "led": Led(channel=0, setting=3000, photons=5.5),
        "method": "pedestal",
        "target_precision": 0.02,
        "flags": [{"code": "truncated", "message": "The last event is cut short."}],
        "id": f"{pmt} 7",
        "station": "B",
        "zenith_deg": 0,
        "azimuth_deg": 15,
        "taken_at": datetime(2030, 1, 2, tzinfo=UTC),
        "accumulate": True,
        "expected_points": 8,
        "joint": True,
        "purpose": "check",
        "high_voltage_v": 1500,
        "metadata": {"hv": np.float32(1500), "note": None},
    }
    assert {*fields, "dark"} == set(Measurement.model_fields)
    assert client.submit(**fields).status == "delivered"
    assert Measurement.model_validate_json(proxy.requests[-1][3]) == Measurement(**fields)
    assert client.submit_dark(pmt, fields["scan"], DARK).status == "delivered"


def test_arrays_and_histogram_objects_are_taken(client, pmt):
    station = Station()
    station.set_led(0, setting := station.setting_for(0, 1.6))
    charges = np.array(station.take_charges(10_000).charges)
    filled = hist.Hist.new.Reg(300, -1, 9).Double().fill(charges)
    truth = station.true_mu(station.points[0], setting)
    for point, signal in enumerate([charges, np.histogram(charges, 500), filled]):
        result = client.submit(pmt, "s", point, signal).result
        assert result.triggers == 10_000
        assert result.mu == pytest.approx(truth, rel=0.08)


@pytest.mark.parametrize("naive", [datetime(2030, 1, 2, 9), "2030-01-02T09:00"])  # noqa: DTZ001
def test_a_naive_time_is_local_and_an_absent_one_is_now(client, proxy, pmt, monkeypatch, naive):
    def sent_time(**options):
        client.submit(pmt, "s", 0, COUNTS, **options)
        return datetime.fromisoformat(json.loads(proxy.requests[-1][3])["taken_at"])

    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CST-8")
        time.tzset()
        given = sent_time(taken_at=naive)
    time.tzset()
    assert given == datetime(2030, 1, 2, 1, tzinfo=UTC)
    assert datetime.now(UTC) <= sent_time() <= datetime.now(UTC)


def test_repeating_an_id_is_harmless_but_reusing_it_is_refused(client, pmt, stored):
    for _ in range(2):
        assert client.submit(pmt, "s", 0, COUNTS, id=pmt, accumulate=True).result.triggers == 10000
    assert client.submit(pmt, "s", 0, DARK, id=pmt).status == "refused"
    assert stored.ids(pmt, "s", 0) == [pmt]


def test_a_lost_reply_does_not_count_twice(client, proxy, pmt, stored):
    client.submit(pmt, "s", 0, COUNTS)
    proxy.faults = ["lose_reply"]
    sent = client.submit(pmt, "s", 0, COUNTS, accumulate=True)
    assert (sent.status, sent.result.triggers) == ("delivered", 20000)
    assert len(proxy.requests) == 3
    assert len(stored.ids(pmt, "s", 0)) == 2


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("drop", "cannot reach"),
        ("lose_reply", "cannot reach"),
        ((502, HTML, b"<h1>Bad Gateway</h1>"), "answered 502"),
        ((400, HTML, b"<h1>Plain HTTP sent to an HTTPS port</h1>"), "check that the URL"),
        ((404, PROBLEM, b'{"detail": "Not Found"}'), "check that the URL"),
        ((301, {"location": "/elsewhere"}, b""), "a redirect"),
        ((200, HTML, b"<h1>Sign in to the guest network \xff</h1>"), "no receipt"),
        ((200, JSON, b'{"ok": true}'), "no receipt"),
        ((200, JSON, json.dumps(ANOTHERS_RECEIPT).encode()), "no receipt"),
        ((200, {"content-encoding": "gzip"}, b"not gzip"), "cannot reach"),
        ((401, PROBLEM, b'{"detail": "a key is required"}'), "give a key"),
        ((429, {"retry-after": "Fri, 31 Dec 2100 23:59:59 GMT"}, b""), "answered 429"),
        ((503, PROBLEM | {"retry-after": "2"}, b'{"detail": "disk full"}'), "disk full"),
    ],
)
@pytest.mark.parametrize("dark_first", [True, False])
def test_trouble_that_is_not_the_measurements_keeps_it_queued(
    client, proxy, pmt, stored, fault, cause, dark_first
):
    proxy.standing_fault = fault
    if dark_first:
        assert client.submit_dark(pmt, "s", DARK).status == "queued"
    sent = client.submit(pmt, "s", 0, COUNTS)
    assert (sent.status, sent.local) == ("queued", True)
    assert cause in sent.problem
    assert cause in client.flush().problem
    assert not client.refused()

    proxy.standing_fault = None
    report = client.flush()
    assert (report.delivered, report.queued, report.problem) == (1 + dark_first, 0, None)
    assert stored.ids(pmt, "s", 0) == [sent.id]
    assert stored.result(pmt, "s", 0).mu == sent.result.mu


def test_an_outage_is_not_retried_on_every_call(client, proxy, pmt, clock, caplog):
    proxy.standing_fault = "drop"
    tried_at = []
    for second in range(300):
        before = len(proxy.requests)
        client.submit_dark(pmt, "s", DARK)
        if len(proxy.requests) > before:
            tried_at.append(second)
        clock.sleep(1)
    pauses = np.diff(tried_at)
    assert len(proxy.requests) < 15
    assert list(pauses) == sorted(pauses)
    assert pauses[0] <= 3
    assert pauses[-1] == 60
    assert len([record for record in caplog.records if record.levelno == logging.WARNING]) == 1
    client.close(flush=False)


def test_the_next_call_after_the_pause_catches_up_in_order(client, proxy, pmt, clock):
    proxy.faults = [(503, {"retry-after": "30"}, b"")]
    ids = [client.submit(pmt, "s", point, COUNTS).id for point in (2, 0)]
    clock.sleep(29)
    client.submit_dark(pmt, "s", DARK)
    assert len(proxy.requests) == 1
    clock.sleep(2)
    last = client.submit(pmt, "s", 1, COUNTS)
    assert last.status == "delivered"
    arrived = [json.loads(request[3]).get("id", "dark") for request in proxy.requests[1:]]
    assert arrived == [*ids, "dark", last.id]


def test_flush_can_wait_for_the_service(client, proxy, pmt, clock):
    proxy.faults = ["drop"] * 6
    client.submit(pmt, "s", 0, COUNTS)
    assert client.flush(wait=1).queued == 1
    assert client.flush(wait=600).delivered == 1


def test_a_server_that_hangs_is_waited_for_once(spool):
    with unanswered_url(hang=True) as url:
        client = Client(url, spool=spool, timeout=0.1)
        sent = client.submit("A", "s", 0, COUNTS)
        client.close(flush=False)
    assert "did not answer in time" in sent.problem
    assert sent.result.mu == pytest.approx(1.599785, abs=1e-6)


def test_refused_measurements_are_set_aside_and_block_nothing(client, proxy, pmt, stored):
    client.submit(pmt, "s", 0, COUNTS, id=pmt)
    proxy.standing_fault = "drop"
    client.submit(pmt, "s", 1, COUNTS, id=pmt)
    invalid = client.submit(pmt, "s", 2, {"triggers": 10, "pedestal": 11})
    client.submit(pmt, "s", 3, COUNTS)
    last = client.submit(pmt, "s", 4, COUNTS)
    proxy.standing_fault, proxy.faults = None, [None] * 3 + [(413, HTML, b"Too large")]
    report = client.flush()

    assert (report.delivered, report.refused, report.queued) == (1, 2, 0)
    assert stored.ids(pmt, "s", 4) == [last.id]
    assert invalid.status == "refused"
    with pytest.raises(InputError, match=r"pedestal \(11\) is above triggers"):
        invalid.result  # noqa: B018
    mistyped, reused, large = client.refused()
    assert [(r.pmt, r.point) for r in (mistyped, reused, large)] == [(pmt, 2), (pmt, 1), (pmt, 3)]
    assert "above triggers" in mistyped.reason
    assert pmt in reused.reason
    assert "too large" in large.reason

    assert client.requeue([mistyped, large]) == 1
    mistyped.path.write_text(mistyped.path.read_text().replace('"triggers": 10', '"triggers": 99'))
    assert client.requeue([mistyped, large]) == 1
    assert client.flush().delivered == 2
    assert stored.ids(pmt, "s", 2) == [invalid.id]
    assert client.refused() == [reused]


def test_the_key_goes_only_into_its_header(proxy, spool, pmt, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("PECAL_URL", proxy.url + "/")
    monkeypatch.setenv("PECAL_KEY", "s3cret-key\n")
    monkeypatch.setenv("PECAL_SPOOL", str(spool))
    proxy.standing_fault = (403, PROBLEM, b'{"detail": "this key was revoked"}')
    with Client() as client:
        sent = client.submit(pmt, "s", 0, COUNTS)
    assert "check the key" in sent.problem
    _, path, headers, body = proxy.requests[0]
    assert headers["authorization"] == "Bearer s3cret-key"
    on_disk = "".join(file.read_text() for file in spool.rglob("*") if file.is_file())
    assert sent.id in on_disk
    assert "s3cret" not in f"{path}{body}{on_disk}{caplog.text}{sent}{vars(client)}"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "set PECAL_URL"),
        ({"url": "localhost:8000"}, "must look like http"),
        ({"url": "http://127.0.0.1:s3cret"}, "must look like http"),
        ({"url": "http://127.0.0.1:99999"}, "must look like http"),
        ({"url": "http://me:s3cret@127.0.0.1"}, "no password"),
        ({"url": "http://127.0.0.1?key=s3cret"}, "no password, query"),
        ({"url": "http://127.0.0.1", "key": "s3cret\nkey"}, "one word of ASCII"),
        ({"url": "http://127.0.0.1", "timeout": 0}, "timeout must be above 0"),
    ],
)
def test_bad_options_are_named_without_repeating_a_secret(spool, options, cause):
    with pytest.raises(InputError, match=cause) as error:
        Client(spool=spool, **options)
    assert "s3cret" not in str(error.value)


def test_threads_share_a_client(client, pmt, stored):
    def add(_):
        return client.submit(pmt, "s", 0, COUNTS, accumulate=True)

    with ThreadPoolExecutor(4) as threads:
        sent = list(threads.map(add, range(24)))
    client.flush()
    assert sorted(stored.ids(pmt, "s", 0)) == sorted(one.id for one in sent)
    assert stored.result(pmt, "s", 0).triggers == 240_000


def test_processes_share_a_spool(service, spool, pmt, stored):
    script = f"""
import sys
from pecal.client import Client
with Client({service!r}, spool={str(spool)!r}) as client:
    for run in range(20):
        client.submit({pmt!r}, "s", 0, {COUNTS!r}, id=f"{pmt}-{{sys.argv[1]}}{{run:02}}")
    client.flush(wait=30)
"""
    writers = [subprocess.Popen([sys.executable, "-c", script, name]) for name in "ab"]
    assert [writer.wait(120) for writer in writers] == [0, 0]
    arrived = stored.ids(pmt, "s", 0)
    for name in "ab":
        own = [id for id in arrived if id.startswith(f"{pmt}-{name}")]
        assert own == [f"{pmt}-{name}{run:02}" for run in range(20)]


def test_the_entry_is_synced_before_it_is_sent(client, proxy, pmt, spool, monkeypatch):
    synced = []
    fsync = os.fsync

    def record(descriptor):
        synced.append((os.fstat(descriptor).st_ino, len(proxy.requests)))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", record)
    proxy.standing_fault = "drop"
    client.submit(pmt, "s", 0, COUNTS)
    [entry] = spool.glob("*/queue/*.json")
    assert synced[-2:] == [(entry.stat().st_ino, 0), (entry.parent.stat().st_ino, 0)]


def test_importing_the_client_loads_no_server_code():
    listing = "import sys, pecal.client; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", listing], text=True).split()
    assert "pecal" in loaded
    server = {"pecal_service", "fastapi", "starlette", "uvicorn", "sqlalchemy", "alembic"}
    assert not server.intersection(loaded)
