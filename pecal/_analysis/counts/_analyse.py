"""From a counted lit run and the noise level to an AnalysedRun."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pecal import stats
from pecal._analysis._analysed_run import AnalysedRun, Light, quality_of
from pecal._analysis.counts import _flags
from pecal._analysis.counts._branch import branch_from_history
from pecal._analysis.counts._dark import Dark
from pecal._analysis.counts._run import CountedRun, from_all_peaks, from_peak, from_pedestal_of
from pecal._models import (
    AllPeaks,
    Candidate,
    CountSpectrum,
    Estimate,
    Flag,
    InputError,
    Interval,
    LedReading,
    Method,
    PeakCount,
)
from pecal.stats._internal import Band, Branch, censored_optimum, peak_target, scaled_band

# All peaks together always gain from more light, but real peaks blur as their number grows. At 5
# the pedestal still holds 67 of 10,000 triggers, enough to check the result.
_PRACTICAL_MU = 5.0
_BRANCHES: tuple[Branch, Branch] = ("low", "high")


@dataclass(frozen=True)
class _Conditions:
    """What a result needs besides the lit run's mean."""

    method: str
    triggers: int
    dark: Dark | None
    mu_opt: float
    band: Band

    def analysed(self, flags: Sequence[Flag], light: Light, **fields: Any) -> AnalysedRun:
        dark = self.dark
        flags = [*flags, *dark.flags] if dark else list(flags)
        estimate = Estimate(
            method=self.method,
            triggers=self.triggers,
            noise=dark.noise() if dark and dark.has_estimate else None,
            quality=quality_of(flags),
            flags=flags,
            **fields,
        )
        return AnalysedRun(estimate, self.mu_opt, self.band, light)


def analyse(
    signal: CountSpectrum,
    dark: Dark | None,
    *,
    method: Method,
    setting: float | None,
    history: Sequence[LedReading],
) -> AnalysedRun:
    if isinstance(signal, AllPeaks) and method != "pedestal":
        if method != "peak":
            return _conclude(_all_peaks_conditions(signal, dark), from_all_peaks(signal))
        peak, branch = _best_peak(signal)
        return _conclude(_peak_conditions(signal.total, dark, peak.peak), from_peak(peak, branch))
    if method in ("all_peaks", "fit"):
        raise InputError(f"method: {method!r} needs peaks or charges, but signal holds one count")
    if isinstance(signal, PeakCount) and signal.peak:
        if method == "pedestal":
            raise InputError(
                f"method: 'pedestal' needs peak 0, but signal holds peak {signal.peak}"
            )
        return _one_peak(signal, dark, setting, history)
    return _conclude(_peak_conditions(signal.total, dark, peak=0), from_pedestal_of(signal))


def without_noise_level(triggers: int, dark: Dark) -> AnalysedRun:
    """The result for a lit run whose dark run gives no lambda."""
    return _peak_conditions(triggers, dark, peak=0).analysed((), "not_the_problem")


def _noise_terms(triggers: int, dark: Dark | None) -> tuple[float, float]:
    """lambda and N/D."""
    return (dark.mean.mu, triggers / dark.triggers) if dark and dark.has_estimate else (0.0, 0.0)


def _peak_conditions(
    triggers: int, dark: Dark | None, peak: int, branch: Branch = "high"
) -> _Conditions:
    target = peak_target(*_noise_terms(triggers, dark), peak, dark.peak if dark else 0, branch)
    return _Conditions("peak" if peak else "pedestal", triggers, dark, *target)


def _all_peaks_conditions(signal: AllPeaks, dark: Dark | None) -> _Conditions:
    mu_opt = _PRACTICAL_MU
    if signal.overflow:
        mu_opt = censored_optimum(len(signal.peaks), *_noise_terms(signal.total, dark), mu_opt)
    return _Conditions("all_peaks", signal.total, dark, mu_opt, scaled_band(mu_opt))


