"""The lattice of a scan, in units of each point's own main peak, so that one pulse serves all."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from pecal._analysis.model import Complexes, Lattice
from pecal._models import Floats

# Steps to the width of the first peak with the noise on it, and at most to a photoelectron.
_STEPS_TO_PEAK, _MOST_STEPS = 2.5, 80
# The same for the noise alone, which rounds the edge of the smallest pulses.
_STEPS_TO_NOISE, _MOST_STEPS_FOR_NOISE = 1.2, 24
_FEWEST_STEPS, _MOST_NODES = 12, 768
# Space for the noise below the pedestal, in its widths, and for gains that the fit will lower.
_NOISE_REACH, _HEADROOM = 10.0, 1.15


@dataclass(frozen=True)
class ScanLattice(Lattice):
    # The nodes below zero charge.
    margin: int = 0

    @classmethod
    def covering(cls, top: float, noise_width: float, peak_width: float) -> "ScanLattice":
        for_peak = min(_STEPS_TO_PEAK / math.hypot(noise_width, peak_width), _MOST_STEPS)
        for_noise = min(_STEPS_TO_NOISE / noise_width, _MOST_STEPS_FOR_NOISE)
        steps = math.ceil(max(for_peak, for_noise, _FEWEST_STEPS))
        margin = math.ceil(_NOISE_REACH * noise_width * steps) + 3
        wanted = min(math.ceil(_HEADROOM * top * steps) + 4, _MOST_NODES) + margin
        return cls(1 / steps, 2 * fft.next_fast_len(wanted // 2 + 1, real=True), margin=margin)

    @property
    def top(self) -> float:
        """The highest charge at which a cell may end."""
        return (self.nodes - self.margin - 4) * self.step / _HEADROOM

    @cached_property
    def borders(self) -> Floats:
        """Of the steps that hold a pulse's sizes, from zero."""
        return np.asarray(np.maximum(np.arange(self.nodes + 1) - 0.5, 0) * self.step)

    @cached_property
    def summing(self) -> Complexes:
        """Multiplying a transform by this gives that of the running sum."""
        return np.asarray(1 / -np.expm1(-self.s * self.step))

    def of_shares(self, shares_below: Floats) -> Complexes:
        """The transform of a distribution, given by its shares below the first steps' borders."""
        return self.transform(np.diff(shares_below))
