"""Reading and writing, the same on SQLite and on PostgreSQL."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

from sqlalchemy import Connection, Table, bindparam, exc, select, update
from sqlalchemy.dialects import postgresql, sqlite

from pecal_service._errors import SetupError, UnavailableError
from pecal_service._storage import engines, schema
from pecal_service._storage.tables import campaign

Values = dict[str, Any]

_COUNTER = select(campaign.c.counter)
_LOCK_COUNTER = _COUNTER.with_for_update()
_SAVE_COUNTER = update(campaign).values(counter=bindparam("reached"))


@dataclass
class Transaction:
    """The one write in progress in the whole campaign."""

    connection: Connection
    key_id: int | None
    now: datetime
    counter: int

    def next_id(self) -> int:
        """Ids and revisions grow in commit order, so a poller can never skip one."""
        self.counter += 1
        return self.counter


class Upsert:
    """Insert rows, or on meeting their primary key replace them or add to them."""

    def __init__(self, table: Table, *, add: bool = False) -> None:
        self._statements = {}
        for name, dialect in (("sqlite", sqlite), ("postgresql", postgresql)):
            insert = dialect.insert(table)
            changes = {
                column.name: column + insert.excluded[column.name]
                if add
                else insert.excluded[column.name]
                for column in table.columns
                if not column.primary_key
            }
            self._statements[name] = insert.on_conflict_do_update(
                index_elements=table.primary_key, set_=changes
            )

    def __call__(self, connection: Connection, rows: list[Values]) -> None:
        if rows:
            connection.execute(self._statements[connection.dialect.name], rows)


def driver_connection(connection: Connection) -> Any:
    return connection.connection.driver_connection


def _first_line(error: exc.SQLAlchemyError) -> str:
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


class Database:
    def __init__(self, url: str, *, create: bool = True) -> None:
        """Open and migrate. Without `create`, a missing or empty database is an error."""
        self.url = engines.parse_url(url)
        self.name = engines.describe_url(self.url)
        self.file = engines.sqlite_file(self.url)
        if self.file and create:
            self.file.parent.mkdir(parents=True, exist_ok=True)
        elif self.file:
            engines.require_file(self.file)
        self._engine = engines.make_engine(self.url)
        # Threads queue here in turn, where SQLite would let them poll.
        self._writer = threading.Lock()
        try:
            schema.migrate(self._engine, create=create)
        except exc.DBAPIError as error:
            self.close()
            raise SetupError(f"cannot open {self.name}: {_first_line(error)}") from None
        except SetupError:
            self.close()
            raise

    def close(self) -> None:
        self._engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """A connection outside any transaction: each statement sees the latest commit."""
        try:
            with self._engine.connect() as connection:
                yield connection
        except (exc.OperationalError, exc.InterfaceError, exc.TimeoutError) as error:
            raise UnavailableError(_first_line(error)) from error

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection whose statements all see one moment."""
        with self.connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.file else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
            )
            yield connection

    @contextmanager
    def write(self, key_id: int | None = None) -> Iterator[Transaction]:
        """Writers take turns, across all processes. On leaving, the write is on disk."""
        if not self._writer.acquire(timeout=engines.LOCK_WAIT_SECONDS):
            raise UnavailableError("other writes hold the database")
        try:
            with self.connect() as connection:
                connection.exec_driver_sql(
                    "BEGIN IMMEDIATE" if self.file else "BEGIN ISOLATION LEVEL READ COMMITTED"
                )
                start = connection.execute(_LOCK_COUNTER).scalar_one()
                transaction = Transaction(connection, key_id, datetime.now(UTC), start)
                yield transaction
                if transaction.counter != start:
                    connection.execute(_SAVE_COUNTER, {"reached": transaction.counter})
                connection.commit()
        finally:
            self._writer.release()

    def check(self) -> None:
        with self.connect() as connection:
            latest_revision(connection)


def latest_revision(connection: Connection) -> int:
    revision: int = connection.execute(_COUNTER).scalar_one()
    return revision
