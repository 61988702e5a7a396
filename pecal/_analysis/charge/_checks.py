"""Reasons to doubt a spectrum or its fit."""

import math

import numpy as np
from scipy import special

from pecal._analysis import counts
from pecal._analysis.charge import _flags
from pecal._analysis.charge._aligned_runs import AlignedRuns
from pecal._analysis.charge._pedestal_fit import Fit
from pecal._analysis.charge._run import Run
from pecal._analysis.charge._spe_figures import HEAVY_OVERFLOW, Moments
from pecal._models import FitReport, Flag, Severity

# The main peak's distance from the pedestal, in pedestal widths or in bins.
_HOPELESS, _RESOLVED, _RESOLVED_WITHOUT_DARK = 2.3, 3.2, 4.0
_FEWEST_BINS, _ENOUGH_BINS = 1.8, 3.0
# A scan has hundreds of points and one false alarm fails it.
_RARE, _GROSS = 1e-6, 1e-25
# The fit of all peaks rests on its model, and is held to more.
_POOR, _MOST_TENSION = 1e-3, 3.7
_LIKE_DARK_PULSES = 0.015
_FEWEST_SINGLES = 0.5
# Dark pulses a trigger that deserve a note and a doubt, in a photomultiplier and in a SiPM.
_DARK_LEVELS, _SILICON_DARK_LEVELS = (0.05, 0.15), (0.25, 0.45)
_CERTAIN = 5.0
_FEW_EVENTS, _FEW_EVENTS_WITHOUT_DARK = 10, 30


def resolution(runs: AlignedRuns, fit: Fit) -> list[Flag]:
    bin_width = runs.lit.bin_width(0.0)
    if fit.peak < _ENOUGH_BINS * bin_width and bin_width > 1.5:
        hopeless = fit.peak < _FEWEST_BINS * bin_width
        return [_flags.coarse_bins("unusable" if hopeless else "doubtful")]
    if bin_width > 1.5 and fit.solution.goodness()[1] < 2:
        # So few bins would fit anything.
        return [_flags.coarse_bins("doubtful")]
    widths = fit.peak / fit.width
    if widths < _HOPELESS:
        return [_flags.unresolved("unusable")]
    if widths < (_RESOLVED if runs.dark else _RESOLVED_WITHOUT_DARK):
        return [_flags.unresolved("doubtful")]
    return []


def _shows_valley(runs: AlignedRuns, fit: Fit) -> bool:
    """Only a valley, or pulses far away, prove that the lowest peak is noise alone."""
    if fit.peak > 2 * _RESOLVED_WITHOUT_DARK * fit.width:
        return True
    cuts = fit.values["shift"] + fit.peak * np.linspace(0.25, 1.25, 11)
    below = runs.lit.below(cuts)
    windows = below[3:] - below[:-3]
    valley, peak = windows[:4].min(), windows[4:].max()
    return bool(peak - valley > 2.5 * math.sqrt(peak + valley))


def drift(runs: AlignedRuns, shift: float, sigma: float, peak: float, mu: float) -> list[Flag]:
    """A shift towards the pulses could be light: tiny pulses, or one more in each trigger."""
    distance = runs.moved + shift
    if runs.dark is None or abs(distance) < max(_CERTAIN * sigma, 0.15):
        return []
    suspect = distance > peak * min(0.4, 1.5 * mu) or distance < -0.7 * peak
    return [_flags.drift(distance, "doubtful" if suspect else "note")]


def _is_floored(run: Run, peak: float) -> bool:
    """Whether many charges share the lowest value, with the noise's other half right above it."""
    if run.binned:
        return False
    at_floor = float(run.cumulative[1])
    above = float(run.below(run.edges[0] + peak / 4)) - at_floor
    return at_floor > 10 and above > 0.3 * at_floor


