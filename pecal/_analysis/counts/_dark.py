"""The noise level lambda, from a counted dark run or from a dark rate."""

import math
from functools import lru_cache
from typing import NamedTuple

from pecal import stats
from pecal._analysis.counts import _flags
from pecal._analysis.counts._run import (
    CountedRun,
    from_all_peaks,
    from_peak,
    from_pedestal,
    pedestal_of,
)
from pecal._models import AllPeaks, CountSpectrum, Flag, Noise, PeakCount
from pecal.stats._internal import exactly

# Clear of lambda = 1, the noisiest detector that the method's paper considers.
_BRIGHTEST_DARK = 1.5


class Dark(NamedTuple):
    mean: stats.Mean
    limits: stats.Limits
    flags: tuple[Flag, ...] = ()
    triggers: float = math.inf
    peak: int = 0
    sigma_syst: float = 0.0
    # The least lambda on the high branch, where the low one was assumed.
    high_branch: float = math.inf

    @property
    def has_estimate(self) -> bool:
        return not math.isnan(self.mean.mu)

    def noise(self) -> Noise:
        mean = self.mean
        return Noise(lambda_=mean.mu, sigma=mean.sigma, covariance=stats.dark_covariance(mean))


def dark_of_rate(rate_hz: float, window_ns: float) -> Dark:
    lam = stats.dark_mean(rate_hz, window_ns)
    return Dark(exactly(lam), stats.Limits(lam, lam))


def dark_of_run(spectrum: CountSpectrum, *, use_all_peaks: bool) -> Dark:
    """`use_all_peaks` follows the lit run's method, so that cross-talk counts alike in both."""
    if isinstance(spectrum, PeakCount) and spectrum.peak:
        return _of_peak(spectrum)
    if isinstance(spectrum, AllPeaks) and use_all_peaks:
        return dark_of_mean(from_all_peaks(spectrum), spectrum.total)
    return _of_pedestal(spectrum.total, pedestal_of(spectrum) or 0)


@lru_cache(maxsize=256)  # One dark run often serves a whole scan.
def _of_pedestal(triggers: int, pedestal: int) -> Dark:
    return dark_of_mean(from_pedestal(triggers, pedestal), triggers)


def _of_peak(spectrum: PeakCount) -> Dark:
    """A working tube's dark run lies below its peak, so that branch is taken unless told."""
    dark = dark_of_mean(
        from_peak(spectrum, spectrum.branch or "low"), spectrum.total, spectrum.peak
    )
    if spectrum.branch:
        return dark
    return dark._replace(high_branch=from_peak(spectrum, "high").limits.low)


def _doubts(run: CountedRun) -> tuple[Flag, ...]:
    too_bright = (_flags.DARK_TOO_BRIGHT,) if run.limits.low > _BRIGHTEST_DARK else ()
    return (*map(_flags.of_dark_run, run.flags), *too_bright)


def dark_of_mean(run: CountedRun, triggers: int, peak: int = 0) -> Dark:
    flags = _doubts(run) if run.has_estimate or run.is_impossible else (_flags.DARK_SATURATED,)
    return Dark(run.mean, run.limits, flags, triggers, peak)
