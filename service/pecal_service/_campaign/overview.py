"""The campaign at a glance."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import get_args

import numpy as np
from pydantic import Field
from sqlalchemy import Connection, Integer, func, literal_column, select

from pecal._result import Reply
from pecal_service._assessment.models import Status
from pecal_service._campaign import Campaign
from pecal_service._campaign.filters import Filters
from pecal_service._campaign.scans import EPOCH, day_number
from pecal_service._storage.tables import led_days, pmts

_MOST_BINS = 40
_NARROWEST_BIN = 0.001
_MOST_PERIODS = 60
_FINISHED = ("measured", "passed", "failed")


class Distribution(Reply):
    """One value per finished tube."""

    tubes: int
    mean: float
    median: float
    std: float
    edges: list[float]
    counts: list[int]


class Day(Reply):
    day: date = Field(description="In UTC.")
    tubes: int = Field(description="Tubes whose finished scan ended on that day.")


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


class Overview(Reply):
    tubes: int
    counts: dict[Status, int] = Field(description="Tubes by status.")
    marginal: int
    yield_: float | None = Field(alias="yield", description="passed / (passed + failed).")
    tubes_per_day: list[Day]
    pde: Distribution | None
    non_uniformity: Distribution | None
    led_stability: list[LedStability] = Field(description="Narrowed by station and time only.")


def _distribution(figures: Sequence[float | None]) -> Distribution | None:
    values = np.array(figures, np.float64)
    values = values[~np.isnan(values)]
    if not values.size:
        return None
    low, high = float(values.min()), float(values.max())
    least = max((high - low) / _MOST_BINS, _NARROWEST_BIN, abs(high) * 1e-6)
    decade = 10.0 ** math.floor(math.log10(least))
    width = next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)
    bins = np.floor(values / width).astype(np.int64)
    counts = np.bincount(bins - bins.min())
    return Distribution(
        tubes=values.size,
        mean=float(values.mean()),
        median=float(np.median(values)),
        std=float(values.std()),
        edges=np.round((bins.min() + np.arange(counts.size + 1)) * width, 6).tolist(),
        counts=counts.tolist(),
    )


def _led_stability(connection: Connection, filters: Filters) -> list[LedStability]:
    days = led_days.c
    conditions = [days.points > 0]
    if filters.station:
        conditions.append(days.station == filters.station)
    if filters.since:
        conditions.append(days.day >= day_number(filters.since))
    if filters.until:
        conditions.append(days.day <= day_number(filters.until - timedelta.resolution))
    span = select(func.min(days.day), func.max(days.day)).where(*conditions)
    first, last = connection.execute(span).one()
    if first is None:
        return []
    length = math.ceil((last - first + 1) / _MOST_PERIODS)
    # Written out, since PostgreSQL cannot see that two bound parameters are the same.
    period = literal_column(f"(day - {first:d}) / {length:d}", Integer)
    sums = (days.points, days.mu_sum, days.mu_squares, days.settings, days.setting_sum)
    group = (days.station, days.channel, period)
    query = select(*group, *map(func.sum, sums)).where(*conditions).group_by(*group)

    periods = defaultdict(list)
    for station, channel, number, *totals in sorted(connection.execute(query).all()):
        count, mu_sum, mu_squares, settings, setting_sum = map(float, totals)
        mean = mu_sum / count
        periods[station, channel].append(
            LedPeriod(
                start=EPOCH + timedelta(first + number * length),
                points=int(count),
                mu=mean,
                mu_std=math.sqrt(max(0.0, mu_squares / count - mean**2)),
                setting=setting_sum / settings if settings else None,
            )
        )
    return [
        LedStability(station=station or None, channel=channel, period_days=length, periods=listed)
        for (station, channel), listed in periods.items()
    ]


def read_overview(campaign: Campaign, filters: Filters) -> Overview:
    conditions = [~pmts.c.set_aside, *filters.on_tube_and_its_scan()]
    by_status = (
        select(pmts.c.status, func.count(), func.count().filter(pmts.c.marginal))
        .where(*conditions)
        .group_by(pmts.c.status)
    )
    finished = select(pmts.c.measured_day, pmts.c.pde, pmts.c.non_uniformity).where(
        *conditions, pmts.c.status.in_(_FINISHED)
    )
    with campaign.database.read() as connection:
        statuses = connection.execute(by_status).all()
        figures = connection.execute(finished).all()
        stability = _led_stability(connection, filters)

    counts = dict.fromkeys(get_args(Status), 0) | {status: count for status, count, _ in statuses}
    judged = counts["passed"] + counts["failed"]
    days, pdes, spreads = zip(*figures, strict=True) if figures else ((), (), ())
    return Overview(
        tubes=sum(counts.values()),
        counts=counts,
        marginal=sum(marginal for _, _, marginal in statuses),
        yield_=counts["passed"] / judged if judged else None,
        tubes_per_day=[
            Day(day=EPOCH + timedelta(day), tubes=tubes)
            for day, tubes in sorted(Counter(days).items())
        ],
        pde=_distribution(pdes),
        non_uniformity=_distribution(spreads),
        led_stability=stability,
    )
