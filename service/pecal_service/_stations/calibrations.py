"""Photons per flash of each station's LEDs, by set point and time."""

from datetime import datetime

from pydantic import Field
from sqlalchemy import RowMapping, exists, insert, select, update

from pecal._models import Index, InputModel, Label, Moment, NonNegative, Positive, Reply
from pecal_service import _campaign
from pecal_service._campaign import (
    REVISION_CURSOR,
    Campaign,
    Page,
    Paging,
    read_cursor,
    write_cursor,
)
from pecal_service._storage import tables
from pecal_service._storage.tables import api_keys, led_calibrations, pmts, points


class LedCalibration(InputModel):
    station: Label
    channel: Index
    setting: NonNegative
    photons: Positive = Field(description="Mean photons per flash at the tube.")
    photons_sigma: NonNegative = 0.0
    valid_from: Moment | None = Field(
        None, description="It holds from then until a later one does. Default: now."
    )


class StoredCalibration(Reply):
    id: int
    station: str
    channel: int
    setting: float
    photons: float
    photons_sigma: float
    valid_from: datetime
    received_at: datetime
    key: str | None = Field(description="Name of the key that stored it.")


class CalibrationQuery(Paging):
    station: Label | None = None


class CalibrationPage(Page[StoredCalibration]):
    pass


_STORED = (
    select(led_calibrations, api_keys.c.name.label("key"))
    .outerjoin_from(led_calibrations, api_keys)
    .order_by(led_calibrations.c.id)
)


def add_calibration(
    campaign: Campaign, calibration: LedCalibration, *, key_id: int | None
) -> StoredCalibration:
    """Store it and apply it to the points that it covers, earlier ones too."""
    with campaign.database.write(key_id) as transaction:
        row = calibration.model_dump() | {
            "id": transaction.next_id(),
            "valid_from": calibration.valid_from or transaction.now,
            "received_at": transaction.now,
            "key_id": key_id,
            "applied": False,
        }
        transaction.connection.execute(insert(led_calibrations), row)
        stored = transaction.connection.execute(_STORED.where(led_calibrations.c.id == row["id"]))
        receipt = StoredCalibration(**stored.mappings().one())
    apply_pending(campaign)
    return receipt


def _apply(campaign: Campaign, calibration: RowMapping) -> None:
    covered = exists().where(
        points.c.scan_id == tables.scans.c.id,
        points.c.taken_at >= calibration["valid_from"],
        points.c.photons.is_(None) | (points.c.calibration_id != calibration["id"]),
        *(points.c[name] == calibration[name] for name in ("station", "channel", "setting")),
    )
    query = (
        select(pmts.c.serial, tables.scans.c.name)
        .join_from(pmts, tables.scans)
        .where(tables.scans.c.ended_at >= calibration["valid_from"], covered)
    )
    with campaign.database.connect() as connection:
        affected = connection.execute(query).all()
    # One scan at a time, so that a calibration reaching years back does not stall the stations.
    for serial, name in affected:
        campaign.database.give_way()
        with campaign.database.write(calibration["key_id"]) as transaction:
            tube, scan = _campaign.require_scan(transaction.connection, serial, name)
            rows = _campaign.load_rows(transaction.connection, scan)
            if _campaign.put_rows(transaction, scan, rows, [dict(each) for each in rows.values()]):
                _campaign.settle(transaction, campaign.config, tube, scan)
    with campaign.database.write() as transaction:
        this_one = led_calibrations.c.id == calibration["id"]
        transaction.connection.execute(
            update(led_calibrations).where(this_one).values(applied=True)
        )


def apply_pending(campaign: Campaign) -> None:
    """Also finishes what a crash or an outage has cut short."""
    with campaign.database.connect() as connection:
        pending = connection.execute(_STORED.where(~led_calibrations.c.applied)).mappings().all()
    for calibration in pending:
        _apply(campaign, calibration)


def list_calibrations(campaign: Campaign, query: CalibrationQuery) -> CalibrationPage:
    after = read_cursor(REVISION_CURSOR, query.cursor, 0)
    statement = _STORED.where(led_calibrations.c.id > after).limit(query.limit + 1)
    if query.station:
        statement = statement.where(led_calibrations.c.station == query.station)
    with campaign.database.connect() as connection:
        rows = connection.execute(statement).mappings().all()
    items = [StoredCalibration(**row) for row in rows[: query.limit]]
    cursor = write_cursor(REVISION_CURSOR, items[-1].id) if len(rows) > query.limit else None
    return CalibrationPage(items=items, next=cursor)
