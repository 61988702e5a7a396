"""A point's spectrum on a log scale, under its dark run and what the analysis made of it."""

import math

import numpy as np

from pecal import AllPeaks, Histogram, PeakCount, PedestalCount, Result
from pecal._models import ChargeSpectrum, CountSpectrum
from pecal.stats._internal import log_poisson
from pecal_service._display import density, number, shown_edges
from pecal_service._web.charts.axes import Axis, count_axis, linear_axis
from pecal_service._web.charts.chart import Chart
from pecal_service._web.text import counted

_SIZE = (800, 390)
_MOST_LABELS = 14
_LIT, _DARK = "lit run", "dark run, scaled to as many triggers"
_ABOVE_PEDESTAL = "1 or more"


def _charge_chart(signal: ChargeSpectrum, dark: ChargeSpectrum | None, result: Result) -> Chart:
    edges = shown_edges(signal)
    width = float(np.median(np.diff(edges)))
    lit = density(signal, edges) * width
    unlit = None if dark is None else density(dark, edges) * width * signal.total / dark.total
    most = max(lit.max(), 0 if unlit is None else unlit.max())

    label = f"Charge ({signal.unit or 'in the unit that was sent'})"
    margin = (edges[-1] - edges[0]) / 60
    x = linear_axis(edges[0] - margin, edges[-1] + margin, label, steps=10, widen=False)
    y = count_axis(most, f"Triggers per {number(width, 3)} {signal.unit or ''}".strip())
    chart = Chart("Charge spectrum", x, y, _SIZE)
    chart.steps(edges.tolist(), lit.tolist(), "lit", _LIT)
    if unlit is not None:
        chart.steps(edges.tolist(), unlit.tolist(), "dark", _DARK)
    # A result that was set aside may belong to a pool that no longer exists.
    if (curves := result.curves) and result.triggers == signal.total:
        for heights, style, legend in (
            (curves.model, "model", "fit" if result.fit else "pedestal and pulses"),
            (curves.pedestal, "pedestal", "pedestal"),
        ):
            if heights:
                chart.line(
                    zip(curves.charge, np.multiply(heights, width), strict=True), style, legend
                )
    if signal.threshold is not None:
        chart.upright(signal.threshold, "guide", "threshold")
    if isinstance(signal, Histogram) and (outside := signal.total - sum(signal.counts)):
        chart.note = (
            f"Outside the histogram, and counted all the same: {counted(outside, 'trigger')}."
        )
    return chart


def _tally(run: CountSpectrum) -> dict[str, int]:
    """Triggers by their photoelectrons, as far as the run tells them apart."""
    if isinstance(run, AllPeaks):
        listed = {str(peak): count for peak, count in enumerate(run.peaks)}
        return listed | ({f"{len(run.peaks)} or more": run.overflow} if run.overflow else {})
    peak, count = (0, run.pedestal) if isinstance(run, PedestalCount) else (run.peak, run.count)
    return {str(peak): count, f"other than {peak}" if peak else _ABOVE_PEDESTAL: run.total - count}


def _dark_tally(dark: CountSpectrum, triggers: int) -> dict[str, float]:
    tally = _tally(dark)
    if "0" in tally:
        tally[_ABOVE_PEDESTAL] = dark.total - tally["0"]
    return {name: count * triggers / dark.total for name, count in tally.items()}


def _count_chart(signal: CountSpectrum, dark: CountSpectrum | None, result: Result) -> Chart:
    lit = _tally(signal)
    unlit = _dark_tally(dark, signal.total) if dark else {}
    paired = bool(lit.keys() & unlit.keys())
    every = math.ceil(len(lit) / _MOST_LABELS)
    ticks = list(enumerate(lit))[::every]
    margin = 0.6 if isinstance(signal, AllPeaks) else 0.9
    x = Axis(-margin, len(lit) - 1 + margin, "Photoelectrons in the trigger", ticks)
    most = max(max(lit[name], unlit.get(name, 0)) for name in lit)
    chart = Chart("Triggers by photoelectrons", x, count_axis(most, "Triggers"), _SIZE)

    for at, (name, count) in enumerate(lit.items()):
        sides = (at - 0.36, at - 0.01) if paired else (at - 0.3, at + 0.3)
        chart.box(sides, (0, count), "lit", _LIT, f"{name}: {counted(count, 'trigger')}")
        if len(lit) == 2:
            chart.caption(sum(sides) / 2, max(count, 0.5), f"{count:,}")
        if name in unlit:
            tip = f"{name}: {number(unlit[name])} dark triggers, scaled"
            chart.box((at + 0.01, at + 0.36), (0, unlit[name]), "dark solid", _DARK, tip)
            if len(lit) == 2:
                chart.caption(at + 0.185, max(unlit[name], 0.5), f"{unlit[name]:,.0f}")
    mean = (result.mu or 0) + (result.noise.lambda_ if result.noise else 0)
    if isinstance(signal, AllPeaks) and result.mu is not None and mean > 0:
        for peak in range(len(signal.peaks)):
            expected = signal.total * math.exp(log_poisson(peak, mean))
            at_bar = (peak - 0.185 if paired else peak, expected)
            chart.dot(
                at_bar, "model", "Poisson distribution at this μ", radius=4 / math.sqrt(every)
            )
    if isinstance(signal, PedestalCount | PeakCount):
        chart.note = "This point was sent as a count, so there is no charge spectrum to draw."
    return chart


def spectrum_chart(
    signal: CountSpectrum | ChargeSpectrum,
    dark: CountSpectrum | ChargeSpectrum | None,
    result: Result,
) -> Chart:
    """The dark run is drawn where it has the lit run's axis."""
    if isinstance(signal, ChargeSpectrum):
        return _charge_chart(signal, dark if isinstance(dark, ChargeSpectrum) else None, result)
    return _count_chart(signal, dark if isinstance(dark, CountSpectrum) else None, result)
