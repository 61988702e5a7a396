"""Reading how a tube or a scan stands."""

from collections.abc import Sequence
from datetime import datetime

from pydantic import Field
from sqlalchemy import Connection, bindparam, select

from pecal import Flag, JointResult, Result
from pecal._models import Purpose, Reply, serial_key
from pecal_service import _campaign
from pecal_service._assessment import (
    POINT_COLUMNS,
    PointFigures,
    Status,
    Summary,
    Verdict,
    place_points,
    point_pde,
)
from pecal_service._campaign import Campaign, Scan, Tube, as_flags, read_warnings, unpack_result
from pecal_service._config import Rules
from pecal_service._queries.led_advice import LedAdvice, Lit, led_advice
from pecal_service._queries.progress import Progress, progress
from pecal_service._storage import Prepared
from pecal_service._storage.tables import api_keys, events, pmts, points, results

_EVENTS_SHOWN = 1_000

_WORDED_BY_VERDICT = ("point_outside", "clock_behind")

_ALIKE = Prepared(
    select(pmts.c.id, pmts.c.serial, pmts.c.slips, pmts.c.set_aside).where(
        pmts.c.serial_key == bindparam("key")
    )
)
_EVENTS = (
    select(events, api_keys.c.name.label("key"))
    .outerjoin_from(events, api_keys)
    .where(events.c.pmt_id == bindparam("pmt_id"))
    .order_by(events.c.id.desc())
    .limit(_EVENTS_SHOWN)
)
_POINTS = (
    select(
        *(points.c[name] for name in POINT_COLUMNS),
        points.c.measurement,
        points.c.taken_at,
        points.c.high_voltage_v.label("voltage"),
        results.c.document,
    )
    .join_from(points, results)
    .where(points.c.scan_id == bindparam("scan_id"), ~points.c.withdrawn)
    .order_by(points.c.point)
)


class ScanOutline(Progress):
    scan: str
    status: Status
    marginal: bool
    counts: bool = Field(description="Whether the tube's status is this scan's.")
    set_aside_reason: str | None
    station: str | None
    started_at: datetime
    ended_at: datetime
    has_dark: bool
    purpose: Purpose = Field(description="`check` where it holds nothing but checks.")
    high_voltage_v: float | None
    joint_pending: bool = Field(description="Its joint analysis, and so its verdict, is to come.")
    slips: list[Flag] = Field(description="What is amiss in its record.")
    summary: Summary
    verdict: Verdict


class Event(Reply):
    at: datetime
    kind: str = Field(
        description="note, model, reference, expected_points, set_aside, restored, moved, "
        "check, slip or verdict."
    )
    text: str
    scan: str | None
    measurement: str | None
    key: str | None = Field(description="Name of the key behind it.")


class TubeView(Reply):
    pmt: str
    model: str | None
    status: Status
    marginal: bool
    reasons: list[str]
    slips: list[Flag] = Field(description="What is amiss in its record; also among the reasons.")
    scan: str | None = Field(description="The scan that counts; null if none does.")
    scans: list[ScanOutline] = Field(description="Newest first.")
    log: list[Event] = Field(description=f"The last {_EVENTS_SHOWN} events, oldest first.")


class ScanPoint(Reply):
    point: int
    id: str = Field(description="The measurement that counts.")
    taken_at: datetime
    ring: int
    zenith_deg: float | None
    azimuth_deg: float = Field(description="As sent, or else from the point's number.")
    station: str | None
    channel: int | None
    setting: float | None
    photons: float | None
    high_voltage_v: float | None
    pde: float | None = Field(description="From `joint`, where there is one.")
    pde_sigma: float | None
    result: Result = Field(description="Of the point alone.")
    joint: JointResult | None = Field(description="Analysed with the whole scan, once complete.")


class ScanView(ScanOutline):
    pmt: str
    reasons: list[str]
    points: list[ScanPoint]
    leds: list[LedAdvice]


