"""Photons per flash of each station's LEDs, by set point and time."""

from datetime import datetime

from pydantic import Field
from sqlalchemy import Connection, insert, select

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
from pecal_service._stations.settling import apply_pending
from pecal_service._storage.tables import api_keys, led_calibrations, pmts, scans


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
    reference: str | None = Field(description="The reference tube whose scan gave it.")


class CalibrationQuery(Paging):
    station: Label | None = None


class CalibrationPage(Page[StoredCalibration]):
    pass


_LATEST_SHOWN = 70
_STORED = (
    select(led_calibrations, api_keys.c.name.label("key"), pmts.c.serial.label("reference"))
    .outerjoin_from(led_calibrations, api_keys)
    .outerjoin(scans, scans.c.id == led_calibrations.c.scan_id)
    .outerjoin(pmts, pmts.c.id == scans.c.pmt_id)
    .where(led_calibrations.c.withdrawn_at.is_(None), led_calibrations.c.channel >= 0)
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
        _campaign.note_new_calibrations(transaction.connection, calibration.station)
        stored = transaction.connection.execute(_STORED.where(led_calibrations.c.id == row["id"]))
        receipt = StoredCalibration(**stored.mappings().one())
    apply_pending(campaign)
    return receipt


def latest_calibrations(connection: Connection, station: str) -> list[StoredCalibration]:
    """Newest first."""
    newest = _STORED.order_by(None).order_by(led_calibrations.c.id.desc()).limit(_LATEST_SHOWN)
    rows = connection.execute(newest.where(led_calibrations.c.station == station)).mappings()
    return [StoredCalibration(**row) for row in rows]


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
