"""kill -9 in the middle of a 168-point scan. Every point must still arrive, once."""

import json
import signal
import subprocess
import sys
import threading
from collections import defaultdict

import pytest

from pecal.client import Client, run_scan
from pecal.simulate import Station
from tests.support.stored import Stored

SECONDS_PER_POINT = 20

ACQUISITION = """
import sys
from pecal.client import Client

url, spool, pmt, first = sys.argv[1:]
with Client(url, spool=spool) as client:
    for point in range(int(first), 168):
        counts = {"triggers": 10000, "pedestal": 2000 + point}
        client.submit(pmt, "s", point, counts, accumulate=True)
        print(point, flush=True)
        input()
"""


class RecordingClient(Client):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.sent = defaultdict(list)

    def submit(self, pmt, scan, point, signal, **fields):
        submission = super().submit(pmt, scan, point, signal, **fields)
        self.sent[point].append((submission, signal.total))
        return submission


def test_the_server_is_killed_twice_during_a_closed_loop_scan(server, spool, clock):
    station = Station(seed=4)
    # From another thread, so that the kill meets the server wherever it happens to be.
    kills = {40: threading.Timer(0.01, server.kill), 100: threading.Timer(0.03, server.kill)}

    def progress(point, result):
        clock.sleep(SECONDS_PER_POINT)
        if point.point in kills:
            kills[point.point].start()
        if point.point - 10 in kills:
            kills[point.point - 10].join()
        if point.point - 30 in kills:
            server.start()

    with RecordingClient(server.url, spool=spool) as client:
        report = run_scan(
            client,
            "A",
            "s",
            points=station.points,
            set_led=station.set_led,
            move_to=station.move_to,
            take=station.take_counts,
            start=3000,
            limits=station.limits,
            progress=progress,
        )
        assert (client.queued(), client.refused()) == (0, [])

    stored = Stored(server.http)
    assert (list(client.sent), report.imprecise) == (list(range(168)), [])
    local = {point for point, runs in client.sent.items() if runs[0][0].local}
    assert local & {40, 70, 100, 130, 167} == {70, 130}
    for point, runs in client.sent.items():
        assert stored.ids("A", "s", point) == [submission.id for submission, _ in runs]
        assert stored.result("A", "s", point) == report.results[point]
        assert report.results[point].triggers == sum(triggers for _, triggers in runs)
    assert stored.get("/v1/pmts/A")["status"] == "measured"


@pytest.mark.study
def test_the_client_is_killed_at_each_stage_of_a_delivery(proxy, spool, pmt, stored):
    def acquire(first, *, kill_sending=None, fault="drop", kill_after=None):
        """Run the script from point `first`, and kill it at the given point."""
        command = [sys.executable, "-c", ACQUISITION, proxy.url, spool, pmt, str(first)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as script:

            def relay(body):
                point = json.loads(body)["point"]
                if point == kill_sending:
                    script.kill()
                    script.wait()
                    return fault
                return "drop" if kill_after and point > first else None

            proxy.standing_fault = relay
            for line in script.stdout:
                if int(line) == kill_after:
                    script.kill()
                else:
                    script.stdin.write(b"\n")
                    script.stdin.flush()
        return script.returncode

    killed = -signal.SIGKILL
    # On its way to the service; then stored by the service, which the client never learns.
    assert acquire(0, kill_sending=30) == killed
    assert acquire(31, kill_sending=60, fault="lose_reply") == killed
    # During an outage with a backlog; then while it delivers that backlog.
    assert acquire(61, kill_after=110) == killed
    assert len(list(spool.glob("*/queue/*.json"))) == 110 - 61
    assert acquire(111, kill_sending=64, fault="lose_reply") == killed
    assert acquire(112) == 0

    assert not list(spool.glob("*/queue/*.json"))
    points = stored.get(f"/v1/pmts/{pmt}/scans/s")["points"]
    assert [point["result"]["triggers"] for point in points] == [10000] * 168
    for point in points:
        [id] = stored.ids(pmt, "s", point["point"])
        assert stored.get(f"/v1/measurements/{id}")["signal"]["pedestal"] == 2000 + point["point"]
    sent = [json.loads(request[3])["point"] for request in proxy.requests]
    assert sent == sorted(sent)
    assert (sent.count(60), sent.count(64)) == (2, 2)
