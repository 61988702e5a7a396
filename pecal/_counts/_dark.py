"""The noise level lambda, from a dark run of any shape or from a dark rate."""

import math
from typing import NamedTuple

from pecal import stats
from pecal._counts import _flags
from pecal._counts._run import Run, from_all_peaks, from_peak, from_pedestal, pedestal_of
from pecal._result import Flag, Noise
from pecal._spectra import AllPeaks, ChargeSpectrum, CountSpectrum, PeakCount
from pecal.stats._types import NO_MEAN


class Dark(NamedTuple):
    mean: stats.Mean
    limits: stats.Limits
    flags: tuple[Flag, ...] = ()
    triggers: float = math.inf
    peak: int = 0
    sigma_syst: float = 0.0

    @property
    def has_estimate(self) -> bool:
        return not math.isnan(self.mean.mu)

    def noise(self) -> Noise:
        sigma = self.mean.sigma
        return Noise(lambda_=self.mean.mu, sigma=sigma, covariance=0.0 - sigma**2)


def dark_of_rate(rate_hz: float, window_ns: float) -> Dark:
    lam = stats.dark_mean(rate_hz, window_ns)
    return Dark(stats.Mean(lam, 0.0, lam, 0.0), stats.Limits(lam, lam))


def dark_of_run(spectrum: CountSpectrum | ChargeSpectrum, *, use_all_peaks: bool) -> Dark:
    """`use_all_peaks` follows the lit run's method, so that cross-talk counts alike in both."""
    if isinstance(spectrum, ChargeSpectrum):
        return _of_charges(spectrum)
    if isinstance(spectrum, PeakCount) and spectrum.peak:
        # A dark run of a working tube lies far below one photoelectron.
        run = from_peak(spectrum, spectrum.branch or "low")
        return _of_counts(run, spectrum.total, spectrum.peak)
    if isinstance(spectrum, AllPeaks) and use_all_peaks:
        return _of_counts(from_all_peaks(spectrum), spectrum.total)
    return _of_counts(from_pedestal(spectrum.total, pedestal_of(spectrum) or 0), spectrum.total)


def _of_counts(run: Run, triggers: int, peak: int = 0) -> Dark:
    flags = map(_flags.of_dark_run, run.flags) if run.has_estimate else [_flags.DARK_SATURATED]
    return Dark(run.mean, run.limits, tuple(flags), triggers, peak)


def _of_charges(spectrum: ChargeSpectrum) -> Dark:
    from pecal import _charge

    found = _charge.analyse(spectrum, None, method="auto", known_noise=None).estimate
    lam, sigma, interval = found.mu, found.sigma, found.interval
    if lam is None or sigma is None or interval is None or interval.high is None:
        return Dark(NO_MEAN, stats.Limits(0.0, math.inf), (_flags.DARK_UNREADABLE,))
    lam = max(lam, 0.0)
    bias = found.bias or 0.0
    return Dark(
        stats.Mean(lam, sigma, lam + bias, bias),
        stats.Limits(max(interval.low, 0.0), max(interval.high, lam)),
        triggers=spectrum.total,
        sigma_syst=found.sigma_syst or 0.0,
    )
