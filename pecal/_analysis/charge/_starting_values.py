"""What plain counts say before any fit: whether there is a pedestal, and whether there is light."""

import math
from typing import NamedTuple

import numpy as np

from pecal import stats
from pecal._analysis.charge._aligned_runs import AlignedRuns
from pecal._analysis.charge._pedestal_search import FLANKS, Shape, shape_of
from pecal._analysis.charge._run import Run

# In pedestal widths.
_PULSE_CUT = 3.5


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


def excess(run: Run, centre: float, cut: float) -> Excess:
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
    middle = float(runs.noise.share_below(np.array(0.0)))
    return float(runs.lit.quantile(middle * runs.lit.triggers))


def tails(runs: AlignedRuns) -> tuple[Excess, Excess | None]:
    lit = excess(runs.lit, centre_shift(runs), _PULSE_CUT)
    return lit, excess(runs.dark, 0.0, _PULSE_CUT) if runs.dark else None


def first_guess(runs: AlignedRuns) -> Guess:
    run, mu = runs.lit, runs.rough_mu
    if mu < 0.3:
        # The pedestal's count is then mostly chance and drift, and the tail says more.
        lit, dark = tails(runs)
        of_tail = lit.share - (dark.share if dark else 0.0)
        if of_tail > 0 and mu < 2.5 * of_tail + 0.03 + 0.12 * abs(centre_shift(runs)):
            above = np.array([0.7, 0.48, 0.5]) * lit.share * (1 + lit.share / 2)
            start, size, stop = run.quantile(run.triggers * (1 - above)).tolist()
            return Guess(1.1 * of_tail, size, 2 * (stop - start))
    mu = max(mu, 1 / run.triggers)
    empty = float(runs.noise.share_below(np.array(4.0)))
    total = mu - math.log(max(empty, 0.05))
    # Some pairs of small pulses lie below it too.
    singles = np.array([0.1, 0.2, 0.3, 0.56 + 0.05 * total]) * total
    start, lower, stop, size = run.quantile(run.triggers * math.exp(-total) * (1 + singles))
    # Cross-talk can leave a SiPM's first peak, which is narrow, with less than half.
    is_first_peak = lower > 4 and stop - start < 0.25 * lower and size > 1.4 * lower
    return Guess(mu, float(stop if is_first_peak else size), float(stop - start) / 0.7)


def has_lower_triggers(runs: AlignedRuns, shift: float = 0.0, width: float = 1.0) -> bool:
    """Whether more triggers lie far below the supposed pedestal than any noise would put there."""
    cut = shift - _PULSE_CUT * width
    far, half = runs.lit.below([cut, shift])
    # Where the range ends above the cut, what lies below it may be the pedestal's own flank.
    return bool(runs.lit.edges[0] < cut and far > 0.1 * half + 1.5)


def shows_light(runs: AlignedRuns) -> bool:
    """Whether the lit run differs from noise by more than a shift."""
    if runs.rough_mu > 0.5 + 5 / math.sqrt(runs.lit.triggers):
        return True
    lit, dark = tails(runs)
    share, variance = lit.share, lit.variance
    if dark:
        share, variance = share - dark.share, variance + dark.variance
    if share > 3.5 * math.sqrt(variance):
        return True
    if runs.dark is None:
        skewed = shape_of(runs.lit).skew > 3.5 * math.sqrt(6 / lit.triggers) + 0.03
        return skewed or is_placed_like_light(runs)
    low, middle, high = runs.lit.quantile(FLANKS * lit.triggers)
    dark_low, dark_middle, dark_high = runs.dark.quantile(FLANKS * runs.dark.triggers)
    chance = 4 * math.sqrt(1 / lit.triggers + 1 / runs.dark.triggers)
    wider = high - low > (dark_high - dark_low) * (1.02 + chance) + runs.lit.bin_width(0.0) / 2
    return bool(wider and middle + runs.moved - dark_middle > 1.25 * chance)


def _distance_from_zero(runs: AlignedRuns, shape: Shape) -> float:
    """Of the run's mean from the sender's zero of charge, in the run's standard deviations."""
    return (shape.mean + runs.origin / runs.unit) / shape.spread if shape.spread else math.inf


def is_placed_like_light(runs: AlignedRuns) -> bool:
    """Light on a pedestal near zero has a skew of about 1.2 over its distance from there.

    It is only a hint, for a run too short to show its skew: an offset can be anything.
    """
    shape = shape_of(runs.lit)
    distance = _distance_from_zero(runs, shape)
    chance = math.sqrt(6 / runs.lit.triggers)
    return 1.5 < abs(distance) < 8 and (
        shape.skew * math.copysign(1, distance) > 1.2 / abs(distance) - 3.5 * chance
    )


def looks_bright(runs: AlignedRuns) -> bool:
    """Without a dark run or a resolved pedestal: is it much light, rather than little gain?"""
    shape = shape_of(runs.lit)
    if runs.lit.overflow > 0.1 * runs.lit.triggers:
        return True
    if abs(_distance_from_zero(runs, shape)) < 1.3:
        return False
    # Many photoelectrons make a mild skew and little kurtosis. Noise with a few makes more.
    chance = 3 * math.sqrt(24 / runs.lit.triggers)
    return shape.skew < 1.1 + chance / 2 and shape.kurtosis < 1.6 * shape.skew**2 + chance + 0.1
