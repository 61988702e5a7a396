"""What the ends of a histogram or of the digitiser's range have cut off."""

from pecal._analysis._tolerances import NEGLIGIBLE
from pecal._analysis.charge import _fault_flags, _flags
from pecal._analysis.charge.fit.pedestal import Fit
from pecal._analysis.charge.fit.photoelectron import HEAVY_OVERFLOW
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.charge.prepare.run import ChargeRun
from pecal._models import Flag

# In widths from the pedestal's centre: a range that starts above the first has lost most of the
# pedestal, and one that starts above the second may have lost some.
_LATEST_START, _SAFE_START = -0.5, -2.5
# In widths: the least stretch that is looked at there, and the pedestal's far side.
_START_CELL, _FAR_SIDE = 0.5, 2.0
# The first bin of a range chosen to fit the data holds this many triggers and this share.
_AT_START, _SHARE_AT_START = 5, 0.02
# Triggers beyond the range are no part of a tail whose last fifth holds under this share of them.
_DETACHED = 0.03


def cut_pedestal(run: ChargeRun) -> list[Flag]:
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


def upper_end(runs: AlignedRuns, fit: Fit, clipped: int) -> list[Flag]:
    lit, flags, sigma = runs.lit, [], fit.errors.chance
    beyond = (lit.overflow - lit.clipped) / lit.triggers
    harmless = max(sigma / 2, NEGLIGIBLE * fit.mu)
    if (lost := lit.lost_share) > harmless:
        flags.append(_flags.overflow_missing(lost))
    if beyond > harmless and _is_detached(lit, fit.peak):
        flags.append(_fault_flags.triggers_missing(beyond))
    elif beyond > HEAVY_OVERFLOW:
        flags.append(_flags.heavy_overflow(beyond))
    if clipped:
        flags.append(_flags.clipped(clipped, lit.triggers))
    if lit.stuck:
        flags.append(_fault_flags.stuck(lit.stuck))
    return flags


def _is_detached(lit: ChargeRun, peak: float) -> bool:
    end = float(lit.edges[-1])
    in_tail = lit.between(end - max(end / 5, peak), end)
    return in_tail + 1 < _DETACHED * lit.overflow
