"""A scan and its tube as rows: finding, making and saving them."""

import json
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime
from typing import Any, Literal

from sqlalchemy import Connection, ScalarSelect, bindparam, insert, select, update

from pecal._models import Flag, Purpose, serial_key, visible
from pecal_service._config import Config, Rules
from pecal_service._errors import NotFoundError
from pecal_service._storage import Prepared, Transaction, Values, upsert
from pecal_service._storage.tables import events, joint_jobs, pmts, scans

EPOCH = date(1970, 1, 1)
NEVER_MEASURED = datetime(1970, 1, 1, tzinfo=UTC)

# Messages by code.
Warnings = dict[str, str]
# `due`: its spectra have changed since. `absent`: stored before there was a joint analysis.
JointState = Literal["due", "done", "failed", "absent"]


@dataclass
class Tube:
    id: int
    serial: str
    assigned_model: str | None = None
    counting_scan: str | None = None

    def rules(self, config: Config) -> Rules:
        return config.rules_for(self.serial, self.assigned_model)


@dataclass
class Scan:
    """The fields are the columns of the table `scans`."""

    id: int
    pmt_id: int
    name: str
    started_at: datetime
    ended_at: datetime
    station: str | None = None
    several_stations: bool = False
    points: int = 0
    expected_points: int | None = None
    set_aside_reason: str | None = None
    dark_run_id: int | None = None
    assessment: bytes | None = None
    purpose: Purpose = "test"
    high_voltage_v: float | None = None
    received_at: datetime | None = None
    slips: str | None = None
    joint_state: JointState | None = None
    moved_to: str | None = None

    def expected(self, rules: Rules) -> int:
        return self.expected_points or rules.geometry.points

    def is_complete(self, rules: Rules) -> bool:
        return self.points >= self.expected(rules)

    def joint_pending(self, rules: Rules) -> bool:
        """Such a scan has no verdict yet: one from the points alone might not stand."""
        return self.joint_state == "due" and self.is_complete(rules)


_SCAN_COLUMNS = [scans.c[field.name] for field in fields(Scan)]
_TUBE_COLUMNS = (pmts.c.id, pmts.c.serial, pmts.c.assigned_model, pmts.c.scan)
_TUBE_AND_SCAN = Prepared(
    select(*_TUBE_COLUMNS, *_SCAN_COLUMNS)
    .outerjoin_from(
        pmts, scans, (scans.c.pmt_id == pmts.c.id) & (scans.c.name == bindparam("name"))
    )
    .where(pmts.c.serial_key == bindparam("key"))
    .order_by(pmts.c.serial != bindparam("serial"), pmts.c.set_aside, pmts.c.id)
)
_NEWEST_FIRST = Prepared(
    select(*_SCAN_COLUMNS)
    .where(scans.c.pmt_id == bindparam("pmt_id"), scans.c.moved_to.is_(None))
    .order_by(scans.c.started_at.desc(), scans.c.id.desc())
)
_BY_ID = Prepared(
    select(*_TUBE_COLUMNS, *_SCAN_COLUMNS)
    .join_from(pmts, scans)
    .where(scans.c.id == bindparam("scan_id"))
)
_QUEUE_JOINT = upsert(joint_jobs)
_SCAN_IDENTITY = {"id", "pmt_id", "name"}
_INSERT_TUBE, _INSERT_SCAN, _INSERT_EVENT = (Prepared(insert(t)) for t in (pmts, scans, events))
_UPDATE_TUBE = Prepared(update(pmts).where(pmts.c.id == bindparam("row_id")))
_UPDATE_SCAN = Prepared(update(scans).where(scans.c.id == bindparam("row_id")))


def day_number(moment: datetime) -> int:
    return (moment.astimezone(UTC).date() - EPOCH).days


def _split(row: tuple[Any, ...]) -> tuple[Tube, Scan | None]:
    tube, scan = row[: len(_TUBE_COLUMNS)], row[len(_TUBE_COLUMNS) :]
    return Tube(*tube), None if scan[0] is None else Scan(*scan)


def find_scan(connection: Connection, serial: str, name: str) -> tuple[Tube | None, Scan | None]:
    """The tube of exactly this serial, or else one whose serial looks the same."""
    row = _TUBE_AND_SCAN.first(connection, key=serial_key(serial), serial=serial, name=name)
    return _split(row) if row else (None, None)


