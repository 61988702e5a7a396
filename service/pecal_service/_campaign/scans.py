"""A scan and its tube as rows: finding them, and keeping their status up to date."""

from dataclasses import dataclass, fields
from datetime import UTC, date, datetime
from typing import Any

from sqlalchemy import Connection, bindparam, func, insert, select, update

from pecal_service._assessment import Assessment, PointFigures, assess
from pecal_service._config import Config, Rules
from pecal_service._errors import NotFoundError
from pecal_service._storage import Prepared, Transaction, Values, documents
from pecal_service._storage.tables import events, measurements, pmts, points, scans

EPOCH = date(1970, 1, 1)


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

    def expected(self, rules: Rules) -> int:
        return self.expected_points or rules.geometry.points


_SCAN_COLUMNS = [scans.c[field.name] for field in fields(Scan)]
_TUBE_COLUMNS = (pmts.c.id, pmts.c.serial, pmts.c.assigned_model, pmts.c.scan)
_TUBE_AND_SCAN = Prepared(
    select(*_TUBE_COLUMNS, *_SCAN_COLUMNS)
    .outerjoin_from(
        pmts, scans, (scans.c.pmt_id == pmts.c.id) & (scans.c.name == bindparam("name"))
    )
    .where(pmts.c.serial == bindparam("serial"))
)
_NEWEST_FIRST = (
    select(*_SCAN_COLUMNS)
    .where(scans.c.pmt_id == bindparam("pmt_id"))
    .order_by(scans.c.started_at.desc(), scans.c.id.desc())
)
# A scan that holds only a dark run does not yet displace a measured one.
_COUNTING = (
    _NEWEST_FIRST.order_by(None)
    .where(scans.c.set_aside_reason.is_(None))
    .order_by((scans.c.points > 0).desc(), scans.c.started_at.desc(), scans.c.id.desc())
    .limit(1)
)
_FIGURES = Prepared(
    select(*(points.c[name] for name in PointFigures._fields))
    .where(points.c.scan_id == bindparam("scan_id"), ~points.c.withdrawn)
    .order_by(points.c.point)
)
_TIME_SPAN = select(func.min(measurements.c.taken_at), func.max(measurements.c.taken_at)).where(
    measurements.c.scan_id == bindparam("scan_id"), measurements.c.set_aside_reason.is_(None)
)
_INSERT_TUBE, _INSERT_SCAN, _INSERT_EVENT = (Prepared(insert(t)) for t in (pmts, scans, events))
_UPDATE_TUBE = Prepared(update(pmts).where(pmts.c.id == bindparam("row_id")))
_UPDATE_SCAN = Prepared(update(scans).where(scans.c.id == bindparam("row_id")))


def day_number(moment: datetime) -> int:
    return (moment.astimezone(UTC).date() - EPOCH).days


def _split(row: tuple[Any, ...]) -> tuple[Tube, Scan | None]:
    tube, scan = row[: len(_TUBE_COLUMNS)], row[len(_TUBE_COLUMNS) :]
    return Tube(*tube), None if scan[0] is None else Scan(*scan)


def find_scan(connection: Connection, serial: str, name: str) -> tuple[Tube | None, Scan | None]:
    row = _TUBE_AND_SCAN.first(connection, serial=serial, name=name)
    return _split(row) if row else (None, None)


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
    return tube, scan


def scans_of(connection: Connection, tube: Tube) -> list[Scan]:
    """Newest first."""
    return [Scan(*row) for row in connection.execute(_NEWEST_FIRST, {"pmt_id": tube.id})]


def find_or_create_scan(transaction: Transaction, serial: str, name: str) -> tuple[Tube, Scan]:
    """The caller must `settle` the scan, which gives a new tube's row its real figures."""
    connection, now = transaction.connection, transaction.now
    tube, scan = find_scan(connection, serial, name)
    if tube is None:
        tube = Tube(transaction.next_id(), serial)
        blank = _tube_figures(Scan(0, 0, name, now, now), expected=0)
        _INSERT_TUBE.write(connection, blank | {"id": tube.id, "serial": serial, "revision": 0})
    if scan is None:
        scan = Scan(transaction.next_id(), tube.id, name, now, now)
        _INSERT_SCAN.write(connection, vars(scan))
    return tube, scan


