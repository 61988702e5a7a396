"""Reviewing a station: the verdicts that its light keeps back or sets free, and its status.

Its scans are reviewed in blocks that depend on their order in time alone, so that the outcome is
the same in any order of arrival.
"""

from datetime import datetime

from sqlalchemy import Connection, bindparam, exists, select

from pecal_service import _campaign, _incidents
from pecal_service._campaign import UNNAMED_STATION
from pecal_service._config import Config
from pecal_service._stations import level_rows
from pecal_service._stations.condition import StationOutline, condition_of, dead_led_reason
from pecal_service._stations.holds import Hold, doubts_of_model, held_back, hold_for
from pecal_service._stations.level_rows import FinishedScan
from pecal_service._stations.scan_levels import levels_of, lit_points
from pecal_service._stations.suspicions import Evidence
from pecal_service._storage import Prepared, Transaction, documents
from pecal_service._storage.tables import scan_readings, scans, stations

# A block is judged with so many scans on either side, and with the station's first ones.
_BLOCK, _BESIDE, _FOUNDING = 80, 50, 50
_OLD_SCANS_READ = 240
_STATION = Prepared(select(stations).where(stations.c.name == bindparam("station")))


def stored_outline(connection: Connection, station: str) -> StationOutline | None:
    row = _STATION.first(connection, station=station)
    stored = documents.unpack(row.health) if row and row.health else None
    return StationOutline.model_validate_json(stored) if stored else None


def ask_for_review(connection: Connection, station: str, since: datetime) -> None:
    """Of the scans that a change at this time bears on."""
    place = level_rows.count_scans(connection, station)
    place -= level_rows.count_scans(connection, station, since)
    row = _STATION.first(connection, station=station)
    block = 0 if place < _FOUNDING else (place - _BESIDE) // _BLOCK
    if row is None or row.review_from is None or block < row.review_from:
        _campaign.save_station(connection, station, review_from=block)


def _evidence(
    connection: Connection, config: Config, station: str, start: int, stop: int
) -> Evidence:
    total = level_rows.count_scans(connection, station)
    start, stop = max(start - _BESIDE, 0), min(stop + _BESIDE, total)
    founding = level_rows.first_scans(connection, station, min(start, _FOUNDING))
    around = level_rows.last_scans(connection, station, stop - start, total - stop)
    judged, numbers = [*founding, *around], [*range(len(founding)), *range(start, stop)]
    elsewhere = level_rows.scans_elsewhere(connection, station, {scan.tube for scan in judged})
    return Evidence(judged, numbers, elsewhere, config.light)


def _gist(hold: Hold | None) -> object:
    """The size of a drift changes with every scan, which is no reason to write verdicts again."""
    return hold and (
        hold.checks,
        hold.leds,
        [reason.partition(", going")[2] for reason in hold.reasons],
    )


def _keep_back(
    transaction: Transaction,
    config: Config,
    scan: FinishedScan,
    hold: Hold | None,
    in_hand: int | None,
) -> None:
    """The figures and limits stay as they were recorded."""
    level_rows.save_hold(transaction.connection, scan.scan_id, hold)
    tube, stored = _campaign.scan_by_id(transaction.connection, scan.scan_id)
    recorded = _campaign.recorded_assessment(stored)
    if scan.scan_id != in_hand and recorded and (kept := held_back(recorded, hold)) != recorded:
        evidence = (
            "further scans" if scan.found.bounds.open else "a later reference scan or calibration"
        )
        cause = f"{evidence} at station {scan.station}"
        _campaign.record_verdict(transaction, config, tube, stored, kept, cause=cause)


def review(
    transaction: Transaction,
    config: Config,
    station: str,
    *,
    blocks: int,
    in_hand: int | None = None,
) -> None:
    """At most `blocks` of those that are due. `in_hand` is a scan that the caller will judge."""
    connection = transaction.connection
    first = _STATION.first(connection, station=station).review_from
    total = level_rows.count_scans(connection, station)
    last = max(total - 1, 0) // _BLOCK
    for block in (
        range(min(first, last), min(first + blocks, last + 1)) if first is not None else ()
    ):
        start, stop = block * _BLOCK, min((block + 1) * _BLOCK, total)
        evidence = _evidence(connection, config, station, start, stop)
        end = len(evidence.scans) - min(total - stop, _BESIDE)
        for at in range(end - (stop - start), end):
            scan = evidence.scans[at]
            doubts = [*doubts_of_model(scan.found, config.light.tolerance), *evidence.doubts(at)]
            hold = hold_for(scan.found, doubts) if doubts and not scan.found.reference else None
            # What an earlier release kept back waits until its light is worked out anew.
            if _gist(hold) != _gist(scan.hold) and (scan.found.is_modelled or not scan.hold):
                _keep_back(transaction, config, scan, hold, in_hand)
        _campaign.save_station(connection, station, review_from=block + 1 if block < last else None)
        if block == last:
            _save_condition(transaction, config, station, evidence)


def _save_condition(
    transaction: Transaction, config: Config, station: str, evidence: Evidence
) -> None:
    connection = transaction.connection
    light = _campaign.station_light(connection, station, config.light)
    outline = condition_of(station, evidence, light)
    _campaign.save_station(connection, station, health=documents.pack(outline.model_dump_json()))
    named = None if station == UNNAMED_STATION else station
    for led in outline.leds:
        subject = _incidents.led_subject(named, led.channel)
        if led.dead and led.since:
            message = dead_led_reason(led.channel, led.since)
            _incidents.open_incident(
                transaction, "dead_led", subject=subject, station=named, message=message
            )
    if drifts := [
        each for each in outline.reasons if outline.status == "suspect" and " is dead" not in each
    ]:
        message = " ".join(drifts)
        _incidents.open_incident(
            transaction, "suspect_station", subject=station, station=named, message=message
        )
    else:
        _incidents.close_incident(
            transaction, "suspect_station", subject=station, note=outline.reasons[0]
        )


def read_old_scans(transaction: Transaction, config: Config, station: str) -> None:
    """Take the scans from before stations were watched as history. No verdict changes."""
    connection = transaction.connection
    if (row := _STATION.first(connection, station=station)) and row.health:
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
        .limit(_OLD_SCANS_READ)
    )
    for scan_id in connection.scalars(unread).all():
        tube, scan = _campaign.scan_by_id(connection, scan_id)
        assessment = _campaign.recorded_assessment(scan)
        if assessment and not assessment.summary.missing_points:
            points = _campaign.figures_of(connection, scan)
            lit = lit_points(points, assessment.summary, tube.rules(config).geometry)
            level_rows.save_levels(connection, scan, station, levels_of(lit, assessment))
    total = level_rows.count_scans(connection, station)
    evidence = _evidence(connection, config, station, max(total - _BLOCK, 0), total)
    _save_condition(transaction, config, station, evidence)
