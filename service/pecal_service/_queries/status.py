"""Reading how a tube or a scan stands."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from pydantic import Field
from sqlalchemy import Connection, bindparam, select

from pecal import Advice, Result
from pecal._models import Reply
from pecal_service import _campaign
from pecal_service._assessment import (
    Assessment,
    PointFigures,
    Status,
    Summary,
    Verdict,
    place_points,
    point_pde,
)
from pecal_service._campaign import Campaign, unpack_result
from pecal_service._config import Rules
from pecal_service._storage.tables import api_keys, events, points, results

_EVENTS_SHOWN = 1_000

_EVENTS = (
    select(events, api_keys.c.name.label("key"))
    .outerjoin_from(events, api_keys)
    .where(events.c.pmt_id == bindparam("pmt_id"))
    .order_by(events.c.id.desc())
    .limit(_EVENTS_SHOWN)
)
_POINTS = (
    select(
        *(points.c[name] for name in PointFigures._fields),
        points.c.measurement,
        points.c.taken_at,
        results.c.document,
    )
    .join_from(points, results)
    .where(points.c.scan_id == bindparam("scan_id"), ~points.c.withdrawn)
    .order_by(points.c.point)
)


class ScanOutline(Reply):
    scan: str
    status: Status
    marginal: bool
    counts: bool = Field(description="Whether the tube's status is this scan's.")
    set_aside_reason: str | None
    station: str | None
    started_at: datetime
    ended_at: datetime
    has_dark: bool
    summary: Summary
    verdict: Verdict


class Event(Reply):
    at: datetime
    kind: str = Field(description="note, model, expected_points, set_aside, restored or verdict.")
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
    scan: str | None = Field(description="The scan that counts; null if all are set aside.")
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
    pde: float | None
    pde_sigma: float | None
    result: Result


class LedAdvice(Reply):
    """Advice for an LED at its latest set point: that of the point with the median mu."""

    channel: int
    setting: float | None
    points: int = Field(description="Points at this set point.")
    mu: float | None
    advice: Advice


class ScanView(ScanOutline):
    pmt: str
    reasons: list[str]
    points: list[ScanPoint]
    leds: list[LedAdvice]


def _outline(tube: _campaign.Tube, scan: _campaign.Scan, assessment: Assessment) -> ScanOutline:
    return ScanOutline(
        **vars(scan) | dict(assessment),
        scan=scan.name,
        status=assessment.verdict.status,
        marginal=assessment.verdict.marginal,
        counts=scan.name == tube.counting_scan,
        has_dark=scan.dark_run_id is not None,
    )


def read_tube(campaign: Campaign, serial: str) -> TubeView:
    with campaign.database.read() as connection:
        tube = _campaign.require_tube(connection, serial)
        rules = tube.rules(campaign.config)
        outlines = [
            _outline(tube, scan, _campaign.assessment_of(connection, scan, rules))
            for scan in _campaign.scans_of(connection, tube)
        ]
        log = connection.execute(_EVENTS, {"pmt_id": tube.id}).all()
    verdict = next((outline.verdict for outline in outlines if outline.counts), None)
    return TubeView(
        pmt=serial,
        model=rules.model,
        status=verdict.status if verdict else "in_progress",
        marginal=verdict.marginal if verdict else False,
        reasons=verdict.reasons if verdict else ["Every scan of this tube is set aside."],
        scan=tube.counting_scan,
        scans=outlines,
        log=[Event(**row._mapping) for row in reversed(log)],
    )


def _scan_points(connection: Connection, scan: _campaign.Scan, rules: Rules) -> list[ScanPoint]:
    rows = connection.execute(_POINTS, {"scan_id": scan.id}).all()
    figures = [PointFigures._make(row[: len(PointFigures._fields)]) for row in rows]
    listed = []
    for row, point, place in zip(rows, figures, place_points(figures, rules.geometry), strict=True):
        mu = point.mu if point.usable else None
        pde, pde_sigma = point_pde(
            mu, point.sigma, point.sigma_syst, point.photons, point.photons_sigma
        )
        listed.append(
            ScanPoint(
                **point._asdict() | place._asdict(),
                id=row.measurement,
                taken_at=row.taken_at,
                pde=pde,
                pde_sigma=pde_sigma,
                result=unpack_result(row.document),
            )
        )
    return listed


def _led_advice(listed: Sequence[ScanPoint]) -> list[LedAdvice]:
    by_channel = defaultdict(list)
    for point in sorted(listed, key=lambda point: point.taken_at):
        if point.channel is not None:
            by_channel[point.channel].append(point)
    advice = []
    for channel, lit in sorted(by_channel.items()):
        at_level = [point.result for point in lit if point.setting == lit[-1].setting]
        typical = _median_result(at_level)
        advice.append(
            LedAdvice(
                channel=channel,
                setting=lit[-1].setting,
                points=len(at_level),
                mu=typical.mu,
                advice=typical.advice,
            )
        )
    return advice


def _median_result(at_level: Sequence[Result]) -> Result:
    """Points that are too dim or too bright for a mu still have their place in the order."""
    beyond = {"increase": float("-inf"), "decrease": float("inf")}
    ranked = sorted(
        (result for result in at_level if result.advice.action is not None),
        key=lambda r: beyond.get(r.advice.action or "", 0.0) if r.mu is None else r.mu,
    )
    return ranked[len(ranked) // 2] if ranked else at_level[-1]


def read_scan(campaign: Campaign, serial: str, name: str) -> ScanView:
    with campaign.database.read() as connection:
        tube, scan = _campaign.require_scan(connection, serial, name)
        rules = tube.rules(campaign.config)
        outline = _outline(tube, scan, _campaign.assessment_of(connection, scan, rules))
        listed = _scan_points(connection, scan, rules)
    return ScanView(
        **dict(outline),
        pmt=serial,
        reasons=outline.verdict.reasons,
        points=listed,
        leds=_led_advice(listed),
    )
