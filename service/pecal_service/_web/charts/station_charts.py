"""The charts of a station's page. Their heights are in per cent."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from pecal_service._display import plus_minus, signed_percent
from pecal_service._stations import Agreement, LedState, ScanReading, StationView
from pecal_service._web import text
from pecal_service._web.charts.axes import Axis, linear_axis, sequence_axis
from pecal_service._web.charts.chart import Chart

_LED_SIZE = (370, 230)
_AGREEMENT_SIZE = (520, 230)
# Each chart shades this band, and reaches no further than leaves it plain to see.
_BAND = 2.0
_LEAST_REACH, _MOST_REACH = 3.0, 30.0
# The median of so many tubes ignores a bad one, and has about 40 % of their scatter.
_RUNNING_TUBES = 9
# Good tubes lie within about this of that median. Bad ones must not stretch the scale.
_TUBE_SCATTER = 8.0
_MANY_SCANS = 60


class _Reading(NamedTuple):
    """What one scan shows of one LED; `at` is its place in the station's history."""

    at: int
    scan: ScanReading
    deviation: float
    sigma: float


def _readings(station: StationView, *, reference: bool) -> dict[int, list[_Reading]]:
    by_channel: dict[int, list[_Reading]] = {led.channel: [] for led in station.leds}
    for at, scan in enumerate(station.history):
        for led in scan.leds:
            if scan.reference == reference and led.channel in by_channel:
                by_channel[led.channel].append(
                    _Reading(at, scan, 100 * led.deviation, 100 * led.sigma)
                )
    return by_channel


def _change_axis(changes: Sequence[float], label: str) -> Axis:
    """Far-off values do not set the scale, as they would hide all the others."""
    shown = [-_LEAST_REACH, _LEAST_REACH, *(c for c in changes if abs(c) <= _MOST_REACH)]
    room = (max(shown) - min(shown)) / 15
    return linear_axis(min(shown) - room, max(shown) + room, label, steps=9, widen=False)


def _frame(title: str, x: Axis, y: Axis, size: tuple[int, int]) -> Chart:
    chart = Chart(title, x, y, size)
    chart.box((x.low, x.high), (-_BAND, _BAND), "band", f"± {_BAND:g} %")
    return chart


def _led_frame(station: StationView, led: LedState, y: Axis) -> Chart:
    times = [scan.taken_at for scan in station.history]
    chart = _frame(f"LED {led.channel}", sequence_axis(times, "Scans in order"), y, _LED_SIZE)
    if led.since:
        first = next((at for at, time in enumerate(times) if time >= led.since), len(times))
        chart.upright(first - 0.5, "limit", "start of the drift")
    return chart


def _mark(chart: Chart, reading: _Reading, style: str, legend: str, radius: float) -> None:
    scan = reading.scan
    chart.dot_or_arrow(
        (reading.at, reading.deviation),
        style,
        legend,
        radius=radius,
        tip=f"{scan.pmt}, {text.moment(scan.taken_at)}: {signed_percent(reading.deviation / 100)}",
        href=text.address("pmts", scan.pmt, "scans", scan.scan),
    )


def reference_charts(station: StationView) -> list[tuple[LedState, Chart]]:
    """Each LED's light in the reference scans, all on one scale."""
    readings = _readings(station, reference=True)
    if not (changes := [scan.deviation for scans in readings.values() for scan in scans]):
        return []
    y = _change_axis(changes, "Change of the light (%)")
    charts = [(led, _led_frame(station, led, y)) for led in station.leds]
    for led, chart in charts:
        if scans := readings[led.channel]:
            chart.line([(scan.at, scan.deviation) for scan in scans], "joining")
        for scan in scans:
            chart.error_bar(scan.at, scan.deviation, scan.sigma, "data")
            _mark(chart, scan, "data", "reference scan ± counting error", 3.5)
    return charts


def _running_median(tubes: Sequence[_Reading]) -> list[tuple[float, float]]:
    half = _RUNNING_TUBES // 2
    return [
        (tube.at, median(each.deviation for each in tubes[max(rank - half, 0) : rank + half + 1]))
        for rank, tube in enumerate(tubes)
    ]


def tube_charts(station: StationView) -> list[tuple[LedState, Chart]]:
    """The efficiency that each LED has found in the tubes, all on one scale."""
    readings = _readings(station, reference=False)
    medians = {channel: _running_median(tubes) for channel, tubes in readings.items()}
    if not (levels := [level for line in medians.values() for _, level in line]):
        return []
    around = [level + side * _TUBE_SCATTER for level in levels for side in (-1, 0, 1)]
    y = _change_axis(around, "Against the norm (%)")
    charts = [(led, _led_frame(station, led, y)) for led in station.leds]
    radius = 1.8 if len(station.history) > _MANY_SCANS else 3
    for led, chart in charts:
        tubes = readings[led.channel]
        for tube in tubes:
            look = ("hollow", "verdict held back") if tube.scan.in_doubt else ("data", "tube")
            _mark(chart, tube, *look, radius)
        if len(tubes) >= _RUNNING_TUBES:
            chart.line(medians[led.channel], "model", f"median of {_RUNNING_TUBES} tubes")
    return charts


def agreement_chart(agreement: Agreement, title: str) -> Chart | None:
    if not (pairs := agreement.pairs):
        return None
    x = sequence_axis([pair.taken_at for pair in pairs], "Pairs of scans in order")
    y = _change_axis([100 * pair.difference for pair in pairs], "Difference in mean PDE (%)")
    chart = _frame(title, x, y, _AGREEMENT_SIZE)
    for at, pair in enumerate(pairs):
        against = f" against {pair.other_station}" if pair.other_station else ""
        chart.error_bar(at, 100 * pair.difference, 100 * pair.sigma, "data")
        chart.dot_or_arrow(
            (at, 100 * pair.difference),
            "data",
            "tube ± counting error",
            radius=3,
            tip=f"{pair.pmt}{against}: {plus_minus(pair.difference, pair.sigma, 100)} %",
            href=text.address("pmts", pair.pmt),
        )
    return chart
