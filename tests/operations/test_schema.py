"""Making, recognising and upgrading a database."""

import runpy
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import inspect

from pecal import PecalError
from pecal._models import serial_key
from pecal_service._recording import all_scans, recompute
from pecal_service._storage.database import Database
from pecal_service._storage.tables import metadata
from tests.operations.helpers import every_view
from tests.operations.released import (
    FORMATS,
    assert_holds,
    content_of,
    opened,
    recorded_views,
    restored,
)
from tests.support.api import COUNTS, measurement, ok, post
from tests.support.server import Server, run_pecal

SECOND = "0002_record_and_stations.py"
OPEN_ON_A_SIGNAL = """
import sys
from pecal_service._storage.database import Database
print(flush=True)
Database(input()).close()
"""


def test_the_tables_are_what_the_migrations_make(database_url):
    with Database(database_url) as database, database.connect() as connection:
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, metadata) == []
        for name, table in metadata.tables.items():
            made = inspect(connection).get_pk_constraint(name)["constrained_columns"]
            assert made == table.primary_key.columns.keys()
        assert (FORMATS / context.get_current_revision()).is_dir(), "record this format"


def test_two_servers_start_together_on_an_empty_database(database_url, tmp_path):
    with ExitStack() as running:
        servers = [Server(tmp_path / name, database_url) for name in "ab"]
        for server in servers:
            running.callback(server.close)
            server.launch()
        for point, server in enumerate(servers):
            post(server.wait_until_healthy().http, point)
        assert ok(servers[0].http.get("/v1/pmts"))["items"][0]["points"] == 2


def test_processes_that_migrate_in_the_same_instant(database_url):
    opening, pipe = [sys.executable, "-c", OPEN_ON_A_SIGNAL], subprocess.PIPE
    with ExitStack() as running:
        starters = [
            running.enter_context(subprocess.Popen(opening, stdin=pipe, stdout=pipe, text=True))
            for _ in range(2)
        ]
        for starter in starters:
            starter.stdout.readline()
        for starter in starters:
            print(database_url, file=starter.stdin, flush=True)
        assert [starter.wait(60) for starter in starters] == [0, 0]


def test_a_database_of_a_newer_release_is_refused_untouched(database_url):
    with Database(database_url) as database, database.connect() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        if database.file:
            connection.exec_driver_sql("PRAGMA journal_mode = DELETE").close()
    before = content_of(database_url)
    refusal = run_pecal("serve", "--database", database_url)
    assert refusal.returncode == 1
    assert "newer release" in refusal.stderr
    assert "Traceback" not in refusal.stderr
    assert content_of(database_url) == before


def test_a_file_that_is_no_campaign_is_refused_untouched(tmp_path):
    foreign, text = tmp_path / "other.db", tmp_path / "notes.txt"
    text.write_text("not a database\n" * 100)
    with closing(sqlite3.connect(foreign)) as other:
        other.execute("CREATE TABLE results (name)")
    for file, cause in ((foreign, "another program's"), (text, "not a database")):
        before = file.read_bytes()
        with pytest.raises(PecalError, match=cause):
            Database(str(file))
        assert file.read_bytes() == before


@pytest.mark.parametrize("folder", sorted(FORMATS.glob("*")), ids=lambda folder: folder.name)
def test_every_released_format_opens(folder, database_url, tmp_path):
    with opened(restored(folder, database_url, tmp_path)) as api:
        views = every_view(api)
        assert_holds(views, recorded_views(folder))

        for scan in all_scans(api.campaign):
            recompute(api.campaign, scan.id)
        assert "analysis_failed" not in api.get("/v1/results").text
        that_day = views["/v1/measurements/second-burst"]["taken_at"]
        assert post(api, accumulate=True, taken_at=that_day)["result"]["triggers"] == 30_000


def test_the_slips_that_the_first_release_stored_can_be_mended(database_url, tmp_path):
    with opened(restored(FORMATS / "0001-slips", database_url, tmp_path)) as api:
        rows = {row["pmt"]: row for row in ok(api.get("/v1/pmts"))["items"]}
        assert rows["PA100"]["dark_rate_hz"] == pytest.approx(3e4)
        assert rows["whole"]["failed_limits"] == ["min_pde"]
        summary = ok(api.get("/v1/pmts/whole"))["scans"][0]["summary"]
        for name in ("gain", "peak_to_valley"):
            assert rows["whole"][name] == summary[name]["value"]

        early = measurement(pmt="1970", id="too-early", taken_at="1970-01-01T00:10:00+08:00")
        ok(api.post("/v1/measurements", json=early))
        assert ok(api.put("/v1/pmts/1970/scans/s/dark", json=COUNTS))["points_updated"] == 1

        for point in range(2):
            post(api, point, pmt="PA100", scan="retest", led={"photons": 50})
        tube = ok(api.get("/v1/pmts/PA100"))
        assert (tube["status"], "'pa100'" in tube["reasons"][-1]) == ("failed", True)
        move = {"pmt": "PA100", "scan": "twin", "reason": "One tube."}
        assert len(ok(api.post("/v1/pmts/pa100/scans/s/move", json=move))["scans"]) == 3
        assert post(api, pmt="pa100", scan="more")["pmt"] == "PA100"


def test_recompute_gives_stored_scans_their_joint_results_on_two_cores(database_url, tmp_path):
    url = restored(FORMATS / "0001-slips", database_url, tmp_path)
    Database(url).close()
    done = run_pecal("recompute", "--workers", 2, "--database", url)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Joint results that changed: 8." in done.stdout
    with opened(url) as api:
        scan = ok(api.get("/v1/pmts/whole/scans/s"))
        assert scan["status"] == "failed"
        assert all(point["joint"] for point in scan["points"])


def test_the_migration_folds_serials_as_the_service_does():
    migration = runpy.run_path(Path(__file__).parents[2] / "migrations/versions" / SECOND)
    for code in range(0x20, 0x10000):
        serial = f"e{chr(code)}1"
        assert migration["_serial_key"](serial) == serial_key(serial)
