"""Whether the whole spectrum could have come from the mu that its pedestal gives."""

import math

import numpy as np

from pecal._analysis._tolerances import EVIDENT, HINT
from pecal._analysis.charge import _fault_flags
from pecal._analysis.charge.fit.pedestal import Fit
from pecal._analysis.charge.fit.photoelectron import Moments, electrons_per_unit
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.model import most_likely_size
from pecal._models import ChargeOptions, Flag

# In short bright runs the errors are not Gaussian, and one healthy run in a thousand reaches 4.
# Between the hint below and this, a fit of the whole spectrum decides.
_NEGATIVE_PULSES = 5.5
# Every detector has this share of its pulses at or below the first peak.
_FEWEST_SINGLES = 0.5
# The mean pulse over its peak, in a tube with two of five pulses under-amplified.
_LEAST_MEAN = 0.75
# The variance over mean^2/mu is 1 for equal pulses; this allows for binning.
_LEAST_VARIANCE = 0.97
# In photoelectrons: the second peak between two flanks half as wide, and the widest that it may be
# to stand out there with at least this share of its triggers.
_AROUND_SECOND_PEAK, _NARROW, _PAIRS_SEEN = np.array([1.5, 1.75, 2.25, 2.5]), 0.2, 0.4
# An under-amplified pulse has about this share of the peak's charge.
_SMALL_PULSE = 0.3
# Hints: this many errors of negative pulses, and a tail under this share of a chain's variance.
_HINT_OF_NEGATIVE, _COMPACT = 2.5, 0.7
# In electrons. Hybrid photodetectors start just above the first. Photomultipliers end near 1e8.
_LEAST_GAIN, _MOST_GAIN = 1e3, 3e8


def poisson(runs: AlignedRuns, fit: Fit, moments: Moments | None, negative: float) -> list[Flag]:
    """`negative` is what `negative_pulses` found."""
    if _has_lost_tail(runs, fit):
        return []
    if moments and moments.mean > 0 and _has_too_little_charge(runs, fit, moments):
        return [_fault_flags.TOO_LITTLE_CHARGE]
    too_few = fit.singles + HINT * _error_of_singles(fit) < _FEWEST_SINGLES
    is_impossible = too_few or negative > _NEGATIVE_PULSES or _lacks_second_peak(runs, fit)
    return [_fault_flags.NOT_POISSON] if is_impossible else []


def _has_lost_tail(runs: AlignedRuns, fit: Fit) -> bool:
    return runs.lit.lost_share > fit.errors.chance / 2


def _error_of_singles(fit: Fit) -> float:
    return fit.solution.sigma_of({"beyond": 1.0, "broad": 0.5, "crosstalk": 1.0})


def _has_too_little_charge(runs: AlignedRuns, fit: Fit, moments: Moments) -> bool:
    """mu pulses need a mean not far below their peak, and a variance of at least mean^2/mu."""
    mu = fit.mu
    of_mu, of_mean = (fit.sigma / mu) ** 2, moments.mean_variance / moments.mean**2
    mean_ratio = moments.mean / mu / (fit.size * most_likely_size(fit.values))
    mean_error = math.sqrt(of_mu + of_mean + fit.solution.sigma("mean") ** 2)
    variance_ratio = moments.variance * mu / moments.mean**2
    variance_error = math.sqrt(of_mu + 4 * of_mean + 3 / runs.lit.triggers * (1 + 1 / mu))
    return (
        0 < mean_ratio < _LEAST_MEAN * math.exp(-2 * mean_error)
        or variance_ratio < _LEAST_VARIANCE - EVIDENT * variance_error
    )


def _lacks_second_peak(runs: AlignedRuns, fit: Fit) -> bool:
    """Pairs of a narrow peak's pulses make a narrow second peak. A second pedestal makes none."""
    width = math.sqrt(fit.width**2 + 2 * (fit.peak * fit.peak_width) ** 2)
    cuts = fit.centre + fit.peak * _AROUND_SECOND_PEAK
    if (
        max(width, runs.lit.bin_width(cuts[1])) > _NARROW * fit.peak
        or runs.lit.edges[-1] < cuts[-1]
    ):
        return False
    before, peak, after = np.diff(runs.lit.below(cuts)).tolist()
    pairs = (
        runs.lit.triggers * math.exp(-fit.mu) * (fit.mu * (fit.singles - fit.small_share)) ** 2 / 2
    )
    missing = _PAIRS_SEEN * pairs - (peak - before - after)
    return bool(missing > EVIDENT * math.sqrt(pairs + before + peak + after))


def hints_at_altered_pedestal(
    runs: AlignedRuns, fit: Fit, moments: Moments | None, negative: float
) -> bool:
    """Whether a fit of the whole spectrum is worth its time. Few healthy runs give a hint.

    Dropped triggers leave too many pulses in the first peak, and their mean below it. Misses
    pass for a tail, but one more compact than a chain of cross-talk, which with a mean of m first
    peaks adds 1 - 1/m to a pulse's relative variance.
    """
    if _has_lost_tail(runs, fit):
        return False
    too_many = fit.singles > 1 + HINT * _error_of_singles(fit)
    if too_many or negative > _HINT_OF_NEGATIVE:
        return True
    if moments is None or moments.mean <= 0:
        return False
    small = fit.small_share
    mean = moments.mean / fit.mu / fit.peak + (1 - _SMALL_PULSE) * small
    error = math.hypot(fit.errors.lit / fit.mu, fit.solution.sigma("mean"))
    if abs(mean - 1) < HINT * error:
        return False
    of_tube = fit.peak_width**2 + (1 - _SMALL_PULSE) ** 2 * small
    variance = moments.variance * fit.mu / moments.mean**2 - 1
    return mean < 1 or variance < of_tube + _COMPACT * (1 - 1 / mean)


def plausible_gain(peak: float, options: ChargeOptions) -> list[Flag]:
    """`peak` is one photoelectron in the sender's unit."""
    electrons = electrons_per_unit(options)
    if electrons is None or _LEAST_GAIN < peak * electrons < _MOST_GAIN:
        return []
    return [_fault_flags.implausible_gain(f"{peak:.3g} {options.unit}", peak * electrons)]
