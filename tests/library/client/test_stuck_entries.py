"""No entry blocks the queue or raises, and none overtakes an earlier run of its point."""

import json
import os
import random
from itertools import count
from pathlib import Path

import pytest

from pecal.client import Client
from pecal.client._delivery import _disk
from tests.support.command import pecal_in_process

COUNTS = {"triggers": 10000, "pedestal": 2019}


def failing_on(text, status=500, headers=None):
    return lambda body: (status, headers or {}, b"") if text in body else None


@pytest.fixture
def backlog(client, proxy, pmt):
    """Queues a run at each of the points, and gives their ids."""

    def queue(*points):
        proxy.standing_fault = "drop"
        ids = [client.submit(pmt, "s", point, COUNTS, accumulate=True).id for point in points]
        proxy.standing_fault = None
        return ids

    return queue


@pytest.mark.parametrize("reply", [(500,), (502,), (503, {"retry-after": "5"})])
def test_an_entry_that_always_fails_goes_aside_with_its_points_later_runs(
    client, proxy, pmt, stored, backlog, reply
):
    ids = backlog(0, 0, 1, 0, 2)
    proxy.standing_fault = failing_on(ids[0].encode(), *reply)
    report = client.flush()
    assert (report.delivered, report.refused, report.queued) == (2, 3, 0)
    assert f"answered {reply[0]}" in client.refused()[0].reason

    later = client.submit(pmt, "s", 0, COUNTS, accumulate=True)
    assert (later.status, later.local, later.result.triggers) == ("refused", True, 40_000)
    assert client.submit(pmt, "s", 1, COUNTS).status == "delivered"

    proxy.standing_fault = None
    assert client.requeue(client.refused()[-1:]) == 4
    assert client.flush().delivered == 4
    assert stored.ids(pmt, "s", 0) == [ids[0], ids[1], ids[3], later.id]
    assert client.submit(pmt, "s", 0, COUNTS).status == "delivered"


def test_deleting_the_failing_entry_frees_its_point(client, proxy, pmt, stored, backlog):
    ids = backlog(0, 0, 1)
    proxy.standing_fault = failing_on(ids[0].encode())
    client.flush()
    client.refused()[0].path.unlink()
    assert (client.requeue(), client.flush().delivered) == (1, 1)
    assert stored.ids(pmt, "s", 0) == ids[1:2]


def test_a_running_scan_gets_past_many_failing_entries(client, proxy, pmt, clock):
    proxy.standing_fault = failing_on(b"poison")
    for point in range(20):
        sent = client.submit(pmt, "s", point, COUNTS, station="poison" if point < 9 else "A")
        clock.sleep(60)
    assert (sent.status, client.queued()) == ("delivered", 0)
    assert sorted(refusal.point for refusal in client.refused()) == list(range(9))


@pytest.mark.parametrize("failing", [b"", b"signal"], ids=["everything", "every write"])
def test_an_outage_sets_nothing_aside(client, proxy, backlog, failing):
    backlog(*range(10))
    proxy.standing_fault = failing_on(failing)
    assert (client.flush(wait=600).queued, client.refused()) == (10, [])
    proxy.standing_fault = None


def test_a_service_that_fails_at_random_gets_everything(client, proxy, pmt, stored, backlog):
    ids, chance = backlog(*(run % 5 for run in range(40))), random.Random(1)
    proxy.standing_fault = lambda body: (502, {}, b"") if chance.random() < 0.5 else None
    assert client.flush(wait=3600).delivered == 40
    assert [stored.ids(pmt, "s", point) for point in range(5)] == [ids[at::5] for at in range(5)]


def test_an_entry_without_its_id_is_never_sent_unasked(client, spool, pmt, stored, backlog):
    ids = backlog(0, 0, 1)
    first = min(spool.glob("*/queue/*.json"))
    first.write_text(first.read_text().replace(f'"id": "{ids[0]}", ', ""))
    report = client.flush()
    assert (report.delivered, report.refused, report.queued) == (1, 2, 0)
    assert "lost its id" in client.refused()[0].reason
    assert (client.requeue(), client.flush().delivered) == (2, 2)
    assert stored.ids(pmt, "s", 0)[1:] == ids[1:2]


@pytest.mark.parametrize("depth", [300, 100_000])
@pytest.mark.parametrize("field", ["pmt", "signal", "metadata"])
def test_a_deeply_nested_entry_is_set_aside(client, spool, pmt, backlog, field, depth):
    backlog(0)
    [path] = spool.glob("*/queue/*.json")
    entry = json.loads(path.read_text())
    entry["body"][field] = "DEEP"
    path.write_text(json.dumps(entry).replace('"DEEP"', '{"a":' * depth + "1" + "}" * depth))
    assert client.submit(pmt, "s", 0, COUNTS).result.triggers == 10_000
    report = client.flush()
    assert (report.delivered, report.refused, client.requeue()) == (1, 1, 0)
    assert pecal_in_process("flush", "--list", "--spool", spool)[0] == 0


def test_a_damaged_header_is_written_again(proxy, spool, backlog):
    backlog(0)
    next(spool.glob("*/spool.json")).write_bytes(bytes(40))
    with Client(proxy.url, spool=spool) as client:
        assert client.flush().delivered == 1


def hold_files(monkeypatch, owner, name, is_held):
    """As Windows answers while a virus scanner has a file open."""
    real = getattr(owner, name)

    def refuse(*arguments, **options):
        if is_held():
            raise PermissionError(13, "The file is being used by another process")
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, refuse)


@pytest.mark.parametrize("times", [2, 10**6])
def test_refused_renames_lose_nothing(client, pmt, stored, clock, monkeypatch, times):
    monkeypatch.setattr(_disk, "time", clock)
    calls = count()
    hold_files(monkeypatch, os, "replace", lambda: next(calls) % (times + 1) < times)
    sent = [client.submit(pmt, "s", 0, COUNTS, accumulate=True) for _ in range(2)]
    assert [each.status for each in sent] == ["delivered"] * 2
    assert (stored.ids(pmt, "s", 0), client.queued()) == ([each.id for each in sent], 0)


def test_a_file_that_stays_held_only_delays(client, pmt, stored, clock, monkeypatch):
    monkeypatch.setattr(_disk, "time", clock)
    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "read_bytes"):
            hold_files(patch, Path, name, lambda: True)
        sent = client.submit(pmt, "s", 0, COUNTS)
    assert (sent.status, sent.result.triggers) == ("queued", 10_000)
    assert client.flush().delivered == 1
    assert stored.ids(pmt, "s", 0) == [sent.id]
