"""A 2xx means that the measurement is on disk, whatever happens next."""

import itertools
import sys
from contextlib import suppress

import httpx
import pytest

from pecal_service._errors import UnavailableError
from pecal_service._stations import rejudging
from pecal_service._storage.database import Database
from tests.operations.helpers import at_once, eventually, results
from tests.service import test_joint_results as joint
from tests.support.api import COUNTS, in_process, measurement, ok, post, post_batch, refused

STATIONS, BATCH = 4, 10


def request_of(station, number):
    """Even stations send bursts to one point; odd ones send a batch for each new tube."""
    name = f"{station}-{number}"
    if station % 2 == 0:
        return [measurement(pmt=f"bursts-{station}", id=name, accumulate=True)]
    return [measurement(at, pmt=name, id=f"{name}-{at}") for at in range(BATCH)]


@pytest.mark.study
def test_kill_9_during_writes(start_server, database_url):
    server = start_server(database_url)
    receipts, done = [], [0] * STATIONS

    def send(http, station):
        sent = {"measurements": request_of(station, done[station])}
        reply = http.post("/v1/measurements/batch", json=sent)
        assert reply.is_success, reply.text
        receipts.extend(reply.json()["measurements"])
        done[station] += 1

    def write_or_kill(http, station):
        if station == STATIONS:
            enough = sum(done) + 25
            try:
                eventually(lambda: sum(done) >= enough)
            finally:
                server.kill()
            return
        with suppress(httpx.TransportError):
            while True:
                send(http, station)

    for _ in range(2):
        at_once(server, STATIONS + 1, write_or_kill)
        server.start()
        for tube in ok(server.http.get("/v1/pmts"))["items"]:
            rows = len(results(server.http, pmt=tube["pmt"]))
            assert tube["points"] == rows == (1 if tube["pmt"].startswith("bursts") else BATCH)

    # The request that got no answer is sent again, as a client does.
    at_once(server, STATIONS, send)
    rows = {row["measurement"]: row for row in results(server.http)}
    for receipt in receipts:
        if receipt["pmt"].startswith("bursts"):
            record = ok(server.http.get(f"/v1/measurements/{receipt['id']}"))
            assert (record["signal"], record["result"]) == (COUNTS, receipt["result"])
        else:
            assert rows[receipt["id"]]["mu"] == receipt["result"]["mu"]
    for station in range(0, STATIONS, 2):
        last = rows[f"{station}-{done[station] - 1}"]
        assert last["triggers"] == done[station] * COUNTS["triggers"]


def test_a_commit_waits_for_the_disk(database_url):
    """Killing a process cannot show this, since the system still writes what it has cached."""
    sqlite = database_url.startswith("sqlite")
    careless = "" if sqlite else "?options=-csynchronous_commit%3Doff"
    with Database(database_url + careless) as database, database.write() as transaction:
        query = "PRAGMA synchronous" if sqlite else "SHOW synchronous_commit"
        assert transaction.connection.exec_driver_sql(query).scalar() == (2 if sqlite else "on")


def test_a_calibration_cut_short_is_finished_on_the_next_start(
    api, start_server, database_url, monkeypatch
):
    light = {"channel": 0, "setting": 3000}
    post_batch(api, (measurement(pmt=name, station="A", led=light) for name in "abc"))
    judge, calls = rejudging.judge, itertools.count()

    def fail_at_the_second_scan(*arguments, **options):
        if next(calls):
            raise UnavailableError("gone")
        return judge(*arguments, **options)

    monkeypatch.setattr(rejudging, "judge", fail_at_the_second_scan)
    calibration = light | {"station": "A", "photons": 5, "valid_from": "2020-01-01T00:00:00Z"}
    refused(api.post("/v1/led-calibrations", json=calibration), 503)
    assert sum(row["photons"] == 5 for row in results(api)) == 1

    restarted = start_server(database_url).http
    eventually(lambda: all(row["pde"] for row in results(restarted)))
    assert [row["pde"] for row in results(restarted)] == pytest.approx([0.31996] * 3, abs=1e-5)


def test_a_stopped_server_leaves_one_whole_file(server):
    post(server.http, id="last")
    server.stop()
    assert [file.name for file in server.folder.glob("pecal.db*")] == ["pecal.db"]
    assert ok(server.start().http.get("/v1/measurements/last"))["signal"] == COUNTS


SERVE_AND_HANG_IN_THE_ANALYSIS = """
import pathlib, time
from pecal_service._cli import main
from pecal_service._recording import joint_analysis
joint_analysis.estimate_scan = lambda *_: (pathlib.Path("analysing").touch(), time.sleep(600))
main()
"""


@pytest.mark.study
def test_another_worker_takes_over_the_joint_analysis_of_a_killed_one(start_server, database_url):
    command = [sys.executable, "-c", SERVE_AND_HANG_IN_THE_ANALYSIS, "serve"]
    server = start_server(database_url, config=joint.CONFIG, command=command)
    joint.all_but_the_last(server.http)
    joint.complete(server.http)
    eventually((server.folder / "analysing").exists)
    with in_process(database_url, joint.CONFIG) as other:
        assert joint.status(other) == "in_progress"
        server.kill()
        eventually(lambda: joint.status(other) == "passed")
        assert all(joint.joint_of(other))
        assert joint.verdicts(other) == ["passed"]
