"""A spectrum that shows no pedestal beside pulses: is it much light, or something else?"""

import math

import numpy as np

from pecal._analysis._tolerances import EVIDENT
from pecal._analysis.charge.fit.photoelectron import HEAVY_OVERFLOW
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.charge.prepare.pedestal_search import shape_of

# A Poisson sum of pulses has skew = R sigma/mean, where R = m1 m3/m2^2 of one pulse. R is never
# below 1, and reaches this in a tube with a long tail.
_MOST_SKEW_RATIO = 2.2
# Many photoelectrons make a skew below the first, and a kurtosis below the second times its square.
_MOST_SKEW, _KURTOSIS_RATIO = 1.1, 1.6
# In standard deviations of the charges: a mean this near to zero is no light, and one this far
# would take a thousand photoelectrons.
_NEAREST_LIGHT, _FARTHEST_LIGHT = 1.3, 30.0
# Bright light thins out towards zero: between the first two marks it spans about half as much as
# between the last two. A trigger on the signal cuts it off, to below this share. The marks are
# shares of the run, for a SiPM that starts with a peak, and numbers of triggers, for a sharp edge.
_LOW_SHARES, _LOW_COUNTS, _ABRUPT = np.array([0.005, 0.1, 0.5]), np.array([1, 50, 500]), 0.25
_FEWEST_FOR_LOW_END = 2000


def is_bright(runs: AlignedRuns) -> bool:
    """Without a dark run: whether the shape is that of much light, and points back to zero charge.

    Little gain gives the same shape, but leaves the hump at the baseline.
    """
    lit, shape = runs.lit, shape_of(runs.lit)
    if lit.overflow > HEAVY_OVERFLOW * lit.triggers:
        return True
    distance = (shape.mean - runs.zero) / shape.spread if shape.spread else 0.0
    chance = EVIDENT * math.sqrt(6 / lit.triggers)
    return (
        distance > _NEAREST_LIGHT
        and chance < shape.skew < min(_MOST_SKEW, _MOST_SKEW_RATIO / distance) + chance
        and shape.kurtosis < _KURTOSIS_RATIO * shape.skew**2 + 2 * chance
    )


def may_be_bright(runs: AlignedRuns) -> bool:
    """For one peak without a dark run or a telling shape: light could have put it where it is."""
    shape = shape_of(runs.lit)
    distance = abs(shape.mean - runs.zero)
    return _NEAREST_LIGHT * shape.spread < distance < _FARTHEST_LIGHT * shape.spread


def is_selected(runs: AlignedRuns) -> bool:
    """With a dark run whose pedestal is empty: whether no Poisson light has such a shape."""
    lit, shape = runs.lit, shape_of(runs.lit)
    if lit.overflow > HEAVY_OVERFLOW * lit.triggers or lit.triggers < _FEWEST_FOR_LOW_END:
        return False
    start, low, middle = lit.quantile(np.column_stack([_LOW_SHARES * lit.triggers, _LOW_COUNTS]))
    skew = shape.skew - 2 * EVIDENT * math.sqrt(6 / lit.triggers)
    is_too_skewed = skew * (shape.mean + runs.moved) > _MOST_SKEW_RATIO * shape.spread
    return is_too_skewed or bool(np.any(low - start < _ABRUPT * (middle - low)))
