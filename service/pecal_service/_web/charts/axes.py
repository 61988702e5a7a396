"""Ranges with round ticks."""

import math
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import NamedTuple

from pecal_service._display import number, power_of_ten

# Narrower ranges than this share of their size would drown in rounding.
_NARROWEST = 1e-9
_SMALLEST = 1e-200
_DECADES_WRITTEN_OUT = range(5)
_MOST_DECADE_TICKS = 7
_FEWEST_LOG_TICKS = 3
_DAYS_WITHOUT_YEAR = 300
_DAYS_WITH_HOURS = 3


class Axis(NamedTuple):
    low: float
    high: float
    label: str
    ticks: Sequence[tuple[float, str]]
    log: bool = False

    def share(self, value: float) -> float:
        """0 at the low end and 1 at the high one."""
        if self.log:
            return math.log(max(value, self.low / 10) / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10, 20) if step * decade >= least)


def linear_axis(
    low: float,
    high: float,
    label: str,
    *,
    steps: int = 6,
    widen: bool = True,
    whole: bool = False,
) -> Axis:
    """At most about `steps` steps. `widen` ends the axis on ticks; `whole` keeps them integers."""
    size = max(abs(low), abs(high))
    if high - low <= max(size * _NARROWEST, _SMALLEST):
        margin = size / 10 if size > _SMALLEST else 1.0
        low, high = low - margin if low else 0.0, high + margin
    step = max(_round_step((high - low) / steps), 1.0 if whole else 0.0)
    # Rounded, so that 0.3 / 0.1 counts as three steps.
    first, last = round(low / step, 6), round(high / step, 6)
    if widen:
        first, last = math.floor(first), math.ceil(last)
        low, high = first * step, last * step
    digits = 2 + math.ceil(math.log10(max(abs(first), abs(last), 100)))
    values = [at * step for at in range(math.ceil(first), math.floor(last) + 1)]
    return Axis(low, high, label, [(value, number(value, digits)) for value in values])


def count_axis(most: float, label: str) -> Axis:
    """Logarithmic, from just below one count."""
    high = 3 * max(most, 4)
    decades = math.floor(math.log10(high)) + 1
    ticks = [
        (10.0**n, f"{10**n:,}" if decades - 1 in _DECADES_WRITTEN_OUT else power_of_ten(n))
        for n in range(0, decades, math.ceil(decades / _MOST_DECADE_TICKS))
    ]
    return Axis(0.5, high, label, ticks, log=True)


def log_axis(low: float, high: float, label: str) -> Axis:
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    ticks = [step * 10.0**n for n in decades for step in (1, 2, 5) if low <= step * 10.0**n <= high]
    if len(ticks) < _FEWEST_LOG_TICKS:
        return linear_axis(low, high, label, widen=False)._replace(log=True)
    ticks = ticks[:: math.ceil(len(ticks) / _MOST_DECADE_TICKS)]
    return Axis(low, high, label, [(value, number(value)) for value in ticks], log=True)


def date_axis(first: date, last: date, label: str) -> Axis:
    """Its values are the days' ordinals."""
    start, end = first.toordinal(), last.toordinal()
    form = "%d %b" if end - start < _DAYS_WITHOUT_YEAR else "%b %Y"
    days = range(start, end + 1, max((end - start) // 4, 1))
    ticks = [(day, date.fromordinal(day).strftime(form).lstrip("0")) for day in days]
    margin = max((end - start) / 40, 0.6)
    return Axis(start - margin, end + margin, label, ticks)


def sequence_axis(times: Sequence[datetime], label: str) -> Axis:
    """Its values are places in the sequence, so that a pause or a wrong clock squeezes nothing."""
    days = (max(times) - min(times)).days
    form = "%d %b" if days < _DAYS_WITHOUT_YEAR else "%b %Y"
    form += " %H:%M" if days < _DAYS_WITH_HOURS else ""
    last = len(times) - 1
    # Not at the very ends, where a label would be cut off.
    places = sorted({round(share * last) for share in (0.1, 0.5, 0.9)})
    ticks = [(at, times[at].astimezone(UTC).strftime(form).lstrip("0")) for at in places]
    margin = max(last / 30, 0.7)
    return Axis(-margin, last + margin, label, ticks)
