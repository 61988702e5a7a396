"""Copying a whole campaign from SQLite into an empty PostgreSQL database."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import psycopg
from sqlalchemy import Connection, Row, Table, delete, func, select

from pecal_service._errors import SetupError
from pecal_service._storage.database import Database
from pecal_service._storage.statements import driver_connection
from pecal_service._storage.tables import campaign, metadata

_ROWS_AT_ONCE = 200

Progress = Callable[[int, int], None]


def _rows(connection: Connection, table: Table) -> Iterator[Row[Any]]:
    with connection.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE)) as rows:
        yield from rows


def _digest(row: Sequence[object]) -> int:
    """Added up over a table, since the two databases sort text differently."""
    return hash(tuple(row))


def _copy_table(
    source: Connection, target: Connection, table: Table, advance: Callable[[], None]
) -> None:
    quote = target.dialect.identifier_preparer.quote
    columns = ", ".join(quote(column.name) for column in table.columns)
    written = 0
    with (
        driver_connection(target).cursor().copy(f"COPY {table.name} ({columns}) FROM STDIN") as copy
    ):
        for row in _rows(source, table):
            copy.write_row(row)
            written += _digest(row)
            advance()
    if sum(map(_digest, _rows(target, table))) != written:
        raise SetupError(f"the table {table.name} reads back changed, so nothing was moved")


def _commits_by_others(source: Connection) -> int:
    version: int = source.exec_driver_sql("PRAGMA data_version").scalar_one()
    return version


def move_campaign(source: Database, target: Database, progress: Progress) -> int:
    """One transaction, checked by reading it back. Returns the number of rows."""
    with source.read() as old, target.write() as transaction:
        new = transaction.connection
        if transaction.counter:
            raise SetupError(f"{target.name} already holds a campaign or a key; give an empty one")
        tables = metadata.sorted_tables
        total = sum(old.execute(select(func.count()).select_from(t)).scalar_one() for t in tables)
        before, done = _commits_by_others(old), 0

        def advance() -> None:
            nonlocal done
            done += 1
            if done % _ROWS_AT_ONCE == 0:
                progress(done, total)

        new.execute(delete(campaign))
        try:
            for table in tables:
                _copy_table(old, new, table, advance)
        except psycopg.Error as error:
            cause = str(error).partition("\n")[0]
            raise SetupError(f"nothing was moved to {target.name}: {cause}") from None
        # Without statistics the first queries would be planned as for empty tables.
        new.exec_driver_sql(f"ANALYZE {', '.join(table.name for table in tables)}")
        driver_connection(old).commit()
        if _commits_by_others(old) != before:
            raise SetupError(
                f"{source.name} was written to meanwhile, so nothing was moved; "
                "stop the service and run this again"
            )
    return total
