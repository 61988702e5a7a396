"""A picture of an estimate: the spectrum under the analysis' curves, or the precision curve.

Below it stands the run against time, where the triggers have an order.
"""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pecal import InputError, PeakCount, PecalError, Result, Timeline, stats
from pecal._models import ChargeSpectrum, native, plain
from pecal.files import Reading
from pecal_service._cli._result_text import mu_text
from pecal_service._display import density, shown_edges

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError:
    raise PecalError("--plot needs the extra `plot`: pip install matplotlib") from None

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _GREY, _ORANGE, _GREEN = "#0072B2", "#999999", "#D55E00", "#009E73"


def check_target(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot: the file's name must end in one of {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot: there is no folder {path.parent}")


def draw(path: Path, title: str, reading: Reading, result: Result) -> None:
    timeline = result.timeline
    heights = [5.0] + (
        [] if timeline is None else [1.6] if timeline.baseline is None else [1.6, 1.3]
    )
    figure = Figure(figsize=(8, sum(heights)), dpi=130, layout="constrained")
    axes, *strips = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if timeline is not None:
        _draw_timeline(strips, timeline, result)
    signal = native(reading.signal)
    if isinstance(signal, ChargeSpectrum):
        dark = None if reading.dark is None else native(reading.dark)
        _draw_spectrum(axes, signal, dark if isinstance(dark, ChargeSpectrum) else None, result)
    else:
        _draw_precision(axes, signal.peak if isinstance(signal, PeakCount) else 0, result)
    heading = f"{plain(title)}\nmu: {mu_text(result)}, {result.quality}"
    axes.set_title(heading, loc="left", fontsize=11, parse_math=False)
    axes.legend(frameon=False)
    for each in (axes, *strips):
        each.spines[["top", "right"]].set_visible(False)
    with warnings.catch_warnings(action="ignore"):  # about letters that the font lacks
        figure.savefig(path)


def draw_sheet(
    path: Path, title: str, channels: Mapping[int | str, tuple[Reading, Result]]
) -> None:
    """A small spectrum for each channel. Those that are not good have their title in colour."""
    columns = math.ceil(math.sqrt(len(channels)))
    rows = math.ceil(len(channels) / columns)
    figure = Figure(figsize=(2.6 * columns + 1, 1.9 * rows + 1), dpi=100)
    figure.subplots_adjust(0.05, 0.05, 0.99, 1 - 0.7 / (1.9 * rows + 1), 0.25, 0.55)
    figure.suptitle(plain(title), parse_math=False, y=0.995)
    for place, (channel, (reading, result)) in enumerate(channels.items(), 1):
        axes, signal = figure.add_subplot(rows, columns, place), native(reading.signal)
        if isinstance(signal, ChargeSpectrum):
            _draw_spectrum(axes, signal, None, result)
        mu = "no mu" if result.mu is None else f"mu {result.mu:.3g}"
        colour = "black" if result.quality == "good" else _ORANGE
        heading = f"{plain(str(channel))}\n{mu}, {result.quality}"
        axes.set_title(heading, fontsize=8, color=colour, parse_math=False)
        axes.set(xlabel="", ylabel="")
        axes.minorticks_off()
        axes.locator_params("x", nbins=3)
        axes.tick_params(labelsize=7)
    with warnings.catch_warnings(action="ignore"):
        figure.savefig(path)


def _draw_spectrum(
    axes: Axes, signal: ChargeSpectrum, dark: ChargeSpectrum | None, result: Result
) -> None:
    edges = shown_edges(signal)
    width = float(np.median(np.diff(edges)))
    lit = density(signal, edges) * width
    axes.stairs(lit, edges, fill=True, color=_BLUE, alpha=0.15)
    axes.stairs(lit, edges, color=_BLUE, label=f"lit run, {signal.total:,} triggers")
    top = float(lit.max())
    if dark is not None:
        scaled = density(dark, edges) * width * signal.total / dark.total
        axes.stairs(scaled, edges, color=_GREY, label="dark run, scaled to as many triggers")
        top = max(top, float(scaled.max()))
    if (curves := result.curves) is not None:
        pedestal = np.multiply(curves.pedestal, width)
        axes.plot(curves.charge, pedestal, "--", color=_ORANGE, label="pedestal", zorder=3)
        if curves.model is not None:
            model = np.multiply(curves.model, width)
            axes.plot(curves.charge, model, color=_GREEN, label="pedestal and pulses")
    if signal.threshold is not None:
        axes.axvline(signal.threshold, color="black", linestyle=":", label="threshold")
    unit = f" {signal.unit}" if signal.unit else ""
    margin = 0.02 * (edges[-1] - edges[0])
    axes.set_ylim(0.5, 3 * max(top, 1))
    axes.set(
        yscale="log",
        xlim=(edges[0] - margin, edges[-1] + margin),
        xlabel=f"charge ({signal.unit or 'as in the file'})",
        ylabel=f"triggers per bin of {width:.3g}{unit}",
    )


def _draw_timeline(strips: list[Axes], timeline: Timeline, result: Result) -> None:
    """mu, and for a list of charges the baseline, against the number of the trigger."""
    borders = np.array([0, *timeline.ends])
    middles, light = (borders[1:] + borders[:-1]) / 2, strips[0]
    mu, sigma = (np.array(each, dtype=float) for each in (timeline.mu, timeline.sigma))
    light.errorbar(middles, mu, sigma, fmt="o", markersize=3, color=_BLUE)
    if result.mu is not None:
        light.axhline(result.mu, color=_GREY, linewidth=1)
    light.set_ylabel("mu")
    if timeline.baseline is not None:
        strips[1].plot(
            middles, np.array(timeline.baseline, dtype=float), "o", markersize=3, color=_BLUE
        )
        strips[1].axhline(0, color=_GREY, linewidth=1)
        strips[1].set_ylabel("baseline")
    for strip in strips:
        strip.set_xlim(0, borders[-1])
        for first, last in timeline.suspect:
            strip.axvspan(first - 1, last, color=_ORANGE, alpha=0.2)
    strips[-1].set_xlabel("trigger" + (" (shaded: named by a flag)" if timeline.suspect else ""))


def _draw_precision(axes: Axes, peak: int, result: Result) -> None:
    """Counts have no spectrum to show, so show where this light lies among all levels."""
    lam = min(max(result.noise.lambda_, 0.0), 100.0) if result.noise else 0.0
    mu = np.linspace(0.02, max(3 * result.advice.mu_opt, 1.3 * (result.mu or 0)), 400)
    percent = 100 * np.asarray(stats.relative_error(mu, result.triggers, lam=lam, peak=peak))
    counted = f"peak {peak}" if peak else "the pedestal"
    axes.plot(mu, percent, color=_BLUE, label=f"counting {counted}, {result.triggers:,} triggers")
    axes.axvspan(*result.advice.band, color=_GREEN, alpha=0.15, label="nearly the best light")
    top = 4 * float(percent.min())
    if result.mu is not None and result.mu > 0 and result.rel_sigma is not None:
        axes.plot(result.mu, 100 * result.rel_sigma, "o", color=_ORANGE, label="this run")
        top = max(top, 120 * result.rel_sigma)
    axes.set(xlim=(0, mu[-1]), ylim=(0, top), xlabel="mu", ylabel="sigma/mu (%)")
