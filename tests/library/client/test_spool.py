import errno
import json
import os
import shutil
from pathlib import Path

import hist
import numpy as np
import pytest

from pecal.client import Client, SpoolError
from pecal.client._delivery._entry import Entry
from pecal.client._delivery._spool import Spool
from pecal.client._delivery._spool_files import servers_with_entries
from tests.support.network import unanswered_url

COUNTS = {"triggers": 10000, "pedestal": 2019}
FORMAT_1 = Path(__file__).parent / "spool-format-1"
FORMAT_1_URL = "http://pecal.invalid:8000"


def test_a_spool_of_format_1_opens_whole(client, spool, stored):
    shutil.copytree(FORMAT_1, spool, dirs_exist_ok=True)
    old = Spool(spool, FORMAT_1_URL)
    [refusal] = old.refusals()
    assert (refusal.pmt, refusal.scan, refusal.point) == ("FORMAT-1", "s", 2)
    assert refusal.reason == "signal: pedestal (11) is above triggers (10)"
    added = old.append(Entry(kind="measurement", body={"pmt": "FORMAT-1", "scan": "s", "point": 0}))
    assert [entry.body.get("id") for entry in old.earlier_entries(added)] == ["format-1-a", None]
    added.unlink()

    assert client.adopt(FORMAT_1_URL) == 3
    assert client.flush().delivered == 3
    assert stored.ids("FORMAT-1", "s", 1) == ["format-1-b", "format-1-c"]
    result = stored.result("FORMAT-1", "s", 1)
    assert result.triggers == 10000
    assert result.mu == pytest.approx(1.599650, abs=1e-6)


def test_a_newer_spool_is_refused_untouched(offline, spool):
    offline.submit("A", "s", 0, COUNTS)
    [header] = spool.glob("*/spool.json")
    header.write_text(json.dumps({"format": 2, "url": offline.url}))
    before = {path: path.read_bytes() for path in spool.rglob("*.json")}
    with pytest.raises(SpoolError, match="newer pecal"):
        Client(offline.url, spool=spool)
    assert {path: path.read_bytes() for path in spool.rglob("*.json")} == before


def test_points_go_only_to_their_own_server_until_adopted(proxy, spool, pmt, stored, caplog):
    with unanswered_url() as mistyped, Client(mistyped, spool=spool) as client:
        sent = client.submit(pmt, "s", 0, COUNTS)
    with Client(proxy.url, spool=spool) as client:
        assert client.flush().delivered == 0
        assert not proxy.requests
        assert f"--adopt {mistyped}" in caplog.text
        assert client.adopt(mistyped + "/") == 1
        assert client.adopt(mistyped) == 0
    assert stored.ids(pmt, "s", 0) == [sent.id]


@pytest.mark.parametrize("kept_bytes", [0, 40])
def test_torn_files_block_nothing(client, proxy, spool, pmt, stored, kept_bytes):
    proxy.standing_fault = "drop"
    sent = [client.submit(pmt, "s", 0, COUNTS) for _ in range(2)]
    torn = min(spool.glob("*/queue/*.json"))
    torn.write_bytes(torn.read_bytes()[:kept_bytes] + b"\0" * kept_bytes)
    (torn.parent / "partial.tmp").write_text('{"kind": "measu')
    sent.append(client.submit(pmt, "s", 0, COUNTS))
    assert sent[-1].result.triggers == 10000

    proxy.standing_fault = None
    report = client.flush()
    assert (report.delivered, report.refused, report.queued) == (2, 1, 0)
    assert stored.ids(pmt, "s", 0) == [one.id for one in sent[1:]]
    assert "damaged" in client.refused()[0].reason
    assert client.requeue() == 0


def test_a_full_disk_is_an_error_and_leaves_the_queue_whole(offline, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    offline.submit("A", "s", 0, COUNTS)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(SpoolError, match="No space left"):
            offline.submit("A", "s", 1, COUNTS)
    offline.submit("A", "s", 1, COUNTS)
    assert offline.queued() == 2


def weighted():
    return hist.Hist.new.Reg(2, 0, 2).Weight().fill([0.5], weight=0.25)


@pytest.mark.parametrize(
    ("change", "cause", "kept"),
    [
        ({"signal": np.array([1.5, np.nan])}, "signal.charges[1]", "[1.5, NaN]"),
        ({"signal": weighted()}, "signal: the histogram is weighted", "[0.25, 0.0]"),
        ({"signal": ([[1], [1, 2]], [0, 1])}, "signal", "[[1], [1, 2]]"),
        ({"signal": None}, "signal: is required", '"point": 0'),
        ({"pmt": "a/b"}, "pmt: is part of a URL", "2019"),
        ({"pmt": "\ud800"}, "pmt:", "2019"),
        ({"point": -1}, "point:", "2019"),
        ({"point": "x/y"}, "point:", "2019"),
        ({"taken_at": "yesterday"}, "taken_at:", "2019"),
        ({"led": {"seting": 1}}, "did you mean 'setting'", "2019"),
        ({"metadata": {"file": Path("run.dat")}}, "metadata:", "run.dat"),
    ],
)
def test_invalid_input_is_kept_with_its_reason(offline, change, cause, kept):
    sent = offline.submit(**{"pmt": "A", "scan": "s", "point": 0, "signal": COUNTS} | change)
    [refusal] = offline.refused()
    assert (sent.status, sent.problem) == ("refused", refusal.reason)
    assert cause in refusal.reason
    assert kept in refusal.path.read_text()
    assert offline.queued() == 0


def test_an_invalid_dark_run_is_set_aside(offline):
    assert offline.submit_dark("A", "s", {"triggers": 0, "pedestal": 0}).status == "refused"
    assert "dark.triggers" in offline.refused()[0].reason


def test_only_recent_scans_are_remembered(client, spool, pmt):
    for scan in range(20):
        client.submit_dark(pmt, f"scan {scan}", COUNTS)
    kept = [json.loads(path.read_text()) for path in spool.glob("*/delivered/*/*.json")]
    assert len(kept) == 16
    assert "scan 19" in {entry["body"]["scan"] for entry in kept}


def test_a_spool_that_is_deleted_under_a_client_is_made_again(offline, spool):
    shutil.rmtree(spool)
    offline.submit("A", "s", 0, COUNTS)
    assert servers_with_entries(spool, "queue") == {offline.url: 1}


def test_a_warning_cannot_act_on_the_terminal(offline, caplog):
    offline.submit("A", "s", 0, COUNTS, led={"\x1b[2J": 1})
    assert r"led.\x1b[2J: unknown field" in caplog.text
