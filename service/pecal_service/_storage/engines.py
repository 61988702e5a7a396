"""Database URLs, and engines whose commits are durable."""

import importlib.util
import selectors
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DisconnectionError

from pecal import InputError
from pecal_service._errors import SetupError

LOCK_WAIT_SECONDS = 20

_POSTGRESQL_DEFAULTS = {
    "client_encoding": "utf8",
    "connect_timeout": "5",
    # A server that vanishes without closing its connections must not hang requests.
    "keepalives_idle": "30",
    "tcp_user_timeout": "30000",
}
_SESSION_SETUP = {
    "sqlite": (
        "PRAGMA busy_timeout = {lock_wait_ms}",
        "PRAGMA foreign_keys = ON",
        "PRAGMA synchronous = FULL",
        "PRAGMA fullfsync = ON",
        # The log grows while a backup reads; this gives the room back.
        f"PRAGMA journal_size_limit = {64 << 20}",
    ),
    "postgresql": (
        # Only raised from off: stricter levels are the administrator's choice.
        "SELECT set_config('synchronous_commit', 'on', false)"
        " WHERE current_setting('synchronous_commit') = 'off'",
        "SET lock_timeout = {lock_wait_ms}",
        # A frozen worker must not keep the write lock for ever.
        "SET idle_in_transaction_session_timeout = '10min'",
    ),
}


def _sqlite_url(path: str | None) -> URL:
    if not path or path == ":memory:":
        raise InputError("database: SQLite needs a file, as in sqlite:///pecal.db")
    return URL.create("sqlite", database=str(Path(path).expanduser().absolute()))


def parse_url(text: str) -> URL:
    """A URL or a plain path. No message repeats it, since it may hold a password."""
    if "://" not in text:
        if "@" in text or "password=" in text:
            raise InputError("database: a URL starts with postgresql:// or sqlite:///")
        return _sqlite_url(text)
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InputError("database: not a valid URL") from None
    backend = url.drivername.partition("+")[0]
    if backend == "sqlite":
        return _sqlite_url(None if url.host else url.database)
    if backend not in ("postgresql", "postgres"):
        raise InputError("database: only sqlite:/// and postgresql:// URLs are supported")
    if "@" in f"{url.host}{url.database}":
        raise InputError("database: write an @ in the password as %40")
    if importlib.util.find_spec("psycopg") is None:
        raise SetupError("PostgreSQL needs the extra `postgres`: pip install 'psycopg[binary]'")
    return url.set(drivername="postgresql+psycopg", query={**_POSTGRESQL_DEFAULTS, **url.query})


def describe_url(url: URL) -> str:
    """The URL without anything secret."""
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    return str(URL.create("postgresql", url.username, None, url.host, url.port, url.database))


def sqlite_file(url: URL) -> Path | None:
    return Path(str(url.database)) if url.get_backend_name() == "sqlite" else None


def require_file(file: Path) -> None:
    if not file.is_file():
        raise SetupError(f"there is no database at {file}; give --database")


def _replace_if_closed(connection: Any, _record: Any, _proxy: Any) -> None:
    """An idle connection has something to read only if the server has ended it.

    This finds a restart as a ping would, without the round trip.
    """
    if connection.closed:
        raise DisconnectionError
    with selectors.DefaultSelector() as selector:
        selector.register(connection, selectors.EVENT_READ)
        if selector.select(timeout=0):
            raise DisconnectionError


def make_engine(url: URL) -> Engine:
    """An engine that begins no transaction by itself: Database says how each one begins."""
    backend = url.get_backend_name()
    engine = create_engine(
        url,
        isolation_level="AUTOCOMMIT",
        hide_parameters=True,
        pool_use_lifo=True,
        pool_size=10,
        max_overflow=15,
        pool_timeout=LOCK_WAIT_SECONDS,
    )

    @event.listens_for(engine, "connect")
    def set_up_session(connection: Any, _record: Any) -> None:
        for statement in _SESSION_SETUP[backend]:
            connection.execute(statement.format(lock_wait_ms=1000 * LOCK_WAIT_SECONDS))
        connection.commit()

    if backend == "postgresql":
        event.listen(engine, "checkout", _replace_if_closed)
    return engine
