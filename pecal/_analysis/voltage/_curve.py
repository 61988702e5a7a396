"""The law through the runs' photoelectrons, and which runs do not lie on it.

Each law is a straight line: ln(charge) against ln(V) for a PMT, and charge against V for a SiPM.
No detector keeps to it exactly, so the curve may bend where the runs show that it does.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from pecal._analysis.voltage._least_squares import FALSE_ALARM, SIGNIFICANT, LinearFit, fitted
from pecal._analysis.voltage._photoelectrons import Sizes
from pecal._models import Floats

# "ratio" is a SiPM's mean photoelectron over one cell, whose logarithm is a line in V.
Law = Literal["power", "linear", "ratio"]

# A sound run may lie this far off, by the supply's and the temperature's steadiness.
_LEAST_SCATTER = {"power": 0.004, "linear": 0.002, "ratio": 0.002}
# Runs of a real detector may scatter by this much. A spoilt one stands out from that.
USUAL_SCATTER = 0.012
# The share by which a law's slope may change while the gain grows e-fold. Measured PMTs lose a
# tenth of their exponent so, and a measured SiPM 4 % of its slope.
_BEND = {"power": 0.1, "linear": 0.04, "ratio": 0.2}
# A bend is believed as far as it exceeds this many of its errors.
_SHOWN = 2.0
_FEWEST_TO_JUDGE = 3
_ANY_SCATTER = 1e3


class Predicted(NamedTuple):
    """Logarithms of the charge, with their variances."""

    logs: Floats
    own: Floats
    shared: Floats


@dataclass(frozen=True)
class Curve:
    """The fits' values are the height in the middle of the runs, the slope, and the bend."""

    law: Law
    sizes: Sizes
    # Of the runs about the curve, beyond their errors.
    scatter: float
    may_bend: bool = True

    @classmethod
    def through(
        cls, law: Law, sizes: Sizes, least_scatter: float = 0.0, *, may_bend: bool = True
    ) -> "Curve":
        """Where the runs miss the curve by more than chance, their scatter covers that."""
        curve = cls(law, sizes, max(least_scatter, _LEAST_SCATTER[law]), may_bend)
        freedom = len(sizes.places) - 2

        def excess(scatter: float) -> float:
            return replace(curve, scatter=scatter).chi2 - freedom - math.sqrt(2 * freedom)

        if not freedom or excess(curve.scatter) <= 0:
            return curve
        return replace(curve, scatter=optimize.brentq(excess, curve.scatter, _ANY_SCATTER))

    @property
    def chi2(self) -> float:
        return (self._bent if self.may_bend else self._straight).chi2

    @property
    def misfits(self) -> bool:
        freedom, chi2 = (
            len(self.sizes.places) - 2,
            replace(self, scatter=_LEAST_SCATTER[self.law]).chi2,
        )
        return freedom > 0 and float(special.chdtrc(freedom, chi2)) < FALSE_ALARM

    @property
    def slope(self) -> tuple[float, float]:
        """Of the straight line, with its error."""
        line = self._straight
        return float(line.values[1]), math.sqrt((line.own + line.shared)[1, 1])

    @property
    def root(self) -> tuple[float, float]:
        """The voltage at which a SiPM's straight line reaches zero, and its error."""
        volts = self._middle - self._straight.values[0] / self._straight.values[1]
        height, own, shared = (each[0] for each in self._heights(np.array([volts])))
        return float(volts), math.sqrt(own + shared + height**2) / self.slope[0]

    def at(self, volts: Floats) -> Predicted:
        """NaN below a SiPM's breakdown."""
        heights, own, shared = self._heights(volts)
        if self.law == "linear":
            return Predicted(np.log(heights), own / heights**2, shared / heights**2)
        return Predicted(heights, own, shared)

    def _heights(self, volts: Floats) -> tuple[Floats, Floats, Floats]:
        """The errors are always the parabola's. Beyond the runs, the curve goes on straight."""
        line, bent, design = self._straight, self._bent, self._design(volts)
        believed = max(1 - _SHOWN**2 * (bent.own + bent.shared)[2, 2] / bent.values[2] ** 2, 0)
        values = believed * bent.values + (1 - believed) * np.append(line.values, 0)
        runs = self._design(self.sizes.volts)[:, 1]
        beyond = design[:, 1] - np.clip(design[:, 1], runs.min(), runs.max())
        heights = design @ values - values[2] * beyond**2
        own, shared = (np.sum(design @ each * design, axis=1) for each in (bent.own, bent.shared))
        return heights, own, shared + (design @ bent.values - heights) ** 2

    @cached_property
    def _middle(self) -> float:
        return float(np.mean(self.sizes.volts))

    def _design(self, volts: Floats) -> Floats:
        along = np.log(volts / self._middle) if self.law == "power" else volts - self._middle
        return np.vander(along, 3, increasing=True)

    @cached_property
    def _seen(self) -> tuple[Floats, Floats, Floats]:
        sizes = self.sizes
        own = sizes.own + self.scatter**2 * np.eye(len(sizes.logs))
        if self.law != "linear":
            return sizes.logs, own, sizes.shared
        charges = np.exp(sizes.logs)
        return charges, own * np.outer(charges, charges), sizes.shared * np.outer(charges, charges)

    @cached_property
    def _straight(self) -> LinearFit:
        return fitted(self._design(self.sizes.volts)[:, :2], *self._seen)

    @cached_property
    def _bent(self) -> LinearFit:
        """What is expected of the bend counts as one more measurement."""
        volts, (seen, own, shared) = self.sizes.volts, (np.pad(each, (0, 1)) for each in self._seen)
        slope = max(abs(self.slope[0]), self.slope[1])
        growth = {"power": slope, "linear": slope / np.mean(seen[:-1]), "ratio": 1 / np.ptp(volts)}
        shared[-1, -1] = (_BEND[self.law] / 2 * slope * growth[self.law]) ** 2
        return fitted(np.vstack([self._design(volts), [0, 0, 1]]), seen, own, shared)


def spans_voltages(sizes: Sizes) -> bool:
    return len(sizes.places) > 1 and np.ptp(sizes.volts) > 1e-6 * sizes.volts.max()


def off_curve(law: Law, sizes: Sizes) -> list[int]:
    """The places of the runs that the majority contradicts.

    One bad run can hide another. So the worst leave until the rest agree or are a bare majority,
    and then each returns that the curve of those before it allows.
    """
    kept, gone = list(sizes.places), []

    def chi2_without(place: int | None) -> float:
        others = sizes.among(set(kept) - {place})
        straight = Curve(law, others, USUAL_SCATTER, may_bend=False)
        return straight.chi2 if spans_voltages(others) else math.inf

    def pull(place: int) -> float:
        curve = Curve.through(law, sizes.among(kept), USUAL_SCATTER)
        more = replace(curve, sizes=sizes.among([*kept, place]))
        return math.sqrt(max(more.chi2 - curve.chi2, 0))

    fewest = max(_FEWEST_TO_JUDGE, len(kept) // 2 + 1)
    while len(kept) > fewest and chi2_without(None) > SIGNIFICANT**2:
        gone.append(min(kept, key=chi2_without))
        kept.remove(gone[-1])
    while gone and pull(nearest := min(gone, key=pull)) < SIGNIFICANT:
        gone.remove(nearest)
        kept.append(nearest)
    return sorted(gone)
