"""A charge gate from the mean lit waveform."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from pecal._models import Polarity
from pecal.waveforms._integration import (
    CELLS,
    EDGE_SAMPLES,
    Floats,
    Gate,
    Waveforms,
    mean_waveform,
    sample_variance,
)

_BLOCKS_AVERAGED = 100
_SMOOTHING_NS = 3.0
_SIGNIFICANCE = 6.0
_EXCESS_SHARE, _LEAST_EXCESS_MV2 = 0.3, 0.01
_DIMMEST_MU = 0.004
_FOOT = 0.02
_MARGIN = 0.1
_MARGIN_NS = 1.0
_LONGEST = 0.7


def _smoothed(samples: Floats, cell_ns: float) -> Floats:
    reach = min(max(round(_SMOOTHING_NS / cell_ns / 2), 1), 16)
    inner = np.pad(samples[EDGE_SAMPLES:-EDGE_SAMPLES], reach, mode="reflect")
    return np.convolve(inner, np.full(2 * reach + 1, 1 / (2 * reach + 1)), mode="valid")


def _peak(mean: Floats, variance: Floats, noise: float) -> int:
    """Light varies from event to event. The LED driver's pickup may be larger, but is steady."""
    size, level = np.abs(mean), float(np.median(variance))
    excess = variance - level
    # Light has a variance near mean^2 / mu; a stray event gives a far larger one.
    like_light = (excess > max(_EXCESS_SHARE * level, _LEAST_EXCESS_MV2)) & (
        (excess < size**2 / _DIMMEST_MU) & (size > _SIGNIFICANCE * noise)
    )
    # Only at a crest, since timing jitter makes every slope vary.
    lobes = np.split(np.arange(len(mean)), np.flatnonzero(np.diff(np.sign(mean))) + 1)
    crests = [int(lobe[size[lobe].argmax()]) for lobe in lobes]
    return max(crests, key=lambda at: (excess[at] * like_light[at], size[at]))


def _time_of(sample: float, widths: Floats, trigger_cells: NDArray[np.uint16]) -> float:
    """When a sample is taken on average, rounded to read well."""
    elapsed = np.append(0, np.cumsum(np.tile(widths, 2)))
    times = np.interp(trigger_cells + np.float64(sample), np.arange(len(elapsed)), elapsed)
    decimals = max(0, -math.floor(math.log10(widths.mean())))
    return round(float((times - elapsed[trigger_cells]).mean()), decimals)


def propose_gate(
    waveforms: Callable[[], Iterator[Waveforms]], widths: Floats
) -> tuple[Gate, Polarity | None]:
    """The gate around the pulse, and its polarity; None if it could be noise."""
    cell_ns = float(widths.mean())
    mean = mean_waveform(islice(waveforms(), _BLOCKS_AVERAGED))
    variance = sample_variance(waveforms())
    smooth = _smoothed(mean, cell_ns)
    smooth -= _resting_level(smooth)
    # The quietest half: a long tail or an undershoot may fill the rest.
    noise = 1.4826 * min(
        float(np.median(np.abs(part - np.median(part)))) for part in np.array_split(smooth, 2)
    )
    peak = _peak(smooth, _smoothed(variance, cell_ns), noise)
    pulse = smooth * np.sign(smooth[peak])
    outside = np.flatnonzero(pulse <= max(_FOOT * pulse[peak], min(noise, pulse[peak] / 4)))
    start = int(outside[outside < peak].max(initial=0))
    stop = min(int(outside[outside > peak].min(initial=len(pulse))), start + int(_LONGEST * CELLS))
    margin = _MARGIN * (stop - start) + _MARGIN_NS / cell_ns
    first = max(start - margin, 0) + EDGE_SAMPLES
    last = min(stop + margin, len(pulse)) + EDGE_SAMPLES
    cells = next(waveforms()).trigger_cell
    gate = _time_of(first, widths, cells), _time_of(last, widths, cells)
    if pulse[peak] <= _SIGNIFICANCE * noise or pulse[peak] < 1e-6:
        return gate, None
    return gate, "negative" if smooth[peak] < 0 else "positive"


def _resting_level(smooth: Floats) -> float:
    """The level before the pulse, or the median of the record if the pulse comes too early."""
    departure = np.abs(smooth - np.median(smooth[: CELLS // 16]))
    onset = int((departure >= departure.max() / 2).argmax())
    return float(np.median(smooth[:onset] if onset >= CELLS // 8 else smooth))
