"""Database URLs, and engines whose commits are durable."""

import importlib.util
import selectors
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DisconnectionError

from pecal import InputError
from pecal_service._errors import SetupError
from pecal_service._storage.sessions import set_up_session

LOCK_WAIT_SECONDS = 20

_POSTGRESQL_DEFAULTS = {
    "connect_timeout": "5",
    # A server that vanishes without closing its connections must not hang requests.
    "keepalives_idle": "30",
    "tcp_user_timeout": "30000",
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
    query = {**_POSTGRESQL_DEFAULTS, **url.query, "client_encoding": "utf8"}
    return url.set(drivername="postgresql+psycopg", query=query)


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
    def set_up(driver: Any, record: Any) -> None:
        try:
            name, sqlite = describe_url(url), backend == "sqlite"
            set_up_session(driver, record, sqlite=sqlite, name=name, lock_wait_s=LOCK_WAIT_SECONDS)
        except BaseException:
            driver.close()
            raise

    if backend == "postgresql":
        event.listen(engine, "checkout", _replace_if_closed)
    return engine
