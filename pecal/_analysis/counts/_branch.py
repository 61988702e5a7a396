"""Which of a peak's two solutions is true, judged from earlier measurements of the same LED.

The paper's argument is that the false solution moves against the light. That settles a small
step. A large one may also have carried mu across the peak, so each pairing of an earlier with a
present solution is rated by the LED response that it implies, mu ~ setting^exponent.
"""

import math
from collections.abc import Mapping, Sequence

from pecal._analysis.counts import _flags
from pecal._models import Estimate, Flag, LedReading
from pecal.stats import Limits
from pecal.stats._internal import Branch

# A strain is the factor by which the implied exponent misses 1; a lead is a ratio of strains.
_DECISIVE_LEAD = 8.0
_CLEAR_LEAD = 1.5


def branch_from_history(
    solutions: Mapping[Branch, Limits], setting: float, history: Sequence[LedReading]
) -> tuple[Branch, Flag] | None:
    # Doubt is inherited: a reading whose own branch was assumed cannot settle another for good.
    trusted = [past for past in history if _flags.BRANCH_ASSUMED not in past.result.flags]
    branch, lead = _favourite(solutions, setting, trusted)
    if lead > _DECISIVE_LEAD:
        return branch, _flags.BRANCH_FROM_HISTORY
    branch, lead = _favourite(solutions, setting, history)
    return (branch, _flags.BRANCH_ASSUMED) if lead > _CLEAR_LEAD else None


def _favourite(
    solutions: Mapping[Branch, Limits], setting: float, history: Sequence[LedReading]
) -> tuple[Branch, float]:
    """The branch that the whole history strains less, and by what factor it leads."""
    earlier = [(then, found) for then, result in history if (found := _possible(result))]

    def worst_strain(now: Limits) -> float:
        strains = (
            min(_strain((then, one), (setting, now)) for one in found) for then, found in earlier
        )
        return max(strains, default=1.0)

    low, high = worst_strain(solutions["low"]), worst_strain(solutions["high"])
    if low == high:
        return "high", 1.0
    return ("low", high / low) if low < high else ("high", low / high)


def _possible(result: Estimate) -> list[Limits]:
    intervals = [one.interval for one in result.candidates or ()] or [result.interval]
    return [Limits(one.low, math.inf if one.high is None else one.high) for one in intervals if one]


def _strain(one: tuple[float, Limits], other: tuple[float, Limits]) -> float:
    """1 where a proportional LED explains both readings; infinite where no LED could."""
    (lower, dim), (upper, bright) = sorted((one, other))
    if bright.high <= dim.low or (lower == upper and dim.high < bright.low):
        return math.inf
    if lower in (0, upper) or dim.low <= 0:  # Below the threshold there is no exponent to judge.
        return 1.0
    step = math.log(upper / lower)
    steepest = math.log(bright.high / dim.low) / step
    flattest = math.log(bright.low / dim.high) / step if bright.low > dim.high else 0.0
    return max(1.0, flattest, 1 / steepest if steepest > 0 else math.inf)
