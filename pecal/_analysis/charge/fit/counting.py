"""Plain counting in a charge spectrum: at a threshold, or peak by peak."""

import math

import numpy as np

from pecal import stats
from pecal._analysis import counts
from pecal._analysis._analysed_run import AnalysedRun, with_fields, with_flags
from pecal._analysis.charge import _flags
from pecal._analysis.charge.fit.pedestal import Fit
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.charge.prepare.run import ChargeRun
from pecal._models import AllPeaks, CountSpectrum, InputError, Noise, PedestalCount, Response

# Peaks are counted while this many of their widths fit into half their spacing.
_CLEARANCE = 2.3
_MOST_PEAKS = 60
# With more small pulses than this, the peaks do not stand apart.
_MOST_SMALL = 0.1
# A digitiser's codes have a variance of more than a photoelectron's size times their mean.
_MOST_FANO, _WHOLE = 1.8, 1e-9


def at_threshold(
    lit: ChargeRun, dark: ChargeRun | None, threshold: float, sign: int, known_noise: Noise | None
) -> AnalysedRun:
    def count(run: ChargeRun, name: str) -> PedestalCount:
        hidden = run.underflow if threshold < run.edges[0] else run.overflow
        if hidden and not run.edges[0] <= threshold <= run.edges[-1]:
            raise InputError(
                f"threshold ({threshold:g}) lies outside the bins of {name}, "
                f"which run from {run.edges[0]:g} to {run.edges[-1]:g}"
            )
        upright = run if sign > 0 else run.mirrored()
        pedestal = round(float(upright.below(sign * threshold)))
        return PedestalCount(triggers=run.triggers, pedestal=pedestal)

    analysed = _counted(count(lit, "signal"), count(dark, "dark") if dark else None, known_noise)
    response = Response(polarity="positive" if sign > 0 else "negative")
    return with_flags(with_fields(analysed, response=response), [_flags.PLAIN_CUT])


def by_peaks(runs: AlignedRuns, fit: Fit, known_noise: Noise | None) -> AnalysedRun | None:
    """Cuts lie midway between the peaks, as far up as these stay apart. None if none do."""
    spacing = fit.peak
    spare = (spacing / 2 / _CLEARANCE) ** 2 - fit.width**2
    apart = math.floor(spare / (spacing * fit.peak_width) ** 2)
    borders = spacing * (np.arange(min(apart, _MOST_PEAKS) + 1) + 0.5)
    if len(borders) < 2 or fit.small_share > _MOST_SMALL:
        return None

    def count(run: ChargeRun, shift: float) -> AllPeaks:
        cuts = borders + shift
        below = np.rint(run.below(cuts[cuts < run.edges[-1]] if run.overflow else cuts))
        peaks = np.diff(below, prepend=0).astype(int).tolist() or [0]
        return AllPeaks(peaks=peaks, overflow=run.triggers - sum(peaks))

    dark = count(runs.dark, 0.0) if runs.dark else None
    return _counted(count(runs.lit, fit.values["shift"]), dark, known_noise)


def as_photoelectrons(run: ChargeRun) -> AllPeaks | None:
    """Small whole numbers from 0 up are counted photoelectrons, unless they vary too much."""
    filled = np.diff(run.cumulative) > 0
    values, triggers = (run.edges[1:] + run.edges[:-1])[filled] / 2, np.diff(run.cumulative)[filled]
    if run.bounded or len(values) < 2 or abs(values[0]) > _WHOLE or values[-1] > _MOST_PEAKS:
        return None
    numbers = np.rint(values).astype(np.intp)
    mean = np.average(numbers, weights=triggers)
    variance = np.average((numbers - mean) ** 2, weights=triggers)
    if np.abs(values - numbers).max() > _WHOLE or variance > _MOST_FANO * mean:
        return None
    return AllPeaks(peaks=np.bincount(numbers, triggers).astype(int).tolist())


def _counted(
    lit: CountSpectrum, dark: CountSpectrum | None, known_noise: Noise | None
) -> AnalysedRun:
    level = counts.dark_of_run(dark, use_all_peaks=True) if dark else None
    if known_noise:
        lam, sigma = known_noise.lambda_, known_noise.sigma
        limits = stats.Limits(max(lam - 2 * sigma, 0), lam + 2 * sigma)
        level = counts.Dark(stats.Mean(lam, sigma, lam, 0.0), limits)
    return counts.analyse(lit, level, method="auto", setting=None, history=())