def pedestal(runs: AlignedRuns, fit: Fit) -> list[Flag]:
    solution, values = fit.solution, fit.values
    seen = float(runs.lit.below(fit.centre + 2 * max(fit.width, 1))) / runs.pedestal_count[1]
    count = min(runs.lit.triggers * math.exp(-fit.mu), seen)
    flags = drift(runs, values["shift"], solution.sigma("shift"), fit.peak, fit.mu)
    if count < (_FEW_EVENTS if runs.dark else _FEW_EVENTS_WITHOUT_DARK):
        flags.append(counts.few_events(max(round(count), 1), "in the pedestal"))
    change = abs(values["stretch"])
    if runs.dark and change > max(_CERTAIN * solution.sigma("stretch"), 0.1):
        severity: Severity = "doubtful" if change > 0.5 else "note"
        flags.append(_flags.pedestal_changed(fit.stretch, severity))
    if not runs.dark:
        places = values["shift"] - fit.peak * np.array([1.3, 0.7, 0.4])
        lower, gap = np.diff(runs.lit.below(places))
        # A fit that leaves the peak it started on has found none.
        strayed = abs(values["shift"]) > 0.7 and runs.lit.bin_width(0.0) < 1
        if strayed or lower > max(gap + 0.5, 0.02 * count):
            flags.append(_flags.LOWER_PEAK)
        if _is_floored(runs.lit, fit.peak):
            flags.append(_flags.FLOORED)
        if runs.lit.overflow and runs.lit.edges[-1] < fit.peak:
            flags.append(_flags.SHORT_RANGE)
        elif not _shows_valley(runs, fit):
            flags.append(_flags.NO_VALLEY)
    return flags


def poisson(runs: AlignedRuns, fit: Fit, moments: Moments | None) -> list[Flag]:
    """Whatever the pulses' shape, a Poisson sum of them has variance >= mean^2/mu.

    And no detector has a tail so heavy that few of its pulses are near the first peak.
    """
    values = fit.values
    singles = values["main"] + values["trailed"] + values["broad"] / 2 + fit.small_share
    if singles + 2 * fit.solution.sigma("main") < _FEWEST_SINGLES:
        return [_flags.NOT_POISSON]
    if moments is None or moments.mean <= 0:
        return []
    mu, sigma = fit.mu, fit.sigma
    ratio = moments.variance * mu / moments.mean**2
    chance = math.sqrt(
        (sigma / mu) ** 2
        + 4 * moments.mean_variance / moments.mean**2
        + 3 / runs.lit.triggers * (1 + 1 / mu)
    )
    return [_flags.NOT_POISSON] if ratio < 0.97 - 3 * chance else []


def dark_level(lam: float, *, is_silicon: bool) -> list[Flag]:
    notable, doubtful = _SILICON_DARK_LEVELS if is_silicon else _DARK_LEVELS
    if lam < notable:
        return []
    return [_flags.bright_dark_run(lam, "doubtful" if lam > doubtful else "note")]


def faintness(mu: float) -> list[Flag]:
    """For a run with nothing known of its dark pulses."""
    return [_flags.MAY_BE_DARK] if mu < _LIKE_DARK_PULSES else []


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
    # In bright light and without a dark run, a misfit may mean the wrong peak.
    matters |= fit.solution.model.noise.run is None and fit.mu > 2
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
    if (start > -0.5 and run.underflow) or (end < 1 and run.overflow):
        return [_flags.EMPTY_RANGE]
    # The first bin of a range chosen to fit the data holds a trigger or two.
    at_start = run.between(start, start + max(0.5, run.bin_width(start)))
    is_cut = start > -2.5 and not run.underflow and at_start > 5 + 0.02 * run.below(2.0)
    at_edge = start + run.bin_width(start) > 0 and run.unplaced
    return [_flags.PEDESTAL_CUT] if is_cut or at_edge else []


def piled_up(run: Run, peak: float) -> int:
    """The triggers in a spike at the very top of the spectrum, where a digitiser saturates."""
    top = float(run.quantile(run.triggers))
    size = max(1.01 * run.bin_width(top), 0.1)
    before, spike = run.between(top - 5 * size, top - size), run.between(top - size, top)
    return round(spike) if top > peak / 2 and spike > 2 * before + 10 else 0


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
    return float(last * fall / (1 - fall) / run.triggers)


def range_of(runs: AlignedRuns, clipped: int, sigma: float) -> list[Flag]:
    lit, flags = runs.lit, []
    if (lost := lost_share(lit)) > sigma / 2:
        flags.append(_flags.overflow_missing(lost))
    if lit.overflow > HEAVY_OVERFLOW * lit.triggers:
        flags.append(_flags.heavy_overflow(lit.overflow / lit.triggers))
    if clipped:
        flags.append(_flags.clipped(clipped / lit.triggers))
    return flags
