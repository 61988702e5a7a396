"""The campaign at a glance."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from operator import itemgetter
from typing import get_args

import numpy as np
from pydantic import Field
from sqlalchemy import select

from pecal._models import Reply
from pecal_service._assessment import Status
from pecal_service._campaign import EPOCH, IS_REFERENCE, Campaign, Filters
from pecal_service._queries.led_stability import LedStability, led_stability
from pecal_service._storage.tables import pmts

_MOST_BINS = 40
_NARROWEST_BIN = 0.001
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


class Overview(Reply):
    tubes: int
    counts: dict[Status, int] = Field(description="Tubes by status.")
    marginal: int
    yield_: float | None = Field(
        alias="yield", description="passed / (passed + failed), without reference tubes."
    )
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


def read_overview(campaign: Campaign, filters: Filters) -> Overview:
    figures = (pmts.c.measured_day, pmts.c.pde, pmts.c.non_uniformity)
    query = select(pmts.c.status, pmts.c.marginal, *figures).where(
        ~pmts.c.set_aside, *filters.on_tube_and_its_scan()
    )
    with campaign.database.read() as connection:
        with connection.execute(query) as found:
            # The driver's own tuples cost half of what SQLAlchemy's rows do.
            tubes = found.cursor.fetchall()
        references = connection.execute(query.where(IS_REFERENCE)).all()
        stability = led_stability(connection, filters)

    counts = dict.fromkeys(get_args(Status), 0) | Counter(tube[0] for tube in tubes)
    ordinary = Counter(counts) - Counter(tube.status for tube in references)
    judged = ordinary["passed"] + ordinary["failed"]
    finished = [tube for tube in tubes if tube[0] in _FINISHED]
    days, pdes, spreads = (list(map(itemgetter(at), finished)) for at in (2, 3, 4))
    return Overview(
        tubes=len(tubes),
        counts=counts,
        marginal=sum(tube[1] for tube in tubes),
        yield_=ordinary["passed"] / judged if judged else None,
        tubes_per_day=[
            Day(day=EPOCH + timedelta(day), tubes=tubes)
            for day, tubes in sorted(Counter(days).items())
        ],
        pde=_distribution(pdes),
        non_uniformity=_distribution(spreads),
        led_stability=stability,
    )
