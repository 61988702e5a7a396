"""Reading measurements back: one record, or a point with its history."""

import json
from datetime import datetime
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, Row, bindparam, select

from pecal import JointResult, Receipt, Result
from pecal._models import Purpose, Reply
from pecal_service import _campaign
from pecal_service._campaign import (
    AT_POINT,
    ENTRIES,
    Campaign,
    as_flags,
    read_warnings,
    stored_body,
    unpack_result,
)
from pecal_service._errors import NotFoundError
from pecal_service._storage import documents, tables
from pecal_service._storage.tables import api_keys, dark_runs, measurements, pmts, points, results

_HISTORY_SHOWN = 1_000

_LOCATION = (
    select(pmts.c.serial, tables.scans.c.name, measurements.c.point)
    .select_from(measurements.join(tables.scans).join(pmts))
    .where(measurements.c.uid == bindparam("uid"))
)
_WITH_KEY = ENTRIES.add_columns(api_keys.c.name.label("key")).outerjoin_from(measurements, api_keys)
_BY_UID = _WITH_KEY.where(measurements.c.uid == bindparam("uid"))
_HISTORY = _WITH_KEY.where(AT_POINT).order_by(measurements.c.id.desc()).limit(_HISTORY_SHOWN)
_CURRENT = (
    select(points.c.measurement, results.c.document, _campaign.JOINT_DOCUMENT)
    .join_from(points, results)
    .where(points.c.scan_id == bindparam("scan_id"), points.c.point == bindparam("point"))
    .where(~points.c.withdrawn)
)


class SentLed(Reply):
    channel: int | None = None
    setting: float | None = None
    photons: float | None = None
    photons_sigma: float | None = None


class HistoryItem(Receipt):
    taken_at: datetime
    station: str | None
    led: SentLed | None
    key: str | None = Field(description="Name of the key that stored it.")
    pool: str = Field(description="The id of the first of the runs that were accumulated.")
    set_aside_reason: str | None
    purpose: Purpose
    high_voltage_v: float | None


class EarlierResult(Reply):
    derived_at: datetime
    result: Result


class SentNames(Reply):
    pmt: str
    scan: str


class Record(HistoryItem):
    """A measurement as it was sent, with its present result and its earlier ones."""

    sent_as: SentNames = Field(description="Differs after a move, or for another spelling.")
    signal: dict[str, Any]
    dark: dict[str, Any] | None = None
    dark_rate_hz: float | None = None
    window_ns: float | None = None
    method: str = "auto"
    target_precision: float | None = None
    zenith_deg: float | None = None
    azimuth_deg: float | None = None
    accumulate: bool = False
    expected_points: int | None = None
    metadata: dict[str, Any] | None = None
    earlier_results: list[EarlierResult]


class PointView(Reply):
    pmt: str
    scan: str
    point: int
    id: str | None = Field(description="The measurement that counts; null if none does.")
    result: Result | None
    joint: JointResult | None
    history: list[HistoryItem] = Field(
        description=f"The last {_HISTORY_SHOWN} measurements, oldest first, the present one too."
    )


def locate(connection: Connection, uid: str) -> tuple[str, str, int]:
    """Serial, scan and point of a measurement."""
    row = connection.execute(_LOCATION, {"uid": uid}).first()
    if row is None:
        raise NotFoundError(f"id: there is no measurement {uid!r}")
    return row.serial, row.name, row.point


def _history_item(serial: str, name: str, row: Row[Any]) -> HistoryItem:
    led = SentLed(**row._mapping)
    return HistoryItem(
        **row._asdict() | {"id": row.uid, "warnings": as_flags(read_warnings(row.warnings))},
        pmt=serial,
        scan=name,
        result=unpack_result(row.document),
        led=None if led == SentLed() else led,
    )


def read_record(campaign: Campaign, uid: str) -> Record:
    with campaign.database.read() as connection:
        serial, name, _ = locate(connection, uid)
        row = connection.execute(_BY_UID, {"uid": uid}).one()
        sent = stored_body(connection, row.id)
        earlier = connection.execute(
            select(results.c.derived_at, results.c.document)
            .where(results.c.measurement_id == row.id, results.c.id != row.result_id)
            .order_by(results.c.id)
        ).all()
    return Record(
        **dict(_history_item(serial, name, row))
        | {field: value for field, value in sent.items() if value is not None}
        | {"pmt": serial, "scan": name, "sent_as": sent},
        earlier_results=[
            EarlierResult(derived_at=derived_at, result=unpack_result(document))
            for derived_at, document in earlier
        ],
    )


def read_point(campaign: Campaign, serial: str, name: str, point: int) -> PointView:
    with campaign.database.read() as connection:
        tube, scan = _campaign.require_scan(connection, serial, name)
        place = {"scan_id": scan.id, "point": point}
        rows = connection.execute(_HISTORY, place).all()
        if not rows:
            raise NotFoundError(f"point: the scan {name!r} has no point {point}")
        current = connection.execute(_CURRENT, place).first()
    return PointView(
        pmt=tube.serial,
        scan=name,
        point=point,
        id=current.measurement if current else None,
        result=unpack_result(current.document) if current else None,
        joint=_campaign.unpack_joint(current.joint) if current and current.joint else None,
        history=[_history_item(tube.serial, name, row) for row in reversed(rows)],
    )


def read_dark_run(campaign: Campaign, serial: str, name: str) -> dict[str, Any]:
    """The scan's dark run as it was sent."""
    with campaign.database.connect() as connection:
        _, scan = _campaign.require_scan(connection, serial, name)
        stored = connection.scalar(
            select(dark_runs.c.spectrum).where(dark_runs.c.id == scan.dark_run_id)
        )
    if stored is None:
        raise NotFoundError(f"dark: the scan {name!r} has no dark run")
    spectrum: dict[str, Any] = json.loads(documents.unpack(stored))
    return spectrum
