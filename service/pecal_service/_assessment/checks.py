"""Each limit against its figure, under the decision rule."""

import math
from collections.abc import Sequence
from statistics import NormalDist

from pecal._models import CONFIDENCE_LEVEL
from pecal_service._assessment.figures import PointFigures
from pecal_service._assessment.models import Check, Figure, Status, Summary
from pecal_service._assessment.summary import summarise
from pecal_service._assessment.wording import QUANTITIES, show_figure
from pecal_service._config import Rules

PRECISION = "max_rel_sigma"

_MARGIN = NormalDist().inv_cdf((1 + CONFIDENCE_LEVEL) / 2)
# The error of the next run scatters too, and asking twice wastes more than this does.
_SPARE_TRIGGERS = 1.25
_NEEDS_PHOTONS = ("min_pde", "max_non_uniformity")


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


def _under_decision_rule(check: Check, coarse_error: float) -> Check:
    allowed = coarse_error * check.limit
    if check.figure is None or not check.marginal or check.figure.sigma <= allowed:
        return check
    more = _SPARE_TRIGGERS * (check.figure.sigma / allowed) ** 2
    if check.name == "max_dark_rate_hz" and check.figure.value > 0:
        # Counting errors grow with the rate, which may turn out to lie at the limit.
        more *= max(1.0, check.limit / check.figure.value)
    return check.model_copy(update={"outcome": "undecided", "more": math.ceil(more)})


def check_limits(
    limits: dict[str, float], summary: Summary, points: Sequence[PointFigures], rules: Rules
) -> list[Check]:
    """A failure stands only if the good points alone show it too."""
    checks = [
        _under_decision_rule(_check(name, limit, summary), rules.decision.coarse_error)
        for name, limit in limits.items()
        if name != PRECISION
    ]
    if not summary.doubtful_points or all(check.outcome != "failed" for check in checks):
        return checks
    trusted = summarise(
        [point if point.quality == "good" else _left_out(point) for point in points],
        rules.geometry,
        summary.expected_points,
    )
    return [
        check.model_copy(update={"outcome": "undecided"})
        if check.outcome == "failed"
        and _check(check.name, check.limit, trusted).outcome != "failed"
        else check
        for check in checks
    ]


def _left_out(point: PointFigures) -> PointFigures:
    """The point keeps its place, by which the others' numbers are read."""
    return point._replace(quality="unusable", noise_lambda=None, dark_rate_hz=None)


def outcome_of(checks: Sequence[Check]) -> tuple[Status, bool]:
    """The status, and whether it could change within the errors."""
    failed = [check for check in checks if check.outcome == "failed"]
    if failed:
        return "failed", all(check.marginal for check in failed)
    if any(check.outcome == "undecided" for check in checks):
        return "retest", False
    return "passed", any(check.marginal for check in checks)


def _dark_triggers(points: Sequence[PointFigures]) -> float | None:
    """Of a dark run, as its counting error tells: sigma^2 = (exp(lambda) - 1) / triggers."""
    if any(point.dark_rate_hz is not None for point in points):
        return None
    runs = ((point.noise_lambda, point.noise_sigma) for point in points)
    return next((math.expm1(mean) / sigma**2 for mean, sigma in runs if mean and sigma), None)


def _rounded_up(count: float) -> int:
    step: int = 10 ** max(len(str(round(count))) - 2, 0)
    # The count is itself a few parts in a thousand off.
    return math.ceil(0.995 * count / step) * step


def _remedy(check: Check, points: Sequence[PointFigures], rules: Rules) -> str:
    """More triggers are no cure for an error that comes from the LEDs' calibration."""
    assert check.figure is not None
    counts = QUANTITIES[check.name.partition("_")[2]].counts
    if check.name in _NEEDS_PHOTONS:
        counted = [point._replace(sigma=0.0, sigma_dark=None, shared_errors=()) for point in points]
        summary = summarise(counted, rules.geometry, len(points))
        floor = _check(check.name, check.limit, summary).figure
        allowed = rules.decision.coarse_error * check.limit
        if floor and floor.sigma > allowed:
            return (
                "More triggers will not help: the error of the LEDs' photons, or the systematic "
                f"one, must become {floor.sigma / allowed:.1f} times smaller."
            )
    triggers = _dark_triggers(points) if check.name == "max_dark_rate_hz" else None
    in_all = f" ({_rounded_up(check.more * triggers):,} in all)" if triggers and check.more else ""
    return f"Measure more: take {check.more:g} times as many {counts}{in_all}."


def explain(check: Check, points: Sequence[PointFigures], rules: Rules) -> str:
    side, _, field = check.name.partition("_")
    quantity = QUANTITIES[field]
    limit = f"the {'minimum' if side == 'min' else 'maximum'} of {quantity.show(check.limit)}"
    if check.figure is None:
        return f"{quantity.label} cannot be checked against {limit}. It needs {quantity.needs}."
    figure = f"{quantity.label} {show_figure(field, check.figure)}"
    if check.more:
        return f"{figure} is too coarse to decide on {limit}. {_remedy(check, points, rules)}"
    missed = f"{figure} is {'below' if side == 'min' else 'above'} {limit}"
    if check.outcome == "undecided":
        return f"{missed}, but only through doubtful points. Measure them again."
    sentence = f"{figure} meets {limit}" if check.outcome == "passed" else missed
    return sentence + (" (marginal: the error straddles the limit)." if check.marginal else ".")
