"""The Poisson mean of one counted run, lit or dark."""

import math
from typing import NamedTuple

from scipy import special

from pecal import stats
from pecal._analysis.counts import _flags
from pecal._models import AllPeaks, CountSpectrum, Flag, PeakCount, PedestalCount
from pecal.stats._internal import (
    NO_MEAN,
    Branch,
    largest_share,
    lowest_share,
    near_turning_point,
    poisson_p_value,
)

# Below this the second-order bias correction is no longer good to a few hundredths of sigma.
_FEW_EVENTS = 10
_MISFIT_P_VALUE = 1e-3
# The pedestal is tested on its own too, which adds little to the false alarms of the above.
_PEDESTAL_P_VALUE = 3e-4
# Chance would not do this once in a whole campaign.
_IMPOSSIBLE_P_VALUE = 1e-9


class CountedRun(NamedTuple):
    mean: stats.Mean
    limits: stats.Limits
    flags: tuple[Flag, ...] = ()

    @property
    def has_estimate(self) -> bool:
        return not math.isnan(self.mean.mu)

    @property
    def is_impossible(self) -> bool:
        """No mean gives these counts, so they set no limit either."""
        return _flags.PEAK_FAR_TOO_FULL in self.flags


def pedestal_of(spectrum: CountSpectrum) -> int | None:
    if isinstance(spectrum, PedestalCount):
        return spectrum.pedestal
    if isinstance(spectrum, AllPeaks):
        return spectrum.peaks[0]
    return spectrum.count if spectrum.peak == 0 else None


def _if_few(count: int, where: str) -> tuple[Flag, ...]:
    return (_flags.few_events(count, where),) if count < _FEW_EVENTS else ()


def from_pedestal(triggers: int, pedestal: int) -> CountedRun:
    return CountedRun(
        stats.pedestal_estimate(triggers, pedestal),
        stats.pedestal_limits(triggers, pedestal),
        _if_few(pedestal, "in the pedestal") if pedestal else (_flags.NO_PEDESTAL,),
    )


def from_all_peaks(spectrum: AllPeaks) -> CountedRun:
    peaks, overflow = spectrum.peaks, spectrum.overflow
    mean = stats.all_peaks_estimate(peaks, overflow)
    limits = stats.all_peaks_limits(peaks, overflow)
    if not any(peaks):
        return CountedRun(mean, limits, (_flags.ALL_OVERFLOW,))
    flags = _if_few(sum(peaks), "below the overflow") if overflow else ()
    if (
        mean.mu_raw > 0
        and (p_value := poisson_p_value(peaks, overflow, mean.mu_raw)) < _MISFIT_P_VALUE
    ) or (p_value := 2 * float(special.ndtr(-abs(_excess_empty(spectrum))))) < _PEDESTAL_P_VALUE:
        flags += (_flags.not_poisson(p_value),)
    return CountedRun(mean, limits, flags)


def _excess_empty(spectrum: AllPeaks) -> float:
    """By how many standard deviations the pedestal exceeds what the mean of all peaks expects.

    It is the score test for a Poisson law with extra zeros.
    """
    mu, triggers = (
        stats.all_peaks_estimate(spectrum.peaks, spectrum.overflow).mu_raw,
        spectrum.total,
    )
    if not mu > 0:
        return 0.0
    empty = math.exp(-mu)
    # The variance that is left once the mean is fitted. An overflow leaves it a little smaller.
    variance = triggers * empty * (1 - empty - mu * empty)
    return (
        (spectrum.peaks[0] - triggers * empty) / math.sqrt(variance)
        if variance > _FEW_EVENTS
        else 0.0
    )


def from_pedestal_of(spectrum: CountSpectrum) -> CountedRun:
    """Cross-talk and afterpulses may raise the higher peaks, but nothing lowers them."""
    run = from_pedestal(spectrum.total, pedestal_of(spectrum) or 0)
    if not isinstance(spectrum, AllPeaks):
        return run
    p_value = float(special.ndtr(_excess_empty(spectrum)))
    doubts = (_flags.too_few_empty(p_value),) if p_value < _PEDESTAL_P_VALUE else ()
    return run._replace(flags=run.flags + doubts)


def from_peak(spectrum: PeakCount, branch: Branch) -> CountedRun:
    triggers, peak, count = spectrum.triggers, spectrum.peak, spectrum.count
    if count and lowest_share(count, triggers, _IMPOSSIBLE_P_VALUE) > largest_share(peak):
        return CountedRun(NO_MEAN, stats.Limits(0.0, math.inf), (_flags.PEAK_FAR_TOO_FULL,))
    mean = stats.peak_estimate(triggers, peak, count, branch=branch)
    flags: tuple[Flag, ...] = ()
    if math.isnan(mean.mu):
        flags += (_flags.EMPTY_PEAK,)
    elif count:
        flags += _if_few(count, f"in peak {peak}")
        if near_turning_point(triggers, peak, count):
            flags += (_flags.NEAR_TURNING_POINT,)
        if lowest_share(count, triggers, _MISFIT_P_VALUE) > largest_share(peak):
            flags += (_flags.PEAK_TOO_FULL,)
    return CountedRun(mean, stats.peak_limits(triggers, peak, count, branch=branch), flags)
