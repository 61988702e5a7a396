"""The decision rule, which serves every limit, and its outcome in words."""

import math
from collections.abc import Sequence
from statistics import NormalDist

from pecal._models import CONFIDENCE_LEVEL
from pecal_service._assessment.models import Check, Figure, Status, split_limit
from pecal_service._assessment.wording import checked_quantity

_MARGIN = NormalDist().inv_cdf((1 + CONFIDENCE_LEVEL) / 2)
# The error of the next run scatters too, and asking twice wastes more than this does.
_SPARE_TRIGGERS = 1.25
_MOST_MORE = 1e6


def compare(name: str, limit: float, figure: Figure | None) -> Check:
    """By the value alone. `name` is the limit's key."""
    if figure is None:
        return Check(name=name, limit=limit, figure=None, outcome="undecided", marginal=False)
    spare = {"min": figure.value - limit, "max": limit - figure.value, "required": math.inf}[
        split_limit(name)[1]
    ]
    return Check(
        name=name,
        limit=limit,
        figure=figure,
        outcome="passed" if spare >= 0 else "failed",
        marginal=abs(spare) < _MARGIN * figure.sigma,
    )


def decide(name: str, limit: float, figure: Figure | None, coarse_error: float) -> Check:
    """Near the limit, only an error below `coarse_error` times that limit decides."""
    check, allowed = compare(name, limit, figure), coarse_error * abs(limit)
    if figure is None or not check.marginal or figure.sigma <= allowed:
        return check
    ratio = min(figure.sigma / allowed, _MOST_MORE) if allowed else _MOST_MORE
    more = _SPARE_TRIGGERS * ratio**2
    if name == "max_dark_rate_hz" and figure.value > 0:
        # Counting errors grow with the rate, which may turn out to lie at the limit.
        more *= max(1.0, limit / figure.value)
    return check.model_copy(update={"outcome": "undecided", "more": math.ceil(more)})


def outcome_of(checks: Sequence[Check]) -> tuple[Status, bool]:
    """The status, and whether it could change within the errors."""
    failed = [check for check in checks if check.outcome == "failed"]
    if failed:
        return "failed", all(check.marginal for check in failed)
    if any(check.outcome == "undecided" for check in checks):
        return "retest", False
    return "passed", any(check.marginal for check in checks)


def worst_first(checks: Sequence[Check]) -> list[Check]:
    return sorted(checks, key=lambda check: (check.outcome == "passed", not check.marginal))


def finding(check: Check) -> str:
    """How the figure stands against its limit."""
    quantity, is_min = checked_quantity(check), check.side == "min"
    limit = f"the {'minimum' if is_min else 'maximum'} of {quantity.show(check.limit)}"
    if check.figure is None and check.is_of_scan:
        return f"{quantity.label} cannot be checked against {limit}."
    if check.figure is None:
        return f"{quantity.label} is required, and {check.doubt or 'missing'}."
    figure = f"{quantity.label} {quantity.with_error(check.figure)}"
    if check.side == "required":
        return f"{figure} is {f'in doubt: {check.doubt}' if check.doubt else 'on record'}."
    if check.more:
        return f"{figure} is too coarse to decide on {limit}."
    if compare(check.name, check.limit, check.figure).outcome == "passed":
        sentence = f"{figure} meets {limit}"
    else:
        sentence = f"{figure} is {'below' if is_min else 'above'} {limit}"
    if check.doubt:
        return f"{sentence}, but {check.doubt}."
    return sentence + (" (marginal: the error straddles the limit)." if check.marginal else ".")


def remedy(check: Check) -> str | None:
    if check.figure is None and not check.remedy:
        return f"It needs {checked_quantity(check).needs}."
    return check.remedy


def explain(check: Check) -> str:
    return " ".join(filter(None, (finding(check), remedy(check))))
