"""The mean and the variance of a run's charges, which need no resolved pedestal."""

from typing import NamedTuple

import numpy as np

from pecal._analysis.charge import run_of
from pecal._models import ChargeSpectrum

# With more than this share of the triggers clipped or outside the bins, the moments are unknown.
_MOST_UNSEEN = 0.003
# Quantiles that frame a run. A spark lies this many frames outside them, and is left out.
_FRAME, _SPARK_FRAMES = np.array([0.001, 0.995]), 3


class Moments(NamedTuple):
    """With the squares of their statistical errors."""

    mean: float
    variance: float
    mean_error2: float
    variance_error2: float


def moments_of(spectrum: ChargeSpectrum, scale: float) -> Moments | None:
    """Of the charges times `scale`. The few triggers outside the bins count at their ends."""
    run = run_of(spectrum)
    if run.underflow + run.overflow + spectrum.clipped > _MOST_UNSEEN * run.triggers:
        return None
    counts = np.diff(run.cumulative, prepend=0, append=run.triggers)
    ends = np.pad(run.edges, 1, mode="edge")
    charges = (ends[1:] + ends[:-1]) / 2
    low, high = run.quantile(_FRAME * run.triggers)
    reach = _SPARK_FRAMES * (high - low)
    counts = counts * ((low - reach <= charges) & (charges <= high + reach))
    triggers = counts.sum()
    if triggers < 2:
        return None
    mean = counts @ charges / triggers
    squares = (scale * (charges - mean)) ** 2
    variance, fourth = counts @ squares / triggers, counts @ squares**2 / triggers
    return Moments(scale * mean, variance, variance / triggers, (fourth - variance**2) / triggers)
