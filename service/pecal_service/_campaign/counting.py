"""Which of a tube's scans gives its status, whatever the stations' clocks said."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from statistics import median_high
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select

from pecal_service._assessment import Assessment
from pecal_service._campaign.scans import Scan, Warnings
from pecal_service._config import Rules
from pecal_service._storage import Prepared, documents
from pecal_service._storage.tables import measurements, points

# Unsynchronised computers drift by a minute or two; a wrong zone is off by half an hour or more.
_CLOCK_TOLERANCE = timedelta(minutes=5)
# A clock that has lost its battery starts again in 1970, 1980, 2000 or 2001.
_OLDEST_FILES = timedelta(days=20 * 365)
# Of 168 points that is eight: a flash of each of seven LEDs is still only a check.
_SLIGHT_SHARE = 0.05
_NEVER = datetime.min.replace(tzinfo=UTC)

_STAMPS = Prepared(
    select(measurements.c.id, measurements.c.taken_at, measurements.c.received_at)
    .join_from(points, measurements, measurements.c.uid == points.c.measurement)
    .where(points.c.scan_id == bindparam("scan_id"), ~points.c.withdrawn)
)


def is_believable(taken_at: datetime, received_at: datetime) -> bool:
    """A late delivery is believable. Nothing arrives before it is measured, though."""
    return received_at - _OLDEST_FILES <= taken_at <= received_at + _CLOCK_TOLERANCE


def is_slight(count: int, of: int) -> bool:
    """Whether so few points, beside a scan of `of` points, are no more than a check."""
    return count < of and count <= max(1, _SLIGHT_SHARE * of)


def recorded_assessment(scan: Scan) -> Assessment | None:
    if scan.assessment is None:
        return None
    return Assessment.model_validate_json(documents.unpack(scan.assessment))


class _Dated(NamedTuple):
    scan: Scan
    # Both are medians over the points, which no single stamp can move.
    arrival: int
    taken_at: datetime | None


def _dated(connection: Connection, scan: Scan) -> _Dated:
    stamps = _STAMPS.all(connection, scan_id=scan.id)
    believed = [min(times) for _, *times in stamps if is_believable(*times)]
    taken_at = median_high(believed) if 2 * len(believed) > len(stamps) else None
    return _Dated(scan, median_high(stamp.id for stamp in stamps), taken_at)


def _newest_first(connection: Connection, scans: Sequence[Scan]) -> list[_Dated]:
    """A scan whose clock cannot be believed stands right after all that arrived before it."""
    by_arrival = sorted((_dated(connection, scan) for scan in scans), key=lambda it: it.arrival)
    ranks, latest = {}, _NEVER
    for scan, arrival, taken_at in by_arrival:
        latest = max(latest, taken_at or _NEVER)
        ranks[scan.id] = (taken_at or latest, arrival)
    return sorted(by_arrival, key=lambda it: ranks[it.scan.id], reverse=True)


def _status(scan: Scan) -> str | None:
    assessment = recorded_assessment(scan)
    return assessment.verdict.status if assessment else None


def _overruled(counting: _Dated, older: Sequence[_Dated]) -> Warnings:
    """A clock that is simply behind looks like a late delivery, so operators must judge."""
    for other in older:
        came_later = other.arrival > counting.arrival
        if came_later and (_status(counting.scan), _status(other.scan)) == ("passed", "failed"):
            message = (
                f"The scan {other.scan.name!r} failed and arrived later, but was measured earlier, "
                f"on {other.scan.started_at:%Y-%m-%d at %H:%M} UTC. If it is in fact the newer "
                f"one, set {counting.scan.name!r} aside."
            )
            return {"earlier_scan_failed": message}
    return {}


def counting_scan(
    connection: Connection, scans: Sequence[Scan], rules: Rules
) -> tuple[Scan | None, Warnings]:
    """The latest test that is more than a check, and what to say of those passed over."""
    tests = [scan for scan in scans if scan.set_aside_reason is None and scan.purpose == "test"]
    # A scan that holds only a dark run does not yet displace a measured one.
    measured = [scan for scan in tests if scan.points]
    if len(measured) <= 1:
        return next(iter(measured or tests), None), {}
    newest, *older = _newest_first(connection, measured)
    warnings = {}
    while any(
        other.scan.is_complete(rules) and is_slight(newest.scan.points, other.scan.points)
        for other in older
    ):
        warnings["lone_points"] = (
            f"The later scan {newest.scan.name!r} has too few points to displace a finished one."
        )
        newest, *older = older
    return newest.scan, warnings | _overruled(newest, older)
