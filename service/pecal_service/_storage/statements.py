"""Statements that are compiled once and then go straight to the driver.

Storing a point takes a dozen small statements. Through `Connection.execute` each would cost
several times what the database needs for it, all of it under the write lock.
"""

from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import Boolean, ClauseElement, Connection, Dialect, Select, Table, TypeDecorator
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.sql.compiler import SQLCompiler

Values = dict[str, Any]

_KEPT_BYTES = 65_536


def driver_connection(connection: Connection) -> Any:
    return connection.connection.driver_connection


class _Compiled:
    def __init__(self, statement: ClauseElement, dialect: Dialect, names: Sequence[str]) -> None:
        compiled = statement.compile(dialect=dialect, column_keys=list(names))
        assert isinstance(compiled, SQLCompiler)
        self.sql = compiled.string
        self._order = compiled.positiontup
        binds = {name: bind for bind, name in compiled.bind_names.items()}
        self._constants = {name: bind.value for name, bind in binds.items() if not bind.required}
        self._encoders: dict[str, Callable[[Any], Any]] = {
            name: encode
            for name, bind in binds.items()
            if isinstance(bind.type, TypeDecorator)
            and (encode := bind.type.dialect_impl(dialect).bind_processor(dialect))
        }
        columns = list(statement.selected_columns) if isinstance(statement, Select) else []
        self._decoders: dict[int, Callable[[Any], Any]] = {
            at: decode
            for at, column in enumerate(columns)
            if isinstance(column.type, TypeDecorator | Boolean)
            and (decode := column.type.dialect_impl(dialect).result_processor(dialect, None))
        }
        fields = [str(column.key) for column in columns]
        self._row: Any = namedtuple("Row", fields, rename=True)  # type: ignore[misc]

    def parameters(self, given: Mapping[str, Any]) -> Values | list[Any]:
        values = {**self._constants, **given}
        for name, encode in self._encoders.items():
            values[name] = encode(values[name])
        return values if self._order is None else [values[name] for name in self._order]

    def row(self, found: Sequence[Any]) -> Any:
        values = list(found)
        for at, decode in self._decoders.items():
            values[at] = decode(values[at])
        return self._row._make(values)


class Prepared:
    """An insert or update sets the columns that its values name. Rows are named tuples."""

    def __init__(self, statement: ClauseElement, *, on_postgresql: ClauseElement | None = None):
        self._statements = {
            "sqlite": statement,
            "postgresql": statement if on_postgresql is None else on_postgresql,
        }
        self._known: dict[tuple[str, ...], _Compiled] = {}

    def _compiled(self, dialect: Dialect, values: Values) -> _Compiled:
        key = (dialect.name, *values)
        if key not in self._known:
            self._known[key] = _Compiled(self._statements[dialect.name], dialect, key[1:])
        return self._known[key]

    def _cursor(self, connection: Connection) -> Any:
        return connection.info.pop(self, None) or driver_connection(connection).cursor()

    def _keep(self, connection: Connection, cursor: Any, rows: Sequence[Iterable[object]]) -> None:
        """A psycopg cursor is quicker the next time, but until then it holds its last rows."""
        if len(rows) <= 1 and not any(
            type(value) is bytes and len(value) > _KEPT_BYTES for row in rows for value in row
        ):
            connection.info[self] = cursor

    def all(self, connection: Connection, **values: Any) -> list[Any]:
        compiled, cursor = self._compiled(connection.dialect, values), self._cursor(connection)
        rows = cursor.execute(compiled.sql, compiled.parameters(values)).fetchall()
        self._keep(connection, cursor, rows)
        return [compiled.row(row) for row in rows]

    def first(self, connection: Connection, **values: Any) -> Any:
        return next(iter(self.all(connection, **values)), None)

    def write(self, connection: Connection, *rows: Values) -> None:
        if not rows:
            return
        compiled, cursor = self._compiled(connection.dialect, rows[0]), self._cursor(connection)
        if len(rows) == 1:
            cursor.execute(compiled.sql, compiled.parameters(rows[0]))
        else:
            cursor.executemany(compiled.sql, [compiled.parameters(row) for row in rows])
        self._keep(connection, cursor, [row.values() for row in rows])


def upsert(table: Table, *rows: Values, add: bool = False) -> Prepared:
    """Insert rows, or on meeting their primary key replace them or add to them.

    With `rows` of bound parameters, each set of values is written as all of them.
    """

    def meeting(insert: sqlite.Insert | postgresql.Insert) -> ClauseElement:
        changes = {
            column.name: column + insert.excluded[column.name]
            if add
            else insert.excluded[column.name]
            for column in table.columns
            if not column.primary_key
        }
        filled = insert.values(rows) if rows else insert
        return filled.on_conflict_do_update(index_elements=table.primary_key, set_=changes)

    return Prepared(meeting(sqlite.insert(table)), on_postgresql=meeting(postgresql.insert(table)))
