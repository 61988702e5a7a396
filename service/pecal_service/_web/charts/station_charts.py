"""The charts of a station's page. Their heights are in per cent."""

from bisect import bisect_left
from collections.abc import Sequence

from pecal_service._display import plus_minus, signed_percent
from pecal_service._stations import Agreement, LedState, StationView
from pecal_service._web import text
from pecal_service._web.charts.axes import Axis, linear_axis, sequence_axis
from pecal_service._web.charts.chart import Chart

_LED_SIZE = (370, 230)
_AGREEMENT_SIZE = (520, 230)
_BAND = 2.0
_LEAST_REACH = 3.0
# This share of the tubes may lie beyond the scale at either end, as a dead patch would.
_FAR_TUBES = 0.03
_MANY_SCANS = 60


def _change_axis(changes: Sequence[float], label: str) -> Axis:
    shown = [-_LEAST_REACH, _LEAST_REACH, *changes]
    margin = (max(shown) - min(shown)) / 15
    return linear_axis(min(shown) - margin, max(shown) + margin, label, steps=7, widen=False)


def _light_axis(station: StationView) -> Axis:
    """One scale for all LEDs. It holds every curve and reference scan, and nearly all tubes."""
    seen = [(s.reference, 100 * led.deviation) for s in station.history for led in s.leds]
    tubes = sorted(change for is_reference, change in seen if not is_reference)
    far = int(_FAR_TUBES * len(tubes))
    changes = [change for is_reference, change in seen if is_reference] + tubes[
        far : len(tubes) - far
    ]
    for curve in station.light:
        for light, sigma in zip(curve.light, curve.sigma, strict=True):
            changes += [100 * (light + side * (1 + light) * min(sigma, 0.5)) for side in (-1, 1)]
    return _change_axis(changes, "Change of the light (%)")


def _draw_scans(chart: Chart, station: StationView, channel: int) -> None:
    """The tubes first, so that they cover no reference scan."""
    radius = 1.8 if len(station.history) > _MANY_SCANS else 2.6
    for at, scan in sorted(enumerate(station.history), key=lambda each: each[1].reference):
        for led in (led for led in scan.leds if led.channel == channel):
            look = ("hollow", "tube whose verdict waits") if scan.in_doubt else ("faint", "tube")
            chart.dot_or_arrow(
                (at, 100 * led.deviation),
                *(("data", "reference scan") if scan.reference else look),
                radius=4 if scan.reference else radius,
                tip=f"{scan.pmt}, {text.moment(scan.taken_at)}: {signed_percent(led.deviation)}",
                href=text.address("pmts", scan.pmt, "scans", scan.scan),
            )


def light_charts(station: StationView) -> list[tuple[LedState, Chart]]:
    """Each LED's light with its band, the reference scans and the tubes."""
    if not any(scan.leds for scan in station.history):
        return []
    times = [scan.taken_at for scan in station.history]
    x, y = sequence_axis(times, "Scans in order"), _light_axis(station)
    curves = {curve.channel: curve for curve in station.light}
    charts = [(led, Chart(f"LED {led.channel}", x, y, _LED_SIZE)) for led in station.leds]
    for led, chart in charts:
        if curve := curves.get(led.channel):
            points = [
                (bisect_left(times, time), 100 * light, 100 * (1 + light) * sigma)
                for time, light, sigma in zip(curve.times, curve.light, curve.sigma, strict=True)
            ]
            chart.band(points, "its error")
            chart.line([(at, light) for at, light, _ in points], "model", "light")
        for change in station.led_changes:
            if change.channel in (None, led.channel) and change.at >= times[0]:
                chart.upright(bisect_left(times, change.at) - 0.5, "limit", "LED touched")
        _draw_scans(chart, station, led.channel)
    return charts


def agreement_chart(agreement: Agreement, title: str) -> Chart | None:
    if not (pairs := agreement.pairs):
        return None
    x = sequence_axis([pair.taken_at for pair in pairs], "Pairs of scans in order")
    y = _change_axis([100 * pair.difference for pair in pairs], "Difference in mean PDE (%)")
    chart = Chart(title, x, y, _AGREEMENT_SIZE)
    chart.box((x.low, x.high), (-_BAND, _BAND), "band", f"± {_BAND:g} %")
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
