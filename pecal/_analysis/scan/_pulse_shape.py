"""The photoelectron that a scan's points share: that of a single run, and free parts beside it.

Sizes are in units of the peak's mean. The free parts' shares may be negative, so that no law of
the tail is assumed and mu rests on the pedestal alone.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from pecal._analysis import model
from pecal._analysis.model import Complexes, Prior
from pecal._analysis.scan._lattice import ScanLattice
from pecal._models import Floats

# Log-normal bumps: their sizes, their relative width and the share that they usually stay within.
_BUMP_SIZES, _BUMP_WIDTH, _BUMP_SHARE = 0.65 * 1.36 ** np.arange(11), 0.2, 0.1
_MOST_CELLS_FIRED = 8
# Few pulses hide in the pedestal if few lie beside it. A valley's usual density, and its least.
_USUAL_VALLEY, _RAREST = 0.2, 0.07
# A scan measures the small pulses so well that the most pointed parts would trade with the
# pedestal. Their priors are narrower by this factor.
_POINTED = {"tiny": 0.4, "bump": 0.4}


class Pulse(NamedTuple):
    """Transforms: of the shape, and its slopes by the shared parameters and by a point's own."""

    shape: Complexes
    shared_slopes: Complexes
    # More small pulses, a wider peak, and more of a long tail.
    variations: Complexes


@dataclass(frozen=True)
class SharedPulse:
    lattice: ScanLattice
    shape: model.PulseShape
    priors: dict[str, Prior]
    # What a point may have more or less of than its scan.
    small: Complexes
    tail: Complexes

    @classmethod
    def around(cls, lattice: ScanLattice, width: float, valley: float) -> "SharedPulse":
        """`width` is a first guess of the peak's, and `valley` of the density below it."""

        def bump(at: float, spread: float) -> Complexes:
            logs = np.log(np.maximum(lattice.borders, 1e-9) / at)
            return lattice.of_shares(special.ndtr(logs / spread))

        free = [(at, _BUMP_WIDTH, _BUMP_SHARE * min(at, 1 / at) ** 2) for at in _BUMP_SIZES]
        rarity = min(max(valley / _USUAL_VALLEY, _RAREST), 1.0)
        priors = {
            name: each._replace(
                centre=each.centre * rarity, spread=each.spread * rarity * _POINTED.get(name, 1)
            )
            for name, each in model.SMALL_PRIORS.items()
        }
        if width < model.SILICON_WIDTH:
            priors = dict(model.SIPM_PRIORS)
            free += [(n, width / math.sqrt(n), 0.1 / n) for n in range(3, _MOST_CELLS_FIRED)]
        free = [each for each in free if each[0] < 1.2 * lattice.top]
        priors |= {f"at {at}": Prior(0.0, share) for at, _, share in free}
        narrowest = math.log(0.3 * lattice.step)
        priors |= {
            "width": Prior(max(math.log(width), narrowest), 0.4, narrowest, math.log(0.9)),
            "symmetry": model.PEAK_PRIORS["symmetry"],
        }
        shape = model.PulseShape(lattice, 1.0, {f"at {at}": bump(at, by) for at, by, _ in free})
        small = np.asarray((2 * shape.parts["growing"] + shape.parts["level"]) / 3, complex)
        fitted = {name: prior for name, prior in priors.items() if prior.spread}
        return cls(lattice, shape, fitted, small, bump(1.9, 0.45))

    def at(self, values: Floats) -> Pulse:
        named = dict(zip(self.priors, values.tolist(), strict=True))
        shape, slopes = self.shape(dict.fromkeys(("mean", *model.SMALL_PRIORS), 0.0) | named)
        variations = np.array([self.small - shape, slopes["width"], self.tail - shape])
        return Pulse(shape, np.array([slopes[name] for name in named]), variations)

    def mean_sizes(self, transforms: Complexes) -> Floats:
        """What lies beyond the lattice is taken to be at its end."""
        end = self.lattice.nodes * self.lattice.step
        return np.asarray(end + self.lattice.masses(transforms) @ (self.lattice.sizes - end))
