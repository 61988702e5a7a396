"""The sign of the pulses, and a first look at where the pedestal is."""

import math
from typing import NamedTuple

import numpy as np

from pecal._analysis._tolerances import ALARM
from pecal._analysis.charge.prepare.run import ChargeRun
from pecal._analysis.model import FLANKS
from pecal._models import Floats

# Shares of a run that bound the trial windows: dense at the low end, where a pedestal can be tiny.
_LEVELS = np.concatenate([np.geomspace(1e-4, 0.05, 28, endpoint=False), np.linspace(0.05, 1, 30)])
_STARTS, _STOPS = np.array(
    [
        (start, start + span)
        for span in (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 46, 54)
        for start in range(len(_LEVELS) - span)
    ]
).T
# A peak is this many times as full as its surroundings, by this many standard deviations.
_PEAK_CONTRAST, _PEAK_SIGNIFICANCE = 1.1, 3.7
# Its fall is seen even at the range's end, if the overflow is below this share of it.
_SMALL_OVERFLOW = 0.1
# In widths: the window that frames a peak best, and the reach within which it is centred.
_FRAME, _CENTRING = 2.5, 1.5
# The lower flank is followed down for this many such reaches.
_FLANK_REACHES = 4
# The share of half a Gaussian that lies more than one width out.
_OUTER_SHARE = 0.317
# Levels of a run's two far flanks, and of its core.
_FAR_FLANKS = np.array([0.02, 0.16, 0.84, 0.98])
# A skew tells the sign if it exceeds chance by this much.
_LEAST_SKEW = 0.05
# With this share of the triggers beyond an end of the range, it cuts the run. Wings hold less.
_CUT_SHARE = 0.05
# A dark run is one symmetric pedestal if, between these levels, its near and its far flank above
# are at most this many times as long as those below.
_DARK_LEVELS, _NEAR_ASYMMETRY, _FAR_ASYMMETRY = np.array([0.01, 0.159, 0.5, 0.841, 0.95]), 1.15, 1.1
_SAMPLE_LEVELS = (np.arange(200) + 0.5) / 200
# The samples at 2, 50 and 98 %.
_SAMPLE_MARKS = np.array([4, 100, 195])


class Peak(NamedTuple):
    position: float
    width: float


class Shape(NamedTuple):
    """The moments of a run, with its extremes pulled in so that outliers do not rule them."""

    mean: float
    spread: float
    skew: float
    kurtosis: float


def shape_of(run: ChargeRun) -> Shape:
    sample = run.quantile(_SAMPLE_LEVELS * (run.triggers - run.unplaced))
    low, middle, high = sample[_SAMPLE_MARKS]
    reach = high - low
    if reach <= 0:
        return Shape(float(middle), 0.0, 0.0, 0.0)
    sample = np.clip(sample - middle, -2 * reach, 2 * reach) / reach
    mean = sample.mean()
    sample -= mean
    square = sample * sample
    variance = square.mean()
    return Shape(
        float(middle + mean * reach),
        float(math.sqrt(variance) * reach),
        float((square @ sample) / len(sample) / variance**1.5),
        float((square @ square) / len(sample) / variance**2 - 3),
    )


def likely_sign(lit: ChargeRun, dark: ChargeRun | None) -> tuple[int, bool]:
    """The sign of the pulses to try first, and whether the other needs no trial."""
    if dark is not None:
        of_dark = dark.quantile(_FAR_FLANKS * dark.triggers)
        low, *_, high = lit.quantile(_FAR_FLANKS * (lit.triggers - lit.unplaced)) - of_dark
        # A drift moves both flanks alike. Light hardly moves the near one.
        if high - low > (of_dark[2] - of_dark[1]) / 2 and abs(high + low) > (high - low) / 3:
            return (1 if high + low > 0 else -1), True
    skew = shape_of(lit).skew
    sign = -1 if skew < 0 else 1
    outside = (lit.overflow - lit.unplaced - lit.underflow) / lit.triggers
    if abs(outside) > _CUT_SHARE and outside * sign < 0:
        return -sign, False
    is_skewed = abs(skew) > ALARM * math.sqrt(6 / lit.triggers) + _LEAST_SKEW
    return sign, is_skewed


def _prominence(core: Floats, beside: Floats) -> Floats:
    """By how many standard deviations `core` exceeds `beside`, from their likelihood ratio."""
    core, beside = core + 1e-9, np.maximum(beside, 0) + 1e-9
    mean = (core + beside) / 2
    ratio = 2 * (core * np.log(core / mean) + beside * np.log(beside / mean))
    return np.asarray(np.sqrt(np.abs(ratio)) * (core > _PEAK_CONTRAST * beside))


def lowest_peak(run: ChargeRun, *, or_shoulder: bool = False) -> Peak | None:
    """The first stretch significantly fuller than its like on either side, or than their mean."""
    if run.inside < 1:
        return None
    marks = run.quantile(run.underflow + np.floor(_LEVELS * run.inside) + 0.5)
    low, high = marks[_STARTS], marks[_STOPS]
    if run.binned:
        slack = np.maximum(run.bin_width(float(marks[len(_LEVELS) // 2 - 1])) - (high - low), 0) / 2
        low, high = low - slack, high + slack
    size = high - low
    left, start, stop, right = run.below(np.stack([low - size, low, high, high + size]))
    core = np.maximum(stop - start, 0)
    before, after = start - left, right - stop
    prominence = _prominence(
        core, (before + after) / 2 if or_shoulder else np.maximum(before, after)
    )
    # Beyond the last bin nothing is known, so the spectrum cannot be seen to fall there.
    seen = (high + size <= run.edges[-1]) | (run.overflow <= _SMALL_OVERFLOW * core)
    found = np.flatnonzero((prominence > _PEAK_SIGNIFICANCE) & seen & (size > 0))
    if not found.size:
        return None
    first = found[np.argmin(high[found])]
    # The same peak, better framed. Rounding keeps ties from being settled by the unit of charge.
    alike = found[(high[found] <= high[first] + size[first]) & (low[found] < high[first])]
    best = alike[np.argmax(prominence[alike].round(3))]
    peak = Peak(float(low[best] + high[best]) / 2, float(size[best]) / _FRAME)
    return peak if or_shoulder else _refined(run, *peak)


def _refined(run: ChargeRun, position: float, width: float) -> Peak:
    """Centre on the triggers nearby, and take the width from the flank that pulses spare."""
    for _ in range(3):
        reach = max(_CENTRING * width, run.bin_width(position))
        start, stop = run.below([position - reach, position + reach])
        position = float(run.quantile((start + stop) / 2))
        far, half = run.below([position - _FLANK_REACHES * reach, position])
        flank = position - float(run.quantile(far + _OUTER_SHARE * (half - far)))
        width = flank if flank > 0 else width
    return Peak(position, width)


def central_peak(run: ChargeRun) -> Peak:
    """The whole run taken as one peak."""
    low, middle, high = run.quantile(FLANKS * run.triggers)
    width = float(min(middle - low, high - middle) or high - low)
    return Peak(float(middle), width or float(run.edges[-1] - run.edges[0]) or 1.0)


def dark_pedestal(dark: ChargeRun) -> Peak:
    """A dark run is mostly pedestal, which pickup may split into several peaks."""
    far, low, middle, high, top = dark.quantile(_DARK_LEVELS * dark.triggers)
    if high - middle < _NEAR_ASYMMETRY * (middle - low) and top - middle < _FAR_ASYMMETRY * (
        middle - far
    ):
        return central_peak(dark)
    return lowest_peak(dark) or central_peak(dark)
