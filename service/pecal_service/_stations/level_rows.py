"""The table `scan_readings`: what each finished scan says of its station's LEDs."""

import json
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, func, select, update

from pecal_service._campaign import Scan, read_warnings
from pecal_service._stations.holds import Hold
from pecal_service._stations.scan_levels import ScanLevels, read_levels, write_levels
from pecal_service._storage import Prepared, upsert
from pecal_service._storage.tables import pmts, points, scan_readings

_LONG_AGO = timedelta(days=1)
BEGINNING = datetime.min.replace(tzinfo=UTC)

_rows = scan_readings.c
_OF_STATION = _rows.station == bindparam("station")
_ROWS = select(scan_readings, pmts.c.batch).join_from(scan_readings, pmts)
# Scans of one moment stand in the order of their serials, which no order of arrival changes.
_NEWEST_FIRST = _ROWS.where(_OF_STATION).order_by(
    _rows.taken_at.desc(), pmts.c.serial.desc(), _rows.scan_id.desc()
)
_FROM_END = Prepared(_NEWEST_FIRST.limit(bindparam("count")).offset(bindparam("skipped")))
_OLDEST = _ROWS.where(_OF_STATION).order_by(_rows.taken_at, pmts.c.serial, _rows.scan_id)
_FROM_START = Prepared(_OLDEST.limit(bindparam("count")))
_COUNT = Prepared(select(func.count()).where(_OF_STATION, _rows.taken_at >= bindparam("since")))
_LAST_TIME = Prepared(_NEWEST_FIRST.where(_rows.taken_at <= bindparam("until")).limit(1))
_OF_SCAN = _rows.scan_id == bindparam("scan")
_READ = Prepared(select(scan_readings).where(_OF_SCAN))
_OF_TUBE = Prepared(select(scan_readings).where(_rows.pmt_id == bindparam("pmt_id")))
_DELETE = Prepared(delete(scan_readings).where(_OF_SCAN))
_UPDATE = Prepared(update(scan_readings).where(_OF_SCAN))
_PUT = upsert(scan_readings)
_TIMES = Prepared(
    select(points.c.taken_at)
    .where(points.c.scan_id == bindparam("scan"), ~points.c.withdrawn)
    .order_by(points.c.taken_at)
)


class FinishedScan(NamedTuple):
    scan_id: int
    station: str
    tube: int
    batch: str | None
    taken_at: datetime
    found: ScanLevels
    hold: Hold | None


# By station, the earliest time at which what its scans say has changed.
Touched = dict[str, datetime]


def _hold(row: Any) -> Hold | None:
    # Schema 0002 stored two more fields, the last of which marked a hold that was not applied.
    stored = json.loads(row.doubts) if row and row.doubts else None
    return Hold(*stored[:3]) if stored and not any(stored[4:]) else None


def _finished(row: Any) -> FinishedScan:
    found = read_levels(row.document)
    return FinishedScan(
        row.scan_id, row.station, row.pmt_id, row.batch, row.taken_at, found, _hold(row)
    )


def count_scans(connection: Connection, station: str, since: datetime = BEGINNING) -> int:
    count: int = _COUNT.first(connection, station=station, since=since)[0]
    return count


def first_scans(connection: Connection, station: str, count: int) -> list[FinishedScan]:
    return list(map(_finished, _FROM_START.all(connection, station=station, count=count)))


def last_scans(
    connection: Connection, station: str, count: int, skipped: int = 0
) -> list[FinishedScan]:
    """Oldest first."""
    rows = _FROM_END.all(connection, station=station, count=count, skipped=skipped)
    return list(map(_finished, rows[::-1]))


def scans_elsewhere(connection: Connection, station: str, tubes: set[int]) -> list[FinishedScan]:
    query = _ROWS.where(_rows.pmt_id.in_(tubes), _rows.station != station).order_by(_rows.taken_at)
    return list(map(_finished, connection.execute(query)))


def load_hold(connection: Connection, scan_id: int) -> Hold | None:
    return _hold(_READ.first(connection, scan=scan_id))


def save_hold(connection: Connection, scan_id: int, hold: Hold | None) -> None:
    _UPDATE.write(connection, {"scan": scan_id, "doubts": hold and json.dumps(hold)})


def _touched(connection: Connection, scan: Scan, old: Any) -> Touched:
    """A tube's scans bear witness to each other."""
    rows = [*_OF_TUBE.all(connection, pmt_id=scan.pmt_id), *filter(None, [old])]
    return {row.station: row.taken_at for row in sorted(rows, key=lambda r: r.taken_at)[::-1]}


def drop_levels(connection: Connection, scan: Scan) -> Touched:
    if (old := _READ.first(connection, scan=scan.id)) is None:
        return {}
    _DELETE.write(connection, {"scan": scan.id})
    return _touched(connection, scan, old)


def _place_in_time(
    connection: Connection, scan: Scan, station: str, known: datetime | None
) -> datetime:
    """The median of its points, since a few may have been measured again much later."""
    times = _TIMES.all(connection, scan=scan.id)
    middle: datetime = times[len(times) // 2].taken_at
    arrival = scan.received_at or middle
    if "clock_wrong" not in read_warnings(scan.slips) or arrival - middle > _LONG_AGO:
        return middle
    # Its time is only that of its arrival. Among old files, it belongs after those sent before it.
    latest = _LAST_TIME.first(connection, station=station, until=middle)
    previous: datetime = known or (latest.taken_at if latest else middle)
    return previous if middle - previous > _LONG_AGO else middle


def save_levels(connection: Connection, scan: Scan, station: str, found: ScanLevels) -> Touched:
    old = _READ.first(connection, scan=scan.id)
    taken_at = _place_in_time(connection, scan, station, old and old.taken_at)
    row = {"scan_id": scan.id, "station": station, "taken_at": taken_at, "pmt_id": scan.pmt_id}
    row |= {"document": write_levels(found), "doubts": old and old.doubts}
    if old and old._asdict() == row:
        return {}
    _PUT.write(connection, row)
    return _touched(connection, scan, old)
