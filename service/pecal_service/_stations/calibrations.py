"""Photons per flash of each station's LEDs, by set point and time."""

from collections.abc import Collection
from datetime import datetime

from pydantic import Field
from sqlalchemy import Connection, insert, select, update

from pecal._models import Index, InputModel, Label, Moment, NonNegative, Positive, Reply, Text
from pecal_service import _campaign
from pecal_service._campaign import (
    REVISION_CURSOR,
    Campaign,
    Page,
    Paging,
    read_cursor,
    write_cursor,
)
from pecal_service._errors import NotFoundError
from pecal_service._stations.queueing import queue_station
from pecal_service._stations.rejudging import work_a_little
from pecal_service._stations.review import ask_for_review
from pecal_service._storage import Transaction
from pecal_service._storage.tables import api_keys, led_calibrations, led_changes, pmts, scans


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


class LedChangeNote(InputModel):
    """LEDs were touched or replaced, so their light may have jumped."""

    station: Label
    channel: Index | None = Field(None, description="Default: all of the station's LEDs.")
    at: Moment | None = Field(None, description="Default: now.")
    note: Text | None = None


class StoredLedChange(Reply):
    id: int
    station: str
    channel: int | None
    at: datetime
    note: str | None


class CalibrationQuery(Paging):
    station: Label | None = None


class CalibrationPage(Page[StoredCalibration]):
    pass


_LATEST_SHOWN = 70
_WITH_ORIGIN = (
    select(led_calibrations, api_keys.c.name.label("key"), pmts.c.serial.label("reference"))
    .outerjoin_from(led_calibrations, api_keys)
    .outerjoin(scans, scans.c.id == led_calibrations.c.scan_id)
    .outerjoin(pmts, pmts.c.id == scans.c.pmt_id)
    .order_by(led_calibrations.c.id)
)
_STORED = _WITH_ORIGIN.where(
    led_calibrations.c.withdrawn_at.is_(None), led_calibrations.c.channel >= 0
)


def _follow(
    transaction: Transaction, station: str, channel: int | None, at: datetime, cause: str
) -> None:
    connection = transaction.connection
    _campaign.note_new_calibrations(connection, station)
    queue_station(connection, station, None if channel is None else [channel], at, cause)
    ask_for_review(connection, station, at)


def add_led_change(
    campaign: Campaign, change: LedChangeNote, *, key_id: int | None
) -> StoredLedChange:
    with campaign.database.write(key_id) as transaction:
        at = change.at or transaction.now
        stored = StoredLedChange(**change.model_dump() | {"id": transaction.next_id(), "at": at})
        receipt = {"received_at": transaction.now, "key_id": key_id}
        transaction.connection.execute(insert(led_changes), stored.model_dump() | receipt)
        _follow(
            transaction,
            change.station,
            change.channel,
            at,
            f"a change of LEDs at station {change.station}",
        )
    work_a_little(campaign)
    return stored


def withdraw_led_change(
    campaign: Campaign, change_id: int, *, key_id: int | None
) -> StoredLedChange:
    this = led_changes.c.id == change_id
    with campaign.database.write(key_id) as transaction:
        row = transaction.connection.execute(select(led_changes).where(this)).mappings().first()
        if row is None:
            raise NotFoundError(f"id: there is no change of LEDs {change_id}")
        transaction.connection.execute(
            update(led_changes).where(this).values(withdrawn_at=transaction.now)
        )
        _follow(
            transaction, row["station"], row["channel"], row["at"], "a withdrawn change of LEDs"
        )
    work_a_little(campaign)
    return StoredLedChange(**row)


def led_changes_of(connection: Connection, station: str) -> list[StoredLedChange]:
    """Newest first."""
    standing = select(led_changes).where(
        led_changes.c.station == station, led_changes.c.withdrawn_at.is_(None)
    )
    rows = connection.execute(standing.order_by(led_changes.c.at.desc()).limit(_LATEST_SHOWN))
    return [StoredLedChange(**row) for row in rows.mappings()]


def calibrations_by_id(campaign: Campaign, ids: Collection[int]) -> list[StoredCalibration]:
    with campaign.database.connect() as connection:
        rows = connection.execute(_WITH_ORIGIN.where(led_calibrations.c.id.in_(ids))).mappings()
        return [StoredCalibration(**row) for row in rows]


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
            "applied": True,
        }
        transaction.connection.execute(insert(led_calibrations), row)
        cause = f"a calibration of LED {calibration.channel} at station {calibration.station}"
        since = calibration.valid_from or transaction.now
        _follow(transaction, calibration.station, calibration.channel, since, cause)
        stored = transaction.connection.execute(_STORED.where(led_calibrations.c.id == row["id"]))
        receipt = StoredCalibration(**stored.mappings().one())
    work_a_little(campaign)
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
