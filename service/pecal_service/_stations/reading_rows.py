"""The table `scan_readings`: each station's history, of which a review reads a fixed amount."""

import json
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, select, update

from pecal_service._campaign import Scan, read_slips
from pecal_service._stations.holds import Hold
from pecal_service._stations.readings import Reading, ScanLevels, read_findings, write_findings
from pecal_service._storage import Prepared, upsert
from pecal_service._storage.tables import points, scan_readings

# A review sees the latest scans, and the station's first ones for the norm. It leaves the
# verdicts of the oldest in its window alone, since it cannot see what came before them.
WINDOW = 240
_FOUNDING = 60
_MARGIN = 40
_LONG_AGO = timedelta(days=1)
_END_OF_TIME = datetime.max.replace(tzinfo=UTC)

_readings = scan_readings.c
_BY_TIME = (_readings.taken_at, _readings.scan_id)
_OF_STATION = _readings.station == bindparam("station")
_UNTIL = select(scan_readings).where(_OF_STATION, _readings.taken_at <= bindparam("until"))
_WINDOW = _UNTIL.order_by(*(column.desc() for column in _BY_TIME)).limit(WINDOW)
_LATEST = Prepared(_WINDOW)
_LAST_TIME = Prepared(_WINDOW.limit(1))
_FIRST = Prepared(_UNTIL.order_by(*_BY_TIME).limit(_FOUNDING))
_ELSEWHERE = Prepared(
    select(scan_readings)
    .where(
        _readings.pmt_id.in_(select(_WINDOW.subquery().c.pmt_id)),
        _readings.station != bindparam("station"),
    )
    .order_by(*_BY_TIME)
)
_OF_SCAN = _readings.scan_id == bindparam("scan")
_READ = Prepared(select(scan_readings).where(_OF_SCAN))
_DELETE = Prepared(delete(scan_readings).where(_OF_SCAN))
_UPDATE = Prepared(update(scan_readings).where(_OF_SCAN))
_PUT = upsert(scan_readings)
_STATIONS_OF_TUBE = Prepared(
    select(_readings.station).where(_readings.pmt_id == bindparam("pmt_id")).distinct()
)
_TIMES = Prepared(
    select(points.c.taken_at)
    .where(points.c.scan_id == bindparam("scan"), ~points.c.withdrawn)
    .order_by(points.c.taken_at)
)


class History(NamedTuple):
    """The verdicts of the readings from `first_judged` on follow this review."""

    readings: list[Reading]
    holds: list[Hold | None]
    first_judged: int
    # The same tubes' readings at other stations, each with its station.
    elsewhere: list[tuple[str, Reading]]


def _reading(row: Any) -> Reading:
    return Reading(row.scan_id, row.pmt_id, row.taken_at, read_findings(row.document))


def _hold(row: Any) -> Hold | None:
    return Hold(*json.loads(row.doubts)) if row and row.doubts else None


def load_history(connection: Connection, station: str, until: datetime | None = None) -> History:
    place = {"station": station, "until": until or _END_OF_TIME}
    rows = _LATEST.all(connection, **place)[::-1]
    first_judged = 0
    if len(rows) == WINDOW:
        seen = {row.scan_id for row in rows}
        founding = [row for row in _FIRST.all(connection, **place) if row.scan_id not in seen]
        first_judged = len(founding) + _MARGIN if len(founding) == _FOUNDING else 0
        rows = founding + rows
    others = [(row.station, _reading(row)) for row in _ELSEWHERE.all(connection, **place)]
    return History(
        [_reading(row) for row in rows],
        [_hold(row) for row in rows],
        first_judged,
        [(name, reading) for name, reading in others if not reading.found.reference],
    )


def load_hold(connection: Connection, scan_id: int) -> Hold | None:
    return _hold(_READ.first(connection, scan=scan_id))


def save_hold(connection: Connection, scan_id: int, hold: Hold | None) -> None:
    _UPDATE.write(connection, {"scan": scan_id, "doubts": hold and json.dumps(hold)})


def _stations_of(connection: Connection, *tube_ids: int) -> set[str]:
    return {row.station for id in tube_ids for row in _STATIONS_OF_TUBE.all(connection, pmt_id=id)}


def drop_reading(connection: Connection, scan: Scan) -> set[str]:
    """Returns the stations whose evidence has changed."""
    if (old := _READ.first(connection, scan=scan.id)) is None:
        return set()
    _DELETE.write(connection, {"scan": scan.id})
    return {old.station} | _stations_of(connection, old.pmt_id)


def _place_in_time(
    connection: Connection, scan: Scan, station: str, known: datetime | None
) -> datetime:
    """The median of its points, since a few may have been measured again much later."""
    times = _TIMES.all(connection, scan=scan.id)
    middle: datetime = times[len(times) // 2].taken_at
    arrival = scan.received_at or middle
    if "clock_wrong" not in read_slips(scan.slips) or arrival - middle > _LONG_AGO:
        return middle
    # Its time is only that of its arrival. Among old files, it belongs after those sent before it.
    latest = _LAST_TIME.first(connection, station=station, until=middle)
    previous: datetime = known or (latest.taken_at if latest else middle)
    return previous if middle - previous > _LONG_AGO else middle


def save_reading(connection: Connection, scan: Scan, station: str, found: ScanLevels) -> set[str]:
    """Returns the stations whose evidence has changed."""
    old = _READ.first(connection, scan=scan.id)
    row = {
        "scan_id": scan.id,
        "station": station,
        "taken_at": _place_in_time(connection, scan, station, old and old.taken_at),
        "pmt_id": scan.pmt_id,
        "document": write_findings(found),
        "doubts": old and old.doubts,
    }
    if old and old._asdict() == row:
        return set()
    _PUT.write(connection, row)
    before = {old.station} | _stations_of(connection, old.pmt_id) if old else set()
    return (
        {station} if found.reference and not old else before | _stations_of(connection, scan.pmt_id)
    )
