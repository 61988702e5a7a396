"""What the ends of a histogram or of the digitiser's range have cut off."""

import numpy as np

from pecal._analysis.charge import _fault_flags, _flags
from pecal._analysis.charge._aligned_runs import AlignedRuns
from pecal._analysis.charge._pedestal_fit import Fit
from pecal._analysis.charge._run import Run
from pecal._analysis.charge._spe_figures import HEAVY_OVERFLOW
from pecal._models import Flag

# In widths from the pedestal's centre: a range that starts above the first has lost most of the
# pedestal, and one that starts above the second may have lost some.
_LATEST_START, _SAFE_START = -0.5, -2.5
# In widths: the least stretch that is looked at there, and the pedestal's far side.
_START_CELL, _FAR_SIDE = 0.5, 2.0
# The first bin of a range chosen to fit the data holds this many triggers and this share.
_AT_START, _SHARE_AT_START = 5, 0.02
# The tail is extended from this last share of the range, if that holds this many triggers and its
# last quarter this many. It falls at least to this share over each such stretch.
_LAST_STRETCH, _FEWEST_IN_TAIL, _FEWEST_AT_END, _SLOWEST_FALL = 0.1, 10, 3, 0.8
# Triggers beyond the range are no part of a tail whose last fifth holds under this share of them.
_DETACHED = 0.03


def cut_pedestal(run: Run) -> list[Flag]:
    """For a run whose pedestal is at 0 with a width of 1."""
    if not run.bounded:
        return []
    start, end = float(run.edges[0]), float(run.edges[-1])
    if (start > _LATEST_START and run.underflow) or (end < 1 and run.overflow):
        return [_flags.EMPTY_RANGE]
    at_start = run.between(start, start + max(_START_CELL, run.bin_width(start)))
    is_full = at_start > _AT_START + _SHARE_AT_START * run.below(_FAR_SIDE)
    is_cut = start > _SAFE_START and not run.underflow and is_full
    at_edge = start + run.bin_width(start) > 0 and run.unplaced
    return [_flags.PEDESTAL_CUT] if is_cut or at_edge else []


def lost_share(run: Run) -> float:
    """The triggers that probably fell beyond a histogram which counts none there."""
    if not run.bounded or run.overflow:
        return 0.0
    end = float(run.edges[-1])
    stretch = max(_LAST_STRETCH * end, run.bin_width(end))
    before, last = np.diff(run.below(end - stretch * np.array([2, 1, 0]))).tolist()
    at_end = run.between(end - max(stretch / 4, run.bin_width(end)), end)
    if last < _FEWEST_IN_TAIL or at_end < _FEWEST_AT_END:
        return 0.0
    fall = min(last / max(before, 1), _SLOWEST_FALL)
    return float(last * fall / (1 - fall) / run.triggers)


def upper_end(runs: AlignedRuns, fit: Fit, clipped: int) -> list[Flag]:
    lit, flags, sigma = runs.lit, [], fit.errors.total
    beyond = (lit.overflow - lit.clipped) / lit.triggers
    if (lost := lost_share(lit)) > sigma / 2:
        flags.append(_flags.overflow_missing(lost))
    if beyond > sigma / 2 and _is_detached(lit, fit.peak):
        flags.append(_fault_flags.triggers_missing(beyond))
    elif beyond > HEAVY_OVERFLOW:
        flags.append(_flags.heavy_overflow(beyond))
    if clipped:
        flags.append(_flags.clipped(clipped / lit.triggers))
    if lit.stuck:
        flags.append(_fault_flags.stuck(lit.stuck))
    return flags


def _is_detached(lit: Run, peak: float) -> bool:
    end = float(lit.edges[-1])
    in_tail = lit.between(end - max(2 * _LAST_STRETCH * end, peak), end)
    return in_tail + 1 < _DETACHED * lit.overflow
