"""Figures and their limits, as several pages show them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pecal_service._assessment import (
    QUANTITIES,
    Check,
    Figure,
    Quantity,
    Summary,
    TubeFigure,
    Verdict,
    tube_quantity,
)
from pecal_service._config import Config, Limits
from pecal_service._display import with_powers

_SIDES = ("min", "max")


class FigureTile(NamedTuple):
    label: str
    value: str | None
    error: str | None
    needs: str
    # Each limit in words, and how the figure did against it.
    limits: list[tuple[str, str | None]]


def _outcome(check: Check) -> str:
    return "marginal" if check.marginal and check.outcome == "passed" else check.outcome


def _tile(
    quantity: Quantity, figure: Figure | None, limits: Sequence[tuple[str, float, str | None]]
) -> FigureTile:
    value = error = None
    if figure:
        value, _, error = with_powers(quantity.with_error(figure)).partition(" ± ")
    worded = [
        (side if side == "required" else f"{side} {with_powers(quantity.show(limit))}", outcome)
        for side, limit, outcome in limits
    ]
    return FigureTile(quantity.label, value, error, quantity.needs, worded)


def scan_tiles(summary: Summary, verdict: Verdict) -> Iterator[FigureTile]:
    outcomes = {check.name: _outcome(check) for check in verdict.checks}
    for field, quantity in QUANTITIES.items():
        keys = {side: key for side in _SIDES if (key := f"{side}_{field}") in verdict.limits}
        limits = [(side, verdict.limits[key], outcomes.get(key)) for side, key in keys.items()]
        yield _tile(quantity, getattr(summary, field), limits)


def tube_tiles(figures: Mapping[str, TubeFigure], checks: Sequence[Check]) -> Iterator[FigureTile]:
    """The tube's own figures, and those that it lacks."""
    own = [check for check in checks if not check.is_of_scan]
    for name in dict.fromkeys([*figures, *(check.quantity for check in own)]):
        figure, checked = figures.get(name), [check for check in own if check.quantity == name]
        limits = [(check.side, check.limit, _outcome(check)) for check in checked]
        if figure and figure.doubt and not limits:
            continue
        unit = (figure and figure.unit) or next((check.unit for check in checked), None)
        yield _tile(tube_quantity(name, unit), figure, limits)


def _limits_on(limits: Limits, name: str) -> tuple[float, ...]:
    if name in QUANTITIES:
        found = [getattr(limits, f"{side}_{name}", None) for side in _SIDES]
    else:
        found = [getattr(limits.figures.get(name), side, None) for side in _SIDES]
    return tuple(limit for limit in found if limit is not None)


def shared_limits(config: Config, name: str, model: str | None = None) -> tuple[float, ...]:
    """A figure's limits, if the same hold for all tubes, or for all of this model."""
    models = [model] if model else [None, *config.models]
    found = {_limits_on(config.rules_for("", each).limits, name) for each in models}
    return found.pop() if len(found) == 1 else ()
