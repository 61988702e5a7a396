"""A tube's own figures against their limits, and its verdict: these and its scan's together."""

import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from pecal_service._assessment.decision import compare, decide, explain, outcome_of, worst_first
from pecal_service._assessment.models import Check, Figure, TubeFigure, Verdict, figure_limit_key
from pecal_service._assessment.verdict import NO_LIMITS
from pecal_service._assessment.wording import VOLTAGE_QUANTITIES, tube_quantity
from pecal_service._config import FigureLimit, Rules

# Labs write a negative supply with its sign or without, so these take the sign of their limit.
_VOLTAGES = ("operating_voltage", "breakdown_v")
# A curve that ends this near a limit is measured there, not extrapolated.
_AT_THE_LIMIT = 0.02


def same_unit(one: str | None, other: str | None) -> bool:
    """A micro sign is a Greek mu. Case counts, as between mV and MV."""
    return not (one and other) or len({unicodedata.normalize("NFKC", u) for u in (one, other)}) == 1


def _is_seen_beyond(figure: TubeFigure, limit: float) -> bool:
    """Whether the runs reach the limit, on their way to an extrapolated voltage."""
    if figure.beyond is None:
        return False
    direction = math.copysign(1, abs(figure.value) - abs(figure.beyond))
    return direction * (abs(limit) - abs(figure.beyond)) <= _AT_THE_LIMIT * abs(limit)


def _check(name: str, side: str, limit: float, figure: TubeFigure, rules: Rules) -> Check:
    value = math.copysign(figure.value, limit) if name in _VOLTAGES and limit else figure.value
    check = decide(
        figure_limit_key(name, side),
        limit,
        Figure(value=value, sigma=figure.sigma),
        rules.decision.coarse_error,
    )
    if figure.doubt and not (check.outcome == "failed" and _is_seen_beyond(figure, limit)):
        doubt = f"its series {figure.scan!r} is doubtful"
        changes = {"outcome": "undecided", "more": None, "doubt": doubt, "remedy": figure.doubt}
        return check.model_copy(update=changes)
    if check.more:
        allowed = tube_quantity(name, figure.unit).show(rules.decision.coarse_error * abs(limit))
        error = f"an error below {allowed}" if limit else "a smaller error"
        return check.model_copy(update={"remedy": f"Measure it again, with {error}."})
    return check


def _checks_of(
    name: str, limits: FigureLimit, figure: TubeFigure | None, rules: Rules
) -> Iterator[Check]:
    sides = limits.model_dump(include={"min", "max"}, exclude_none=True) or {"required": 0.0}
    for side, limit in sides.items():
        lacking = compare(figure_limit_key(name, side), limit, None)
        if figure and same_unit(figure.unit, limits.unit):
            yield _check(name, side, limit, figure, rules)
        elif figure:
            doubt = f"was sent in {figure.unit}, but its limit is in {limits.unit}"
            remedy = f"Send it again in {limits.unit}."
            yield lacking.model_copy(update={"doubt": doubt, "remedy": remedy})
        elif limits.required and name in VOLTAGE_QUANTITIES:
            yield lacking
        elif limits.required:
            remedy = f"Measure it, and send it as the figure {name!r}."
            yield lacking.model_copy(update={"remedy": remedy})


def check_figures(figures: Mapping[str, TubeFigure], rules: Rules) -> list[Check]:
    checks = []
    for name, limits in rules.limits.figures.items():
        figure = figures.get(name)
        unit = limits.unit or (figure and figure.unit)
        checks += [
            check.model_copy(update={"unit": unit})
            for check in _checks_of(name, limits, figure, rules)
        ]
    return checks


def with_checks(verdict: Verdict, checks: Sequence[Check], *, scanning: bool) -> Verdict:
    """The tube's verdict, from that of its scan or its lack of one, and from its own figures.

    A figure that misses its limit fails the tube without a scan too, but not in the middle of one.
    """
    if not checks:
        return verdict
    status, marginal = verdict.status, verdict.marginal
    own, own_marginal = outcome_of(checks)
    if own == "failed" and not scanning:
        status, marginal = own, own_marginal and (marginal or status != "failed")
    elif status in ("measured", "passed"):
        status, marginal = own, own == "passed" and (marginal or own_marginal)

    urgent = [check for check in checks if check.outcome != "passed"]
    if status not in ("failed", "retest") or verdict.status == "failed":
        urgent = []
    reasons = [
        *(explain(check) for check in worst_first(urgent)),
        *(reason for reason in verdict.reasons if reason != NO_LIMITS),
        *(explain(check) for check in worst_first(checks)),
    ]
    limits = {check.name: check.limit for check in checks if check.side != "required"}
    changes = {"status": status, "marginal": marginal, "reasons": list(dict.fromkeys(reasons))}
    return verdict.model_copy(
        update=changes | {"checks": [*verdict.checks, *checks], "limits": verdict.limits | limits}
    )
