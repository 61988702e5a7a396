"""What earlier releases stored, as they recorded it in `formats/`."""

import gzip
import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from alembic.runtime.migration import MigrationContext
from sqlalchemy import MetaData, insert, select

from pecal_service._access import keys
from pecal_service._roles import Role
from pecal_service._storage import engines, schema
from tests.operations.sample_campaign import CONFIG
from tests.support.api import in_process
from tests.support.postgres import binaries

FORMATS = Path(__file__).with_name("formats")


def recorded_views(folder):
    return json.loads(gzip.decompress((folder / "views.json.gz").read_bytes()))


def content_of(url):
    if file := engines.sqlite_file(engines.parse_url(url)):
        return file.read_bytes()
    dump = subprocess.check_output([binaries() / "pg_dump", url], text=True)
    # The lines with a backslash hold a random token.
    return [line for line in dump.splitlines() if not line.startswith("\\")]


def assert_holds(present, recorded, where=""):
    """Later releases may add fields, and word reasons otherwise. A running scan has stalled."""
    if isinstance(recorded, dict):
        # Schema 0002's yield counted reference tubes.
        for name in recorded.keys() - {
            "reasons",
            "checkpoint",
            "stalled",
            "expected_end_at",
            "yield",
        }:
            assert_holds(present[name], recorded[name], f"{where} {name}")
    elif isinstance(recorded, list):
        for ours, theirs in zip(present, recorded, strict=True):
            assert_holds(ours, theirs, where)
    else:
        assert present == pytest.approx(recorded), where


def copy_into_its_own_schema(file, url):
    """So that PostgreSQL runs the migrations itself, on the recorded rows."""
    source, target = (engines.make_engine(engines.parse_url(each)) for each in (str(file), url))
    with source.connect() as old, target.connect() as new:
        revision = MigrationContext.configure(old).get_current_revision()
        schema.upgrade(new, revision)
        new.exec_driver_sql("DELETE FROM campaign")
        new.exec_driver_sql("SET TIME ZONE 'UTC'")
        recorded = MetaData()
        recorded.reflect(old, only=lambda name, _: name != "alembic_version")
        for table in recorded.sorted_tables:
            if rows := old.execute(select(table)).mappings().all():
                new.execute(insert(table), rows)
    source.dispose()
    target.dispose()


def restored(folder, database_url, tmp_path):
    file = tmp_path / "recorded.db"
    file.write_bytes(gzip.decompress((folder / "campaign.db.gz").read_bytes()))
    if not database_url.startswith("postgresql"):
        return str(file)
    copy_into_its_own_schema(file, database_url)
    return database_url


@contextmanager
def opened(url):
    with in_process(url, CONFIG) as api:
        key = keys.create_key(api.campaign.database, "later", Role.OPERATOR)
        api.headers["Authorization"] = f"Bearer {key}"
        yield api
