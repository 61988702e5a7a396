"""Incidents reach real receivers on loopback: in order, through outages and through a kill."""

import json
import threading
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller
from prometheus_client.parser import text_string_to_metric_families

from pecal import InputError, PecalError
from pecal_service import _incidents
from pecal_service._config import Alerts, load_config
from pecal_service._incidents import alerting
from pecal_service._incidents.receivers import receivers_of
from pecal_service._recording import stalled_scans
from pecal_service._storage import Database
from tests.operations.helpers import eventually
from tests.support.api import in_process, ok, post, refused
from tests.support.server import free_port

STATION = '<b>"A"</b> @everyone <!channel> Ö'


class Webhook(ThreadingHTTPServer):
    """`answer(alert)` gives the status."""

    def __init__(self, port=0):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(handler):
                alert = json.loads(handler.rfile.read(int(handler.headers["Content-Length"])))
                status = self.answer(alert)
                if status == 200:
                    self.taken.append(alert)
                    self.paths.add(handler.path)
                handler.send_response(status)
                handler.end_headers()

            def log_message(*arguments):
                pass

        super().__init__(("127.0.0.1", port), Handler)
        self.taken, self.paths, self.answer = [], set(), lambda alert: 200
        self.url = f"http://127.0.0.1:{self.server_port}/hook?token=hush"

    def heard(self, count):
        eventually(lambda: len(self.taken) >= count)
        return [(alert["event"], alert["message"]) for alert in self.taken]


@contextmanager
def webhook(port=0):
    with Webhook(port) as receiver:
        threading.Thread(target=receiver.serve_forever, args=[0.02], daemon=True).start()
        yield receiver
        receiver.shutdown()


@pytest.fixture(autouse=True)
def _quick_pauses(monkeypatch):
    monkeypatch.setattr(alerting, "_POLL_SECONDS", 0.02)
    monkeypatch.setattr(alerting, "_PAUSE_GROWTH", 0.01)


@contextmanager
def serving(database_url, **alerts):
    config = "[alerts]\n" + "\n".join(f"{key} = {json.dumps(to)}" for key, to in alerts.items())
    with in_process(database_url, config) as api:
        _incidents.enrol_receivers(api.campaign.database, api.campaign.config.alerts, None)
        yield api


def happen(database, *steps):
    """+x opens the incident x, and -x closes it."""
    with database.write() as transaction:
        for sign, name in steps:
            if sign == "+":
                _incidents.open_incident(
                    transaction, "dead_led", subject=name, station=STATION, message=name
                )
            else:
                _incidents.close_incident(transaction, "dead_led", subject=name)


