"""Reasons to doubt that a peak is the pedestal, whole and clear of the pulses."""

import math

import numpy as np
from scipy import special

from pecal._analysis import counts
from pecal._analysis._tolerances import ALARM
from pecal._analysis.charge import _fault_flags, _flags
from pecal._analysis.charge.fit.pedestal import Fit
from pecal._analysis.charge.prepare import plain_counts
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.charge.prepare.equal_charges import piles_of
from pecal._models import Flag, Severity

# The main peak's distance from the pedestal, in pedestal widths or in bins.
_HOPELESS, _RESOLVED_IN_SILICON, _RESOLVED, _RESOLVED_WITHOUT_DARK = 2.3, 2.7, 3.2, 4.0
_FEWEST_BINS, _ENOUGH_BINS = 1.8, 3.0
# Light that has merged with the pedestal was never fitted as a peak this many widths away.
_CLEAR_OF_NOISE = 4.3
# In pedestal widths, a bin that hides the pedestal's shape.
_COARSE_BIN = 1.5
# A valley is sought between these cuts, in photoelectrons, and is this many deviations deep.
_VALLEY_CUTS, _VALLEY_DEPTH = np.linspace(0.25, 1.25, 11), 2.5
_LIKE_DARK_PULSES = 0.015
# Dark pulses a trigger that deserve a note and a doubt, in a photomultiplier and in a SiPM.
_DARK_LEVELS, _SILICON_DARK_LEVELS = (0.05, 0.15), (0.25, 0.45)
_FEW_EVENTS, _FEW_EVENTS_WITHOUT_DARK = 10, 30
# Fewer triggers cannot show that their lowest peak is a pedestal.
_FEWEST_WITHOUT_DARK = 200
# The flank lies one width below the centre, with this share of the lower half beyond it. A cliff
# leaves less than this share of the way from there to where this many triggers should remain.
_FLANK_SHARE, _CLIFF, _OUTERMOST = 0.317, 0.6, 5.0
# Pulses this many widths away are not the rest of a spectrum that a threshold has cut.
_FAR_FROM_CLIFF = 12.0
# A drift is noted from this many widths. It could be light from this share of a photoelectron or
# this many times the light's charge upwards, and a missed pedestal from this share downwards.
_NOTABLE_DRIFT, _DRIFT_UP, _DRIFT_OF_LIGHT, _DRIFT_DOWN = 0.15, 0.4, 1.5, 0.7
# The logarithm of a change in the pedestal's width that deserves a note and a doubt.
_NOTABLE_STRETCH, _DOUBTFUL_STRETCH = 0.1, 0.5
# In photoelectrons below the pedestal: a peak one lower, and the gap above it. Such a peak is
# suspected from this share of the pedestal's triggers.
_LOWER_PEAK, _LOWER_SHARE, _OVER_WING = np.array([1.3, 0.7, 0.4]), 0.02, 4
# A fit that moves this many widths has left the peak that it started on.
_STRAYED = 0.7
_PILE_OF_PEDESTAL = 0.1
# A pile is the lower half of the noise with this share of its triggers right above it, which is
# within this share of a photoelectron.
_ABOVE_FLOOR, _RIGHT_ABOVE = 0.3, 0.25
# The spectrum's start above a pile is judged by this many triggers, below this share of the peak.
_FIRST_PULSES, _BELOW_PEAK = 20, 0.65


def resolution(runs: AlignedRuns, fit: Fit) -> list[Flag]:
    bin_width = runs.lit.bin_width(0.0)
    if fit.peak < _ENOUGH_BINS * bin_width and bin_width > _COARSE_BIN:
        hopeless = fit.peak < _FEWEST_BINS * bin_width
        return [_flags.coarse_bins("unusable" if hopeless else "doubtful")]
    if bin_width > _COARSE_BIN and fit.solution.freedom < 2:
        # So few bins would fit anything.
        return [_flags.coarse_bins("doubtful")]
    widths = fit.peak / fit.width
    if widths < _HOPELESS:
        return [_flags.unresolved("unusable")]
    of_tube = _RESOLVED if runs.dark else _RESOLVED_WITHOUT_DARK
    # A SiPM has no small pulses, and its first peak shows the noise as a dark run would.
    if widths < (_RESOLVED_IN_SILICON if fit.is_silicon else of_tube):
        return [_flags.unresolved("doubtful")]
    return []


def stands_clear(runs: AlignedRuns, fit: Fit) -> bool:
    """Only a valley, or pulses far away, prove that the lowest peak is noise alone."""
    nearest = fit.peak * math.exp(-fit.solution.sigma("mean"))
    return nearest > _CLEAR_OF_NOISE * fit.width or has_valley(runs, fit)


def has_valley(runs: AlignedRuns, fit: Fit) -> bool:
    below = runs.lit.below(fit.values["shift"] + fit.peak * _VALLEY_CUTS)
    windows = below[3:] - below[:-3]
    valley, peak = windows[:4].min(), windows[4:].max()
    return bool(peak - valley > _VALLEY_DEPTH * math.sqrt(peak + valley))


def has_strayed(runs: AlignedRuns, fit: Fit) -> bool:
    """Without a dark run, a fit that leaves the peak it started on has found none."""
    reach = _STRAYED * max(fit.solution.model.grid.lattice.step, 1)
    return not runs.dark and abs(fit.values["shift"]) > reach and runs.lit.bin_width(0.0) < 1


def has_lower_triggers(runs: AlignedRuns, fit: Fit) -> bool:
    return plain_counts.has_lower_triggers(runs) or plain_counts.has_lower_triggers(
        runs, fit.centre, max(fit.width, 1)
    )


