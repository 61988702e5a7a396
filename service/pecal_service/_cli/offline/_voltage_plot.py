"""A picture of a voltage series: the runs on their curve, and below it how far they lie off."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pecal import VoltageResult
from pecal._models import plain
from pecal_service._cli.offline._plot import _BLUE, _GREEN, _GREY, _ORANGE
from pecal_service._display import number, plus_minus

# By whether a run is used, and whether it is resolved: its label, marker, colour and filling.
_KINDS = {
    (True, True): ("runs", "o", _BLUE, _BLUE),
    (True, False): ("runs, from their mean charge", "o", _BLUE, "white"),
    (False, True): ("not used", "x", _ORANGE, _ORANGE),
}


def draw(path: Path, title: str, result: VoltageResult) -> None:
    figure = Figure(figsize=(7, 5.2), dpi=130, layout="constrained")
    axes, strip = figure.subplots(2, sharex=True, height_ratios=[3.5, 1])
    scale = result.electrons_per_unit or 1.0
    _draw_runs(axes, strip, result, scale)
    if curve := result.curve:
        volts, errors = curve.high_voltage_v, 100 * np.array(curve.rel_sigma)
        axes.plot(volts, scale * np.array(curve.charge), color=_GREEN, label=_law(result), zorder=1)
        strip.fill_between(volts, -errors, errors, color=_GREEN, alpha=0.15, linewidth=0)
    if result.voltage_v is not None and result.target_charge:
        target, label = scale * result.target_charge, "target"
        axes.plot(result.voltage_v, target, "*", color="black", markersize=11, label=label)
    strip.axhline(0, color=_GREY, linewidth=1)
    strip.set(xlabel="voltage (V)", ylabel="off (%)")
    kind = "gain" if result.electrons_per_unit else "charge"
    axes.set_ylabel(f"{kind} of the photoelectron's {result.of}")
    if any(point.charge for point in result.points):
        axes.legend(frameon=False)
        if result.law == "power":
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 3)))
    found = (
        f"{plus_minus(result.voltage_v, result.voltage_sigma_v)} V, " if result.voltage_v else ""
    )
    heading = f"{plain(title)}\n{found}{result.quality}"
    axes.set_title(heading, loc="left", fontsize=11, parse_math=False)
    for each in (axes, strip):
        each.spines[["top", "right"]].set_visible(False)
    with warnings.catch_warnings(action="ignore"):  # about letters that the font lacks
        figure.savefig(path)


def _draw_runs(axes: Axes, strip: Axes, result: VoltageResult, scale: float) -> None:
    for kind, (label, marker, colour, filling) in _KINDS.items():
        rows = [
            (each.high_voltage_v, each.charge, each.charge_sigma, each.residual)
            for each in result.points
            if each.charge and (each.used, each.resolved or not each.used) == kind
        ]
        if not rows:
            continue
        volts, charges, sigmas, residuals = np.array(rows, dtype=float).T
        axes.errorbar(
            volts, scale * charges, scale * sigmas, fmt=marker, c=colour, mfc=filling, label=label
        )
        if kind[0]:
            errors = 100 * sigmas / charges
            strip.errorbar(volts, 100 * residuals, errors, fmt=marker, c=colour, mfc=filling)


def _law(result: VoltageResult) -> str:
    if result.law == "power":
        return f"exponent {plus_minus(result.exponent, result.exponent_sigma)}"
    return f"breakdown at {plus_minus(result.breakdown_v, result.breakdown_sigma_v)} V"