def figures_of(connection: Connection, scan: Scan) -> list[PointFigures]:
    return list(map(PointFigures._make, _FIGURES.all(connection, scan_id=scan.id)))


def _recorded_assessment(scan: Scan) -> Assessment | None:
    if scan.assessment is None:
        return None
    return Assessment.model_validate_json(documents.unpack(scan.assessment))


def assessment_of(connection: Connection, scan: Scan, rules: Rules) -> Assessment:
    """The recorded assessment, or for an unfinished scan how it stands now."""
    return _recorded_assessment(scan) or assess(
        figures_of(connection, scan), rules, scan.expected(rules)
    )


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


def retime(connection: Connection, scan: Scan) -> None:
    """Take the scan's time span from the measurements that still count."""
    first, last = connection.execute(_TIME_SPAN, {"scan_id": scan.id}).one()
    scan.started_at, scan.ended_at = first or scan.started_at, last or scan.ended_at


def _reassess(transaction: Transaction, tube: Tube, scan: Scan, rules: Rules) -> Assessment | None:
    if scan.points < scan.expected(rules):
        scan.assessment = None
        return None
    before = _recorded_assessment(scan)
    after = assess(figures_of(transaction.connection, scan), rules, scan.expected(rules))
    scan.assessment = documents.pack(after.model_dump_json())
    verdict = after.verdict
    if not before or (before.verdict.status, before.verdict.limits) != (
        verdict.status,
        verdict.limits,
    ):
        limits = ", ".join(f"{name} = {limit:g}" for name, limit in verdict.limits.items())
        text = f"{verdict.status}: {' '.join(verdict.reasons)} Limits: {limits or 'none'}."
        log_event(transaction, tube, "verdict", text, scan=scan.name)
    return after


def _tube_figures(scan: Scan, expected: int, assessment: Assessment | None = None) -> Values:
    summary = assessment.summary if assessment else None
    pde, spread = (summary.pde, summary.non_uniformity) if summary else (None, None)
    return {
        "status": assessment.verdict.status if assessment else "in_progress",
        "marginal": assessment.verdict.marginal if assessment else False,
        "set_aside": False,
        "scan": scan.name,
        "station": scan.station,
        "measured_at": scan.ended_at,
        "measured_day": day_number(scan.ended_at),
        "points": scan.points,
        "expected_points": expected,
        "pde": pde.value if pde else None,
        "pde_sigma": pde.sigma if pde else None,
        "non_uniformity": spread.value if spread else None,
    }


def touch_tube(transaction: Transaction, tube: Tube, **changes: object) -> None:
    """Change a tube's row, so that pollers see it."""
    _UPDATE_TUBE.write(
        transaction.connection, changes | {"row_id": tube.id, "revision": transaction.next_id()}
    )


def settle(
    transaction: Transaction, config: Config, tube: Tube, scan: Scan, *, same_rank: bool = False
) -> None:
    """Save a changed scan with its verdict, and let the tube follow the scan that counts.

    `same_rank` says that the change cannot alter which scan counts, which spares a query.
    """
    connection, rules = transaction.connection, tube.rules(config)
    assessment = _reassess(transaction, tube, scan, rules)
    changes = {name: value for name, value in vars(scan).items() if name not in _SCAN_IDENTITY}
    _UPDATE_SCAN.write(connection, changes | {"row_id": scan.id})

    if not (same_rank and tube.counting_scan == scan.name):
        row = connection.execute(_COUNTING, {"pmt_id": tube.id}).first()
        if row is None:
            blank = _tube_figures(scan, scan.expected(rules))
            touch_tube(transaction, tube, **blank | _NOTHING_COUNTS, model=rules.model)
            return
        if row.id != scan.id:
            scan = Scan(*row)
            assessment = _recorded_assessment(scan)
    figures = _tube_figures(scan, scan.expected(rules), assessment)
    touch_tube(transaction, tube, **figures, model=rules.model)


_SCAN_IDENTITY = {"id", "pmt_id", "name"}
_NOTHING_COUNTS = {"set_aside": True, "scan": None, "points": 0}
