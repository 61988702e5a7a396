"""What pecal needs of each connection, whatever the server, the role or a pooler has set."""

from typing import Any

from sqlalchemy import Connection

from pecal_service._errors import SetupError

_SQLITE = (
    "PRAGMA foreign_keys = ON",
    "PRAGMA synchronous = FULL",
    "PRAGMA fullfsync = ON",
    # The log grows while a backup reads; this gives the room back.
    f"PRAGMA journal_size_limit = {64 << 20}",
)
# A pooler carries these along from one of its connections to the next, and no others.
_NOTATION = "SET DateStyle = ISO; SET TimeZone = UTC; SET standard_conforming_strings = on"
_FOR_WRITING = (
    # Only raised from off: stricter levels are the administrator's choice.
    "SELECT set_config('synchronous_commit', 'on', {local})"
    " WHERE current_setting('synchronous_commit') = 'off';"
    "SELECT set_config('lock_timeout', '{lock_wait_ms}', {local}),"
    # A frozen worker must not keep the write lock for ever.
    " set_config('idle_in_transaction_session_timeout', '10min', {local})"
)
_BEGIN_WRITE = "BEGIN ISOLATION LEVEL READ COMMITTED"
_UNICODE_ENCODINGS = ("UTF8", "SQL_ASCII")  # The second stores whatever bytes it gets.


def _set_up_postgresql(driver: Any, name: str, lock_wait_ms: int) -> str:
    encoding, float_digits, process = driver.execute(
        "SELECT current_setting('server_encoding'), current_setting('extra_float_digits'),"
        " pg_backend_pid()"
    ).fetchone()
    if encoding not in _UNICODE_ENCODINGS:
        raise SetupError(
            f"{name} has the encoding {encoding}, which cannot hold every name. Make a database "
            "with `createdb --encoding=UTF8 --locale=C --template=template0`; pg_dump and "
            "pg_restore bring a campaign over"
        )
    driver.execute(_NOTATION)
    # A pooler greets with a process number of its own making.
    pooled = process != driver.info.backend_pid
    for_writing = _FOR_WRITING.format(local=pooled, lock_wait_ms=lock_wait_ms)
    if not pooled:
        driver.execute(f"SET extra_float_digits = 3; {for_writing}")
        return _BEGIN_WRITE
    if int(float_digits) < 1:
        raise SetupError(
            f"{name} rounds numbers, and behind a pooler pecal cannot change that; "
            "run `ALTER ROLE CURRENT_USER SET extra_float_digits = 1` and restart the pooler"
        )
    # Each transaction may get another session, so nothing can be left in one.
    driver.prepare_threshold = None
    return f"{_BEGIN_WRITE}; {for_writing}"


def set_up_session(driver: Any, record: Any, *, sqlite: bool, name: str, lock_wait_s: int) -> None:
    if sqlite:
        for statement in (f"PRAGMA busy_timeout = {1000 * lock_wait_s}", *_SQLITE):
            driver.execute(statement)
        record.info["begin_write"] = "BEGIN IMMEDIATE"
    else:
        record.info["begin_write"] = _set_up_postgresql(driver, name, 1000 * lock_wait_s)
    driver.commit()


def begin_write(connection: Connection) -> None:
    driver: Any = connection.connection.driver_connection
    driver.execute(connection.info["begin_write"])


def allow_long_work(connection: Connection) -> None:
    """Lift a site's time limits for this transaction: a migration, an export or an import."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(
            "SELECT set_config(name, '0', true) FROM pg_settings WHERE name IN"
            " ('statement_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout')"
        )
