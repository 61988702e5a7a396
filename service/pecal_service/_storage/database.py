"""Reading and writing, the same on SQLite and on PostgreSQL."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Self

from sqlalchemy import Connection, exc, false, select, update

from pecal_service._errors import SetupError, UnavailableError
from pecal_service._storage import engines, schema
from pecal_service._storage.sessions import begin_write
from pecal_service._storage.statements import Prepared, driver_connection
from pecal_service._storage.tables import campaign

_GAP_SECONDS = 0.005
# As long as a client's longest pause, so that it is remembered for as long as stations keep trying.
_FULL_DISK_MEMORY_SECONDS = 60

_COUNTER = Prepared(select(campaign.c.counter))
_LOCK_COUNTER = Prepared(select(campaign.c.counter).with_for_update())
_SAVE_COUNTER = Prepared(update(campaign))
_WRITE_NOTHING = Prepared(update(campaign).where(false()))


@dataclass
class Transaction:
    """The one write in progress in the whole campaign."""

    connection: Connection
    key_id: int | None
    now: datetime
    counter: int
    # Work that follows the commit, in the same request but outside the lock.
    afterwards: list[Callable[["Database"], None]] = field(default_factory=list)

    def next_id(self) -> int:
        """Ids and revisions grow in commit order, so a poller can never skip one."""
        self.counter += 1
        return self.counter


def first_line(error: Exception) -> str:
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def _is_disk_full(error: BaseException | None) -> bool:
    cause = getattr(error, "orig", error)
    code = getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None)
    return code in ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "53100")


class Database:
    def __init__(
        self, url: str, *, create: bool = True, outdated: schema.Outdated = "migrate"
    ) -> None:
        """Without `create`, a missing or empty database is an error."""
        self.url = engines.parse_url(url)
        self.name = engines.describe_url(self.url)
        self.file = engines.sqlite_file(self.url)
        if self.file and create:
            self.file.parent.mkdir(parents=True, exist_ok=True)
        elif self.file:
            engines.require_file(self.file)
        self._engine = engines.make_engine(self.url)
        driver = self._engine.dialect.loaded_dbapi
        # PostgreSQL calls it internal when it has become a read-only standby.
        self._outages = (driver.OperationalError, driver.InterfaceError, driver.InternalError)
        # Threads queue here in turn, where SQLite would let them poll.
        self._writer, self._next_writer = threading.Lock(), threading.Lock()
        self._full_until = 0.0
        try:
            self.revision = schema.prepare(self._engine, create=create, outdated=outdated)
        except exc.DBAPIError as error:
            self.close()
            raise SetupError(f"cannot open {self.name}: {first_line(error)}") from None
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
        except Exception as error:
            if isinstance(getattr(error, "orig", error), (exc.TimeoutError, *self._outages)):
                raise UnavailableError(first_line(error)) from error
            raise

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection whose statements all see one moment."""
        with self.connect() as connection:
            driver = driver_connection(connection)
            driver.execute(
                "BEGIN" if self.file else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
            )
            yield connection
            # A rollback would make psycopg forget its prepared statements.
            driver.commit()

    def _await_turn(self) -> None:
        """Through a second lock, so that a thread that writes in a loop cannot jump the queue."""
        deadline = time.monotonic() + engines.LOCK_WAIT_SECONDS
        with self._next_writer:
            if not self._writer.acquire(timeout=max(0, deadline - time.monotonic())):
                raise UnavailableError("other writes hold the database")

    @contextmanager
    def write(self, key_id: int | None = None) -> Iterator[Transaction]:
        """Writers take turns, across all processes. On leaving, the write is on disk."""
        self._await_turn()
        try:
            with self.connect() as connection:
                begin_write(connection)
                start = _LOCK_COUNTER.first(connection).counter
                transaction = Transaction(connection, key_id, datetime.now(UTC), start)
                yield transaction
                if transaction.counter != start:
                    _SAVE_COUNTER.write(connection, {"counter": transaction.counter})
                driver_connection(connection).commit()
            self._full_until = 0.0
        except UnavailableError as error:
            if _is_disk_full(error.__cause__):
                self._full_until = time.monotonic() + _FULL_DISK_MEMORY_SECONDS
            raise
        finally:
            self._writer.release()
        for work in transaction.afterwards:
            work(self)

    def give_way(self) -> None:
        """Call between writes in a loop. Other processes poll for SQLite's lock, and need a gap."""
        if self.file:
            time.sleep(_GAP_SECONDS)

    def check(self) -> None:
        """Go the way of a write as far as one can without waiting for other writers."""
        if time.monotonic() < self._full_until:
            raise UnavailableError("the last write found the disk full")
        with self.connect() as connection:
            latest_revision(connection)
            if not self.file:
                begin_write(connection)
                _WRITE_NOTHING.write(connection, {"counter": 0})
                driver_connection(connection).commit()


def latest_revision(connection: Connection) -> int:
    revision: int = _COUNTER.first(connection).counter
    return revision
