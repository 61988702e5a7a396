"""Storing measurements: all of a request or none."""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert

from pecal import InputError, Led, Measurement, Receipt
from pecal._analysis import HISTORY_DEPTH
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
from pecal_service._errors import ConflictError
from pecal_service._recording.derivation import Analyst, is_slow, plan_and_write
from pecal_service._storage import Prepared, Transaction, Values, documents
from pecal_service._storage.tables import measurements

_NO_LED = Led()

_COUNTING = ENTRIES.where(AT_POINT, measurements.c.set_aside_reason.is_(None))
_RECENT = Prepared(_COUNTING.order_by(measurements.c.id.desc()).limit(HISTORY_DEPTH))
_REST_OF_POOL = Prepared(
    _COUNTING.where(
        measurements.c.pool == bindparam("pool"), measurements.c.id < bindparam("before")
    )
)
_INSERT = Prepared(insert(measurements))


class Stored(NamedTuple):
    receipt: Receipt
    is_new: bool


class _Arrival(NamedTuple):
    uid: str
    request: Measurement
    body: bytes
    received_at: datetime
    # Where it stands in a batch, to start an error message with.
    place: str


@dataclass
class _ScanPlan:
    tube: _campaign.Tube | None
    scan: _campaign.Scan | None
    old_rows: dict[int, Values]
    entries: list[tuple[Entry, bytes]] = field(default_factory=list)


@dataclass
class _Plan:
    by_scan: dict[tuple[str, str], _ScanPlan]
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
    entry.pool = current.pool
    stated = {name: value for name, value in entry.conditions.items() if value is not None}
    entry.conditions = current.conditions | stated


def _earlier_entries(connection: Connection, scan: _campaign.Scan, point: int) -> list[Entry]:
    place = {"scan_id": scan.id, "point": point}
    recent = load_entries(connection, _RECENT, **place)
    if len(recent) < HISTORY_DEPTH:
        return recent
    rest = load_entries(
        connection, _REST_OF_POOL, **place, pool=recent[-1].pool, before=recent[0].id
    )
    return rest + recent


def _plan_scan(connection: Connection, analyst: Analyst, arrivals: Sequence[_Arrival]) -> _ScanPlan:
    first = arrivals[0].request
    tube, scan = _campaign.find_scan(connection, first.pmt, first.scan)
    numbers = {arrival.request.point for arrival in arrivals}
    old_rows = _campaign.load_rows(connection, scan, min(numbers), max(numbers)) if scan else {}
    dark = load_dark_run(connection, scan.dark_run_id if scan else None)
    histories: dict[int, list[Entry]] = defaultdict(list)
    if scan:
        for point in numbers & old_rows.keys():
            histories[point] = _earlier_entries(connection, scan, point)

    plan = _ScanPlan(tube, scan, old_rows)
    for arrival in arrivals:
        request, earlier = arrival.request, histories[arrival.request.point]
        entry = Entry.arriving(arrival.uid, request, _conditions(arrival), arrival.received_at)
        if request.accumulate and earlier:
            _join_pool(entry, earlier[-1])
        try:
            entry.derived = analyst.derive(entry, earlier, dark)
        except InputError as error:
            raise InputError(f"{arrival.place}{error}") from None
        earlier.append(entry)
        plan.entries.append((entry, arrival.body))
    return plan


def _plan(connection: Connection, analyst: Analyst, arrivals: Sequence[_Arrival]) -> _Plan:
    uids = [arrival.uid for arrival in arrivals if arrival.request.id]
    stored = entries_by_uid(connection, uids)
    plan = _Plan({}, {entry.uid: entry for entry in stored})
    seen = {entry.uid: entry.request for entry in stored}
    new = defaultdict(list)
    for arrival in arrivals:
        request = arrival.request
        if arrival.uid not in seen:
            seen[arrival.uid] = request
            new[request.pmt, request.scan].append(arrival)
        elif _differs(seen[arrival.uid], request):
            raise ConflictError(
                f"{arrival.place}id: {arrival.uid!r} belongs to a measurement with another body"
            )
    for names, group in new.items():
        plan.by_scan[names] = scan_plan = _plan_scan(connection, analyst, group)
        plan.by_uid.update((entry.uid, entry) for entry, _ in scan_plan.entries)
    return plan


def _differs(stored: Measurement, sent: Measurement) -> bool:
    # The stored one has no id of its own if the service gave it one.
    return stored.model_dump(exclude={"id"}) != sent.model_dump(exclude={"id"})


def _note_arrivals(scan: _campaign.Scan, entries: Sequence[Entry]) -> None:
    times = [entry.conditions["taken_at"] for entry in entries]
    if scan.points:
        times += [scan.started_at, scan.ended_at]
    scan.started_at, scan.ended_at = min(times), max(times)
    for entry in entries:
        if station := entry.request.station:
            scan.several_stations |= scan.station not in (None, station)
            scan.station = station
        scan.expected_points = entry.request.expected_points or scan.expected_points


def _write_scan(
    transaction: Transaction, campaign: Campaign, names: tuple[str, str], plan: _ScanPlan
) -> None:
    tube, scan = plan.tube, plan.scan
    if tube is None or scan is None:
        tube, scan = _campaign.find_or_create_scan(transaction, *names)
    rank = (scan.started_at, scan.points > 0)
    entries, rows = [], []
    for entry, body in plan.entries:
        entry.id = transaction.next_id()
        entries.append(entry)
        rows.append(
            entry.conditions
            | {
                "id": entry.id,
                "uid": entry.uid,
                "scan_id": scan.id,
                "point": entry.point,
                "pool": entry.pool,
                "received_at": entry.received_at,
                "key_id": transaction.key_id,
                "body": body,
            }
        )
    _INSERT.write(transaction.connection, *rows)
    _campaign.save_results(transaction, scan, entries)
    _note_arrivals(scan, entries)
    current = {entry.point: entry for entry in entries}.values()
    new_rows = [_campaign.row_of(scan, entry, entry.derived) for entry in current if entry.derived]
    _campaign.put_rows(transaction, scan, plan.old_rows, new_rows)
    _campaign.settle(
        transaction, campaign.config, tube, scan, same_rank=rank == (scan.started_at, True)
    )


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

    def write(transaction: Transaction, plan: _Plan) -> list[Stored]:
        for names, scan_plan in plan.by_scan.items():
            _write_scan(transaction, campaign, names, scan_plan)
        stored = []
        for uid, request, *_ in arrivals:
            entry = plan.by_uid[uid]
            receipt = Receipt(
                id=uid,
                pmt=request.pmt,
                scan=request.scan,
                point=request.point,
                received_at=entry.received_at,
                result=entry.result,
            )
            stored.append(Stored(receipt, is_new=entry.derived is not None))
        return stored

    return plan_and_write(
        campaign,
        lambda connection, analyst: _plan(connection, analyst, arrivals),
        write,
        key_id=key_id,
        slow=any(is_slow(request.signal, request.dark) for request in requests),
    )