def has_lower_peak(runs: AlignedRuns, fit: Fit) -> bool:
    """One photoelectron further down. A wing is no fuller there than nearer to the pedestal."""
    lower, gap = np.diff(runs.lit.below(fit.centre - fit.peak * _LOWER_PEAK))
    return bool(lower > max(_OVER_WING * gap + 0.5, _LOWER_SHARE * runs.pedestal_count[0]))


def drift(runs: AlignedRuns, shift: float, sigma: float, peak: float, mu: float) -> list[Flag]:
    """A shift towards the pulses could be light: tiny pulses, or one more in each trigger."""
    distance = runs.moved + shift
    if runs.dark is None or abs(distance) < max(ALARM * sigma, _NOTABLE_DRIFT):
        return []
    is_harmless = -_DRIFT_DOWN * peak <= distance <= peak * min(_DRIFT_UP, _DRIFT_OF_LIGHT * mu)
    return [_flags.drift(distance, "note" if is_harmless else "doubtful")]


def _piled_pedestal(runs: AlignedRuns, fit: Fit) -> list[Flag]:
    """For a pedestal that is a pile at the run's lowest charge: what else may the pile hold?"""
    lit = runs.lit
    if not (piles := piles_of(lit)) or not piles[0].is_lowest:
        return []
    floor, at_floor = float(lit.edges[piles[0].at + 1]), float(lit.cumulative[piles[0].at + 1])
    if at_floor < _PILE_OF_PEDESTAL * lit.triggers * math.exp(-fit.mu):
        return []
    first, later = lit.quantile(at_floor + np.array([1, 1 + _FIRST_PULSES])).tolist()
    # Continued down to the pile, the first pulses above it would be this many.
    suppressed = _FIRST_PULSES * (first - floor) / max(later - first, 1e-9)
    if first < _BELOW_PEAK * fit.peak and suppressed > max(
        at_floor * fit.errors.chance / 2, _FIRST_PULSES
    ):
        return [_fault_flags.SUPPRESSED]
    if runs.dark:
        return []
    if (
        not lit.binned
        and lit.between(floor, floor + _RIGHT_ABOVE * fit.peak) > _ABOVE_FLOOR * at_floor
    ):
        return [_flags.FLOORED]
    return [] if has_valley(runs, fit) else [_fault_flags.PILE_AS_PEDESTAL]


def doubts(runs: AlignedRuns, fit: Fit) -> list[Flag]:
    solution, values = fit.solution, fit.values
    seen = float(runs.lit.below(fit.centre + 2 * max(fit.width, 1))) / runs.pedestal_count[1]
    count = min(runs.lit.triggers * math.exp(-fit.mu), seen)
    flags = drift(runs, values["shift"], solution.sigma("shift"), fit.peak, fit.mu)
    if count < (_FEW_EVENTS if runs.dark else _FEW_EVENTS_WITHOUT_DARK):
        flags.append(counts.few_events(max(round(count), 1), "in the pedestal"))
    change = abs(values["stretch"])
    if runs.dark and change > max(ALARM * solution.sigma("stretch"), _NOTABLE_STRETCH):
        severity: Severity = "doubtful" if change > _DOUBTFUL_STRETCH else "note"
        flags.append(_flags.pedestal_changed(fit.stretch, severity))
    flags += _piled_pedestal(runs, fit)
    return flags if runs.dark else flags + _unconfirmed_pedestal(runs, fit)


def _unconfirmed_pedestal(runs: AlignedRuns, fit: Fit) -> list[Flag]:
    lit, flags = runs.lit, []
    if has_strayed(runs, fit) or has_lower_peak(runs, fit) or has_lower_triggers(runs, fit):
        flags.append(_flags.LOWER_PEAK)
    if lit.triggers < _FEWEST_WITHOUT_DARK:
        flags.append(counts.few_events(lit.triggers, "and no dark run"))
    if _starts_at_cliff(runs, fit):
        flags.append(_fault_flags.CLIFF)
    if lit.overflow and lit.edges[-1] < fit.peak:
        flags.append(_flags.SHORT_RANGE)
    elif not stands_clear(runs, fit):
        flags.append(_flags.NO_VALLEY)
    return flags


def _starts_at_cliff(runs: AlignedRuns, fit: Fit) -> bool:
    """Noise thins out gradually below its centre. A threshold ends a spectrum at once."""
    lit = runs.lit
    if lit.underflow or lit.bin_width(0.0) > _COARSE_BIN or fit.peak > _FAR_FROM_CLIFF * fit.width:
        return False
    half = float(lit.below(fit.centre))
    start, flank, middle = lit.quantile(np.array([1.0, _FLANK_SHARE * half, half])).tolist()
    # How far a Gaussian of as many triggers would reach beyond its flank, in widths.
    due = float(
        special.ndtri(_FLANK_SHARE / 2) - special.ndtri(_OUTERMOST / (2 * max(half, _OUTERMOST)))
    )
    return bool(flank - start < _CLIFF * due * (middle - flank))


def dark_level(lam: float, *, is_silicon: bool) -> list[Flag]:
    notable, doubtful = _SILICON_DARK_LEVELS if is_silicon else _DARK_LEVELS
    if lam < notable:
        return []
    return [_flags.bright_dark_run(lam, "doubtful" if lam > doubtful else "note")]


def faintness(mu: float) -> list[Flag]:
    """For a run with nothing known of its dark pulses."""
    return [_flags.MAY_BE_DARK] if mu < _LIKE_DARK_PULSES else []
