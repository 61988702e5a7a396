"""Filling an empty database of either kind with a whole campaign's rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from sqlalchemy import Connection, Row, Select, Table, delete, insert, select

from pecal_service._errors import SetupError
from pecal_service._storage import schema
from pecal_service._storage.database import Database, Transaction, first_line
from pecal_service._storage.sessions import allow_long_work
from pecal_service._storage.statements import Prepared, driver_connection

# Few, since a row may hold a million charges.
_ROWS_AT_ONCE = 50

Progress = Callable[[int, int], None]
Rows = Iterable[Sequence[Any]]


def stream_rows(connection: Connection, query: Select[Any]) -> Iterator[Row[Any]]:
    with connection.execute(query.execution_options(yield_per=_ROWS_AT_ONCE)) as rows:
        yield from rows


class Tally:
    """Counts rows as they pass, and now and then tells `progress` how many of all are done."""

    def __init__(self, total: int, progress: Progress) -> None:
        self._total, self._progress, self._done = total, progress, 0

    def count(self, rows: Rows) -> Iterator[Sequence[Any]]:
        for row in rows:
            yield row
            self._done += 1
            if self._done % _ROWS_AT_ONCE == 0:
                self._progress(self._done, self._total)


def _copy_to_postgresql(connection: Connection, table: Table, rows: Rows) -> None:
    columns = ", ".join(map(connection.dialect.identifier_preparer.quote, table.c.keys()))
    statement = f"COPY {table.name} ({columns}) FROM STDIN"
    with driver_connection(connection).cursor().copy(statement) as copy:
        for row in rows:
            copy.write_row(row)
    # Without statistics the first queries would be planned as for an empty table.
    connection.exec_driver_sql(f"ANALYZE {table.name}")


def _insert_into_sqlite(connection: Connection, table: Table, rows: Rows) -> None:
    statement, names = Prepared(insert(table)), table.c.keys()
    named = (dict(zip(names, row, strict=True)) for row in rows)
    while batch := list(islice(named, _ROWS_AT_ONCE)):
        statement.write(connection, *batch)


def _fill_table(connection: Connection, table: Table, rows: Rows) -> None:
    # Hashes are added up, since the two databases sort text differently.
    written = 0

    def hashed() -> Iterator[Sequence[Any]]:
        nonlocal written
        for row in rows:
            written += hash(tuple(row))
            yield row

    sqlite = connection.dialect.name == "sqlite"
    (_insert_into_sqlite if sqlite else _copy_to_postgresql)(connection, table, hashed())
    if sum(hash(tuple(row)) for row in stream_rows(connection, select(table))) != written:
        raise SetupError(f"the table {table.name} reads back changed, so nothing was copied")


def fill(
    target: Database, transaction: Transaction, revision: str, rows_of: Callable[[Table], Rows]
) -> None:
    """Write every table of that schema, check it by reading it back, and then migrate.

    A row has its values in the order of the table's columns.
    """
    if transaction.counter:
        raise SetupError(f"{target.name} already holds a campaign or a key; give an empty one")
    connection = transaction.connection
    allow_long_work(connection)
    try:
        if revision != target.revision:
            schema.start_again_at(connection, revision)
        tables = schema.tables_at(revision).sorted_tables
        for table in reversed(tables):
            connection.execute(delete(table))
        for table in tables:
            _fill_table(connection, table, rows_of(table))
        if revision != target.revision:
            schema.upgrade(connection)
    except connection.dialect.loaded_dbapi.Error as error:
        raise SetupError(f"nothing was copied to {target.name}: {first_line(error)}") from None