def tube_id_of(serial: str) -> ScalarSelect[int]:
    """The same choice as a subquery."""
    tubes = pmts.alias().c
    alike = select(tubes.id).where(tubes.serial_key == serial_key(serial))
    return (
        alike.order_by(tubes.serial != serial, tubes.set_aside, tubes.id).limit(1).scalar_subquery()
    )


def scan_by_id(connection: Connection, scan_id: int) -> tuple[Tube, Scan]:
    tube, scan = _split(_BY_ID.first(connection, scan_id=scan_id))
    assert scan is not None
    return tube, scan


def require_tube(connection: Connection, serial: str) -> Tube:
    tube, _ = find_scan(connection, serial, "")
    if tube is None:
        raise NotFoundError(f"pmt: there is no tube {serial!r}")
    return tube


def require_scan(connection: Connection, serial: str, name: str) -> tuple[Tube, Scan]:
    tube, scan = find_scan(connection, serial, name)
    if tube is None or scan is None:
        require_tube(connection, serial)
        raise NotFoundError(f"scan: the tube {serial!r} has no scan {name!r}")
    if scan.moved_to:
        raise NotFoundError(f"scan: {name!r} of {serial!r} was moved to {scan.moved_to}")
    return tube, scan


def scans_of(connection: Connection, tube: Tube) -> list[Scan]:
    """Newest first."""
    return [Scan(*row) for row in _NEWEST_FIRST.all(connection, pmt_id=tube.id)]


def create_tube(transaction: Transaction, serial: str, **columns: str | None) -> Tube:
    tube = Tube(transaction.next_id(), visible(serial), columns.get("assigned_model"))
    row: Values = {"id": tube.id, "serial": tube.serial, "serial_key": serial_key(serial)}
    row |= {"status": "untested", "marginal": False, "set_aside": False, "revision": tube.id}
    row |= {"measured_at": NEVER_MEASURED, "measured_day": 0, "points": 0, "expected_points": 0}
    _INSERT_TUBE.write(transaction.connection, row | columns)
    return tube


def create_scan(transaction: Transaction, tube: Tube, name: str) -> Scan:
    scan = Scan(transaction.next_id(), tube.id, name, transaction.now, transaction.now)
    _INSERT_SCAN.write(transaction.connection, vars(scan))
    return scan


def find_or_create_scan(transaction: Transaction, serial: str, name: str) -> tuple[Tube, Scan]:
    tube, scan = find_scan(transaction.connection, serial, name)
    tube = tube or create_tube(transaction, serial)
    return tube, scan or create_scan(transaction, tube, name)


def log_event(
    transaction: Transaction,
    tube: Tube,
    kind: str,
    text: str,
    *,
    scan: str | None = None,
    measurement: str | None = None,
) -> None:
    who = {"id": transaction.next_id(), "at": transaction.now, "key_id": transaction.key_id}
    what = {"kind": kind, "text": text, "scan": scan, "measurement": measurement}
    _INSERT_EVENT.write(transaction.connection, who | what | {"pmt_id": tube.id})


def touch_tube(transaction: Transaction, tube: Tube, **changes: object) -> None:
    """Change a tube's row, so that pollers see it."""
    _UPDATE_TUBE.write(
        transaction.connection, changes | {"row_id": tube.id, "revision": transaction.next_id()}
    )


def save_scan(transaction: Transaction, scan: Scan, rules: Rules) -> None:
    """Write the scan's row, and queue its joint analysis if it now waits for one."""
    changes = {name: value for name, value in vars(scan).items() if name not in _SCAN_IDENTITY}
    _UPDATE_SCAN.write(transaction.connection, changes | {"row_id": scan.id})
    if scan.joint_pending(rules):
        job = {"revision": transaction.next_id(), "due_at": transaction.now, "attempts": 0}
        _QUEUE_JOINT.write(transaction.connection, job | {"scan_id": scan.id})


def read_warnings(stored: str | None) -> Warnings:
    return json.loads(stored) if stored else {}


def write_warnings(warnings: Warnings) -> str | None:
    return json.dumps(warnings) if warnings else None


def as_flags(warnings: Warnings) -> list[Flag]:
    return [Flag(code=code, message=text, severity="note") for code, text in warnings.items()]
