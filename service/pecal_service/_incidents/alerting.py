"""Telling each receiver of every opening and closing, in their order.

The incidents are the queue, and a receiver's row says how far it has got. So a request does
nothing for an alert, and no crash loses one. One that a crash interrupts may arrive twice.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from pecal_service._background import repeating
from pecal_service._config import Alerts
from pecal_service._incidents.listing import incident_of
from pecal_service._incidents.receivers import (
    TIMEOUT_SECONDS,
    Alert,
    NotDeliveredError,
    Receiver,
    receivers_of,
)
from pecal_service._storage import Database
from pecal_service._storage.tables import alert_receivers, incidents

_POLL_SECONDS = 1.0
_LEASE = timedelta(seconds=3 * TIMEOUT_SECONDS)
# Each pause is this much longer than the last, so about a quarter of the outage so far.
_PAUSE_GROWTH = 1.3
_LONGEST_PAUSE = timedelta(minutes=5)
_MOST_REFUSALS = 10

_incident, _receiver = incidents.c, alert_receivers.c
_log = logging.getLogger("pecal")


def enrol_receivers(database: Database, alerts: Alerts, config_file: Path | None) -> None:
    """At a start. A new receiver is told of the open incidents, and a known one tried at once."""
    wanted = {receiver.fingerprint for receiver in receivers_of(alerts)}
    with database.connect() as connection:
        if not wanted and connection.execute(select(alert_receivers)).first() is None:
            return
    with database.write() as transaction:
        connection = transaction.connection
        connection.execute(delete(alert_receivers).where(_receiver.fingerprint.not_in(wanted)))
        afresh = {"due_at": transaction.now, "failures": 0}
        start = {"since_revision": transaction.counter, "told_revision": 0, **afresh}
        for fingerprint in wanted - set(connection.scalars(select(_receiver.fingerprint))):
            connection.execute(insert(alert_receivers).values(fingerprint=fingerprint, **start))
        file = config_file and str(config_file.resolve())
        connection.execute(update(alert_receivers).values(config_file=file, **afresh))


def file_of_receivers(database: Database) -> Path | None:
    """The configuration that last named receivers."""
    with database.connect() as connection:
        file = connection.scalar(select(func.max(_receiver.config_file)))
    return Path(file) if file else None


def _untold(state: Any) -> tuple[ColumnElement[bool], ColumnElement[bool]]:
    """The conditions for the openings, and for the closings, that a receiver has yet to hear."""
    closing = _incident.closed_revision
    concerns_it = closing.is_(None) | (closing > state.since_revision)
    return (
        (_incident.id > state.told_revision) & concerns_it,
        closing > max(state.told_revision, state.since_revision),
    )


def count_waiting(connection: Connection) -> int:
    return sum(
        connection.execute(select(func.count()).where(condition)).scalar_one()
        for state in connection.execute(select(alert_receivers)).all()
        for condition in _untold(state)
    )


def _next_due(connection: Connection, receiver: Receiver) -> tuple[int, Alert, int] | None:
    """The next alert with its revision before it, and the receiver's failures in a row."""
    own = select(alert_receivers).where(_receiver.fingerprint == receiver.fingerprint)
    state, now = connection.execute(own).first(), datetime.now(UTC)
    # A time further ahead than any pause was set before the clock was put back.
    if state is None or now < state.due_at <= now + _LONGEST_PAUSE:
        return None
    opened, closed = (
        connection.execute(select(incidents).where(condition).order_by(order).limit(1)).first()
        for condition, order in zip(
            _untold(state), (_incident.id, _incident.closed_revision), strict=True
        )
    )
    if opened and not (closed and closed.closed_revision < opened.id):
        as_it_was = dict(incident_of(opened)) | {"closed_at": None, "closing_note": None}
        return opened.id, Alert(event="opened", **as_it_was), state.failures
    if closed:
        alert = Alert(event="closed", **dict(incident_of(closed)))
        return closed.closed_revision, alert, state.failures
    return None


def _note(connection: Connection, receiver: Receiver, pause: timedelta, **state: int) -> None:
    own = update(alert_receivers).where(_receiver.fingerprint == receiver.fingerprint)
    connection.execute(own.values(due_at=datetime.now(UTC) + pause, **state))


def _claim(database: Database, receiver: Receiver) -> tuple[int, Alert, int] | None:
    with database.connect() as connection:
        if _next_due(connection, receiver) is None:
            return None
    with database.write() as transaction:
        if due := _next_due(transaction.connection, receiver):
            _note(transaction.connection, receiver, _LEASE)
        return due


def _deliver(receiver: Receiver, alert: Alert, failures: int) -> bool:
    """Whether the receiver is done with this alert."""
    try:
        receiver.send(alert)
    except NotDeliveredError as error:
        if error.refused and failures + 1 >= _MOST_REFUSALS:
            _log.error("%s keeps refusing incident %d: %s", receiver.name, alert.id, error)
            return True
        if not failures:
            _log.warning("%s was not reached, and will be tried again: %s", receiver.name, error)
        return False
    if failures:
        _log.info("%s is reached again", receiver.name)
    return True


def _work_off(database: Database, receiver: Receiver, stop: threading.Event) -> None:
    while not stop.is_set() and (due := _claim(database, receiver)):
        revision, alert, failures = due
        pause, state = timedelta(), {"told_revision": revision, "failures": 0}
        if not _deliver(receiver, alert, failures):
            pause = min(timedelta(seconds=_PAUSE_GROWTH ** min(failures, 50)), _LONGEST_PAUSE)
            state = {"failures": failures + 1}
        with database.write() as transaction:
            _note(transaction.connection, receiver, pause, **state)


@contextmanager
def alert_senders(database: Database, alerts: Alerts) -> Iterator[None]:
    """A thread for each receiver, so that one that hangs delays no other."""
    with ExitStack() as running:
        for receiver in receivers_of(alerts):
            work = partial(_work_off, database, receiver)
            running.enter_context(repeating(f"sending to {receiver.name}", work, _POLL_SECONDS))
        yield
