"""Noticing that a running scan has stopped, which no request can tell of."""

from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select

from pecal_service import _incidents
from pecal_service._background import repeating
from pecal_service._campaign import read_warnings
from pecal_service._queries import scan_progress
from pecal_service._recording.scan_warnings import ABORTED
from pecal_service._storage import Database
from pecal_service._storage.tables import measurements, pmts, scans

_POLL_SECONDS = 5
# Points that were measured long ago may be arriving just now, from a spool or a folder.
_LEAST_PAUSE = timedelta(seconds=10)
_MISSED_ARRIVALS = 10
# A scan that was given up before this is no news.
_HORIZON = timedelta(days=3)

_RUNNING = (
    select(
        pmts.c.serial,
        pmts.c.points,
        pmts.c.expected_points,
        *scans.c["id", "name", "station", "started_at", "ended_at", "received_at", "slips"],
    )
    .join_from(pmts, scans, (scans.c.pmt_id == pmts.c.id) & (scans.c.name == pmts.c.scan))
    .where(pmts.c.status == "in_progress", scans.c.purpose == "test")
)


def _stalled(connection: Connection, among: ColumnElement[bool]) -> dict[str, Any]:
    """By the subject of their incidents. It is the rule that the status shows."""
    return {
        str(scan.id): scan
        for scan in connection.execute(_RUNNING.where(among))
        if scan_progress(scan.started_at, scan.ended_at, scan.points, scan.expected_points)[
            "stalled"
        ]
        and ABORTED not in read_warnings(scan.slips)
    }


def _is_news(connection: Connection, subject: str, scan: Any) -> bool:
    """Nothing is arriving, and nobody has dealt with it since its last point."""
    closed_at = _incidents.last_closed_at(connection, "scan_stalled", subject)
    if closed_at and closed_at >= scan.received_at:
        return False
    arrivals = select(func.min(measurements.c.received_at)).where(measurements.c.scan_id == scan.id)
    pace = (scan.received_at - connection.execute(arrivals).scalar_one()) / max(1, scan.points - 1)
    usual = min(_MISSED_ARRIVALS * pace, timedelta(hours=1))
    return bool(datetime.now(UTC) - scan.received_at > max(_LEAST_PAUSE, usual))


def _changes(connection: Connection) -> tuple[dict[str, Any], set[str]]:
    """The scans that have stalled, and the incidents of those that no longer are."""
    known = _incidents.open_subjects(connection, "scan_stalled")
    recent = scans.c.received_at > datetime.now(UTC) - _HORIZON
    stalled = _stalled(connection, recent | scans.c.id.in_([int(each) for each in known]))
    new = {
        subject: scan
        for subject, scan in stalled.items()
        if subject not in known and _is_news(connection, subject, scan)
    }
    return new, known - stalled.keys()


def report_stalled_scans(database: Database) -> None:
    with database.connect() as connection:
        if not any(_changes(connection)):
            return
    with database.write() as transaction:
        new, over = _changes(transaction.connection)
        for subject in over:
            note = "The scan went on, was given up, or no longer counts."
            _incidents.close_incident(transaction, "scan_stalled", subject=subject, note=note)
        for subject, scan in new.items():
            message = (
                f"Scan {scan.name!r} of {scan.serial} has stalled at {scan.points} of "
                f"{scan.expected_points} points; the last was taken at "
                f"{scan.ended_at:%Y-%m-%d %H:%M} UTC. Check the station, its network and its spool."
            )
            where = {"station": scan.station, "pmt": scan.serial, "scan": scan.name}
            _incidents.open_incident(
                transaction, "scan_stalled", subject=subject, message=message, **where
            )


def stall_watcher(database: Database) -> AbstractContextManager[None]:
    return repeating("watching scans", lambda _: report_stalled_scans(database), _POLL_SECONDS)
