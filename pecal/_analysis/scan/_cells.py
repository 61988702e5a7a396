"""A scan's runs as counts in cells, on one axis: pulses upwards, in typical pedestal widths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pecal._analysis.charge import ChargeRun
from pecal._analysis.scan._lattice import ScanLattice
from pecal._models import Floats

# A cell spans this much of the width of the features in it, if there are then not too many.
_CELL_TO_WIDTH, _MOST_CELLS = 0.7, 90
_PEDESTAL_EDGES = np.array([-6, -4.5, -3.5, -2.7, -2, -1.3, -0.65, 0, 0.65, 1.3, 2, 2.7, 3.5])
# The open cells at either end are to hold at least so many triggers.
_FEWEST_BELOW, _FEWEST_ABOVE = 2, 12
_MOST_PHOTOELECTRONS = 40.0
# A saturated digitiser piles triggers up at the highest charge, so the cells end short of it.
_BELOW_SATURATION = 0.9
_USUAL_PEAK_WIDTH = 0.3
_VALLEY = (0.15, 0.3)


class LitRun(NamedTuple):
    """A point's spectrum with pulses upwards, and what its own analysis found in it."""

    run: ChargeRun
    dark: ChargeRun | None
    clipped: int
    # The light's and the dark pulses together.
    pulses: float
    dark_pulses: float
    pedestal: float
    pedestal_width: float
    peak: float


@dataclass(frozen=True)
class Cells:
    """A row for each lit run, then one for each dark run. The first cell is open below."""

    lattice: ScanLattice
    # First guesses: the peak's relative width, and the pulses' density in the valley below it.
    peak_width: float
    valley: float
    # The axis's unit on the senders' axis. Each row's zero is the pedestal of its dark run.
    unit: float
    edges: Floats
    counts: Floats
    # Whether the triggers past a row's last edge were lost. If not, its last cell is open.
    is_cut: NDArray[np.bool_]
    # For each lit run the row of its dark run, or -1.
    dark_row: NDArray[np.intp]
    # Each row's pulses, pedestal, its log width and the log gain, for the fit to start from.
    start: Floats

    @property
    def is_lit(self) -> NDArray[np.bool_]:
        return np.arange(len(self.edges)) < len(self.dark_row)

    def of_lit(self, rows: NDArray[np.intp]) -> "Cells":
        return replace(
            self,
            edges=self.edges[rows],
            counts=self.counts[rows],
            is_cut=self.is_cut[rows],
            dark_row=np.full_like(rows, -1),
            start=self.start[rows],
        )


def cells_of(points: Sequence[LitRun]) -> Cells:
    unit, pedestal, peak = np.median(
        [(point.pedestal_width, point.pedestal, point.peak) for point in points], axis=0
    ).tolist()
    peak_width = _peak_width(points, unit / peak)
    tops = [_top(point) for point in points]
    lattice = ScanLattice.covering(max(tops), unit / peak, peak_width)
    sizes = _pulse_edges(min(max(tops), lattice.top), unit / peak, peak_width)

    darks = {id(point.dark): point for point in points if point.dark}
    zeros = {key: _dark_pedestal(point) for key, point in darks.items()}
    dark_rows = {key: row for row, key in enumerate(darks, len(points))}
    runs = [
        *((point, min(top, lattice.top)) for point, top in zip(points, tops, strict=True)),
        *((_as_dark(point, zeros[key], unit, peak), 0.7) for key, point in darks.items()),
    ]
    edges, counts, is_cut, start = [], [], [], []
    for each, top in runs:
        run, zero = each.run, zeros.get(id(each.dark), pedestal)
        inner = _edges(each, sizes, top)
        end = float(run.edges[-1])
        cut = run.bounded and not run.overflow and end < each.pedestal + lattice.top * each.peak
        edges.append((np.append(inner, end if cut else inner[-1]) - zero) / unit)
        counts.append(np.diff(run.below(inner), prepend=0, append=run.triggers))
        is_cut.append(cut)
        gain, width = math.log(each.peak / unit), math.log(each.pedestal_width / unit)
        start.append((each.pulses, (each.pedestal - zero) / unit, width, gain))
    dark_row = np.array([dark_rows.get(id(point.dark), -1) for point in points])
    return Cells(
        lattice,
        peak_width,
        _valley(points, unit / peak),
        unit,
        np.array(edges),
        np.array(counts),
        np.array(is_cut),
        dark_row,
        np.array(start),
    )


