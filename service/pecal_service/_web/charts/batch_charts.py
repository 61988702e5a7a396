"""The charts that compare batches."""

from collections.abc import Mapping, Sequence
from statistics import StatisticsError, correlation

from pecal_service._assessment import Quantity
from pecal_service._display import number, plus_minus
from pecal_service._queries import Pair, Spread
from pecal_service._web import text
from pecal_service._web.charts.axes import Axis, linear_axis
from pecal_service._web.charts.chart import Chart

_SPREAD_WIDTH, _ROW_HEIGHT, _FRAME_HEIGHT = 430, 26, 60
_LONGEST_NAME = 18
_SCATTER_SIZE = (720, 330)
_MOST_DOTS = 1_500
_MANY_DOTS = 100
# Styles of static/charts.css. The last serves all further batches.
_SERIES = ("data", "second", "third", "fourth", "faint")
_FEWEST_FOR_CORRELATION = 5


def _axis_around(values: Sequence[float], label: str, steps: int) -> Axis:
    margin = (max(values) - min(values)) / 20
    return linear_axis(min(values) - margin, max(values) + margin, label, steps=steps, widen=False)


def _short(name: str) -> str:
    """Both ends, since the names of deliveries often differ only in their last digits."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def spread_chart(
    spreads: Mapping[str, Spread], quantity: Quantity, limits: Sequence[float]
) -> Chart:
    """A row for each batch: the range, the middle half and the median of one figure."""
    per_unit = quantity.per_unit
    ends = [end for spread in spreads.values() for end in (spread.min, spread.max)]
    x = _axis_around([value / per_unit for value in (*ends, *limits)], text.heading(quantity), 4)
    names = [(-row, _short(batch)) for row, batch in enumerate(spreads)]
    y = Axis(0.4 - len(spreads), 0.6, "", names)
    size = (_SPREAD_WIDTH, _FRAME_HEIGHT + _ROW_HEIGHT * len(spreads))
    chart = Chart(f"{quantity.label} by batch", x, y, size)
    for (row, _), (batch, spread) in zip(names, spreads.items(), strict=True):
        low, q1, median, q3, high = (
            value / per_unit
            for value in (spread.min, spread.q1, spread.median, spread.q3, spread.max)
        )
        tip = f"{batch}, {text.counted(spread.tubes, 'tube')}\n"
        tip += f"median {number(median)}, from {number(low)} to {number(high)}"
        chart.line([(low, row), (high, row)], "data", "all tubes")
        chart.box((q1, q3), (row - 0.3, row + 0.3), "lit", "middle half", tip)
        chart.dot((median, row), "model", "median", radius=3, tip=tip)
    for limit in limits:
        chart.upright(limit / per_unit, "limit", "limit")
    return chart


def _drawn(pairs: Sequence[Pair]) -> list[Pair]:
    """Of many, an even sample with the extremes, which are what one looks for."""
    if len(pairs) <= _MOST_DOTS:
        return list(pairs)
    ends = _MOST_DOTS // 20
    chosen = {pair.pmt: pair for pair in pairs[:: -(-len(pairs) // (_MOST_DOTS - 4 * ends))]}
    for ordered in (sorted(pairs, key=lambda p: p.x), sorted(pairs, key=lambda p: p.y)):
        chosen |= {pair.pmt: pair for pair in (*ordered[:ends], *ordered[-ends:])}
    return list(chosen.values())


def _scatter_note(pairs: Sequence[Pair], drawn: int) -> str:
    note = text.counted(len(pairs), "tube")
    if drawn < len(pairs):
        note += f", of which the extremes and a sample are drawn ({drawn:,})"
    if len(pairs) < _FEWEST_FOR_CORRELATION:
        return note
    try:
        r = correlation([pair.x for pair in pairs], [pair.y for pair in pairs])
    except (StatisticsError, OverflowError):
        return note
    return f"{note}; correlation {r:z.2f}"


def scatter_chart(pairs: Sequence[Pair], quantity: Quantity, column: str) -> Chart | None:
    """A measured figure against a column of the vendor's sheet."""
    if not pairs:
        return None
    per_unit = quantity.per_unit
    x = _axis_around([pair.x for pair in pairs], f"Vendor: {column}", 8)
    y = _axis_around([pair.y / per_unit for pair in pairs], text.heading(quantity), 6)
    chart = Chart(f"{quantity.label} against {column}", x, y, _SCATTER_SIZE)
    batches = list(dict.fromkeys(pair.batch for pair in pairs))
    styles = dict(zip(batches, _SERIES[:-1], strict=False))
    drawn = _drawn(pairs)
    are_few = len(drawn) <= _MANY_DOTS
    for pair in drawn:
        value, sigma = pair.y / per_unit, (pair.sigma or 0) / per_unit
        if are_few and sigma:
            chart.error_bar(pair.x, value, sigma, "error")
        chart.dot(
            (pair.x, value),
            styles.get(pair.batch, _SERIES[-1]),
            (pair.batch or "no batch") if pair.batch in styles else "other batches",
            radius=4 if are_few else 2.2,
            tip=f"{pair.pmt}, {pair.status}\n{plus_minus(value, sigma)} at {number(pair.x)}",
            href=text.address("pmts", pair.pmt),
        )
    chart.note = _scatter_note(pairs, len(drawn))
    return chart
