import json

import pytest

from pecal.client import Client
from tests.support.command import pecal_in_process
from tests.support.network import unanswered_url

COUNTS = {"triggers": 10000, "pedestal": 2019}


@pytest.fixture
def flush(spool):
    return lambda *options: pecal_in_process("flush", "--spool", spool, *options)


@pytest.fixture
def backlog(proxy, spool, pmt):
    """The ids of three points that a script left behind in an outage, which is still on."""
    proxy.standing_fault = "drop"
    with Client(proxy.url, spool=spool) as client:
        return [client.submit(pmt, "s", point, COUNTS).id for point in range(3)]


def test_the_queue_is_delivered_once_the_service_is_back(flush, backlog, proxy, pmt, stored):
    code, out, _ = flush()
    assert code == 4
    assert f"{proxy.url}: 0 delivered, 3 queued, 0 set aside\n  cannot reach" in out

    proxy.faults, proxy.standing_fault = ["drop"] * 5, None
    assert flush("--wait", 60) == (0, f"{proxy.url}: 3 delivered, 0 queued, 0 set aside\n", "")
    assert [stored.ids(pmt, "s", point) for point in range(3)] == [[id] for id in backlog]
    assert flush()[1].startswith("Nothing waits")


def test_a_list_sends_nothing(flush, backlog, proxy):
    proxy.standing_fault, before = None, len(proxy.requests)
    code, out, _ = flush("--list", "--json")
    assert (code, len(proxy.requests)) == (0, before)
    nothing = {"delivered": 0, "problem": None, "warnings": [], "set_aside": []}
    assert json.loads(out)["servers"] == [{"url": proxy.url, "queued": 3} | nothing]


def test_a_refused_measurement_is_shown_as_text_mended_and_sent(flush, client, pmt, stored):
    sent = client.submit(pmt, "s\x1b[2J", 0, COUNTS)
    code, out, _ = flush()
    assert code == 2
    assert rf"pmt {pmt}, scan s\x1b[2J, point 0: scan: must not hold control characters" in out
    assert flush("--requeue")[0] == 2

    [refusal] = client.refused()
    assert str(refusal.path) in out
    # As a Windows editor saves it.
    mended = json.dumps(json.loads(refusal.path.read_text()), indent=2).replace(r"\u001b[2J", "")
    refusal.path.write_text(mended, encoding="utf-8-sig", newline="\r\n")
    assert flush("--requeue")[0] == 0
    assert stored.ids(pmt, "s", 0) == [sent.id]


def test_a_mistyped_url_is_adopted_only_on_request(flush, backlog, proxy, spool, pmt, stored):
    with unanswered_url() as mistyped, Client(mistyped, spool=spool) as client:
        sent = client.submit(pmt, "s", 3, COUNTS)
    proxy.standing_fault = None
    code, _, err = flush()
    assert (code, "choose with --url" in err) == (2, True)
    assert f"1 more queued for {mistyped}" in flush("--url", proxy.url)[1]
    assert flush("--url", proxy.url, "--adopt", mistyped)[0] == 0
    assert stored.ids(pmt, "s", 3) == [sent.id]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--list", "--requeue"], "--list changes nothing"),
        (["--adopt", "http://127.0.0.1"], "--adopt needs --url"),
        ([], "there is no spool"),
    ],
)
def test_bad_options_are_named(flush, options, cause):
    code, _, err = flush(*options)
    assert (code, cause in err) == (2, True)


def test_points_wait_for_a_key_and_arrive_with_it(flush, server, spool, monkeypatch):
    key = server.create_key("bench", "station")
    with Client(server.url, spool=spool) as client:
        assert "give a key" in client.submit("A", "s", 0, COUNTS).problem
    assert "check the key" in flush("--key", "wrong")[1]
    monkeypatch.setenv("PECAL_KEY", key)
    assert "1 delivered" in flush()[1]
