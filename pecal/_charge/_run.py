"""A histogram or a list of charges as one thing: the number of triggers below any charge."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pecal._spectra import Charges, ChargeSpectrum, Histogram

Floats = NDArray[np.float64]

_MOST_LATTICE_BINS = 200_000


@dataclass(frozen=True)
class Run:
    """`cumulative[i]` triggers lie below `edges[i]`. Unbinned, each charge is an edge."""

    edges: Floats
    cumulative: Floats
    triggers: int
    binned: bool
    # Triggers outside the bins on an unknown side. They are taken to be large pulses.
    unplaced: int = 0
    # Whether the ends of the axis were the sender's choice, and may have cut the spectrum.
    bounded: bool = False

    def below(self, charge: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(charge), self.edges, self.cumulative))

    def between(self, low: float, high: float) -> float:
        return float(np.diff(self.below([low, high]))[0])

    def quantile(self, count: ArrayLike) -> Floats:
        """The charge below which `count` triggers lie."""
        first, last = self.cumulative[0], self.cumulative[-1]
        inside = np.minimum(np.maximum(count, first + 1e-3), last - 1e-3)
        return np.asarray(np.interp(inside, self.cumulative, self.edges))

    def snapped(self, charges: Floats) -> Floats:
        """The nearest charges at which `below` is exact, increasing and without repeats."""
        if not self.binned:
            return np.unique(charges)
        index = np.rint(np.interp(charges, self.edges, np.arange(len(self.edges))))
        return self.edges[np.unique(index.astype(np.intp))]

    def bin_width(self, charge: float) -> float:
        if not self.binned:
            return 0.0
        at = min(max(int(np.searchsorted(self.edges, charge)), 1), len(self.edges) - 1)
        return float(self.edges[at] - self.edges[at - 1])

    @property
    def underflow(self) -> float:
        return float(self.cumulative[0])

    @property
    def overflow(self) -> float:
        return self.triggers - float(self.cumulative[-1])

    @property
    def inside(self) -> float:
        return float(self.cumulative[-1] - self.cumulative[0])

    def mirrored(self) -> Self:
        placed = self.triggers - self.unplaced
        return replace(self, edges=-self.edges[::-1], cumulative=placed - self.cumulative[::-1])

    def rescaled(self, origin: float, unit: float) -> Self:
        # The cap keeps the squares of far outliers finite.
        reach = 1e60 * unit
        return replace(self, edges=np.clip(self.edges - origin, -reach, reach) / unit)


def run_of(spectrum: ChargeSpectrum) -> Run:
    return _of_charges(spectrum) if isinstance(spectrum, Charges) else _of_histogram(spectrum)


def _of_histogram(histogram: Histogram) -> Run:
    edges = histogram.bin_edges()
    cumulative = np.cumsum(np.array([histogram.underflow, *histogram.counts], dtype=np.float64))
    if _holds_whole_numbers(edges, np.diff(cumulative)):
        edges, first = np.unique(_around_whole_numbers(edges), return_index=True)
        cumulative = cumulative[first]
    unplaced = histogram.total - int(cumulative[-1]) - histogram.overflow
    return Run(edges, cumulative, histogram.total, binned=True, unplaced=unplaced, bounded=True)


def _around_whole_numbers(edges: Floats) -> Floats:
    return np.ceil(edges) - 0.5


def _holds_whole_numbers(edges: Floats, counts: Floats) -> bool:
    """Whether the counts follow how many whole numbers each bin holds, and not its width."""
    if not 8 < edges[-1] - edges[0] < 20 * len(counts):
        return False
    widths, held = np.diff(edges), np.diff(_around_whole_numbers(edges))
    if counts[held == 0].any():
        return False
    if np.sum(held == 0) > 0.1 * len(held):
        return np.count_nonzero(counts) > 8

    def roughness(sizes: Floats) -> float:
        pair = counts[1:] + counts[:-1]
        share = (sizes[1:] + 1e-9) / (sizes[1:] + sizes[:-1] + 2e-9)
        return float(np.sum((counts[1:] - pair * share) ** 2 / (pair + 1)))

    return roughness(held) < roughness(widths) - 10


def _of_charges(spectrum: Charges) -> Run:
    values, counts = np.unique(np.array(spectrum.charges, dtype=np.float64), return_counts=True)
    total = len(spectrum.charges)
    if len(values) == 1:
        half = max(abs(float(values[0])) * 1e-6, 1e-30)
        return Run(values[0] + np.array([-half, half]), np.array([0.0, total]), total, binned=True)
    if lattice := _on_lattice(values, counts):
        return lattice
    # A charge that many triggers share is a step; any other is the middle of one.
    after = np.cumsum(counts).astype(np.float64)
    gaps = np.diff(values)
    half_step = 1e-3 * np.minimum(np.append(gaps, gaps[-1]), np.insert(gaps, 0, gaps[0]))
    edges = np.column_stack([values - half_step, values + half_step]).ravel()
    return Run(edges, np.column_stack([after - counts, after]).ravel(), total, binned=False)


def _on_lattice(values: Floats, counts: NDArray[np.intp]) -> Run | None:
    """Digitised charges as a histogram with one bin for each possible value."""
    repeated = values[counts > 1]
    if len(repeated) < 3:
        return None
    gaps = np.diff(values)
    step = float(gaps.min())
    centre = float(repeated[len(repeated) // 2])
    near = np.abs(values - centre) < step * _MOST_LATTICE_BINS / 2
    if counts[near].sum() < 0.99 * counts.sum() or np.sum(gaps < 1.01 * step) < 2:
        return None
    step = float(gaps[gaps < 1.01 * step].mean())
    places = (values[near] - centre) / step
    index = np.rint(places).astype(np.intp)
    if np.abs(places - index).max() > 0.2:
        return None
    filled = np.bincount(index - index[0], counts[near])
    edges = centre + step * (index[0] - 0.5 + np.arange(len(filled) + 1))
    under = counts[~near & (values < centre)].sum()
    return Run(edges, np.cumsum(np.append(under, filled)), int(counts.sum()), binned=True)