def _outline(connection: Connection, tube: Tube, scan: Scan, rules: Rules) -> ScanOutline:
    assessment = _campaign.assessment_of(connection, scan, rules)
    counts, expected = scan.name == tube.counting_scan, assessment.summary.expected_points
    done = expected - len(assessment.summary.missing_points) if counts else expected
    return ScanOutline(
        **vars(scan)
        | dict(assessment)
        | progress(scan.started_at, scan.ended_at, done, expected)
        | {"slips": as_flags(read_warnings(scan.slips))},
        scan=scan.name,
        status=assessment.verdict.status,
        marginal=assessment.verdict.marginal,
        counts=counts,
        has_dark=scan.dark_run_id is not None,
        joint_pending=scan.joint_pending(rules),
    )


def _tube_warnings(connection: Connection, tube: Tube) -> list[Flag]:
    alike = _ALIKE.all(connection, key=serial_key(tube.serial))
    slips = next(read_warnings(row.slips) for row in alike if row.id == tube.id)
    if twins := [ascii(row.serial) for row in alike if row.id != tube.id and not row.set_aside]:
        slips["twin_serial"] = (
            f"{' and '.join(twins)} may be this same tube. If so, move the scans to one serial."
        )
    return as_flags(slips)


def _reasons(outline: ScanOutline, slips: Sequence[Flag]) -> list[str]:
    stalled = f"The scan has stalled: its last point is from {outline.ended_at:%Y-%m-%d %H:%M} UTC."
    return [
        *outline.verdict.reasons,
        *([stalled] if outline.stalled else []),
        *(slip.message for slip in slips if slip.code not in _WORDED_BY_VERDICT),
    ]


def _why_none_counts(outlines: Sequence[ScanOutline]) -> str:
    if not outlines:
        return "This serial has no scans. Any that it had were moved to another."
    if all(outline.set_aside_reason is not None for outline in outlines):
        return "Every scan of this tube is set aside."
    return "This tube has only checks so far, which give no status."


def read_tube(campaign: Campaign, serial: str) -> TubeView:
    with campaign.database.read() as connection:
        tube = _campaign.require_tube(connection, serial)
        rules = tube.rules(campaign.config)
        scans = _campaign.scans_of(connection, tube)
        outlines = [_outline(connection, tube, scan, rules) for scan in scans]
        slips = _tube_warnings(connection, tube)
        log = connection.execute(_EVENTS, {"pmt_id": tube.id}).all()
    if counting := next((outline for outline in outlines if outline.counts), None):
        reasons = _reasons(counting, slips)
    else:
        reasons = [_why_none_counts(outlines), *(slip.message for slip in slips)]
    return TubeView(
        pmt=tube.serial,
        model=rules.model,
        status=counting.status if counting else "in_progress",
        marginal=counting.marginal if counting else False,
        reasons=reasons,
        slips=slips,
        scan=tube.counting_scan,
        scans=outlines,
        log=[Event(**row._mapping) for row in reversed(log)],
    )


def _scan_points(connection: Connection, scan: Scan, rules: Rules) -> list[ScanPoint]:
    rows = connection.execute(_POINTS, {"scan_id": scan.id}).all()
    figures = [PointFigures(*row[: len(POINT_COLUMNS)]) for row in rows]
    joint = _campaign.load_joint(connection, scan)
    places = place_points(figures, rules.geometry, scan.expected(rules))
    listed = []
    for row, point, place in zip(rows, figures, places, strict=True):
        best = joint.get(point.point) or point
        mu = None if best.quality == "unusable" else best.mu
        pde, pde_sigma = point_pde(
            mu, best.sigma, best.sigma_syst, point.photons, point.photons_sigma
        )
        listed.append(
            ScanPoint(
                **point._asdict() | place._asdict() | {"high_voltage_v": row.voltage},
                id=row.measurement,
                taken_at=row.taken_at,
                pde=pde,
                pde_sigma=pde_sigma,
                result=unpack_result(row.document),
                joint=joint.get(point.point),
            )
        )
    return listed


def read_scan(campaign: Campaign, serial: str, name: str) -> ScanView:
    with campaign.database.read() as connection:
        tube, scan = _campaign.require_scan(connection, serial, name)
        rules = tube.rules(campaign.config)
        outline = _outline(connection, tube, scan, rules)
        listed = _scan_points(connection, scan, rules)
    return ScanView(
        **dict(outline),
        pmt=tube.serial,
        reasons=_reasons(outline, outline.slips),
        points=listed,
        leds=led_advice(
            [Lit(p.taken_at, p.channel, p.setting, p.result) for p in listed], outline.summary
        ),
    )
