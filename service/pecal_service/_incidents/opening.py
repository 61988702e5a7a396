"""Opening and closing incidents, in the transaction that stores their cause."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, bindparam, func, insert, select, update

from pecal_service._storage import Database, Prepared, Transaction
from pecal_service._storage.tables import incidents

Kind = Literal[
    "dead_led",
    "light_leak",
    "scan_aborted",
    "scan_stalled",
    "suspect_station",
    "analysis_failed",
    "pass_withdrawn",
]

_incident = incidents.c
_OPEN = (_incident.kind == bindparam("kind")) & _incident.closed_revision.is_(None)
_FIND = Prepared(select(_incident.id).where(_OPEN, _incident.subject == bindparam("subject")))
_SUBJECTS = Prepared(select(_incident.subject).where(_OPEN))
_INSERT = Prepared(insert(incidents))
_UPDATE = Prepared(update(incidents).where(_incident.id == bindparam("incident")))


def open_incident(
    transaction: Transaction,
    kind: Kind,
    *,
    subject: str,
    station: str | None,
    message: str,
    pmt: str | None = None,
    scan: str | None = None,
) -> None:
    """Does nothing while one of this kind is open for the `subject`, which users never see."""
    if _FIND.first(transaction.connection, kind=kind, subject=subject):
        return
    row = {"id": transaction.next_id(), "kind": kind, "subject": subject, "station": station}
    row |= {"pmt": pmt, "scan": scan, "message": message}
    _INSERT.write(transaction.connection, {**row, "opened_at": transaction.now})


def _close(transaction: Transaction, incident_id: int, note: str | None) -> None:
    closing = {"closed_at": transaction.now, "closed_revision": transaction.next_id()}
    _UPDATE.write(
        transaction.connection, {**closing, "closing_note": note, "incident": incident_id}
    )


def close_incident(
    transaction: Transaction, kind: Kind, *, subject: str, note: str | None = None
) -> None:
    """Does nothing if none is open. The `note` says what ended it."""
    if found := _FIND.first(transaction.connection, kind=kind, subject=subject):
        _close(transaction, found.id, note)


def station_subject(station: str | None) -> str:
    return station or ""


def led_subject(station: str | None, channel: int) -> str:
    return f"{channel} {station_subject(station)}"


def close_after_scan(
    transaction: Transaction, station: str | None, serial: str, lit_channels: Iterable[int]
) -> None:
    """A station's newest scan has finished, and these LEDs gave good points in it."""
    lit = list(lit_channels)
    ended: list[tuple[Kind, str]] = [("scan_aborted", serial)]
    ended += [("light_leak", station_subject(station))] if lit else []
    ended += [("dead_led", led_subject(station, channel)) for channel in lit]
    for kind, subject in ended:
        close_incident(transaction, kind, subject=subject, note=f"A scan of {serial} went well.")


def open_subjects(connection: Connection, kind: Kind) -> set[str]:
    return {row.subject for row in _SUBJECTS.all(connection, kind=kind)}


def last_closed_at(connection: Connection, kind: Kind, subject: str) -> datetime | None:
    same = (_incident.kind == kind) & (_incident.subject == subject)
    at: datetime | None = connection.scalar(select(func.max(_incident.closed_at)).where(same))
    return at


def close_by_operator(database: Database, incident_id: int, note: str, key_id: int | None) -> None:
    """Does nothing if it is closed already."""
    still_open = (_incident.id == incident_id) & _incident.closed_revision.is_(None)
    with database.write(key_id) as transaction:
        if transaction.connection.scalar(select(_incident.id).where(still_open)):
            _close(transaction, incident_id, note)
