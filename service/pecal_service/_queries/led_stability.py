"""Each LED's light over time."""

import math
from collections import defaultdict
from datetime import date, timedelta

from pydantic import Field
from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    Integer,
    cast,
    func,
    literal_column,
    or_,
    select,
)

from pecal._models import Reply
from pecal_service._campaign import EPOCH, Filters, day_number
from pecal_service._storage.tables import BLOCK_DAYS, led_days

_MOST_PERIODS = 60
# Longer periods are whole blocks, so that years are summed from few rows.
_LONGEST_FROM_DAYS = 6

_days = led_days.c
_SUMS = (_days.points, _days.mu_sum, _days.mu_squares, _days.settings, _days.setting_sum)


class LedPeriod(Reply):
    start: date
    points: int
    mu: float = Field(description="Mean over the usable points of all tubes.")
    mu_std: float
    setting: float | None = Field(description="Mean set point.")


class LedStability(Reply):
    """A fading LED shows as a falling mu, or as a rising set point where it is retuned."""

    station: str | None
    channel: int
    period_days: int
    periods: list[LedPeriod]


def _first_and_last_day(
    connection: Connection, filters: Filters, lit: list[ColumnElement[bool]]
) -> list[int]:
    days = select(_days.day).where(_days.span == 1, *lit).limit(1)
    if filters.since:
        days = days.where(_days.day >= day_number(filters.since))
    if filters.until:
        days = days.where(_days.day <= day_number(filters.until - timedelta.resolution))
    ends = (_days.day, _days.day.desc())
    return [day for end in ends for day in connection.scalars(days.order_by(end))]


def _rows_between(span: int, start: int, stop: int) -> ColumnElement[bool]:
    return (_days.span == span) & (_days.day >= start) & (_days.day < stop)


def _periods(first: int, last: int) -> tuple[int, int, ColumnElement[bool]]:
    """The day that periods count from, their length, and the rows that hold each day once."""
    length = math.ceil((last + 1 - first) / _MOST_PERIODS)
    if length <= _LONGEST_FROM_DAYS:
        return first, length, _rows_between(1, first, last + 1)
    origin = first - first % BLOCK_DAYS
    length = BLOCK_DAYS * math.ceil((last + 1 - origin) / _MOST_PERIODS / BLOCK_DAYS)
    start, stop = origin + BLOCK_DAYS, last - last % BLOCK_DAYS
    parts = ((1, first, start), (BLOCK_DAYS, start, stop), (1, stop, last + 1))
    return origin, length, or_(*(_rows_between(*part) for part in parts))


def led_stability(connection: Connection, filters: Filters) -> list[LedStability]:
    lit = [_days.points > 0]
    if filters.station:
        lit.append(_days.station == filters.station)
    if not (ends := _first_and_last_day(connection, filters, lit)):
        return []
    origin, length, rows = _periods(*ends)
    # Written out, since PostgreSQL cannot see that two bound parameters are the same.
    period = literal_column(f"(day - {origin:d}) / {length:d}", Integer)
    group = (_days.station, _days.channel, period)
    sums = (func.sum(cast(column, Double)) for column in _SUMS)
    query = select(*group, *sums).where(rows, *lit).group_by(*group)

    starts = [EPOCH + timedelta(max(day, ends[0])) for day in range(origin, ends[1] + 1, length)]
    periods = defaultdict(list)
    for station, channel, number, count, mu_sum, mu_squares, settings, setting_sum in sorted(
        map(tuple, connection.execute(query).all())
    ):
        mean = mu_sum / count
        periods[station, channel].append(
            {
                "start": starts[number],
                "points": count,
                "mu": mean,
                "mu_std": math.sqrt(max(0.0, mu_squares / count - mean**2)),
                "setting": setting_sum / settings if settings else None,
            }
        )
    return [
        LedStability(station=station or None, channel=channel, period_days=length, periods=listed)
        for (station, channel), listed in periods.items()
    ]
