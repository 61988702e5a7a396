"""A run against time: mu and the baseline in blocks of triggers."""

from pecal import Result, Timeline
from pecal_service._display import number, plus_minus
from pecal_service._web.charts.axes import Axis, linear_axis
from pecal_service._web.charts.chart import Chart

_SIZE = (620, 230)
# A baseline that wanders by a fraction of the pedestal's width should look flat.
_LEAST_PEDESTAL_WIDTHS = 1.0


def _blocks(timeline: Timeline) -> list[tuple[int, int]]:
    """The first and the last trigger of each."""
    starts = [0, *timeline.ends[:-1]]
    return [(start + 1, end) for start, end in zip(starts, timeline.ends, strict=True)]


def _frame(title: str, timeline: Timeline, y: Axis) -> Chart:
    x = linear_axis(0, timeline.ends[-1], "Trigger", widen=False, whole=True)
    chart = Chart(title, x, y, _SIZE)
    for first, last in timeline.suspect:
        tip = f"Triggers {first:,} to {last:,}"
        chart.box((first - 1, last), (y.low, y.high), "flagged", "triggers that a flag names", tip)
    return chart


def _mu_chart(timeline: Timeline, result: Result) -> Chart:
    blocks = list(zip(_blocks(timeline), timeline.mu, timeline.sigma, strict=True))
    known = [(span, mu, sigma or 0.0) for span, mu, sigma in blocks if mu is not None]
    reach = [mu + side * 2 * sigma for _, mu, sigma in known for side in (-1, 1)]
    reach += [] if result.mu is None else [result.mu]
    low, high = min(reach, default=0), max(reach, default=0)
    margin = (high - low) / 12
    y = linear_axis(low - margin, high + margin, "μ (p.e.)", widen=False)
    chart = _frame("μ against time", timeline, y)
    if result.mu is not None:
        chart.level(result.mu, "guide", "the whole run")
    for (first, last), mu, sigma in known:
        middle = (first - 1 + last) / 2
        chart.error_bar(middle, mu, sigma, "data")
        tip = f"Triggers {first:,} to {last:,}: μ {plus_minus(mu, sigma)}"
        chart.dot((middle, mu), "data", "block ± error", radius=3, tip=tip)
    if len(known) < len(blocks):
        chart.note = "A block without an empty trigger has no μ."
    return chart


def _baseline_chart(timeline: Timeline, result: Result) -> Chart | None:
    blocks = zip(_blocks(timeline), timeline.baseline or (), strict=False)
    if not (known := [(span, offset) for span, offset in blocks if offset is not None]):
        return None
    response = result.response
    least = _LEAST_PEDESTAL_WIDTHS * ((response and response.pedestal_width) or 0.0)
    reach = 1.15 * max(least, *(abs(offset) for _, offset in known))
    label = f"Baseline ({(response and response.unit) or 'as sent'})"
    chart = _frame("Baseline against time", timeline, linear_axis(-reach, reach, label))
    chart.level(0, "guide", "the whole run")
    for (first, last), offset in known:
        tip = f"Triggers {first:,} to {last:,}: {number(offset, 3)}"
        chart.dot(((first - 1 + last) / 2, offset), "data", "block's pedestal", radius=3, tip=tip)
    return chart


def timeline_charts(result: Result) -> list[Chart]:
    """None where the order of the triggers is not known."""
    if not (result.timeline and result.timeline.ends):
        return []
    baseline = _baseline_chart(result.timeline, result)
    return [_mu_chart(result.timeline, result), *([baseline] if baseline else [])]
