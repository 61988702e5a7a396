"""The scans that wait to be judged again, because their light's evidence has changed."""

from collections.abc import Collection
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, literal, select

from pecal_service import _campaign
from pecal_service._campaign import UNNAMED_STATION
from pecal_service._stations.level_rows import BEGINNING
from pecal_service._storage.tables import light_jobs, scans


def _queue(connection: Connection, which: ColumnElement[bool], cause: str, *, first: bool) -> None:
    waiting = exists().where(light_jobs.c.scan_id == scans.c.id)
    rows = select(scans.c.id, literal(first), literal(cause)).where(
        which, scans.c.points > 0, ~waiting
    )
    connection.execute(insert(light_jobs).from_select(["scan_id", "calibrates", "cause"], rows))


def queue_station(
    connection: Connection, station: str, channels: Collection[int] | None, at: datetime, cause: str
) -> None:
    """After an observation of these LEDs, or of all, was added, changed or withdrawn at `at`."""
    histories = _campaign.led_histories(connection, station)
    concerned = [each for led, each in histories.items() if channels is None or led in channels]
    since = min((each.first_affected_by(at) or BEGINNING for each in concerned), default=BEGINNING)
    here = (scans.c.station == station) | scans.c.several_stations
    if station == UNNAMED_STATION:
        here |= scans.c.station.is_(None)
    _queue(connection, here & (scans.c.ended_at >= since), cause, first=False)


def queue_reference(connection: Connection, tube_id: int, cause: str) -> None:
    """The tube's own scans come first, since all others wait for what they find."""
    own = (scans.c.pmt_id == tube_id) & scans.c.assessment.is_not(None)
    connection.execute(
        delete(light_jobs).where(light_jobs.c.scan_id.in_(select(scans.c.id).where(own)))
    )
    _queue(connection, own, cause, first=True)
    used = (
        select(scans.c.station, func.min(scans.c.started_at)).where(own).group_by(scans.c.station)
    )
    for station, earliest in connection.execute(used).all():
        queue_station(connection, station or UNNAMED_STATION, None, earliest, cause)


def waiting_by_station(connection: Connection) -> dict[str, int]:
    counted = select(scans.c.station, func.count()).join_from(light_jobs, scans)
    rows = connection.execute(counted.group_by(scans.c.station))
    return {station or UNNAMED_STATION: count for station, count in rows}
