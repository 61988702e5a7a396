"""Copying a whole campaign from SQLite into an empty PostgreSQL database."""

from sqlalchemy import Connection, func, select

from pecal_service._errors import SetupError
from pecal_service._storage.database import Database
from pecal_service._storage.filling import Progress, Tally, fill, stream_rows
from pecal_service._storage.schema import tables_at
from pecal_service._storage.statements import driver_connection


def _commits_by_others(source: Connection) -> int:
    version: int = source.exec_driver_sql("PRAGMA data_version").scalar_one()
    return version


def move_campaign(source: Database, target: Database, progress: Progress) -> int:
    """One transaction, checked by reading it back. Returns the number of rows."""
    with source.read() as old, target.write() as transaction:
        tables = tables_at(source.revision).sorted_tables
        total = sum(old.execute(select(func.count()).select_from(t)).scalar_one() for t in tables)
        before, tally = _commits_by_others(old), Tally(total, progress)
        fill(
            target,
            transaction,
            source.revision,
            lambda table: tally.count(stream_rows(old, select(table))),
        )
        driver_connection(old).commit()
        if _commits_by_others(old) != before:
            raise SetupError(
                f"{source.name} was written to meanwhile, so nothing was moved; "
                "stop the service and run this again"
            )
    return total
