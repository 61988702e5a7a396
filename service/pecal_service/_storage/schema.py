"""Recognising a database's schema, and bringing it to this release's."""

import time
from functools import cache
from pathlib import Path
from typing import Any, Literal

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, DateTime, Engine, MetaData, create_engine, event, inspect
from sqlalchemy.exc import OperationalError

from pecal_service._errors import SetupError
from pecal_service._storage.engines import LOCK_WAIT_SECONDS, describe_url
from pecal_service._storage.sessions import allow_long_work, begin_write
from pecal_service._storage.tables import UtcTime, metadata

# What to do with a database of an earlier release.
Outdated = Literal["migrate", "leave", "refuse"]

_MIGRATION_LOCK = int.from_bytes(b"pecal")


def _alembic_config(connection: Connection | None) -> Config:
    package = Path(__file__).resolve().parents[1]
    installed, checkout = package / "_migrations", package.parents[1] / "migrations"
    location = installed if installed.is_dir() else checkout
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(location).replace("%", "%%"))
    return config


@cache
def revisions() -> list[str]:
    """The schemas that this release can open, such as 0002, the oldest first."""
    scripts = ScriptDirectory.from_config(_alembic_config(None))
    return [script.revision for script in scripts.walk_revisions()][::-1]


def current_revision() -> str:
    return revisions()[-1]


def upgrade(connection: Connection, revision: str = "head") -> None:
    command.upgrade(_alembic_config(connection), revision)


def start_again_at(connection: Connection, revision: str) -> None:
    """Replace the tables of an empty campaign with those of an earlier schema."""
    metadata.drop_all(connection)
    connection.exec_driver_sql("DROP TABLE alembic_version")
    upgrade(connection, revision)


def _as_declared(_inspector: object, _table: object, column: dict[str, Any]) -> None:
    kind = column["type"]
    column["type"] = UtcTime() if isinstance(kind, DateTime) else kind.as_generic()


def tables_at(revision: str) -> MetaData:
    """The tables of any release, for copying rows that are not to be migrated where they are."""
    if revision == current_revision():
        return metadata
    earlier, engine = MetaData(), create_engine("sqlite://")
    event.listen(earlier, "column_reflect", _as_declared)
    with engine.begin() as connection:
        upgrade(connection, revision)
        earlier.reflect(connection, only=lambda name, _: name != "alembic_version")
    engine.dispose()
    return earlier


def _stored_revision(connection: Connection, *, create: bool) -> str | None:
    """None for an empty database. Refuses one that is not pecal's, or is of a later release."""
    name = describe_url(connection.engine.url)
    tables = set(inspect(connection).get_table_names())
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is None:
        if not create:
            raise SetupError(f"{name} holds no pecal campaign")
        if clash := tables & metadata.tables.keys():
            raise SetupError(f"{name} is another program's: it has a table {min(clash)!r}")
    elif revision not in revisions():
        raise SetupError(
            f"{name} has schema {revision!r}, from a newer release of pecal or another program. "
            "It was left untouched; upgrade pecal to open it."
        )
    return revision


def _use_write_ahead_log(connection: Connection) -> None:
    """SQLite does not wait for the lock that this needs, so two first starts can collide."""
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").close()
        except OperationalError as error:
            if "locked" not in str(error.orig) or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
        else:
            return


def prepare(engine: Engine, *, create: bool, outdated: Outdated) -> str:
    """Returns the schema that the database then has.

    It migrates in one transaction, under a lock, so that servers may start together.
    """
    with engine.connect() as connection:
        sqlite = connection.dialect.name == "sqlite"
        connection.exec_driver_sql("BEGIN" if sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ")
        stored = _stored_revision(connection, create=create)
        connection.rollback()
        if stored not in (None, current_revision()) and outdated != "migrate":
            if outdated == "leave":
                return str(stored)
            raise SetupError(
                f"{describe_url(engine.url)} has the schema of an earlier release ({stored}), and "
                "was left untouched, since that release's server may still be using it. Stop that "
                "server, then run `pecal migrate` or `pecal serve`."
            )
        if sqlite:
            _use_write_ahead_log(connection)
        if stored != current_revision():
            begin_write(connection)
            allow_long_work(connection)
            if not sqlite:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
            upgrade(connection)
            connection.commit()
    return current_revision()
