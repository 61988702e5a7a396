"""Reviewing a station: its health, and the verdicts that this holds back or sets free."""

from datetime import datetime

from sqlalchemy import Connection, bindparam, exists, select

from pecal_service import _campaign
from pecal_service._campaign import UNNAMED_STATION
from pecal_service._config import Config
from pecal_service._stations import reading_rows
from pecal_service._stations.condition import condition_of
from pecal_service._stations.health import Health
from pecal_service._stations.holds import Hold, held_back, hold_for
from pecal_service._stations.reading_rows import History
from pecal_service._stations.readings import findings_of, lit_points
from pecal_service._storage import Prepared, Transaction, documents
from pecal_service._storage.tables import scan_readings, scans, stations

_HEALTH = Prepared(select(stations.c.health).where(stations.c.name == bindparam("station")))


def stored_health(connection: Connection, station: str) -> bytes | None:
    row = _HEALTH.first(connection, station=station)
    return documents.unpack(row.health) if row and row.health else None


def health_of(connection: Connection, station: str, history: History) -> Health:
    histories = _campaign.led_histories(connection, station)
    recalibrated = {channel: led.operators_changes for channel, led in histories.items()}
    return Health(history.readings, [reading for _, reading in history.elsewhere], recalibrated)


def _save_health(connection: Connection, station: str, health: Health) -> None:
    document = documents.pack(condition_of(station, health).model_dump_json())
    _campaign.save_station(connection, station, health=document)


def _gist(hold: Hold | None) -> Hold | None:
    """The size of a drift changes with every scan, which is no reason to write verdicts again."""
    return hold._replace(reasons=[]) if hold else None


def _rejudge(transaction: Transaction, config: Config, scan_id: int, hold: Hold | None) -> None:
    """The figures and limits stay as they were recorded."""
    tube, scan = _campaign.scan_by_id(transaction.connection, scan_id)
    recorded = _campaign.recorded_assessment(scan)
    if recorded and (assessment := held_back(recorded, hold)) != recorded:
        _campaign.record_verdict(transaction, config, tube, scan, assessment)


def read_old_scans(transaction: Transaction, config: Config, station: str) -> None:
    """Take the scans from before stations were watched as history. No verdict changes."""
    connection = transaction.connection
    if stored_health(connection, station) is not None:
        return
    unread = (
        select(scans.c.id)
        .where(
            scans.c.station.is_(None) if station == UNNAMED_STATION else scans.c.station == station,
            scans.c.assessment.is_not(None),
            scans.c.set_aside_reason.is_(None),
            scans.c.purpose == "test",
            ~exists().where(scan_readings.c.scan_id == scans.c.id),
        )
        .order_by(scans.c.ended_at.desc())
        .limit(reading_rows.WINDOW)
    )
    for scan_id in connection.scalars(unread).all():
        tube, scan = _campaign.scan_by_id(connection, scan_id)
        assessment = _campaign.recorded_assessment(scan)
        if assessment and not assessment.summary.missing_points:
            points = _campaign.figures_of(connection, scan)
            lit = lit_points(points, assessment, tube.rules(config).geometry)
            reading_rows.save_reading(connection, scan, station, findings_of(lit, assessment))
    history = reading_rows.load_history(connection, station)
    health = health_of(connection, station, history)
    for at, doubts in health.doubts.items():
        reading = history.readings[at]
        if hold := hold_for(reading.found, doubts):
            still_open = any(doubt.suspicion.current for doubt in doubts)
            reading_rows.save_hold(connection, reading.scan_id, hold._replace(dormant=still_open))
    _save_health(connection, station, health)


def review(
    transaction: Transaction,
    config: Config,
    station: str,
    *,
    until: datetime | None = None,
    in_hand: int | None = None,
) -> None:
    """`in_hand` is a scan whose verdict the caller is about to record."""
    connection = transaction.connection
    history = reading_rows.load_history(connection, station, until)
    health = health_of(connection, station, history)
    for at in range(history.first_judged, len(history.readings)):
        reading, doubts = history.readings[at], health.doubts.get(at)
        hold = hold_for(reading.found, doubts) if doubts else None
        if _gist(hold) != _gist(history.holds[at]):
            reading_rows.save_hold(connection, reading.scan_id, hold)
            if reading.scan_id != in_hand:
                _rejudge(transaction, config, reading.scan_id, hold)
    if until is None:
        _save_health(connection, station, health)
