"""What plain counts say before any fit: whether there is a pedestal, and whether there is light."""

import math
from typing import NamedTuple

import numpy as np

from pecal import stats
from pecal._analysis._tolerances import ALARM, EVIDENT
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.charge.prepare.pedestal_search import shape_of
from pecal._analysis.charge.prepare.run import ChargeRun
from pecal._analysis.model import FLANKS

# In pedestal widths: beyond the first lie pulses, and below the second all of the pedestal.
_PULSE_CUT, _PEDESTAL_END = 3.5, 4.0
# Light shows in the tail or in the skew, which bins may add this to.
_SKEW_OF_BINS = 0.03
# Or it empties the pedestal as this mu would.
_PLAIN_MU = 0.5
# Or it moves the pedestal, and widens it by this share.
_LEAST_WIDENING = 0.02
# Below this mu the tail gives the first guess, unless the pedestal says over this many times as
# much, plus this, plus this for each width of drift.
_FAINT, _TAIL_RATIO, _TAIL_SLACK, _SLACK_OF_DRIFT = 0.3, 2.5, 0.03, 0.12
# The shares of the tail's pulses above the marks of its peak, and all pulses over those in it.
_TAIL_MARKS, _ALL_OVER_TAIL = np.array([0.7, 0.48, 0.5]), 1.1
# Shares of the single photoelectrons below the marks of their peak. The last grows with mu, since
# some pairs of small pulses lie below it too. The first and the third are this many widths apart.
_MARKS, _MARKS_BY_MU, _MARKS_APART = np.array([0.1, 0.2, 0.3, 0.56]), np.array([0, 0, 0, 0.05]), 0.7
_LEAST_EMPTY = 0.05
# A SiPM's first peak is narrower than this share, and the last mark this many times further up.
_NARROW_PEAK, _PAST_FIRST_PEAK = 0.25, 1.4
# Noise puts at most this share of the pedestal's lower half beyond the cut, and this many triggers.
_LOWER_SHARE, _LOWER_STRAYS = 0.2, 1.5
# The error of a Gaussian's median over that of its mean.
_MEDIAN_ERROR = math.sqrt(math.pi / 2)


class Excess(NamedTuple):
    """Triggers beyond a cut above the pedestal, and those as far below it, which are noise."""

    above: float
    below: float
    triggers: int

    @property
    def share(self) -> float:
        return (self.above - self.below) / self.triggers

    @property
    def variance(self) -> float:
        return (self.above * (1 - self.above / self.triggers) + self.below) / self.triggers**2


class Guess(NamedTuple):
    mu: float
    # The charge below which just over half of the single photoelectrons lie.
    size: float
    # Of their peak, the noise included.
    spread: float


def excess(run: ChargeRun, centre: float, cut: float) -> Excess:
    cut = max(cut, run.bin_width(centre))
    low, high = run.below([centre - cut, centre + cut]).tolist()
    return Excess(run.triggers - high, low, run.triggers)


def lower_limit(runs: AlignedRuns) -> float:
    """Small pulses may be among the triggers counted, so this holds whatever the tube."""
    count, share = runs.pedestal_count
    triggers = runs.lit.triggers
    if runs.moved > 0:
        count = float(runs.lit.below(2 - runs.moved))
    return stats.pedestal_limits(triggers, min(round(count), triggers)).low + math.log(share)


def centre_shift(runs: AlignedRuns) -> float:
    """How far the middle of a run without visible pulses lies from the noise's."""
    middle = runs.noise.share_below(0.0)
    return float(runs.lit.quantile(middle * runs.lit.triggers))


def tails(runs: AlignedRuns) -> tuple[Excess, Excess | None]:
    lit = excess(runs.lit, centre_shift(runs), _PULSE_CUT)
    return lit, excess(runs.dark, 0.0, _PULSE_CUT) if runs.dark else None


def first_guess(runs: AlignedRuns) -> Guess:
    run, mu = runs.lit, runs.rough_mu
    if mu < _FAINT:
        # The pedestal's count is then mostly chance and drift, and the tail says more.
        lit, dark = tails(runs)
        of_tail = lit.share - (dark.share if dark else 0.0)
        slack = _TAIL_SLACK + _SLACK_OF_DRIFT * abs(centre_shift(runs))
        if of_tail > 0 and mu < _TAIL_RATIO * of_tail + slack:
            above = _TAIL_MARKS * lit.share * (1 + lit.share / 2)
            start, size, stop = run.quantile(run.triggers * (1 - above)).tolist()
            return Guess(_ALL_OVER_TAIL * of_tail, size, 2 * (stop - start))
    mu = max(mu, 1 / run.triggers)
    empty = runs.noise.share_below(_PEDESTAL_END)
    total = mu - math.log(max(empty, _LEAST_EMPTY))
    singles = (_MARKS + _MARKS_BY_MU * total) * total
    start, lower, stop, size = run.quantile(run.triggers * math.exp(-total) * (1 + singles))
    # Cross-talk can leave a SiPM's first peak, which is narrow, with less than half.
    is_narrow = lower > _PEDESTAL_END and stop - start < _NARROW_PEAK * lower
    is_first_peak = is_narrow and size > _PAST_FIRST_PEAK * lower
    return Guess(mu, float(stop if is_first_peak else size), float(stop - start) / _MARKS_APART)


def has_lower_triggers(runs: AlignedRuns, shift: float = 0.0, width: float = 1.0) -> bool:
    """Whether more triggers lie far below the supposed pedestal than any noise would put there."""
    cut = shift - _PULSE_CUT * width
    far, half = runs.lit.below([cut, shift])
    # Where the range ends above the cut, what lies below it may be the pedestal's own flank.
    return bool(runs.lit.edges[0] < cut and far > _LOWER_SHARE * half + _LOWER_STRAYS)


def shows_light(runs: AlignedRuns) -> bool:
    """Whether the lit run differs from noise by more than a shift."""
    if runs.rough_mu > _PLAIN_MU + ALARM / math.sqrt(runs.lit.triggers):
        return True
    lit, dark = tails(runs)
    share, variance = lit.share, lit.variance
    if dark:
        share, variance = share - dark.share, variance + dark.variance
    if share > EVIDENT * math.sqrt(variance):
        return True
    if runs.dark is None:
        return shape_of(runs.lit).skew > EVIDENT * math.sqrt(6 / lit.triggers) + _SKEW_OF_BINS
    low, middle, high = runs.lit.quantile(FLANKS * lit.triggers)
    dark_low, dark_middle, dark_high = runs.dark.quantile(FLANKS * runs.dark.triggers)
    chance = ALARM * median_error(runs)
    widest = (dark_high - dark_low) * (1 + _LEAST_WIDENING + chance / _MEDIAN_ERROR)
    is_wider = high - low > widest + runs.lit.bin_width(0.0) / 2
    return bool(is_wider and middle + runs.moved - dark_middle > chance)


def median_error(runs: AlignedRuns) -> float:
    """Of the distance between the middles of two runs of noise."""
    of_dark = 1 / runs.dark.triggers if runs.dark else 0.0
    return _MEDIAN_ERROR * math.sqrt(1 / runs.lit.triggers + of_dark)
