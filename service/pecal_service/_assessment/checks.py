"""A scan's figures against their limits."""

import math
from collections.abc import Sequence

from pecal_service._assessment.decision import compare, decide
from pecal_service._assessment.figures import PointFigures
from pecal_service._assessment.models import Check, Figure, Summary, split_limit
from pecal_service._assessment.summary import summarise
from pecal_service._assessment.wording import QUANTITIES
from pecal_service._config import Rules

PRECISION = "max_rel_sigma"

_NEEDS_PHOTONS = ("min_pde", "max_non_uniformity")
_THROUGH_DOUBTFUL = {
    "outcome": "undecided",
    "doubt": "only through doubtful points",
    "remedy": "Measure them again.",
}


def _figure(summary: Summary, key: str) -> Figure | None:
    figure: Figure | None = getattr(summary, split_limit(key)[0])
    return figure


def check_limits(
    limits: dict[str, float],
    summary: Summary,
    points: Sequence[PointFigures],
    rules: Rules,
    *,
    light_is_bounded: bool = False,
) -> list[Check]:
    """A failure stands only if the good points alone show it too."""
    coarse = rules.decision.coarse_error

    def decided_on(name: str, limit: float) -> Check:
        check = decide(name, limit, _figure(summary, name), coarse)
        if check.more and light_is_bounded and name in _NEEDS_PHOTONS:
            exact = [point._replace(photons_sigma=None, reference_error=None) for point in points]
            figure = _figure(summarise(exact, rules.geometry, summary.expected_points), name)
            if not decide(name, limit, figure, coarse).more:
                return compare(name, limit, check.figure)
        return check

    decided = (decided_on(name, limit) for name, limit in limits.items() if name != PRECISION)
    checks = [
        check.model_copy(update={"remedy": _remedy(check, points, rules)}) if check.more else check
        for check in decided
    ]
    if not summary.doubtful_points or all(check.outcome != "failed" for check in checks):
        return checks
    trusted = summarise(
        [point if point.quality == "good" else _left_out(point) for point in points],
        rules.geometry,
        summary.expected_points,
    )
    return [
        check.model_copy(update=_THROUGH_DOUBTFUL)
        if check.outcome == "failed"
        and compare(check.name, check.limit, _figure(trusted, check.name)).outcome != "failed"
        else check
        for check in checks
    ]


def _left_out(point: PointFigures) -> PointFigures:
    """The point keeps its place, by which the others' numbers are read."""
    return point._replace(quality="unusable", noise_lambda=None, dark_rate_hz=None)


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
    counts = QUANTITIES[check.quantity].counts
    if check.name in _NEEDS_PHOTONS:
        counted = [point._replace(sigma=0.0, sigma_dark=None, shared_errors=()) for point in points]
        summary = summarise(counted, rules.geometry, len(points))
        floor = _figure(summary, check.name)
        allowed = rules.decision.coarse_error * check.limit
        if floor and floor.sigma > allowed:
            return (
                "More triggers will not help: the error of the LEDs' photons, or the systematic "
                f"one, must become {floor.sigma / allowed:.1f} times smaller."
            )
    triggers = _dark_triggers(points) if check.name == "max_dark_rate_hz" else None
    in_all = f" ({_rounded_up(check.more * triggers):,} in all)" if triggers and check.more else ""
    return f"Measure more: take {check.more:g} times as many {counts}{in_all}."
