"""Storing measurements: all of a request or none."""

import uuid
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import cache, partial
from typing import NamedTuple

from sqlalchemy import Connection, bindparam

from pecal import InputError, Led, Measurement, Receipt
from pecal._analysis import HISTORY_DEPTH
from pecal._models import serial_key
from pecal_service import _campaign
from pecal_service._campaign import (
    AT_POINT,
    ENTRIES,
    Campaign,
    Entry,
    entries_by_uid,
    load_dark_run,
    load_entries,
)
from pecal_service._config import Config
from pecal_service._errors import ConflictError
from pecal_service._queries import locate
from pecal_service._recording.arrivals.filing import ScanArrivals, file_arrivals
from pecal_service._recording.derivation import Analyst, is_slow, plan_and_write
from pecal_service._recording.runs import LATE_REDO, far_in_time, may_pool
from pecal_service._storage import Prepared, Transaction, Values, documents
from pecal_service._storage.tables import measurements

_NO_LED = Led()

_COUNTING = ENTRIES.where(
    AT_POINT,
    measurements.c.set_aside_reason.is_(None),
    measurements.c.purpose == bindparam("purpose"),
)
_RECENT = Prepared(_COUNTING.order_by(measurements.c.id.desc()).limit(HISTORY_DEPTH))
_REST_OF_POOL = Prepared(
    _COUNTING.where(
        measurements.c.pool == bindparam("pool"), measurements.c.id < bindparam("before")
    )
)
_NOT_POOLED = (
    "The point's counts are from another day or voltage, so this run was not pooled with them."
)
_LATE_REDO = "The point was asked for and counts, although the rest of its scan is much older."


class Stored(NamedTuple):
    receipt: Receipt
    is_new: bool
    # It has completed a scan, whose verdict follows its joint analysis.
    awaits_verdict: bool


class _Arrival(NamedTuple):
    uid: str
    request: Measurement
    body: bytes
    received_at: datetime
    # Where it stands in a batch, to start an error message with.
    place: str


class _Plan(NamedTuple):
    scans: list[ScanArrivals]
    by_uid: dict[str, Entry]


def _conditions(arrival: _Arrival) -> Values:
    request = arrival.request
    return vars(request.led or _NO_LED) | {
        "taken_at": request.taken_at or arrival.received_at,
        "station": request.station,
        "zenith_deg": request.zenith_deg,
        "azimuth_deg": request.azimuth_deg,
        "window_ns": request.window_ns,
        "dark_rate_hz": request.dark_rate_hz,
        "high_voltage_v": request.high_voltage_v,
        "purpose": request.purpose,
    }


def _join_pool(entry: Entry, current: Entry) -> None:
    """What the new run leaves unsaid it takes from the pool."""
    if not may_pool(current, entry):
        entry.warnings["not_pooled"] = _NOT_POOLED
        return
    entry.pool = current.pool
    stated = {name: value for name, value in entry.conditions.items() if value is not None}
    entry.conditions = current.conditions | stated


def _earlier_entries(connection: Connection, plan: ScanArrivals, entry: Entry) -> list[Entry]:
    """Checks and tests of a point each have a history of their own."""
    if plan.scan is None or (entry.purpose == "test" and entry.point not in plan.old_rows):
        return []
    place = {"scan_id": plan.scan.id, "point": entry.point, "purpose": entry.purpose}
    recent = load_entries(connection, _RECENT, **place)
    if len(recent) < HISTORY_DEPTH:
        return recent
    rest = load_entries(
        connection, _REST_OF_POOL, **place, pool=recent[-1].pool, before=recent[0].id
    )
    return rest + recent


def _was_asked_for(plan: ScanArrivals, point: int) -> bool:
    assessment = plan.scan and _campaign.recorded_assessment(plan.scan)
    if assessment and point in assessment.verdict.redo_points:
        return True
    return point in plan.old_rows and plan.old_rows[point]["quality"] == "unusable"


