"""A scan's status and its reasons. A failed measurement is never a failed tube."""

from collections.abc import Sequence

from pecal_service._assessment.checks import PRECISION, check_limits
from pecal_service._assessment.decision import explain, outcome_of, worst_first
from pecal_service._assessment.figures import PointFigures
from pecal_service._assessment.models import Assessment, Check, Status, Summary, Verdict
from pecal_service._assessment.summary import summarise
from pecal_service._assessment.wording import name_leds, point_ranges, points_are
from pecal_service._config import Rules
from pecal_service._display import percent

NO_LIMITS = "The scan is complete. No limits are configured."
NO_MODEL = "The tube matches no model, and cannot pass without one."
SET_MODEL = "Check its serial, or set its model."


def _imprecise(points: Sequence[PointFigures], limit: float | None) -> list[int]:
    if limit is None:
        return []
    return [
        point.point
        for point in points
        if point.usable and (point.sigma or 0.0) > limit * abs(point.mu or 0.0)
    ]


def _dead_led(channel: int) -> str:
    return (
        f"LED {channel} is dead: it gave no light, while others did. Do not raise its set point. "
        "Check its cable or replace it, calibrate it, and measure its points again."
    )


def _uncalibrated(points: Sequence[PointFigures]) -> list[str]:
    """Which light lacks its photons, where the rest of the scan has them."""
    unknown = [point for point in points if point.usable and point.photons is None]
    channels = sorted({point.channel for point in unknown if point.channel is not None})
    if not channels or all(point.photons is None for point in points):
        return []
    state = f"lit by {name_leds(channels)} at a set point that no calibration covers"
    return [points_are([point.point for point in unknown], state)]


def clock_remark(lags_s: Sequence[float]) -> str:
    return (
        f"The station's clock seems {max(lags_s) / 60:.0f} minutes slow: points stamped before an "
        "LED calibration arrived after it, and take that calibration. Set the clock. If they were "
        "in fact measured before it and delivered late, measure them again."
    )


def _remarks(points: Sequence[PointFigures], summary: Summary, rules: Rules) -> list[str]:
    """How mistakes were read, so that none changes a verdict unseen."""
    first, expected = summary.first_point, summary.expected_points
    remarks = []
    if first:
        remarks.append(
            f"The points are numbered 1 to {expected}, and are read as 0 to {expected - 1}."
        )
    if summary.stray_points and not summary.missing_points:
        remarks.append(
            f"Numbers outside {first} to {first + expected - 1} are left out of the figures: "
            f"{point_ranges(summary.stray_points)}."
        )
    if lags := [point.clock_lag_s for point in points if point.clock_lag_s]:
        remarks.append(clock_remark(lags))
    if rules.unmatched and not rules.decision.require_model:
        remarks.append("The tube matches no model, so only the general limits apply.")
    return remarks


def _decide(
    points: Sequence[PointFigures], summary: Summary, rules: Rules, light_is_bounded: bool
) -> tuple[Status, bool, list[Check], list[str]]:
    """The first reasons are those of the checks, in the order of `worst_first`."""
    if not (limits := rules.limits.of_scan):
        return "measured", False, [], [NO_LIMITS]
    checks = check_limits(limits, summary, points, rules, light_is_bounded=light_is_bounded)
    reasons = [explain(check) for check in worst_first(checks)]
    reasons = reasons or [f"Every point is at least {percent(limits[PRECISION])} precise."]
    return *outcome_of(checks), checks, reasons + _uncalibrated(points)


def assess(
    scanned: Sequence[PointFigures], rules: Rules, expected: int, *, light_is_bounded: bool = False
) -> Assessment:
    """`light_is_bounded`: the caller judges the light by its bounds, and not by its error."""
    summary = summarise(scanned, rules.geometry, expected)
    strays = set(summary.stray_points)
    points = [point for point in scanned if point.point not in strays]
    limits = rules.limits.of_scan
    unlit = {point.point for point in points if point.channel in summary.dead_leds}
    imprecise = set(_imprecise(points, limits.get(PRECISION))) - unlit
    unusable = set(summary.unusable_points) - unlit
    doubtful = set(summary.doubtful_points) - unlit
    redo = unusable | imprecise | unlit
    # More triggers are no cure for a light leak.
    doubted = imprecise & doubtful
    too_rough = f"less precise than {percent(limits.get(PRECISION, 0))}"
    reasons = [_dead_led(channel) for channel in summary.dead_leds]
    reasons += [
        points_are(sorted(listed), state)
        for listed, state in (
            (summary.missing_points, f"missing, of {expected}"),
            (unusable, "unusable and must be measured again"),
            (doubted, f"doubtful (see their flags) and {too_rough}"),
            (imprecise - doubted, f"{too_rough}; add triggers"),
        )
        if listed
    ]

    status: Status = "in_progress" if summary.missing_points else "retest"
    marginal = False
    checks: list[Check] = []
    if not reasons:
        status, marginal, checks, reasons = _decide(points, summary, rules, light_is_bounded)
        if any(c.outcome == "undecided" and c.figure and not c.more for c in checks):
            redo |= doubtful
    if rules.unmatched and rules.decision.require_model:
        reasons.append(f"{NO_MODEL} {SET_MODEL}")
        if status == "passed":
            status, marginal = "retest", False
    if others := sorted(doubtful - doubted):
        reasons.append(points_are(others, "doubtful (see their flags)"))

    verdict = Verdict(
        status=status,
        marginal=marginal,
        reasons=reasons + _remarks(points, summary, rules),
        redo_points=sorted(redo),
        model=rules.model,
        limits=limits,
        checks=checks,
        suspect_leds=summary.dead_leds,
    )
    return Assessment(summary=summary, verdict=verdict)
