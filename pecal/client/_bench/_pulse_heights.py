"""A run's charges in photoelectrons above the pedestal, and where its range cuts them off."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pecal._models import AllPeaks, Charges, Histogram

Values = NDArray[np.float64]
HeightSpectrum = AllPeaks | Histogram | Charges

# So many triggers, and such a share of them, on the largest value are a digitiser's full scale.
_PILE, _PILE_SHARE = 5, 0.05


@dataclass(frozen=True)
class PulseHeights:
    """Ascending `values` with their numbers of triggers. Those at `top` may be larger."""

    values: Values
    weights: Values
    top: float = math.inf

    @classmethod
    def of(cls, spectrum: HeightSpectrum, sign: int, lost: int = 0) -> Self:
        """`sign` is that of the pulses. `lost` triggers ran past a histogram uncounted."""
        values, weights, beyond = _tally(spectrum, sign, lost)
        values, weights = values[weights > 0], weights[weights > 0]
        heights = cls(values, weights)
        if clipped := getattr(spectrum, "clipped", 0):
            return cls(values, weights, heights.quantile(1 - clipped / heights.triggers))
        is_piled = weights[-1] >= max(_PILE, _PILE_SHARE * heights.triggers)
        return cls(values, weights, float(values[-1])) if beyond or is_piled else heights

    @property
    def triggers(self) -> float:
        return float(self.weights.sum())

    @property
    def resolution(self) -> float:
        """The width of a bin, or of the digitiser's step."""
        return float(np.median(np.diff(self.values))) if self.values.size > 1 else 0.0

    def scaled(self, pedestal: float, photoelectron: float) -> Self:
        values, top = ((x - pedestal) / photoelectron for x in (self.values, self.top))
        return type(self)(np.asarray(values), self.weights, float(top))

    def joined(self, other: Self) -> Self:
        values, weights = np.r_[self.values, other.values], np.r_[self.weights, other.weights]
        order = np.argsort(values)
        return type(self)(values[order], weights[order], min(self.top, other.top))

    def mean(self, of: Values | None = None) -> float:
        """Of the heights, or of a function that is given at each of `values`."""
        return float(np.average(self.values if of is None else of, weights=self.weights))

    def quantile(self, share: float) -> float:
        at = np.searchsorted(np.cumsum(self.weights), share * self.triggers)
        return float(self.values[min(int(at), len(self.values) - 1)])


def _tally(spectrum: HeightSpectrum, sign: int, lost: int) -> tuple[Values, Values, bool]:
    """Values in the direction of the pulses, their triggers, and whether some overflowed."""
    if isinstance(spectrum, Charges):
        values, counts = np.unique(sign * np.array(spectrum.charges), return_counts=True)
        return values, counts.astype(float), False
    if isinstance(spectrum, AllPeaks):
        weights = np.array([*spectrum.peaks, spectrum.overflow], float)
        return np.arange(weights.size, dtype=float), weights, spectrum.overflow > 0
    edges = spectrum.bin_edges()
    values = sign * np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]][::sign]
    weights = np.array([spectrum.underflow, *spectrum.counts, spectrum.overflow], float)[::sign]
    weights[-1] += spectrum.total - spectrum.recorded + lost
    return values, weights, weights[-1] > 0
