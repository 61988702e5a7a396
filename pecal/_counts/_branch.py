"""Which of a peak's two solutions is true, judged from earlier measurements of the same LED.

The paper's argument is that the false solution moves against the light. That settles a small
step. A large one may also have carried mu across the peak, so each pairing of an earlier with a
present solution is rated by the LED response that it implies, mu ~ setting^exponent.
"""

import math
from collections.abc import Mapping, Sequence

from pecal._counts import _flags
from pecal._led import LedReading
from pecal._result import Estimate, Flag
from pecal.stats import Limits
from pecal.stats._types import Branch

# A strain is the factor by which the implied exponent misses 1.
_IMPLAUSIBLE_STRAIN = 8.0
_CLEAR_LEAD = 1.5


def branch_from_history(
    solutions: Mapping[Branch, Limits], setting: float, history: Sequence[LedReading]
) -> tuple[Branch, Flag] | None:
    earlier = [(past.setting, found) for past in history if (found := _possible(past.result))]
    strains = {
        branch: max(
            (min(_strain((then, one), (setting, now)) for one in found) for then, found in earlier),
            default=1.0,
        )
        for branch, now in solutions.items()
    }
    better, worse = sorted(strains, key=strains.__getitem__)
    if not strains[worse] > _CLEAR_LEAD * strains[better]:
        return None
    certain = strains[worse] > _IMPLAUSIBLE_STRAIN
    return better, _flags.BRANCH_FROM_HISTORY if certain else _flags.BRANCH_ASSUMED


def _possible(result: Estimate) -> list[Limits]:
    intervals = [one.interval for one in result.candidates or ()] or [result.interval]
    return [Limits(one.low, math.inf if one.high is None else one.high) for one in intervals if one]


def _strain(one: tuple[float, Limits], other: tuple[float, Limits]) -> float:
    """1 where a proportional LED explains both readings; infinite where no LED could."""
    (lower, dim), (upper, bright) = sorted((one, other))
    if bright.high <= dim.low or (lower == upper and dim.high < bright.low):
        return math.inf
    if lower in (0, upper):
        return 1.0
    step = math.log(upper / lower)
    steepest = _log_ratio(bright.high, dim.low) / step
    flattest = _log_ratio(bright.low, dim.high) / step
    return max(1.0, flattest, 1 / steepest if steepest > 0 else math.inf)


def _log_ratio(above: float, below: float) -> float:
    if above <= 0:
        return -math.inf
    return math.log(above) - math.log(below) if below > 0 else math.inf
