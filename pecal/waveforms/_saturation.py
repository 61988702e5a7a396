"""Events that reach the digitiser's or the amplifier's limit, where that is not known."""

import math

import numpy as np

from pecal._models import Floats

_FEWEST_AT_LIMIT = 4
# Among this share of the events, those of most charge, a linear chain's crest grows in proportion
# to the charge, or with a long flash as its power 0.6. Below this power it has saturated.
_LARGEST, _SATURATED_POWER, _FEWEST_LARGE = 0.1, 0.25, 50
_ERRORS = 3.0
_BELOW_LIMIT = 0.05


def at_one_limit(crests: Floats) -> int:
    """Pulses that all stop at one value."""
    is_top = crests == crests.max()
    count, lower = int(is_top.sum()), crests[~is_top]
    if count < _FEWEST_AT_LIMIT:
        return 0
    # A tail thins out towards its end, and a clipped one ends in a heap.
    return count if not lower.size or count > 3 * (lower == lower.max()).sum() else 0


def at_varying_limit(heights: Floats, areas: Floats) -> int:
    """Pulses that gain charge but no height. Both are above the baseline, and positive."""
    is_large = areas > max(np.quantile(areas, 1 - _LARGEST), areas.max() / 3, 0)
    is_large &= heights > 0
    if is_large.sum() < _FEWEST_LARGE:
        return 0
    x, y = (np.log(each[is_large]) - np.log(each[is_large]).mean() for each in (areas, heights))
    if not (spread := float(x @ x)):
        return 0
    power = float(x @ y) / spread
    error = float(np.std(y - power * x)) / math.sqrt(spread)
    if power + _ERRORS * error > _SATURATED_POWER:
        return 0
    return int(np.count_nonzero(heights >= np.quantile(heights[is_large], _BELOW_LIMIT)))