def _best_peak(signal: AllPeaks) -> tuple[PeakCount, Branch]:
    """The peak above the pedestal that is most precise here, on the branch that all peaks show."""
    if len(signal.peaks) < 2:
        raise InputError("method: 'peak' needs a peak above the pedestal, but signal lists none")
    mean = stats.all_peaks_estimate(signal.peaks, signal.overflow).mu
    mean = len(signal.peaks) if math.isnan(mean) else mean
    peak = min(range(1, len(signal.peaks)), key=lambda n: stats.relative_error(mean, 1, peak=n))
    branch: Branch = "low" if mean < peak else "high"
    return PeakCount(triggers=signal.total, peak=peak, count=signal.peaks[peak]), branch


def _net(run: CountedRun, dark: Dark | None) -> CountedRun:
    """The LED's share of a lit run."""
    if dark is None:
        return run
    if not run.has_estimate:
        return run._replace(limits=stats.Limits(run.limits.low - dark.limits.high, math.inf))
    limits = stats.subtract_dark_limits(run.mean, run.limits, dark.mean, dark.limits)
    doubts = (_flags.DARK_BRANCH_ASSUMED,) if dark.high_branch <= run.limits.high else ()
    return CountedRun(stats.subtract_dark(run.mean, dark.mean), limits, run.flags + doubts)


def _below_noise(net: CountedRun) -> bool:
    """Whether mu is more negative than chance explains: by twice the reach of its interval."""
    return net.limits.high < net.mean.mu / 2 < 0


def _interval(limits: stats.Limits) -> Interval:
    return Interval(low=limits.low, high=None if limits.high == math.inf else limits.high)


def _conclude(conditions: _Conditions, lit: CountedRun) -> AnalysedRun:
    dark = conditions.dark
    if (dark and not dark.has_estimate) or lit.is_impossible:
        return conditions.analysed(lit.flags, "not_the_problem")
    net = _net(lit, dark)
    (mu, sigma, raw, bias), limits, flags = net
    if not net.has_estimate:
        # Where the noise alone could have emptied the pedestal, dimming the LED would not help.
        light: Light = "follow_mu" if limits.low > 0 else "not_the_problem"
        return conditions.analysed(flags, light, interval=_interval(limits))
    if mu < 0:
        flags += (_flags.NEGATIVE_MU,)
    contradictory = _below_noise(net)
    if contradictory:
        flags += (_flags.DARK_ABOVE_SIGNAL,)
    elif limits.low <= 0:
        flags += (_flags.NO_LIGHT,)
    return conditions.analysed(
        flags,
        "not_the_problem" if contradictory else "follow_mu",
        mu=mu,
        mu_raw=raw,
        bias=bias,
        sigma=sigma,
        sigma_dark=dark.mean.sigma if dark else None,
        sigma_syst=dark.sigma_syst if dark else 0.0,
        rel_sigma=sigma / mu if mu > 0 else None,
        interval=_interval(limits),
    )


def _one_peak(
    signal: PeakCount, dark: Dark | None, setting: float | None, history: Sequence[LedReading]
) -> AnalysedRun:
    # The advice stays on a stated branch: a script that followed it across would be misread.
    stated = signal.branch or "high"
    conditions = _peak_conditions(signal.triggers, dark, signal.peak, stated)
    if signal.branch or (dark and not dark.has_estimate):
        return _conclude(conditions, from_peak(signal, stated))
    lit = {branch: from_peak(signal, branch) for branch in _BRANCHES}
    if lit["low"].is_impossible:
        return _conclude(conditions, lit["low"])
    net = {branch: _net(run, dark) for branch, run in lit.items()}
    low, high = net["low"], net["high"]
    if _below_noise(low) or low.mean.mu_raw == high.mean.mu_raw:
        return _conclude(conditions, lit["high"])
    if setting is not None:
        solutions = {branch: run.limits for branch, run in net.items()}
        if settled := branch_from_history(solutions, setting, history):
            branch, flag = settled
            return _conclude(conditions, lit[branch]._replace(flags=(*lit[branch].flags, flag)))
    if not high.has_estimate:
        return conditions.analysed(high.flags, "not_the_problem")
    return conditions.analysed(
        (_flags.AMBIGUOUS, *high.flags),
        "follow_mu",
        interval=Interval(low=low.limits.low, high=high.limits.high),
        candidates=[
            Candidate(
                branch=branch, mu=run.mean.mu, sigma=run.mean.sigma, interval=_interval(run.limits)
            )
            for branch, run in net.items()
        ],
    )
