"""Backups and the move to PostgreSQL, each restored and compared."""

import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Event

import pytest

from pecal import PecalError
from pecal_service._access import keys
from pecal_service._roles import Role
from pecal_service._storage.backup import back_up
from pecal_service._storage.database import Database
from pecal_service._storage.move import move_campaign
from tests.operations.helpers import eventually, every_view, results, table_rows
from tests.support.api import in_process, measurement, ok, post, post_batch
from tests.support.postgres import PASSWORD, binaries
from tests.support.server import run_pecal


def test_a_backup_restores_everything(sample, tmp_path):
    copy = tmp_path / "new folder" / "copy #1?.db"
    done = run_pecal("backup", copy, "--database", sample.url)
    assert done.returncode == 0, done.stderr
    assert list(copy.parent.iterdir()) == [copy]
    assert table_rows(str(copy)) == table_rows(sample.url)
    with sample.open_copy(str(copy)) as restored:
        assert every_view(restored) == sample.views
        post(restored, 5)


def test_a_backup_during_writes_holds_whole_batches(server, tmp_path):
    acknowledged, stop = [], Event()

    def station():
        while not stop.is_set() and (tube := len(acknowledged)) < 450:
            post_batch(server.http, (measurement(at, pmt=f"T{tube}") for at in range(20)))
            acknowledged.append(tube)

    with ThreadPoolExecutor(1) as thread:
        writing = thread.submit(station)
        try:
            for number in range(1, 4):
                eventually(lambda: len(acknowledged) > 3 * number)  # noqa: B023
                before, copy = len(acknowledged), tmp_path / f"{number}.db"
                back_up(server.database, copy)
                with in_process(str(copy)) as restored:
                    tubes = ok(restored.get("/v1/summary"))["tubes"]
                    assert tubes >= before
                    assert results(restored) == results(server.http, limit=20 * tubes)
        finally:
            stop.set()
        writing.result()


def test_a_backup_never_overwrites_and_never_passes_off_a_bad_copy(sample, tmp_path):
    target, damaged, foreign = (tmp_path / name for name in ("out/copy.db", "bad.db", "other.db"))
    back_up(sample.url, damaged)
    with pytest.raises(PecalError, match="exists"):
        back_up(sample.url, damaged)
    with damaged.open("r+b") as file:
        file.seek(damaged.stat().st_size // 2)
        file.write(b"\xff" * 20_000)
    with closing(sqlite3.connect(foreign)) as other:
        other.execute("CREATE TABLE samples (name)")
    for source, cause in (
        (damaged, "damaged|malformed"),
        (foreign, "no pecal campaign"),
        (__file__, "not a database"),
        (tmp_path / "absent.db", "no database"),
        ("postgresql://pecal@localhost/pecal", "pg_dump"),
    ):
        with pytest.raises(PecalError, match=cause):
            back_up(str(source), target)
        assert not list(target.parent.glob("*"))


def test_a_campaign_moves_whole_and_goes_on_in_postgresql(sample, postgres):
    target, rows = postgres.new_database(), table_rows(sample.url)
    passing = {"joint_jobs", "light_jobs", "alert_receivers"}
    assert {name for name in rows if not rows[name]} <= passing, "the sample must fill them"
    done = run_pecal("move", "--to", target, "--database", sample.url)
    assert done.returncode == 0, done.stderr
    assert PASSWORD.partition("%")[0] not in done.stdout + done.stderr
    assert table_rows(target) == rows == table_rows(sample.url)

    restored = postgres.new_database()
    dump = subprocess.check_output([binaries() / "pg_dump", "--format=custom", target])
    restore = [binaries() / "pg_restore", "--no-owner", "--dbname", restored]
    subprocess.run(restore, input=dump, check=True)
    assert table_rows(restored) == rows

    with sample.open_copy(restored) as moved:
        assert every_view(moved) == sample.views
        checkpoint = sample.views["/v1/results?changed_since=0"]["checkpoint"]
        added = post(moved, 5)["id"]
        assert [row["measurement"] for row in results(moved, changed_since=checkpoint)] == [added]


def test_a_move_is_undone_if_the_old_database_was_still_in_use(sample, postgres):
    post_batch(sample, (measurement(at, pmt="long") for at in range(100)))
    url = postgres.new_database()
    with Database(sample.url) as source, Database(url) as target:
        empty = table_rows(url)
        with pytest.raises(PecalError, match="stop the service"):
            move_campaign(source, target, lambda done, total: post(sample, done))
        assert table_rows(url) == empty

        keys.create_key(target, "someone's", Role.READER)
        with pytest.raises(PecalError, match="already holds"):
            move_campaign(source, target, print)
