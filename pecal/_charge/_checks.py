"""Reasons to doubt a spectrum or its fit."""

import math

import numpy as np
from scipy import special

from pecal._charge import _flags
from pecal._charge._response import HEAVY_OVERFLOW, Moments, peak_to_valley
from pecal._charge._run import Run
from pecal._charge._scene import Scene
from pecal._charge._separate import Fit
from pecal._counts import _flags as count_flags
from pecal._result import FitReport, Flag, Noise, Severity

# The main peak's distance from the pedestal, in pedestal widths or in bins.
_HOPELESS, _RESOLVED, _RESOLVED_WITHOUT_DARK = 2.3, 3.2, 4.0
_FEWEST_BINS, _ENOUGH_BINS = 1.8, 3.0
# A scan has hundreds of points and one false alarm fails it.
_RARE, _GROSS = 1e-6, 1e-25
# The fit of all peaks rests on its model, and is held to more.
_POOR, _MOST_TENSION = 1e-3, 3.7
_LIKE_DARK_PULSES = 0.015
_CERTAIN = 5.0
_FEW_EVENTS, _FEW_EVENTS_WITHOUT_DARK = 10, 30


def resolution(scene: Scene, fit: Fit) -> list[Flag]:
    bin_width = scene.lit.bin_width(0.0)
    if fit.peak < _ENOUGH_BINS * bin_width and bin_width > 1.5:
        hopeless = fit.peak < _FEWEST_BINS * bin_width
        return [_flags.coarse_bins("unusable" if hopeless else "doubtful")]
    widths = fit.peak / fit.width
    if widths < _HOPELESS:
        return [_flags.unresolved("unusable")]
    if scene.dark:
        return [_flags.unresolved("doubtful")] if widths < _RESOLVED else []
    # Only a valley shows that the lowest peak is noise alone, unless the pulses are far from it.
    is_clear = widths > 2 * _RESOLVED_WITHOUT_DARK or peak_to_valley(fit) is not None
    return [] if widths > _RESOLVED_WITHOUT_DARK and is_clear else [_flags.unresolved("doubtful")]


def drift(scene: Scene, shift: float, sigma: float, peak: float, mu: float) -> list[Flag]:
    """A shift towards the pulses could itself be light: tiny pulses, or one more in each trigger."""
    distance = scene.moved + shift
    if scene.dark is None or abs(distance) < max(_CERTAIN * sigma, 0.15):
        return []
    suspect = distance > peak * min(0.4, 1.5 * mu) or distance < -0.7 * peak
    return [_flags.drift(distance, "doubtful" if suspect else "note")]


def pedestal(scene: Scene, fit: Fit) -> list[Flag]:
    solution, values = fit.solution, fit.values
    count = scene.lit.triggers * math.exp(-fit.mu)
    flags = drift(scene, values["shift"], solution.sigma("shift"), fit.peak, fit.mu)
    if count < (_FEW_EVENTS if scene.dark else _FEW_EVENTS_WITHOUT_DARK):
        flags.append(count_flags.few_events(max(round(count), 1), "in the pedestal"))
    change = abs(values["stretch"])
    if scene.dark and change > max(_CERTAIN * solution.sigma("stretch"), 0.1):
        severity: Severity = "doubtful" if change > 0.5 else "note"
        flags.append(_flags.pedestal_changed(fit.width, severity))
    if not scene.dark:
        places = values["shift"] - fit.peak * np.array([1.3, 0.7, 0.4])
        lower, gap = np.diff(scene.lit.below(places))
        if lower > max(2 * gap + 0.5, 0.02 * count):
            flags.append(_flags.LOWER_PEAK)
    return flags


def poisson(scene: Scene, fit: Fit, moments: Moments | None) -> list[Flag]:
    """Whatever the pulses' shape, a Poisson sum of them has variance >= mean^2/mu."""
    if moments is None or moments.mean <= 0:
        return []
    mu, sigma = fit.mu, fit.sigma
    ratio = moments.variance * mu / moments.mean**2
    chance = math.sqrt(
        (sigma / mu) ** 2
        + 4 * moments.mean_variance / moments.mean**2
        + 3 / scene.lit.triggers * (1 + 1 / mu)
    )
    return [_flags.NOT_POISSON] if ratio < 0.97 - 3 * chance else []


def dark_level(noise: Noise | None, mu: float, *, measured: bool) -> list[Flag]:
    if noise is None:
        return [_flags.MAY_BE_DARK] if mu < _LIKE_DARK_PULSES else []
    lam = noise.lambda_
    if lam < 0.2 or not measured:
        return []
    return [_flags.bright_dark_run(lam, "doubtful" if lam > min(0.7, 2 * mu) else "note")]


def fit_report(fit: Fit, model: str) -> FitReport:
    chi2, freedom = fit.solution.goodness()
    return FitReport(
        model=model,
        converged=fit.solution.converged,
        chi2=round(chi2, 2),
        ndf=freedom,
        p_value=float(f"{special.chdtrc(freedom, chi2):.3g}"),
    )


def pedestal_fit(report: FitReport, fit: Fit) -> list[Flag]:
    """A misfit far from the pedestal leaves its area alone, unless it is gross."""
    if not report.converged:
        return [_flags.NOT_CONVERGED]
    p_value = report.p_value or 0.0
    matters = fit.solution.misfit > fit.errors.total / 2 or p_value < _GROSS
    return [_flags.poor_fit(p_value)] if p_value < _RARE and matters else []


def whole_fit(report: FitReport, tension: float, pedestal_mu: float) -> list[Flag]:
    if not report.converged:
        return [_flags.NOT_CONVERGED]
    if (p_value := report.p_value or 0.0) < _POOR:
        return [_flags.poor_fit(p_value)]
    return [_flags.fit_disagrees(pedestal_mu)] if tension > _MOST_TENSION else []


def cut_pedestal(run: Run) -> list[Flag]:
    """For a run whose pedestal is at 0 with a width of 1."""
    if not run.bounded:
        return []
    start, end = float(run.edges[0]), float(run.edges[-1])
    if start > -0.5 and run.underflow or end < 1 and run.overflow:
        return [_flags.EMPTY_RANGE]
    # The first bin of a range chosen to fit the data holds a trigger or two.
    at_start = run.between(start, start + max(0.5, run.bin_width(start)))
    is_cut = start > -2.5 and not run.underflow and at_start > 5 + 0.02 * run.below(2.0)
    return [_flags.PEDESTAL_CUT] if is_cut else []


def lost_share(run: Run) -> float:
    """The triggers that probably fell beyond a histogram which counts none there."""
    if not run.bounded or run.overflow:
        return 0.0
    end = float(run.edges[-1])
    stretch = max(end / 10, run.bin_width(end))
    before, last = np.diff(run.below(end - stretch * np.array([2, 1, 0]))).tolist()
    if last < 10 or run.between(end - max(stretch / 4, run.bin_width(end)), end) < 3:
        return 0.0
    fall = min(last / max(before, 1), 0.8)
    return last * fall / (1 - fall) / run.triggers


def range_of(scene: Scene, clipped: int, sigma: float) -> list[Flag]:
    lit, flags = scene.lit, []
    if (lost := lost_share(lit)) > sigma:
        flags.append(_flags.overflow_missing(lost))
    if lit.overflow > HEAVY_OVERFLOW * lit.triggers:
        flags.append(_flags.heavy_overflow(lit.overflow / lit.triggers))
    if clipped:
        flags.append(_flags.clipped(clipped / lit.triggers))
    return flags