def _dark_pedestal(point: LitRun) -> float:
    assert point.dark
    return float(point.dark.quantile(point.dark.triggers * math.exp(-point.dark_pulses) / 2))


def _as_dark(point: LitRun, pedestal: float, width: float, peak: float) -> LitRun:
    assert point.dark
    return LitRun(point.dark, point.dark, 0, point.dark_pulses, 0.0, pedestal, width, peak)


def _top(point: LitRun) -> float:
    """Where the open cell starts, in photoelectrons. Clipping bends charges well below its own."""
    run = point.run
    spared = max(_FEWEST_ABOVE, 0.002 * run.triggers, 3 * point.clipped)
    top, highest = run.quantile(run.triggers - np.array([spared, 0])) - point.pedestal
    if not run.overflow:
        top = min(top, _BELOW_SATURATION * highest)
    return min(max(float(top) / point.peak, 0.7), _MOST_PHOTOELECTRONS)


def _peak_width(points: Sequence[LitRun], noise_width: float) -> float:
    """The first peak's relative width, from how much of it is near its top, if it is narrow."""
    core, whole = (
        sum(
            each.run.between(*(each.pedestal + each.peak * (1 + np.array([-reach, reach]))))
            for each in points
        )
        for reach in (0.1, 0.35)
    )
    widths = np.linspace(_USUAL_PEAK_WIDTH, 0.02, 29)
    seen = math.sqrt(2) * np.hypot(widths, noise_width)
    shares = special.erf(0.1 / seen) / special.erf(0.35 / seen)
    return float(np.interp(core / max(whole, 1), shares, widths))


def _valley(points: Sequence[LitRun], noise_width: float) -> float:
    """Infinite where the noise hides it."""
    start = max(_VALLEY[0], 3.5 * noise_width)
    sizes = np.array([start, max(_VALLEY[1], start + 0.1)])
    if start > _VALLEY[1]:
        return math.inf
    seen = sum(each.run.between(*(each.pedestal + each.peak * sizes)) for each in points)
    singles = sum(each.run.triggers * each.pulses * math.exp(-each.pulses) for each in points)
    return seen / max(singles, 1) / float(sizes[1] - sizes[0])


def _pulse_edges(top: float, noise_width: float, peak_width: float) -> Floats:
    """In photoelectrons. The peak of n of them is sqrt(n) times as wide as the first."""
    sizes = np.linspace(0, math.sqrt(top), 400) ** 2
    widths = np.sqrt(noise_width**2 + (sizes + 0.02) * peak_width**2)
    cells = np.cumsum(np.diff(sizes, prepend=0) / widths) / _CELL_TO_WIDTH
    count = min(math.ceil(cells[-1]), _MOST_CELLS)
    return np.asarray(np.interp(np.linspace(0, cells[-1], count + 1)[1:], cells, sizes))


def _edges(each: LitRun, sizes: Floats, top: float) -> Floats:
    """Equally many for every run. Those that it has no use for coincide."""
    run, width = each.run, each.pedestal_width
    near = each.pedestal + width * _PEDESTAL_EDGES
    empty = run.triggers * math.exp(-each.pulses)
    lowest = near[np.argmax(empty * special.ndtr(_PEDESTAL_EDGES / 1.3) > _FEWEST_BELOW)]
    beyond = each.pedestal + each.peak * np.minimum(sizes, top)
    wanted = np.append(
        np.maximum(near, lowest), np.where(beyond > near[-1] + width / 2, beyond, near[-1])
    )
    if not run.binned:
        return wanted
    exact = run.snapped(wanted)
    return np.pad(exact, (0, len(wanted) - len(exact)), mode="edge")
