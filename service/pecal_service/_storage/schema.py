"""Bringing a database to this release's schema."""

import time
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine, inspect
from sqlalchemy.exc import OperationalError

from pecal_service._errors import SetupError
from pecal_service._storage.engines import LOCK_WAIT_SECONDS, describe_url
from pecal_service._storage.sessions import allow_long_work, begin_write
from pecal_service._storage.tables import metadata

_MIGRATION_LOCK = int.from_bytes(b"pecal")


def _alembic_config(connection: Connection | None) -> Config:
    package = Path(__file__).resolve().parents[1]
    installed, checkout = package / "_migrations", package.parents[1] / "migrations"
    location = installed if installed.is_dir() else checkout
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(location).replace("%", "%%"))
    return config


def current_revision() -> str:
    """This release's schema, such as 0002."""
    return str(ScriptDirectory.from_config(_alembic_config(None)).get_current_head())


def _is_current(connection: Connection, *, create: bool) -> bool:
    """Tell an up-to-date database from an empty or outdated one, and refuse any other."""
    name = describe_url(connection.engine.url)
    scripts = ScriptDirectory.from_config(_alembic_config(connection))
    tables = set(inspect(connection).get_table_names())
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is None:
        if not create:
            raise SetupError(f"{name} holds no pecal campaign")
        if clash := tables & metadata.tables.keys():
            raise SetupError(f"{name} is another program's: it has a table {min(clash)!r}")
    elif revision not in {script.revision for script in scripts.walk_revisions()}:
        raise SetupError(
            f"{name} has schema {revision!r}, from a newer release of pecal or another program. "
            "It was left untouched; upgrade pecal to open it."
        )
    return revision == scripts.get_current_head()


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


def migrate(engine: Engine, *, create: bool) -> None:
    """Upgrade in one transaction, under a lock, so that workers may start together."""
    with engine.connect() as connection:
        sqlite = connection.dialect.name == "sqlite"
        connection.exec_driver_sql("BEGIN" if sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ")
        current = _is_current(connection, create=create)
        connection.rollback()
        if sqlite:
            _use_write_ahead_log(connection)
        if current:
            return
        begin_write(connection)
        allow_long_work(connection)
        if not sqlite:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
        command.upgrade(_alembic_config(connection), "head")
        connection.commit()
