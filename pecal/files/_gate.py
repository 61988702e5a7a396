"""A charge gate from the mean waveform."""

import math

import numpy as np

from pecal._spectra import Polarity
from pecal.files._reading import Gate
from pecal.files._table import Floats
from pecal.files._waveforms import CELLS, EDGE_SAMPLES

_SMOOTHING_NS = 3.0
_SIGNIFICANCE = 6.0
_FOOT = 0.02
_MARGIN = 0.1
_MARGIN_NS = 1.0
_LONGEST = 0.7


def propose_gate(mean: Floats, cell_ns: float) -> tuple[Gate, Polarity | None]:
    """The gate around the largest pulse, and its polarity; None if it could be noise."""
    reach = min(max(round(_SMOOTHING_NS / cell_ns / 2), 1), 16)
    inner = np.pad(mean[EDGE_SAMPLES:-EDGE_SAMPLES], reach, mode="reflect")
    smooth = np.convolve(inner, np.full(2 * reach + 1, 1 / (2 * reach + 1)), mode="valid")
    smooth -= _resting_level(smooth)
    peak = int(np.abs(smooth).argmax())
    pulse = smooth * np.sign(smooth[peak])
    # The quietest half: a long tail or an undershoot may fill the rest.
    noise = min(
        float(np.median(np.abs(part - np.median(part)))) for part in np.array_split(pulse, 2)
    )
    noise *= 1.4826
    outside = np.flatnonzero(pulse <= max(_FOOT * pulse[peak], min(noise, pulse[peak] / 4)))
    start = int(outside[outside < peak].max(initial=0))
    stop = min(int(outside[outside > peak].min(initial=len(pulse))), start + int(_LONGEST * CELLS))
    margin = _MARGIN * (stop - start) + _MARGIN_NS / cell_ns
    first = max(start - margin, 0) + EDGE_SAMPLES
    last = min(stop + margin, len(pulse)) + EDGE_SAMPLES
    decimals = max(0, -math.floor(math.log10(cell_ns)))
    gate = round(first * cell_ns, decimals), round(last * cell_ns, decimals)
    if pulse[peak] <= _SIGNIFICANCE * noise or pulse[peak] < 1e-6:
        return gate, None
    return gate, "negative" if smooth[peak] < 0 else "positive"


def _resting_level(smooth: Floats) -> float:
    """The level before the pulse, or the median of the record if the pulse comes too early."""
    departure = np.abs(smooth - np.median(smooth[: CELLS // 16]))
    onset = int((departure >= departure.max() / 2).argmax())
    return float(np.median(smooth[:onset] if onset >= CELLS // 8 else smooth))
