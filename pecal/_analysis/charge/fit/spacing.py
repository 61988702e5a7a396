"""The distance between a SiPM's peaks, which needs no pedestal.

Evenly spaced peaks give the spectrum's Fourier transform a maximum at 2 pi over their spacing.
"""

import math

import numpy as np
from scipy import fft

from pecal._analysis._tolerances import FALSE_ALARM
from pecal._analysis.charge.prepare.run import ChargeRun

_STEPS, _PADDING = 1024, 16
# Amplifiers compress the higher peaks, so the lower half of the spectrum is tried first.
_SPANS = np.array([[0.0005, 0.5], [0.0005, 0.98]])
# A comb has at least this many peaks within that span, and each takes this many steps or bins.
_FEWEST_PEAKS, _FEWEST_STEPS = 4, 4
# The maximum is this many times as high as the transform at about half its frequency.
_CONTRAST = 2.5


def peak_spacing(run: ChargeRun) -> float | None:
    """None where the spectrum shows no comb."""
    half, whole = run.quantile(run.underflow + _SPANS * run.inside).tolist()
    return _spacing_between(run, *half) or _spacing_between(run, *whole)


def _spacing_between(run: ChargeRun, low: float, high: float) -> float | None:
    width = run.bin_width((low + high) / 2)
    if high - low <= _FEWEST_PEAKS * _FEWEST_STEPS * width:
        return None
    step = (high - low) / _STEPS
    counts = np.diff(run.below(low + step * np.arange(_STEPS + 1)))
    # Tapering the ends keeps them from ringing.
    counts *= np.minimum(np.sin(np.pi * (np.arange(_STEPS) + 0.5) / _STEPS) * 3, 1) ** 2
    heights = np.abs(fft.rfft(counts, _PADDING * _STEPS))
    first = _FEWEST_PEAKS * _PADDING
    last = round(_PADDING * _STEPS / (_FEWEST_STEPS * max(width / step, 1)))
    inner = heights[first:last]
    tops = first + np.flatnonzero(
        (inner > heights[first - 1 : last - 1]) & (inner >= heights[first + 1 : last + 1])
    )
    # By chance a height's square is exponential, with the triggers as its mean.
    chance = math.sqrt(counts.sum() * math.log(_STEPS / FALSE_ALARM))
    for top in tops[np.argsort(-heights[tops])[:3]].tolist():
        between = np.median(heights[round(0.5 * top) : round(0.75 * top)])
        if heights[top] > max(chance, _CONTRAST * between):
            before, here, after = heights[top - 1 : top + 2]
            place = top + (before - after) / (2 * (before - 2 * here + after))
            return float(_PADDING * _STEPS * step / place)
    return None
