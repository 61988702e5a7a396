"""A histogram or a list of charges as one thing: the number of triggers below any charge."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pecal._models import Charges, ChargeSpectrum, Floats, Histogram

_MOST_LATTICE_BINS = 200_000
# Whole-number charges are looked for in histograms that span and fill more values than the first,
# and whose bins hold fewer than the second.
_FEWEST_VALUES, _MOST_VALUES_A_BIN = 8, 20
# They are proven by this share of bins that hold no whole number, or by halving the chi^2 of a
# smooth spectrum and gaining this much more. No bin adds more than the last to it.
_VOID_BINS, _SMOOTHER_BY, _ROUGHEST = 0.1, 10, 25
# A lattice holds this share of the charges, has gaps equal within this factor, and misses no
# charge by more than this share of a step.
_ON_LATTICE, _EQUAL_GAPS, _OFF_LATTICE = 0.99, 1.01, 0.2
# A tail is extended from this last share of the range, if that holds this many triggers and its
# last quarter this many. It falls at least to this share over each such stretch.
_LAST_STRETCH, _FEWEST_IN_TAIL, _FEWEST_AT_END, _SLOWEST_FALL = 0.1, 10, 3, 0.8
# Edges within this share of a bin of an even axis lie on it.
_ROUNDING = 0.01


@dataclass(frozen=True)
class ChargeRun:
    """`cumulative[i]` triggers lie below `edges[i]`. Unbinned, each charge is an edge."""

    edges: Floats
    cumulative: Floats
    triggers: int
    binned: bool
    # Triggers outside the bins on an unknown side. They are taken to be large pulses.
    unplaced: int = 0
    # Whether the ends of the axis were the sender's choice, and may have cut the spectrum.
    bounded: bool = False
    # Triggers of the overflow that saturated the digitiser, and stuck readings that were left out.
    clipped: int = 0
    stuck: int = 0

    def below(self, charge: ArrayLike) -> Floats:
        return cast(Floats, np.interp(cast(Floats, charge), self.edges, self.cumulative))

    def between(self, low: float, high: float) -> float:
        start, stop = self.below((low, high))
        return float(stop - start)

    def quantile(self, count: ArrayLike) -> Floats:
        """The charge below which `count` triggers lie, within the stretch that holds any."""
        return cast(Floats, np.interp(cast(Floats, count), *self._filled))

    @cached_property
    def _filled(self) -> tuple[Floats, Floats]:
        cumulative = self.cumulative
        start = max(int(cumulative.searchsorted(cumulative[0], "right")) - 1, 0)
        stop = max(int(cumulative.searchsorted(cumulative[-1])), start) + 1
        return cumulative[start:stop], self.edges[start:stop]

    def snapped(self, charges: Floats) -> Floats:
        """For increasing charges, the nearest at which `below` is exact, without repeats."""
        if self.binned:
            charges = self.edges[self._centres.searchsorted(charges)]
        elif self.clipped:
            charges = np.minimum(charges, self.edges[-1])
        is_new = np.ones(len(charges), dtype=np.bool_)
        is_new[1:] = charges[1:] > charges[:-1]
        return charges[is_new]

    @cached_property
    def _centres(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def bin_width(self, charge: float) -> float:
        if not self.binned:
            return 0.0
        at = min(max(int(self.edges.searchsorted(charge)), 1), len(self.edges) - 1)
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

    @cached_property
    def lost_share(self) -> float:
        """The triggers that probably fell beyond a histogram which counts none there.

        The pedestal must lie at 0.
        """
        if not self.bounded or self.overflow:
            return 0.0
        end = float(self.edges[-1])
        stretch = max(_LAST_STRETCH * end, self.bin_width(end))
        before, last = np.diff(self.below(end - stretch * np.array([2, 1, 0]))).tolist()
        at_end = self.between(end - max(stretch / 4, self.bin_width(end)), end)
        if last < _FEWEST_IN_TAIL or at_end < _FEWEST_AT_END:
            return 0.0
        fall = min(last / max(before, 1), _SLOWEST_FALL)
        return float(last * fall / (1 - fall) / self.triggers)

    def mirrored(self) -> Self:
        placed = self.triggers - self.unplaced
        return replace(self, edges=-self.edges[::-1], cumulative=placed - self.cumulative[::-1])

    def above(self, charge: float) -> Self:
        """With the triggers below `charge` as underflow."""
        start = min(int(self.edges.searchsorted(charge)), len(self.edges) - 2)
        return replace(self, edges=self.edges[start:], cumulative=self.cumulative[start:])

    def up_to(self, charge: float) -> Self:
        """With the triggers above `charge` as overflow."""
        stop = max(int(self.edges.searchsorted(charge)), 2)
        return replace(self, edges=self.edges[:stop], cumulative=self.cumulative[:stop])

    def from_charge(self, charge: float) -> Self:
        """With an empty bin that takes the axis down to `charge`."""
        if self.edges[0] <= charge:
            return self
        cumulative = np.append(self.cumulative[0], self.cumulative)
        return replace(self, edges=np.append(charge, self.edges), cumulative=cumulative)

    def rescaled(self, origin: float, unit: float) -> Self:
        # The cap keeps the squares of far outliers finite.
        reach = 1e60 * unit
        return replace(self, edges=np.clip(self.edges - origin, -reach, reach) / unit)

    def in_bins_of(self, other: "ChargeRun") -> tuple[Self, float, float]:
        """On an axis that counts the other's bins, with that axis's origin and unit.

        Even bins then have the same edges, to the last bit, in any unit and with any offset.
        So no choice that is made later can depend on these.
        """
        origin, unit = float(other.edges[0]), float(np.ptp(other.edges)) / (len(other.edges) - 1)
        even = origin + unit * np.arange(len(other.edges))
        if not other.binned or not unit > 0 or np.abs(other.edges - even).max() > _ROUNDING * unit:
            return self, 0.0, 1.0
        run = self.rescaled(origin, unit)
        whole = np.rint(run.edges)
        is_on_axis = np.abs(run.edges - whole).max() <= _ROUNDING and np.diff(whole).all()
        return (replace(run, edges=whole) if is_on_axis else run), origin, unit


def run_of(spectrum: ChargeSpectrum) -> ChargeRun:
    if isinstance(spectrum, Charges):
        return run_of_charges(np.array(spectrum.charges, dtype=np.float64))
    return _of_histogram(spectrum)


def _of_histogram(histogram: Histogram) -> ChargeRun:
    edges = histogram.bin_edges()
    counts = np.fromiter([histogram.underflow, *histogram.counts], np.float64, len(edges))
    cumulative = counts.cumsum()
    if _holds_whole_numbers(edges, counts[1:]):
        edges, first = np.unique(_around_whole_numbers(edges), return_index=True)
        cumulative = cumulative[first]
    total = histogram.total
    unplaced = total - int(cumulative[-1]) - histogram.overflow
    return ChargeRun(edges, cumulative, total, binned=True, unplaced=unplaced, bounded=True)


def _around_whole_numbers(edges: Floats) -> Floats:
    """A bin holds its lower edge, and the last bin its upper edge too."""
    borders = np.ceil(edges) - 0.5
    borders[-1] = np.floor(edges[-1]) + 0.5
    return borders


def _holds_whole_numbers(edges: Floats, counts: Floats) -> bool:
    """Whether the counts follow how many whole numbers each bin holds, and not its width."""
    if not _FEWEST_VALUES < edges[-1] - edges[0] < _MOST_VALUES_A_BIN * len(counts):
        return False
    borders = _around_whole_numbers(edges)
    held = borders[1:] - borders[:-1]
    if counts @ (held == 0):
        return False
    if np.sum(held == 0) > _VOID_BINS * len(held):
        return bool(np.count_nonzero(counts) > _FEWEST_VALUES)

    def roughness(sizes: Floats) -> float:
        # A Gaussian's logarithm has no third difference.
        bends = np.diff(np.log((counts + 0.5) / (sizes + 1e-9)), 3)
        variances = np.convolve(1 / (counts + 0.5), [1, 9, 9, 1], "valid")
        beyond_chance = np.minimum(bends**2 / variances, _ROUGHEST) - 1
        return max(float(beyond_chance[variances < _ROUGHEST].sum()), 0.0)

    return len(counts) > 3 and 2 * roughness(held) + _SMOOTHER_BY < roughness(np.diff(edges))


def run_of_charges(charges: Floats) -> ChargeRun:
    values, counts = np.unique(charges, return_counts=True)
    total = len(charges)
    if len(values) == 1:
        half = max(abs(float(values[0])) * 1e-6, 1e-30)
        return ChargeRun(
            values[0] + np.array([-half, half]), np.array([0.0, total]), total, binned=True
        )
    if lattice := _on_lattice(values, counts):
        return lattice
    # A charge that many triggers share is a step; any other is the middle of one.
    after = np.cumsum(counts).astype(np.float64)
    gaps = np.diff(values)
    half_step = 1e-5 * np.minimum(np.append(gaps, gaps[-1]), np.insert(gaps, 0, gaps[0]))
    edges = np.column_stack([values - half_step, values + half_step]).ravel()
    return ChargeRun(edges, np.column_stack([after - counts, after]).ravel(), total, binned=False)


def _on_lattice(values: Floats, counts: NDArray[np.intp]) -> ChargeRun | None:
    """Digitised charges as a histogram with one bin for each possible value."""
    repeated = values[counts > 1]
    if len(repeated) < 3:
        return None
    gaps = np.diff(values)
    step = float(gaps.min())
    centre = float(repeated[len(repeated) // 2])
    near = np.abs(values - centre) < step * _MOST_LATTICE_BINS / 2
    if counts[near].sum() < _ON_LATTICE * counts.sum() or np.sum(gaps < _EQUAL_GAPS * step) < 2:
        return None
    step = float(gaps[gaps < _EQUAL_GAPS * step].mean())
    places = (values[near] - centre) / step
    index = np.rint(places).astype(np.intp)
    if np.abs(places - index).max() > _OFF_LATTICE:
        return None
    filled = np.bincount(index - index[0], counts[near])
    edges = centre + step * (index[0] - 0.5 + np.arange(len(filled) + 1))
    under = counts[~near & (values < centre)].sum()
    return ChargeRun(edges, np.cumsum(np.append(under, filled)), int(counts.sum()), binned=True)