def gauges(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_each_opening_and_closing_is_sent_once_and_in_order(database_url):
    with webhook() as hook, ExitStack() as workers:
        api, _ = (workers.enter_context(serving(database_url, webhook=hook.url)) for _ in "ab")
        happen(api.campaign.database, "+a", "+a", "+b", "-a", "-a", "+a", "-b")
        assert hook.heard(5) == [
            ("opened", "a"),
            ("opened", "b"),
            ("closed", "a"),
            ("opened", "a"),
            ("closed", "b"),
        ]
        eventually(lambda: gauges(api)["pecal_waiting_alerts",] == 0)
        assert (len(hook.taken), hook.paths) == (5, {"/hook?token=hush"})
        listed = ok(api.get("/v1/incidents"))["items"]
        assert hook.taken[2] == listed[2] | {"event": "closed"}
        assert hook.taken[0] == listed[2] | {"event": "opened", "closed_at": None}
        assert listed[0]["station"] == STATION
        assert gauges(api)["pecal_open_incidents", "dead_led"] == 1


def test_a_new_receiver_hears_of_open_incidents_only(database_url):
    with Database(database_url) as database:
        happen(database, "+a", "+b", "-a")
    with webhook() as hook, serving(database_url, webhook=hook.url) as api:
        happen(api.campaign.database, "-b")
        assert hook.heard(2) == [("opened", "b"), ("closed", "b")]


def test_a_receiver_that_hangs_fails_or_refuses_holds_nobody_up(tmp_path):
    thawed, tries = threading.Event(), []

    def fussy_answer(alert):
        tries.append(alert["message"])
        return 422 if alert["message"] == "b" else 200 if len(tries) > 12 else 503

    with webhook() as hanging, webhook() as fussy:
        hanging.answer, fussy.answer = lambda alert: thawed.wait(60) and 200, fussy_answer
        with serving(str(tmp_path / "a.db"), webhook=[hanging.url, fussy.url]) as api:
            happen(api.campaign.database, "+a", "+b", "+c")
            post(api)
            assert fussy.heard(2) == [("opened", "a"), ("opened", "c")]
            assert not hanging.taken
            thawed.set()
            assert {message for _, message in hanging.heard(3)} <= set("abc")


def test_mail_and_chat_keep_text_as_text(tmp_path):
    mails = []

    class Inbox:
        async def handle_DATA(self, server, session, envelope):
            mails.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    smtp = Controller(Inbox(), "127.0.0.1", free_port(), ready_timeout=60)
    smtp.start()
    mail = f"mailto://127.0.0.1:{smtp.port}?from=pecal@lab.example&to=shift@lab.example"
    try:
        with webhook() as chat:
            urls = [mail, f"json://127.0.0.1:{chat.server_port}"]
            with serving(str(tmp_path / "a.db"), apprise=urls) as api:
                happen(api.campaign.database, ("+", "LED 3 <i>\r\nBcc: x@lab.example"))
                eventually(lambda: mails and chat.taken)
    finally:
        smtp.stop()
    assert (mails[0]["Subject"], mails[0]["Bcc"]) == (f"pecal: dead LED at {STATION}", None)
    assert mails[0].get_content_type() == "text/plain"
    assert "LED 3 <i>" in mails[0].get_content()
    said = chat.taken[0]["message"]
    assert not [mention for mention in ("@everyone", "<!channel>") if mention in said]
    assert STATION in said.replace("\u200b", "")


@pytest.mark.study
def test_an_alert_outlives_a_kill_and_a_receiver_that_is_down(start_server, tmp_path):
    port, long_ago = free_port(), (datetime.now(UTC) - timedelta(hours=2)).isoformat()
    config = f'[alerts]\nwebhook = "http://127.0.0.1:{port}/hush"\n[scan]\nexpected_points = 2'
    server = start_server(config=config)
    with Database(server.database) as database:
        happen(database, "+a")
    post(server.http, station="A", taken_at=long_ago)
    eventually(lambda: "alerts.webhook[0] was not reached" in server.log)
    server.kill()

    # The start without --config finds the file again.
    again = start_server(server.database, options=["--workers", "2"])
    with webhook(port) as hook:
        assert hook.heard(2)[1][1].startswith("Scan 's' of EA1 has stalled at 1 of 2 points")
        post(again.http, 1, station="A")
        assert [event for event, _ in hook.heard(3)] == ["opened", "opened", "closed"]
    stored = b"".join(file.read_bytes() for file in server.folder.glob("pecal.db*"))
    assert b"hush" not in stored + (server.log + again.log).encode()


def test_a_stalled_scan_is_reported_once(open_api, monkeypatch):
    api = open_api("[scan]\nexpected_points = 4")
    long_ago = (datetime.now(UTC) - timedelta(hours=2)).isoformat()

    def open_ones():
        stalled_scans.report_stalled_scans(api.campaign.database)
        return ok(api.get("/v1/incidents?state=open&kind=scan_stalled"))["items"]

    monkeypatch.setattr(stalled_scans, "_LEAST_PAUSE", timedelta(hours=1))
    post(api, pmt="running")
    post(api, station="A", taken_at=long_ago)
    assert open_ones() == [], "a late upload is still arriving"
    monkeypatch.setattr(stalled_scans, "_LEAST_PAUSE", timedelta())
    monkeypatch.setattr(stalled_scans, "_MISSED_ARRIVALS", 0)
    [incident] = open_ones()
    assert (incident["station"], incident["pmt"], open_ones()) == ("A", "EA1", [incident])

    closed = ok(api.post(f"/v1/incidents/{incident['id']}/close", json={"reason": "Lunch."}))
    assert (closed["closing_note"], open_ones()) == ("Lunch.", [])
    post(api, 1, station="A", taken_at=long_ago)
    assert len(open_ones()) == 1
    post(api, 2, station="A")
    assert open_ones() == []
    first = ok(api.get("/v1/incidents?limit=1&pmt=EA1"))
    rest = ok(api.get(f"/v1/incidents?cursor={first['next']}"))
    assert (rest["items"], rest["next"]) == ([closed], None)
    refused(api.post("/v1/incidents/999999/close", json={"reason": "x"}), 404)


@pytest.mark.parametrize("url", ["hush.example/x", "ftp://a/hush", "http://a:hush", "http:///hush"])
def test_a_wrong_address_is_named_but_not_repeated(tmp_path, url):
    (tmp_path / "pecal.toml").write_text(f'[alerts]\nwebhook = "{url}"')
    with pytest.raises(InputError, match=r"alerts\.webhook.*http://") as refusal:
        load_config(tmp_path / "pecal.toml")
    assert "hush" not in str(refusal.value)
    with pytest.raises(PecalError, match=r"alerts\.apprise\[0\] is no URL"):
        receivers_of(Alerts(apprise=url))
