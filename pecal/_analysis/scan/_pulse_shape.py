"""The photoelectron that a scan's points share: a peak, and whatever else the data show.

Sizes are in units of the peak's mean. The other parts take their shares from the peak. A share may
be negative, so that no law of the tail is assumed and mu rests on the pedestal alone.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from pecal._analysis.charge import Floats
from pecal._analysis.scan._lattice import Complexes, Lattice
from pecal._analysis.scan._priors import Prior

# No photomultiplier has so narrow a peak.
_SILICON_WIDTH = 0.17
# Log-normal bumps, as their size, relative width and the share that they are expected to stay
# within. The smallest are held, or they would trade freely with the pedestal.
_SMALL_BUMPS = ((0.13, 0.35, 0.004), (0.25, 0.3, 0.008), (0.42, 0.25, 0.02))
_BUMP_SIZES, _BUMP_WIDTH, _BUMP_SHARE = 0.65 * 1.36 ** np.arange(11), 0.2, 0.1
_USUAL_VALLEY, _RAREST = 0.2, 0.07
_MOST_CELLS_FIRED = 8
_NUDGE = 1e-5


class Pulse(NamedTuple):
    """Transforms: of the shape, and its slopes by the shared parameters and by a point's own."""

    shape: Complexes
    shared_slopes: Complexes
    # More small pulses, a wider peak, and more of a long tail.
    variations: Complexes


@dataclass(frozen=True)
class PulseShape:
    """Its parameters are the peak's log width and skewness, then the shares of the parts."""

    lattice: Lattice
    priors: list[Prior]
    is_silicon: bool
    parts: Complexes
    # What a point may have more or less of than its scan.
    small: Complexes
    tail: Complexes

    @classmethod
    def around(cls, lattice: Lattice, width: float, valley: float) -> "PulseShape":
        """`width` is a first guess of the peak's, and `valley` of the density below it."""
        size, is_silicon = lattice.borders, width < _SILICON_WIDTH
        # Few pulses hide in the pedestal if few lie beside it. A SiPM's cell fires fully or not.
        rarity = _RAREST if is_silicon else min(max(valley / _USUAL_VALLEY, _RAREST), 1.0)
        level = 1 - np.logaddexp(0, (0.8 - size) / 0.12) / np.logaddexp(0, 0.8 / 0.12)
        falling = -np.expm1(-size / 0.3)
        parts = [
            (-np.expm1(-size / 0.12), Prior(0.0, 0.006 * rarity, freedom=4)),
            (falling, Prior(0.08 * rarity, 0.06 * rarity, low=0, freedom=4)),
            (level, Prior(0.02 * rarity, 0.06 * rarity, low=0, freedom=4)),
            *(
                (_bump(size, at, spread), Prior(0.0, share * rarity, freedom=3))
                for at, spread, share in _SMALL_BUMPS
            ),
            *(
                (_bump(size, at, _BUMP_WIDTH), Prior(0.0, _BUMP_SHARE * min(at, 1 / at) ** 2))
                for at in _BUMP_SIZES
                if at < 1.2 * lattice.top
            ),
        ]
        narrowest = math.log(0.3 * lattice.step)
        priors = [
            Prior(max(math.log(width), narrowest), 0.4, narrowest, math.log(0.9)),
            Prior(0.7, 0.4, 0.05, 1.6),
            *(prior for _, prior in parts),
        ]
        if is_silicon:
            priors += [Prior(0.0, 0.3 / cells) for cells in range(1, _MOST_CELLS_FIRED)]
            priors += [Prior(0.0, 0.1)] * 2
        shapes = lattice.transform(np.array([shape for shape, _ in parts]))
        small, tail = lattice.transform(
            np.array([(2 * falling + level) / 3, _bump(size, 1.9, 0.45)])
        )
        return cls(lattice, priors, is_silicon, shapes, small, tail)

    def at(self, values: Floats) -> Pulse:
        peak_values, shares = values[:2], values[2:]
        nudged = peak_values + _NUDGE * np.eye(3, 2, -1)
        peaks = self.lattice.transform(np.array([self._peak(*each) for each in nudged]))
        instead = [self._parts(peak) - peak for peak in peaks]
        shape, *moved = (peak + shares @ parts for peak, parts in zip(peaks, instead, strict=True))
        by_peak = (np.array(moved) - shape) / _NUDGE
        variations = np.array([self.small - shape, by_peak[0], self.tail - shape])
        return Pulse(shape, np.vstack([by_peak, instead[0]]), variations)

    def mean_sizes(self, transforms: Complexes) -> Floats:
        """What lies beyond the lattice is taken to be at its end."""
        lattice = self.lattice
        end = lattice.nodes * lattice.step
        return np.asarray(
            end + lattice.masses(transforms) @ (np.arange(lattice.nodes) * lattice.step - end)
        )

    def _peak(self, log_width: float, skewness: float) -> Floats:
        """A shifted gamma. `skewness` is 1 for a plain one, and near 0 for a Gaussian."""
        width = math.exp(log_width)
        above_start = np.maximum(self.lattice.borders - 1 + 1 / skewness, 0)
        below = special.gammainc((width * skewness) ** -2, above_start / (width**2 * skewness))
        return np.asarray((below - below[0]) / (1 - below[0]))

    def _parts(self, peak: Complexes) -> Complexes:
        if not self.is_silicon:
            return self.parts
        # Cross-talk fires several cells, and an afterpulse adds a part of one.
        cells = np.cumprod(np.tile(peak, (_MOST_CELLS_FIRED, 1)), axis=0)
        return np.vstack([self.parts, cells[1:], cells[:2] * self.small])


def _bump(size: Floats, at: float, width: float) -> Floats:
    return np.asarray(special.ndtr(np.log(np.maximum(size, 1e-9) / at) / width))
