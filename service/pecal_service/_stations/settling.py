"""Bringing verdicts up to date after a scan, a calibration or a reference tube has changed."""

from datetime import datetime

from sqlalchemy import Connection, func, select, update

from pecal_service import _campaign
from pecal_service._campaign import UNNAMED_STATION, Campaign, Scan, Tube
from pecal_service._config import Config
from pecal_service._stations import reading_rows, reference_rows
from pecal_service._stations.judging import judge, light_again
from pecal_service._stations.review import read_old_scans, review, stored_health
from pecal_service._storage import Transaction
from pecal_service._storage.tables import led_calibrations, pmts, points, scans

# Reviews of a long past overlap, so that each scan is judged with enough of what came after it.
_REVIEW_EVERY = reading_rows.WINDOW // 3


def settle(
    transaction: Transaction, config: Config, tube: Tube, scan: Scan, *, same_rank: bool = False
) -> None:
    """Save a changed scan with its verdict, and let the tube follow the scan that counts.

    `same_rank` says that the change cannot alter which scan counts, which spares a query.
    """
    if judge(transaction, config, tube, scan, same_rank=same_rank):
        transaction.afterwards.append(lambda database: apply_pending(Campaign(database, config)))


def station_names(connection: Connection) -> list[str]:
    """Those of the tubes' counting scans. One step of the index for each, however many tubes."""
    names, after = [], ""
    while name := connection.scalar(select(func.min(pmts.c.station)).where(pmts.c.station > after)):
        names.append(after := name)
    unnamed = select(pmts.c.id).where(pmts.c.station.is_(None), pmts.c.points > 0).limit(1)
    return [*names, UNNAMED_STATION] if connection.scalar(unnamed) else names


def _apply_reference(campaign: Campaign, tube_id: int) -> None:
    with campaign.database.connect() as connection:
        reference = reference_rows.load_reference(connection, tube_id)
        finished = select(scans.c.id).where(
            scans.c.pmt_id == tube_id, scans.c.assessment.is_not(None)
        )
        scan_ids = connection.scalars(finished.order_by(scans.c.started_at)).all()
    for scan_id in scan_ids:
        campaign.database.give_way()
        with campaign.database.write() as transaction:
            judge(
                transaction, campaign.config, *_campaign.scan_by_id(transaction.connection, scan_id)
            )
    with campaign.database.write() as transaction:
        if reference_rows.load_reference(transaction.connection, tube_id) == reference:
            reference_rows.save_reference(transaction.connection, tube_id, reference, applied=True)


def _scans_since(
    connection: Connection, station: str, since: datetime
) -> list[tuple[int, datetime]]:
    at_station = points.c.station == station
    if station == UNNAMED_STATION:
        at_station |= points.c.station.is_(None)
    lit = select(points.c.point).where(points.c.scan_id == scans.c.id, at_station).exists()
    query = select(scans.c.id, scans.c.ended_at).where(scans.c.ended_at >= since, lit)
    return [(row.id, row.ended_at) for row in connection.execute(query.order_by(scans.c.ended_at))]


def _is_in_step(connection: Connection, scan_id: int) -> bool:
    """A reference scan never is: what it found is measured against the calibrations before it."""
    tube, scan = _campaign.scan_by_id(connection, scan_id)
    rows = list(_campaign.load_rows(connection, scan).values())
    lit = [dict(row) for row in rows]
    _campaign.calibrate(connection, lit)
    return lit == rows and reference_rows.load_reference(connection, tube.id) is None


def _apply_calibrations(
    campaign: Campaign, station: str, since: datetime, key_id: int | None
) -> None:
    """One scan at a time, so that a calibration reaching years back does not stall the stations."""
    database, config = campaign.database, campaign.config
    with database.connect() as connection:
        affected = _scans_since(connection, station, since)
    for scan_id, _ in affected:
        with database.connect() as connection:
            if _is_in_step(connection, scan_id):
                continue
        database.give_way()
        with database.write(key_id) as transaction:
            tube, scan = _campaign.scan_by_id(transaction.connection, scan_id)
            light_again(transaction, scan)
            judge(transaction, config, tube, scan, reviewing=False)
    for until in (*(ended for _, ended in affected[2 * _REVIEW_EVERY :: _REVIEW_EVERY]), None):
        database.give_way()
        with database.write(key_id) as transaction:
            read_old_scans(transaction, config, station)
            review(transaction, config, station, until=until)


def apply_pending(campaign: Campaign) -> None:
    """Apply new reference tubes and calibrations, and those that a crash has cut short."""
    with campaign.database.connect() as connection:
        references = reference_rows.unapplied_references(connection)
    for tube_id in references:
        _apply_reference(campaign, tube_id)
    with campaign.database.connect() as connection:
        pending = connection.execute(
            select(led_calibrations).where(~led_calibrations.c.applied)
        ).all()
    for station in sorted({row.station for row in pending}):
        rows = [row for row in pending if row.station == station]
        since = min(row.valid_from for row in rows)
        _apply_calibrations(campaign, station, since, rows[-1].key_id)
        with campaign.database.write() as transaction:
            for row in rows:
                # One that was withdrawn meanwhile has yet to be taken from its points.
                as_read = led_calibrations.c.withdrawn_at.is_not_distinct_from(row.withdrawn_at)
                done = update(led_calibrations).where(led_calibrations.c.id == row.id, as_read)
                transaction.connection.execute(done.values(applied=True))


def catch_up(campaign: Campaign) -> None:
    """At the start of the service: read an upgraded database's history, and finish what is left."""
    with campaign.database.connect() as connection:
        unread = [name for name in station_names(connection) if not stored_health(connection, name)]
    for station in unread:
        with campaign.database.write() as transaction:
            read_old_scans(transaction, campaign.config, station)
    apply_pending(campaign)
