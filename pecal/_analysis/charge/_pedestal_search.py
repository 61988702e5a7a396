"""The sign of the pulses, and a first look at where the pedestal is."""

import math
from typing import NamedTuple

import numpy as np

from pecal._analysis.charge._run import Floats, Run

# Shares of a run that bound the trial windows: dense at the low end, where a pedestal can be tiny.
_LEVELS = np.concatenate([np.geomspace(1e-4, 0.05, 28, endpoint=False), np.linspace(0.05, 1, 30)])
_STARTS, _STOPS = np.array(
    [
        (start, start + span)
        for span in (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 46, 54)
        for start in range(len(_LEVELS) - span)
    ]
).T
_PEAK_SIGNIFICANCE = 3.7
# The shares of a Gaussian below its centre, and one width to either side.
FLANKS = np.array([0.1587, 0.5, 0.8413])
_SAMPLE_LEVELS = (np.arange(200) + 0.5) / 200


class Peak(NamedTuple):
    position: float
    width: float


class Shape(NamedTuple):
    """The moments of a run, with its extremes pulled in so that outliers do not rule them."""

    mean: float
    spread: float
    skew: float
    kurtosis: float


def shape_of(run: Run) -> Shape:
    sample = run.quantile(_SAMPLE_LEVELS * (run.triggers - run.unplaced))
    middle, reach = sample[100], sample[195] - sample[4]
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


def pulses_are_negative(lit: Run, dark: Run | None) -> bool:
    """Pulses draw one tail of the lit run out, and carry it away from the dark run."""
    if dark is not None:
        levels = np.array([0.001, 0.02, 0.16, 0.5, 0.84, 0.98, 0.999])
        of_dark = dark.quantile(levels * dark.triggers)
        moved = lit.quantile(levels * (lit.triggers - lit.unplaced)) - of_dark
        # A drift moves both flanks alike. Light hardly moves the near one.
        low, high = float(moved[1]), float(moved[-2])
        if high - low > (of_dark[4] - of_dark[2]) / 2 and abs(high + low) > (high - low) / 3:
            return high + low < 0
        under, over = lit.underflow - dark.underflow, lit.overflow - lit.unplaced - dark.overflow
        if (
            max(under, over) > 0.1 * lit.triggers
            and not dark.underflow + dark.overflow > dark.inside / 10
        ):
            return under > over
    outside = (lit.overflow - lit.unplaced - lit.underflow) / lit.triggers
    if abs(outside) > 0.02:
        # The range has cut off the pulses' tail, which hides the skew, or else the pedestal.
        is_pedestal = abs(outside) < 0.5 and _ends_in_peak(lit if outside > 0 else lit.mirrored())
        return (outside < 0) != is_pedestal
    shape = shape_of(lit)
    if abs(shape.skew) > 4 * math.sqrt(6 / lit.triggers) + 0.05:
        return shape.skew < 0
    reach = 4 * shape.spread
    under, within = lit.below([shape.mean - reach, shape.mean + reach])
    over = lit.triggers - lit.unplaced - within
    if abs(over - under) > 2 * math.sqrt(over + under):
        return bool(under > over)
    return shape.skew < 0


def _ends_in_peak(run: Run) -> bool:
    """Whether the range ends in a peak, and starts with a tail rather than a pedestal's flank."""
    end = float(run.edges[-1])
    start, further = run.quantile(run.underflow + np.array([0.002, 0.02]) * run.inside)
    seen = end - start
    return (
        bool(further - start > 0.07 * seen) and run.between(end - seen / 30, end) > run.inside / 10
    )


def _prominence(core: Floats, beside: Floats) -> Floats:
    """By how many standard deviations `core` exceeds `beside`, from their likelihood ratio."""
    core, beside = core + 1e-9, np.maximum(beside, 0) + 1e-9
    mean = (core + beside) / 2
    ratio = 2 * (core * np.log(core / mean) + beside * np.log(beside / mean))
    return np.asarray(np.sqrt(np.abs(ratio)) * (core > 1.1 * beside))


def lowest_peak(run: Run) -> Peak | None:
    """The first stretch that is significantly fuller than its like on either side."""
    if run.inside < 1:
        return None
    marks = run.quantile(run.underflow + np.floor(_LEVELS * run.inside) + 0.5)
    low, high = marks[_STARTS], marks[_STOPS]
    if run.binned:
        slack = np.maximum(run.bin_width(float(marks[28])) - (high - low), 0) / 2
        low, high = low - slack, high + slack
    size = high - low
    left, start, stop, right = run.below(np.stack([low - size, low, high, high + size]))
    core = np.maximum(stop - start, 0)
    prominence = _prominence(core, np.maximum(start - left, right - stop))
    # Beyond the last bin nothing is known, so the spectrum cannot be seen to fall there.
    seen = (high + size <= run.edges[-1]) | (run.overflow <= 0.1 * core)
    found = np.flatnonzero((prominence > _PEAK_SIGNIFICANCE) & seen & (size > 0))
    if not found.size:
        return None
    first = found[np.argmin(high[found])]
    # The same peak, better framed. Rounding keeps ties from being settled by the unit of charge.
    alike = found[(high[found] <= high[first] + size[first]) & (low[found] < high[first])]
    best = alike[np.argmax(prominence[alike].round(3))]
    return _refined(run, float(low[best] + high[best]) / 2, float(size[best]) / 2.5)


def _refined(run: Run, position: float, width: float) -> Peak:
    """Centre on the triggers nearby, and take the width from the flank that pulses spare."""
    for _ in range(3):
        reach = 1.5 * max(width, run.bin_width(position) / 1.5)
        start, stop = run.below([position - reach, position + reach])
        position = float(run.quantile((start + stop) / 2))
        far, half = run.below([position - 4 * reach, position])
        flank = position - float(run.quantile(far + 0.317 * (half - far)))
        width = flank if flank > 0 else width
    return Peak(position, width)


def central_peak(run: Run) -> Peak:
    """The whole run taken as one peak."""
    low, middle, high = run.quantile(FLANKS * run.triggers)
    width = float(min(middle - low, high - middle) or high - low)
    return Peak(float(middle), width or float(run.edges[-1] - run.edges[0]) or 1.0)


def dark_pedestal(dark: Run) -> Peak:
    """A dark run is mostly pedestal, which pickup may split into several peaks."""
    levels = np.array([0.01, 0.159, 0.5, 0.841, 0.95])
    far, low, middle, high, top = dark.quantile(levels * dark.triggers)
    if high - middle < 1.15 * (middle - low) and top - middle < 1.1 * (middle - far):
        return central_peak(dark)
    return lowest_peak(dark) or central_peak(dark)
