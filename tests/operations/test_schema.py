"""Making, recognising and upgrading a database."""

import gzip
import json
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
from pecal_service._access import keys
from pecal_service._recording import all_scans, recompute
from pecal_service._roles import Role
from pecal_service._storage import engines
from pecal_service._storage.database import Database
from pecal_service._storage.move import move_campaign
from pecal_service._storage.tables import metadata
from tests.operations.helpers import every_view
from tests.operations.sample_campaign import CONFIG
from tests.support.api import in_process, ok, post
from tests.support.postgres import binaries
from tests.support.server import Server, run_pecal

FORMATS = Path(__file__).with_name("formats")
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
    command, pipe = [sys.executable, "-c", OPEN_ON_A_SIGNAL], subprocess.PIPE
    with ExitStack() as running:
        starters = [
            running.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True))
            for _ in range(2)
        ]
        for starter in starters:
            starter.stdout.readline()
        for starter in starters:
            print(database_url, file=starter.stdin, flush=True)
        assert [starter.wait(60) for starter in starters] == [0, 0]


def content_of(url):
    if file := engines.sqlite_file(engines.parse_url(url)):
        return file.read_bytes()
    dump = subprocess.check_output([binaries() / "pg_dump", url], text=True)
    # The lines with a backslash hold a random token.
    return [line for line in dump.splitlines() if not line.startswith("\\")]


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


def assert_holds(present, recorded, where=""):
    """Later releases may add fields, and word the reasons of an unfinished scan otherwise."""
    if isinstance(recorded, dict):
        for name in recorded.keys() - {"reasons", "checkpoint"}:
            assert_holds(present[name], recorded[name], f"{where} {name}")
    elif isinstance(recorded, list):
        for ours, theirs in zip(present, recorded, strict=True):
            assert_holds(ours, theirs, where)
    else:
        assert present == pytest.approx(recorded), where


@pytest.mark.parametrize("folder", sorted(FORMATS.glob("*")), ids=lambda folder: folder.name)
def test_every_released_format_opens(folder, database_url, tmp_path):
    file = tmp_path / "recorded.db"
    file.write_bytes(gzip.decompress((folder / "campaign.db.gz").read_bytes()))
    url = str(file)
    if database_url.startswith("postgresql"):
        with Database(url) as source, Database(url := database_url) as target:
            move_campaign(source, target, print)

    with in_process(url, CONFIG) as api:
        key = keys.create_key(api.campaign.database, "later", Role.STATION)
        api.headers["Authorization"] = f"Bearer {key}"
        views = every_view(api)
        recorded = json.loads(gzip.decompress((folder / "views.json.gz").read_bytes()))
        assert_holds(views, recorded)

        for scan in all_scans(api.campaign):
            recompute(api.campaign, scan.id)
        assert "analysis_failed" not in api.get("/v1/results").text
        assert post(api, accumulate=True)["result"]["triggers"] == 30_000
