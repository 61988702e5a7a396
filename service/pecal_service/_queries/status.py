"""Reading how a tube or a scan stands."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, bindparam, select

from pecal import Flag, JointResult, Result
from pecal._models import Purpose, Reply, serial_key
from pecal_service import _campaign
from pecal_service._assessment import (
    POINT_COLUMNS,
    VOLTAGE_QUANTITIES,
    Check,
    Figure,
    PointFigures,
    Status,
    Summary,
    TubeFigure,
    Verdict,
    place_points,
    point_pde,
    reliable,
)
from pecal_service._campaign import Campaign, Scan, Tube, as_flags, read_warnings, unpack_result
from pecal_service._config import Rules
from pecal_service._queries.led_advice import LedAdvice, Lit, led_advice
from pecal_service._queries.progress import Progress, progress
from pecal_service._storage import Prepared
from pecal_service._storage.tables import api_keys, events, light_jobs, pmts, points, results

_EVENTS_SHOWN = 1_000

_WORDED_BY_VERDICT = ("point_outside", "clock_behind")

_ALIKE = Prepared(
    select(pmts.c.id, pmts.c.serial, pmts.c.slips, *pmts.c["set_aside", "batch", "status"]).where(
        pmts.c.serial_key == bindparam("key")
    )
)
_CAUSE = Prepared(select(light_jobs.c.cause).where(light_jobs.c.scan_id == bindparam("scan_id")))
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
    rejudging: str | None = Field(None, description="Why it waits to be judged again, if it does.")
    slips: list[Flag] = Field(description="What is amiss in its record.")
    summary: Summary
    verdict: Verdict


class Event(Reply):
    at: datetime
    kind: str = Field(
        description="note, model, reference, expected_points, set_aside, restored, moved, "
        "check, slip, figure, registered or verdict."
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
    scans: list[ScanOutline] = Field(description="Newest first, without voltage series.")
    log: list[Event] = Field(description=f"The last {_EVENTS_SHOWN} events, oldest first.")
    # With defaults, so that the reply of an earlier server can be read too.
    batch: str | None = None
    attributes: dict[str, str] = Field({}, description="The vendor's columns, as text.")
    operating_voltage: Figure | None = Field(None, description="In volts; null unless certain.")
    exponent: Figure | None = None
    breakdown_v: Figure | None = None
    figures: dict[str, TubeFigure] = Field({}, description="The lab's own, and the three above.")
    checks: list[Check] = Field([], description="Each limit against its figure.")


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
    waiting = _CAUSE.first(connection, scan_id=scan.id)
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
        rejudging=waiting.cause if waiting else None,
        joint_pending=scan.joint_pending(rules),
    )


def _row_and_warnings(connection: Connection, tube: Tube) -> tuple[Any, list[Flag]]:
    alike = _ALIKE.all(connection, key=serial_key(tube.serial))
    own = next(row for row in alike if row.id == tube.id)
    warnings = read_warnings(own.slips)
    if twins := [ascii(row.serial) for row in alike if row.id != tube.id and not row.set_aside]:
        warnings["twin_serial"] = (
            f"{' and '.join(twins)} may be this same tube. If so, move the scans to one serial."
        )
    return own, as_flags(warnings)


def _reasons(outline: ScanOutline, verdict: Verdict, warnings: Sequence[Flag]) -> list[str]:
    stalled = f"The scan has stalled: its last point is from {outline.ended_at:%Y-%m-%d %H:%M} UTC."
    rejudging = f"The tube is being judged again, after {outline.rejudging}."
    return [
        *([rejudging] if outline.rejudging else []),
        *verdict.reasons,
        *([stalled] if outline.stalled else []),
        *(warning.message for warning in warnings if warning.code not in _WORDED_BY_VERDICT),
    ]


def _why_none_counts(scans: Sequence[Scan]) -> str:
    kept = {scan.purpose for scan in scans if scan.set_aside_reason is None}
    if not scans:
        return "This tube has no scans."
    if not kept:
        return "Every scan of this tube is set aside."
    if "voltage" in kept:
        return "This tube has a voltage series, and awaits its scan."
    return "This tube has only checks so far, which give no status."


def read_tube(campaign: Campaign, serial: str) -> TubeView:
    with campaign.database.read() as connection:
        tube = _campaign.require_tube(connection, serial)
        rules = tube.rules(campaign.config)
        scans = _campaign.scans_of(connection, tube)
        outlines = [_outline(connection, tube, s, rules) for s in scans if s.purpose != "voltage"]
        row, warnings = _row_and_warnings(connection, tube)
        attributes, judged = _campaign.load_details(connection, tube.id)
        log = connection.execute(_EVENTS, {"pmt_id": tube.id}).all()
    counting = next((outline for outline in outlines if outline.counts), None)
    of_scan = counting.verdict if counting else None
    verdict = _campaign.tube_verdict(of_scan, judged.checks, has_scans=bool(scans))
    if counting:
        reasons = _reasons(counting, verdict, warnings)
    else:
        reasons = [_why_none_counts(scans), *verdict.reasons, *(w.message for w in warnings)]
    return TubeView(
        pmt=tube.serial,
        model=rules.model,
        status=verdict.status if scans else row.status,
        marginal=verdict.marginal,
        reasons=reasons,
        slips=warnings,
        scan=tube.counting_scan,
        scans=outlines,
        log=[Event(**event._mapping) for event in reversed(log)],
        batch=row.batch,
        attributes=attributes or {},
        figures=judged.figures,
        checks=verdict.checks,
        **{name: reliable(judged.figures, name) for name in VOLTAGE_QUANTITIES},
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
        reasons=_reasons(outline, outline.verdict, outline.slips),
        points=listed,
        leds=led_advice(
            [Lit(p.taken_at, p.channel, p.setting, p.result) for p in listed], outline.summary
        ),
    )
