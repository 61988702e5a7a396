"""Gain against voltage: the runs of a series, their curve and the voltage for the target."""

from collections.abc import Sequence

from pecal import VoltageResult
from pecal_service._display import number, plus_minus
from pecal_service._web.charts.axes import linear_axis, log_axis
from pecal_service._web.charts.chart import Chart

_SIZE = (620, 280)


def gain_chart(result: VoltageResult, links: Sequence[str] = ()) -> Chart | None:
    """On scales that make the law a straight line. `links` lead to the runs, in their order."""
    scale = result.electrons_per_unit or 1.0
    targets: Sequence[str | None] = links or [None] * len(result.points)
    runs = [
        (point, abs(point.high_voltage_v), scale * point.charge, link)
        for point, link in zip(result.points, targets, strict=True)
        if point.charge and point.charge > 0 and point.high_voltage_v
    ]
    if not runs:
        return None
    curve = result.curve
    fitted = [
        (abs(volts), scale * charge, error)
        for volts, charge, error in (
            zip(curve.high_voltage_v, curve.charge, curve.rel_sigma, strict=True) if curve else ()
        )
        if charge > 0
    ]
    voltages = [volts for _, volts, _, _ in runs] + [volts for volts, _, _ in fitted]
    heights = [height for _, _, height, _ in runs] + [height for _, height, _ in fitted]

    is_negative = all(point.high_voltage_v < 0 for point, *_ in runs)
    x_label = f"{'Negative voltage' if is_negative else 'Voltage'} (V)"
    margin = min(max((max(voltages) - min(voltages)) / 20, max(voltages) / 500), min(voltages) / 2)
    x = linear_axis(min(voltages) - margin, max(voltages) + margin, x_label, steps=7, widen=False)
    name = "Gain" if result.electrons_per_unit else "Charge"
    unit = f" ({result.unit})" if result.unit and name == "Charge" else ""
    y_label = f"{name} of the {result.of} p.e.{unit}"
    if result.law == "power":
        x, y = x._replace(log=True), log_axis(min(heights) / 1.2, 1.2 * max(heights), y_label)
    else:
        y = linear_axis(0, 1.05 * max(heights), y_label)
    chart = Chart(f"{name} against voltage", x, y, _SIZE)

    if fitted:
        chart.band([(at, mean, mean * error) for at, mean, error in fitted], "its error")
        law = "power law" if result.law == "power" else "straight line"
        chart.line([(at, mean) for at, mean, _ in fitted], "model", law)
    if result.voltage_v is not None and result.target_charge:
        at, target = abs(result.voltage_v), scale * result.target_charge
        corner = [(x.low, target), (at, target), (at, y.low)]
        chart.line(corner, "limit", f"target {number(target, 3)}")
    for point, volts, height, link in runs:
        sigma = scale * (point.charge_sigma or 0)
        tip = f"{point.high_voltage_v:g} V: {plus_minus(height, sigma)}"
        style, legend = ("data", "run") if point.used else ("hollow", "run left out")
        chart.error_bar(volts, height, sigma, "data")
        chart.dot((volts, height), style, legend, tip=f"{tip}\n{point.reason or ''}", href=link)
    return chart
