"""Stored measurements and dark runs, with spectra and results read only when they are needed."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

from pydantic import ValidationError
from sqlalchemy import Connection, bindparam, func, select

from pecal import InputError, Measurement, Result, Spectrum, as_spectrum
from pecal._models import Purpose, validated
from pecal_service._campaign.scans import Warnings, read_warnings
from pecal_service._storage import Prepared, Values, documents
from pecal_service._storage.tables import dark_runs, measurements, results

CONDITIONS = (
    "taken_at",
    "station",
    "channel",
    "setting",
    "photons",
    "photons_sigma",
    "zenith_deg",
    "azimuth_deg",
    "window_ns",
    "dark_rate_hz",
    "high_voltage_v",
    "purpose",
)
# For required fields. The row, not the body, says where a stored measurement belongs.
_STAND_INS = {"pmt": "?", "scan": "?", "point": 0}

_newer = results.alias()
IS_PRESENT_RESULT = results.c.id == (
    select(func.max(_newer.c.id))
    .where(_newer.c.measurement_id == measurements.c.id)
    .correlate(measurements)
    .scalar_subquery()
)
AT_POINT = (measurements.c.scan_id == bindparam("scan_id")) & (
    measurements.c.point == bindparam("point")
)
ENTRIES = select(
    *(column for column in measurements.c if column.name != "body"),
    results.c.id.label("result_id"),
    results.c.document,
).join_from(measurements, results, IS_PRESENT_RESULT)

_BY_UID = Prepared(ENTRIES.where(measurements.c.uid == bindparam("uid")))
_BY_UIDS = ENTRIES.where(measurements.c.uid.in_(bindparam("uids", expanding=True)))
_OF_SCAN = Prepared(ENTRIES.where(measurements.c.scan_id == bindparam("scan_id")))
_OF_PURPOSE = Prepared(
    ENTRIES.where(
        measurements.c.scan_id == bindparam("scan_id"),
        measurements.c.purpose == bindparam("purpose"),
    )
)
_BODY = Prepared(select(measurements.c.body).where(measurements.c.id == bindparam("id")))
_DARK = Prepared(select(dark_runs.c.spectrum).where(dark_runs.c.id == bindparam("id")))


def pack_result(result: Result) -> bytes:
    return documents.pack(result.model_dump_json())


def unpack_result(document: bytes) -> Result:
    return Result.model_validate_json(documents.unpack(document))


def stored_body(connection: Connection, measurement_id: int) -> Values:
    """A measurement as it was sent."""
    body: Values = json.loads(documents.unpack(_BODY.first(connection, id=measurement_id).body))
    return body


def _stored_request(connection: Connection, measurement_id: int) -> Measurement:
    """Stricter rules of a later release must not lock out what an earlier one accepted.

    Only a spectrum that can no longer be read raises InputError.
    """
    body = stored_body(connection, measurement_id)
    try:
        return Measurement.model_validate(body)
    except ValidationError as error:
        refused = {str(each["loc"][0]) for each in error.errors() if each["loc"]}
    refused -= {"signal", "dark"}
    accepted = {name: value for name, value in body.items() if name not in refused}
    request: Measurement = validated(Measurement, _STAND_INS | accepted)
    return request


def spectrum_digest(spectrum: Spectrum) -> str:
    text = spectrum.model_dump_json(exclude_defaults=True)
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


class DarkRun(NamedTuple):
    """A scan's dark run."""

    digest: str
    spectrum: Spectrum


def load_dark_run(connection: Connection, dark_run_id: int | None) -> DarkRun | None:
    if dark_run_id is None:
        return None
    stored = _DARK.first(connection, id=dark_run_id).spectrum
    spectrum = as_spectrum(json.loads(documents.unpack(stored)))
    return DarkRun(spectrum_digest(spectrum), spectrum)


class Derived(NamedTuple):
    result: Result
    document: bytes
    dark_digest: str | None
    uses_scan_dark: bool


@dataclass
class Entry:
    """One measurement in a point's history."""

    uid: str
    point: int
    pool: str
    conditions: Values
    received_at: datetime
    load_request: Callable[[], Measurement]
    set_aside: bool = False
    id: int | None = None
    result_id: int | None = None
    stored_document: bytes = b""
    derived: Derived | None = None
    warnings: Warnings = field(default_factory=dict)

    @classmethod
    def arriving(
        cls, uid: str, request: Measurement, conditions: Values, received_at: datetime
    ) -> Self:
        """A new measurement, so far in a pool of its own."""
        return cls(uid, request.point, uid, conditions, received_at, lambda: request)

    @cached_property
    def request(self) -> Measurement:
        return self.load_request()

    @property
    def metadata(self) -> dict[str, Any] | None:
        """Without keeping a stored measurement's spectra in memory."""
        try:
            return (vars(self).get("request") or self.load_request()).metadata
        except InputError:
            return None

    @cached_property
    def size(self) -> int:
        return len(self.request.model_dump_json(exclude_unset=True))

    @property
    def taken_at(self) -> datetime:
        """As sent, or else the time of arrival."""
        moment: datetime = self.conditions["taken_at"]
        return moment

    @property
    def purpose(self) -> Purpose:
        purpose: Purpose = self.conditions["purpose"]
        return purpose

    @property
    def high_voltage_v(self) -> float | None:
        return self.conditions.get("high_voltage_v")

    @property
    def document(self) -> bytes:
        return self.derived.document if self.derived else self.stored_document

    @property
    def result(self) -> Result:
        return self.derived.result if self.derived else unpack_result(self.stored_document)


def _entry_of(connection: Connection, row: Any) -> Entry:
    return Entry(
        uid=row.uid,
        point=row.point,
        pool=row.pool,
        conditions={name: getattr(row, name) for name in CONDITIONS},
        received_at=row.received_at,
        load_request=partial(_stored_request, connection, row.id),
        set_aside=row.set_aside_reason is not None,
        id=row.id,
        result_id=row.result_id,
        stored_document=row.document,
        warnings=read_warnings(row.warnings),
    )


def load_entries(connection: Connection, query: Prepared, **parameters: object) -> list[Entry]:
    """The entries that a query built on ENTRIES finds, oldest first."""
    rows = query.all(connection, **parameters)
    return [_entry_of(connection, row) for row in sorted(rows, key=lambda row: row.id)]


def entries_of(connection: Connection, scan_id: int, purpose: Purpose | None = None) -> list[Entry]:
    if purpose:
        return load_entries(connection, _OF_PURPOSE, scan_id=scan_id, purpose=purpose)
    return load_entries(connection, _OF_SCAN, scan_id=scan_id)


def entries_by_uid(connection: Connection, uids: Sequence[str]) -> list[Entry]:
    if len(uids) <= 1:
        return [entry for uid in uids for entry in load_entries(connection, _BY_UID, uid=uid)]
    return [_entry_of(connection, row) for row in connection.execute(_BY_UIDS, {"uids": uids})]
