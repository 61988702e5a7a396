"""The charts of the campaign page."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from pecal_service._display import number
from pecal_service._queries import Day, Distribution, LedPeriod, LedStability
from pecal_service._web.charts.axes import date_axis, linear_axis
from pecal_service._web.charts.chart import Chart
from pecal_service._web.text import counted

_SIZE = (430, 190)
_MOST_BARS = 90
_FEWEST_DAYS = 9
_TREND_WIDTH, _TREND_HEIGHT = 150, 44
_LEAST_SWING = 0.1


def distribution_chart(values: Distribution | None, name: str, limit: float | None) -> Chart | None:
    if values is None:
        return None
    edges = [100 * edge for edge in values.edges]
    shown = edges if limit is None else [*edges, 100 * limit]
    margin = max((max(shown) - min(shown)) / 30, 10 * (edges[1] - edges[0]) / len(edges))
    low = min(shown) - margin
    x = linear_axis(max(low, 0) if min(shown) >= 0 else low, max(shown) + margin, f"{name} (%)")
    y = linear_axis(0, 1.05 * max(values.counts), "Tubes", steps=4, whole=True)
    chart = Chart(f"{name} of the finished tubes", x, y, _SIZE)
    for (start, end), count in zip(pairwise(edges), values.counts, strict=True):
        if count:
            tip = f"{number(start)} to {number(end)} %: {counted(count, 'tube')}"
            chart.box((start, end), (0, count), "bar", tip=tip)
    chart.upright(100 * values.median, "guide", f"median {number(100 * values.median, 3)} %")
    if limit is not None:
        chart.upright(100 * limit, "limit", f"limit {number(100 * limit)} %")
    return chart


def days_chart(days: Sequence[Day]) -> Chart | None:
    if not days:
        return None
    last = days[-1].day
    first = min(days[0].day, last - timedelta(_FEWEST_DAYS - 1))
    length = math.ceil(((last - first).days + 1) / _MOST_BARS)
    totals: Counter[date] = Counter()
    for day in days:
        totals[day.day - timedelta((day.day - first).days % length)] += day.tubes
    lengths = {start: min(length, (last - start).days + 1) for start in totals}
    most = max(total / lengths[start] for start, total in totals.items())

    y = linear_axis(0, 1.05 * most, "Tubes per day", steps=4, whole=length == 1)
    chart = Chart("Tubes finished per day", date_axis(first, last, "Day (UTC)"), y, _SIZE)
    legend = "finished that day" if length == 1 else f"mean over {length} days"
    for start, total in totals.items():
        span, left = lengths[start], start.toordinal() - 0.5
        when = f"{start}" if span == 1 else f"{span} days from {start}"
        sides = (left + 0.1 * span, left + 0.9 * span)
        chart.box(sides, (0, total / span), "bar", legend, f"{when}: {counted(total, 'tube')}")
    return chart


class Trend(NamedTuple):
    """One LED's mu and set point over time, each against its own mean."""

    channel: int
    mu_path: str
    setting_path: str
    latest: LedPeriod
    tip: str


class Stability(NamedTuple):
    stations: dict[str | None, list[Trend]]
    first: date
    last: date
    period_days: int
    swing: float
    width: int = _TREND_WIDTH
    height: int = _TREND_HEIGHT


def _against_mean(periods: Sequence[LedPeriod], field: str) -> list[tuple[date, float]]:
    known = [(p.start, value) for p in periods if (value := getattr(p, field)) is not None]
    mean = fmean(value for _, value in known) if known else 0.0
    return [(day, value / mean - 1) for day, value in known] if mean > 0 else []


def led_stability(leds: Sequence[LedStability]) -> Stability | None:
    """All trends share their scales, so that a fading LED stands out."""
    if not leds:
        return None
    first = min(led.periods[0].start for led in leds)
    last = max(led.periods[-1].start for led in leds)
    series = [[_against_mean(led.periods, field) for field in ("mu", "setting")] for led in leds]
    largest = max((abs(change) for pair in series for s in pair for _, change in s), default=0)
    swing = linear_axis(0, max(largest, _LEAST_SWING), "").high

    def path(changes: Sequence[tuple[date, float]]) -> str:
        steps = [
            f"{_TREND_WIDTH * ((day - first) / (last - first) if last > first else 0.5):.1f} "
            f"{_TREND_HEIGHT * (1 - change / swing) / 2:.1f}"
            for day, change in changes
        ]
        # The closing step of no length shows a single period as a dot.
        return f"M{'L'.join(steps)}h0" if steps else ""

    stations = defaultdict(list)
    for led, (mus, settings) in zip(leds, series, strict=True):
        ends = dict.fromkeys((led.periods[0], led.periods[-1]))
        tip = "\n".join(
            f"{p.start}: μ {number(p.mu, 3)}, set point {number(p.setting)}, "
            f"{counted(p.points, 'point')}"
            for p in ends
        )
        trend = Trend(led.channel, path(mus), path(settings), led.periods[-1], tip)
        stations[led.station].append(trend)
    # Shorter names first, so that station-2 precedes station-10.
    in_order = dict(sorted(stations.items(), key=lambda item: len(item[0] or "")))
    return Stability(in_order, first, last, leds[0].period_days, swing)