def _plan_scan(
    connection: Connection, analyst: Analyst, plan: ScanArrivals, arrivals: Sequence[_Arrival]
) -> None:
    numbers = {arrival.request.point for arrival in arrivals}
    if plan.scan:
        plan.old_rows = _campaign.load_rows(connection, plan.scan, min(numbers), max(numbers))
    dark = load_dark_run(connection, plan.scan.dark_run_id if plan.scan else None)
    histories: dict[tuple[int, str], list[Entry]] = {}
    for arrival in arrivals:
        entry = Entry.arriving(
            arrival.uid, arrival.request, _conditions(arrival), arrival.received_at
        )
        if (history := (entry.point, entry.purpose)) not in histories:
            histories[history] = _earlier_entries(connection, plan, entry)
        earlier = histories[history]
        if earlier and arrival.request.accumulate:
            _join_pool(entry, earlier[-1])
        if earlier and far_in_time(earlier[-1], entry) and _was_asked_for(plan, entry.point):
            entry.warnings[LATE_REDO] = _LATE_REDO
        try:
            entry.derived = analyst.derive(entry, earlier, dark)
        except InputError as error:
            raise InputError(f"{arrival.place}{error}") from None
        earlier.append(entry)
        plan.entries.append(entry)
        plan.bodies.append(arrival.body)


def _by_scan(
    connection: Connection, arrivals: Sequence[_Arrival]
) -> Iterable[tuple[ScanArrivals, list[_Arrival]]]:
    """Several spellings of a serial in one batch still make one scan."""
    find = cache(partial(_campaign.find_scan, connection))
    tubes: dict[int, _campaign.Tube] = {}
    groups: dict[tuple[int | str, str], tuple[ScanArrivals, list[_Arrival]]] = {}
    for arrival in arrivals:
        serial, name = arrival.request.pmt, arrival.request.scan
        tube, scan = find(serial, name)
        # One object for each tube, since writing a scan changes which one counts.
        tube = tube and tubes.setdefault(tube.id, tube)
        if (key := (tube.id if tube else serial_key(serial), name)) not in groups:
            groups[key] = ScanArrivals(tube, scan), []
        groups[key][1].append(arrival)
    return groups.values()


def _plan(connection: Connection, analyst: Analyst, arrivals: Sequence[_Arrival]) -> _Plan:
    uids = [arrival.uid for arrival in arrivals if arrival.request.id]
    plan = _Plan([], {entry.uid: entry for entry in entries_by_uid(connection, uids)})
    new: dict[str, _Arrival] = {}
    for arrival in arrivals:
        earlier = plan.by_uid.get(arrival.uid) or new.setdefault(arrival.uid, arrival)
        if earlier is not arrival and _differs(earlier.request, arrival.request):
            raise ConflictError(
                f"{arrival.place}id: {arrival.uid!r} belongs to a measurement with another body"
            )
    for scan, group in _by_scan(connection, list(new.values())):
        _plan_scan(connection, analyst, scan, group)
        plan.scans.append(scan)
        plan.by_uid.update((entry.uid, entry) for entry in scan.entries)
    return plan


def _differs(stored: Measurement, sent: Measurement) -> bool:
    # The stored one has no id of its own if the service gave it one.
    return stored.model_dump(exclude={"id"}) != sent.model_dump(exclude={"id"})


def _write(transaction: Transaction, config: Config, plan: _Plan) -> dict[str, Stored]:
    filed: dict[str, tuple[str, str, bool]] = {}
    for arrivals in plan.scans:
        tube, completed = file_arrivals(transaction, config, arrivals)
        filed |= {e.uid: (tube.serial, e.request.scan, completed) for e in arrivals.entries}
    stored = {}
    for uid, entry in plan.by_uid.items():
        # One that was sent before may have been moved since.
        serial, name, completed = filed.get(uid) or (
            *locate(transaction.connection, uid)[:2],
            False,
        )
        receipt = Receipt(
            id=uid,
            pmt=serial,
            scan=name,
            point=entry.point,
            received_at=entry.received_at,
            result=entry.result,
            warnings=_campaign.as_flags(entry.warnings),
        )
        stored[uid] = Stored(receipt, uid in filed, completed)
    return stored


def store(
    campaign: Campaign, requests: Sequence[Measurement], *, key_id: int | None, batch: bool = False
) -> list[Stored]:
    now = datetime.now(UTC)
    arrivals = [
        _Arrival(
            request.id or uuid.uuid4().hex,
            request,
            documents.pack(request.model_dump_json(exclude_unset=True)),
            now,
            f"measurements[{index}]." if batch else "",
        )
        for index, request in enumerate(requests)
    ]
    stored = plan_and_write(
        campaign,
        lambda connection, analyst: _plan(connection, analyst, arrivals),
        lambda transaction, plan: _write(transaction, campaign.config, plan),
        key_id=key_id,
        slow=any(is_slow(request.signal, request.dark) for request in requests),
    )
    return [stored[arrival.uid] for arrival in arrivals]
