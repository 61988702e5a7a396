"""The equal steps of charge on which a scan's spectra are computed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pecal._analysis.charge import Floats

Complexes = NDArray[np.complex128]

# Steps to the width of the first peak with the noise on it, and at most to a photoelectron.
_STEPS_TO_PEAK, _MOST_STEPS = 2.5, 80
# The same for the noise alone, which rounds the edge of the smallest pulses.
_STEPS_TO_NOISE, _MOST_STEPS_FOR_NOISE = 1.2, 24
_FEWEST_STEPS = 12
_MOST_NODES = 768
# What lies past the end wraps around, weakened by exp(-_DECAY).
_DECAY = 7.0
# Room for the noise below the pedestal, in its widths, and for gains that the fit will lower.
_NOISE_REACH, _HEADROOM = 10.0, 1.15


@dataclass(frozen=True)
class Lattice:
    """In units of each point's own main peak, so that one pulse shape serves all points."""

    step: float
    nodes: int
    # The nodes below zero charge.
    margin: int

    @classmethod
    def covering(cls, top: float, noise_width: float, peak_width: float) -> "Lattice":
        for_peak = min(_STEPS_TO_PEAK / math.hypot(noise_width, peak_width), _MOST_STEPS)
        for_noise = min(_STEPS_TO_NOISE / noise_width, _MOST_STEPS_FOR_NOISE)
        steps = math.ceil(max(for_peak, for_noise, _FEWEST_STEPS))
        margin = math.ceil(_NOISE_REACH * noise_width * steps) + 3
        wanted = min(math.ceil(_HEADROOM * top * steps) + 4, _MOST_NODES) + margin
        return cls(1 / steps, 2 * fft.next_fast_len(wanted // 2 + 1, real=True), margin)

    @property
    def top(self) -> float:
        """The highest charge at which a cell may end."""
        return (self.nodes - self.margin - 4) * self.step / _HEADROOM

    @cached_property
    def borders(self) -> Floats:
        """Of the steps that hold a pulse's sizes, from zero."""
        return np.asarray(np.maximum(np.arange(self.nodes + 1) - 0.5, 0) * self.step)

    @cached_property
    def damping(self) -> Floats:
        return np.asarray(np.exp(-_DECAY / self.nodes * np.arange(self.nodes)))

    @cached_property
    def summing(self) -> Complexes:
        """Multiplying a transform by this gives that of the running sum."""
        turns = np.arange(self.nodes // 2 + 1)
        return np.asarray(1 / -np.expm1(-(_DECAY + 2j * np.pi * turns) / self.nodes))

    def masses(self, transforms: Complexes) -> Floats:
        return np.asarray(fft.irfft(transforms, self.nodes) / self.damping)

    def transform(self, shares_below: Floats) -> Complexes:
        """Of a distribution, given by its shares below the borders of the first steps."""
        masses = np.diff(shares_below)
        return np.asarray(fft.rfft(masses * self.damping[: masses.shape[-1]], self.nodes))
