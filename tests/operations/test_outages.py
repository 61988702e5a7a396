"""While the database is away or full the answer is 503, and afterwards all works by itself."""

import os
import shutil
import subprocess
import tempfile
from datetime import timedelta
from pathlib import Path
from threading import Event

import numpy as np
import psycopg
import pytest

from pecal_service._errors import UnavailableError
from pecal_service._http.routes import monitoring
from pecal_service._recording import joint_queue
from pecal_service._storage import engines
from pecal_service._storage.database import Database
from tests.operations.helpers import at_once, eventually, histogram, results
from tests.support.api import in_process, measurement, ok, post, post_batch, refused
from tests.support.postgres import PASSWORD, Cluster


def assert_unavailable(reply):
    refused(reply, 503)
    assert int(reply.headers["retry-after"]) > 0


def test_postgresql_restarts(start_server):
    with Cluster() as cluster:
        server = start_server(cluster.new_database())
        at_once(server, 8, lambda http, at: post(http, at))
        cluster.stop()
        cluster.start()
        # No request is spent on finding out that the pooled connections are dead.
        at_once(server, 8, lambda http, at: post(http, 8 + at))

        def write_through_a_crash(http, writer):
            for at in range(100 * writer + 100, 100 * writer + 200):
                if at == 110:
                    cluster.stop("immediate")
                reply = http.post("/v1/measurements", json=measurement(at, id=str(at)))
                if not reply.is_success:
                    assert_unavailable(reply)
                    return range(100 * writer + 100, at + 1)
            return range(100 * writer + 100, 100 * writer + 200)

        tried = at_once(server, 4, write_through_a_crash)
        for path in ("/healthz", "/v1/pmts", "/v1/pmts/EA1", "/v1/results?format=csv"):
            assert_unavailable(server.http.get(path))

        cluster.start()
        ok(server.http.get("/healthz"))
        for *_, last in tried:
            again = measurement(last, id=str(last))
            assert server.http.post("/v1/measurements", json=again).is_success
        stored = [row["point"] for row in results(server.http)]
        assert stored == [*range(16), *(at for points in tried for at in points)]
        server.stop()
    assert PASSWORD.partition("%")[0] not in server.log


@pytest.fixture
def small_disk():
    folder = Path(tempfile.mkdtemp(prefix="pecal-disk-"))
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder]
    try:
        if os.geteuid() or subprocess.run(mount, capture_output=True, check=False).returncode:
            pytest.skip("a small disk needs the right to mount one")
        yield folder
        subprocess.run(["umount", "--lazy", folder], check=True)
    finally:
        folder.rmdir()


@pytest.fixture(params=["sqlite", "postgresql"])
def url_on_small_disk(request, small_disk):
    if request.param == "sqlite":
        yield f"sqlite:///{small_disk}/pecal.db"
        return
    postgres, space = request.getfixturevalue("postgres"), small_disk / "tables"
    space.mkdir()
    shutil.chown(space, postgres.folder.owner())
    url = postgres.new_database()
    with psycopg.connect(postgres.url("postgres"), autocommit=True) as admin:
        admin.execute(f"CREATE TABLESPACE small LOCATION '{space}'")
        yield url + "?options=-cdefault_tablespace%3Dsmall"
        admin.execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")
        admin.execute("DROP TABLESPACE small")


def test_a_full_disk(small_disk, url_on_small_disk, start_server):
    http = start_server(url_on_small_disk, env={"TMPDIR": str(small_disk)}).http
    large = b" " * 3_000_000
    refused(http.post("/v1/measurements", content=large), 400)
    post(http)
    ballast = small_disk / "ballast"
    ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - 200_000))

    noise = np.random.default_rng(1)
    for point in range(1, 200):
        body = measurement(point, id=str(point), metadata={"log": noise.bytes(8000).hex()})
        if not (reply := http.post("/v1/measurements", json=body)).is_success:
            break
    assert_unavailable(reply)
    assert_unavailable(http.get("/healthz"))
    assert [row["point"] for row in results(http)] == list(range(point))

    assert_unavailable(http.post("/v1/measurements", content=large))
    assert_unavailable(http.post("/v1/measurements/upload", files={"file": large}))

    ballast.unlink()
    ok(http.post("/v1/measurements", json=body), 201)
    ok(http.get("/healthz"))
    assert [row["point"] for row in results(http)] == list(range(point + 1))


def test_a_writer_that_never_finishes(open_api, database_url, monkeypatch):
    monkeypatch.setattr(engines, "LOCK_WAIT_SECONDS", 1)
    api = open_api()
    with Database(database_url) as other, other.write():
        assert_unavailable(api.post("/v1/measurements", json=measurement()))
        assert results(api) == []
    post(api)


def test_the_health_check_does_not_hang_with_the_database(api, monkeypatch):
    thawed = Event()
    monkeypatch.setattr(monitoring, "_PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(Database, "check", lambda database: thawed.wait(60))
    assert_unavailable(api.get("/healthz"))
    thawed.set()


def test_postgresql_turned_read_only(postgres):
    url = postgres.new_database()
    with (
        in_process(url) as http,
        psycopg.connect(postgres.url("postgres"), autocommit=True) as admin,
    ):

        def set_read_only(state):
            name = url.rpartition("/")[2]
            admin.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = {state}")
            ending = (
                "SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE datname = %s"
            )
            admin.execute(ending, [name])

        set_read_only("on")
        assert_unavailable(http.post("/v1/measurements", json=measurement()))
        assert_unavailable(http.get("/healthz"))
        set_read_only("off")
        ok(http.get("/healthz"))
        post(http)


def test_an_outage_uses_up_no_attempt_of_a_joint_analysis(open_api, monkeypatch):
    """A nearly full disk takes the small write that claims a job, and not its results."""
    finish, refusals = joint_queue._finish, []

    def finish_once_there_is_room(*arguments):
        if len(refusals) <= 2 * joint_queue._MOST_ATTEMPTS:
            refusals.append(arguments)
            raise UnavailableError("database or disk is full")
        finish(*arguments)

    monkeypatch.setattr(joint_queue, "_finish", finish_once_there_is_room)
    monkeypatch.setattr(joint_queue, "_analyse", lambda campaign, scan_id: {})
    monkeypatch.setattr(joint_queue, "_LEASE", timedelta(seconds=0.05))
    monkeypatch.setattr(joint_queue, "_POLL_SECONDS", 0.02)
    api = open_api("[scan]\nexpected_points = 6")
    post_batch(api, [measurement(at, signal=histogram(at)) for at in range(6)])
    eventually(lambda: ok(api.get("/v1/pmts/EA1"))["status"] != "in_progress")
    assert len(refusals) > joint_queue._MOST_ATTEMPTS
    assert "cut short" not in api.get("/v1/pmts/EA1").text
    assert ok(api.get("/v1/incidents?kind=analysis_failed"))["items"] == []
