"""A scan's status and its reasons. A failed measurement is never a failed tube."""

from collections.abc import Sequence
from statistics import NormalDist

from pecal._models import CONFIDENCE_LEVEL
from pecal_service._assessment.figures import PointFigures
from pecal_service._assessment.models import Assessment, Check, Figure, Status, Summary, Verdict
from pecal_service._assessment.summary import summarise
from pecal_service._assessment.wording import QUANTITIES, points_are, show_figure
from pecal_service._config import Rules
from pecal_service._display import percent

_MARGIN = NormalDist().inv_cdf((1 + CONFIDENCE_LEVEL) / 2)
_PRECISION = "max_rel_sigma"


def _check(name: str, limit: float, summary: Summary) -> Check:
    side, _, field = name.partition("_")
    figure: Figure | None = getattr(summary, field)
    if figure is None:
        return Check(name=name, limit=limit, figure=None, outcome="undecided", marginal=False)
    room = figure.value - limit if side == "min" else limit - figure.value
    return Check(
        name=name,
        limit=limit,
        figure=figure,
        outcome="passed" if room >= 0 else "failed",
        marginal=abs(room) < _MARGIN * figure.sigma,
    )


def _checks(
    limits: dict[str, float], summary: Summary, points: Sequence[PointFigures], rules: Rules
) -> list[Check]:
    """A failure stands only if the good points alone show it too."""
    checks = [_check(name, limit, summary) for name, limit in limits.items() if name != _PRECISION]
    if not summary.doubtful_points or all(check.outcome != "failed" for check in checks):
        return checks
    good = [point for point in points if point.quality == "good"]
    trusted = summarise(good, rules.geometry, summary.expected_points)
    return [
        check.model_copy(update={"outcome": "undecided"})
        if check.outcome == "failed"
        and _check(check.name, check.limit, trusted).outcome != "failed"
        else check
        for check in checks
    ]


def _explain(check: Check) -> str:
    side, _, field = check.name.partition("_")
    quantity = QUANTITIES[field]
    limit = f"the {'minimum' if side == 'min' else 'maximum'} of {quantity.show(check.limit)}"
    if check.figure is None:
        return f"{quantity.label} cannot be checked against {limit}. It needs {quantity.needs}."
    figure = f"{quantity.label} {show_figure(field, check.figure)}"
    missed = f"{figure} is {'below' if side == 'min' else 'above'} {limit}"
    if check.outcome == "undecided":
        return f"{missed}, but only through doubtful points. Measure them again."
    sentence = f"{figure} meets {limit}" if check.outcome == "passed" else missed
    return sentence + (" (marginal: the error straddles the limit)." if check.marginal else ".")


def _imprecise(points: Sequence[PointFigures], limit: float | None) -> list[int]:
    if limit is None:
        return []
    return [
        point.point
        for point in points
        if point.usable and (point.sigma or 0.0) > limit * abs(point.mu or 0.0)
    ]


def _outcome(checks: Sequence[Check]) -> tuple[Status, bool]:
    """The status, and whether it could change within the errors."""
    failed = [check for check in checks if check.outcome == "failed"]
    if failed:
        return "failed", all(check.marginal for check in failed)
    if any(check.outcome == "undecided" for check in checks):
        return "retest", False
    return "passed", any(check.marginal for check in checks)


def assess(points: Sequence[PointFigures], rules: Rules, expected: int) -> Assessment:
    summary = summarise(points, rules.geometry, expected)
    limits: dict[str, float] = rules.limits.model_dump(exclude_none=True)
    imprecise = _imprecise(points, limits.get(_PRECISION))
    redo = {*summary.unusable_points, *imprecise}
    # More triggers are no cure for a dead LED or a light leak.
    doubted = redo.intersection(summary.doubtful_points)
    too_rough = f"less precise than {percent(limits.get(_PRECISION, 0))}"
    reasons = [
        points_are(listed, state)
        for listed, state in (
            (summary.missing_points, f"missing, of {expected}"),
            (summary.unusable_points, "unusable and must be measured again"),
            (sorted(doubted), f"doubtful (see their flags) and {too_rough}"),
            (sorted(set(imprecise) - doubted), f"{too_rough}; add triggers"),
        )
        if listed
    ]

    status: Status
    marginal, checks = False, []
    if reasons:
        status = "in_progress" if summary.missing_points else "retest"
    elif not limits:
        status, reasons = "measured", ["The scan is complete. No limits are configured."]
    else:
        checks = _checks(limits, summary, points, rules)
        status, marginal = _outcome(checks)
        worst_first = sorted(checks, key=lambda c: (c.outcome == "passed", not c.marginal))
        reasons = [_explain(check) for check in worst_first]
        reasons = reasons or [f"Every point is at least {percent(limits[_PRECISION])} precise."]
        if any(check.outcome == "undecided" and check.figure for check in checks):
            redo.update(summary.doubtful_points)
    if others := sorted(set(summary.doubtful_points) - doubted):
        reasons.append(points_are(others, "doubtful (see their flags)"))

    verdict = Verdict(
        status=status,
        marginal=marginal,
        reasons=reasons,
        redo_points=sorted(redo),
        model=rules.model,
        limits=limits,
        checks=checks,
    )
    return Assessment(summary=summary, verdict=verdict)
