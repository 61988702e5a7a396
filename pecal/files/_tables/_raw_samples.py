"""Telling one waveform after another, in a single column, from one charge after another."""

import numpy as np

from pecal._models import Floats
from pecal.waveforms._internal import MIN_SAMPLES

IF_WAVEFORMS = "If each row is a waveform, give --sample-ns"
IF_SAMPLES = "If these are the samples of waveforms, give --sample-ns and --record-length"
LIKE_SAMPLES = (
    f"rises and falls in pulses, which the charges of separate events do not. {IF_SAMPLES}"
)

_VALUES_USED = 400_000
_ROWS_USED = 2000
_FOLLOWS = 0.5  # as a correlation
_STRETCHES = 12
_FEWEST_VALUES = 512  # fewer would be one waveform at most, and not a run
_NEARLY_AS_HIGH = 0.7
_CRESTS = 12, 200
_RECORD_LENGTHS = 32, 8192


def looks_like_samples(values: Floats) -> bool:
    values = values[:_VALUES_USED]
    # A buffer that was read twice repeats its charges exactly.
    distinct = values[np.append(True, np.diff(values) != 0)]
    if len(distinct) < _FEWEST_VALUES:
        return False
    return (_is_smooth(distinct) and _has_flanks(distinct)) or _has_period(values)


def are_neighbouring_samples(columns: list[Floats]) -> bool:
    """Whether the column that varies most follows its neighbours far more than it does others."""
    if len(columns) < MIN_SAMPLES:
        return False
    some = np.nan_to_num(np.array([column[:_ROWS_USED] for column in columns]).clip(-1e30, 1e30))
    some -= some.mean(axis=1, keepdims=True)
    some -= np.median(some, axis=0)
    sizes = np.sqrt((some**2).sum(axis=1))
    peak = int(sizes.argmax())
    likeness = some @ some[peak] / np.maximum(sizes * sizes[peak], 1e-300)
    neighbours = [likeness[at] for at in (peak - 1, peak + 1) if 0 <= at < len(columns)]
    return bool(min(neighbours) > _FOLLOWS > np.median(likeness) + 0.2)


def _upright(departures: Floats) -> Floats:
    return departures if departures.max() >= -departures.min() else -departures


def _is_smooth(values: Floats) -> bool:
    """Whether neighbours differ less than distant values do."""
    far = max(16, len(values) // 100)
    near_step, far_step = (np.mean((values[rows:] - values[:-rows]) ** 2) for rows in (1, far))
    return bool(near_step < (1 - max(0.03, 6 / np.sqrt(len(values)))) * far_step)


def _has_flanks(values: Floats) -> bool:
    """Whether the highest values, all through the run, have high neighbours.

    That sets pulses apart from a drift, a step or light that flickers.
    """
    rows = values[: len(values) // _STRETCHES * _STRETCHES].reshape(_STRETCHES, -1)
    rows = _upright(rows - np.median(rows, axis=1, keepdims=True))
    each, crests = np.arange(_STRETCHES), rows[:, 1:-1].argmax(axis=1) + 1
    heights = rows[each, crests]
    flanks = np.maximum(rows[each, crests - 1], rows[each, crests + 1])
    higher = np.argsort(heights)[_STRETCHES // 2 :]
    return bool(np.mean(flanks[higher] > _NEARLY_AS_HIGH * heights[higher]) > 0.6)


def _has_period(values: Floats) -> bool:
    """Pulses as short as one sample still come at one place in each record."""
    count = int(np.clip(len(values) // 1000, *_CRESTS))
    crests = np.argpartition(_upright(values - np.median(values)), -count)[-count:]
    gaps = np.diff(np.sort(crests))
    shortest, longest = _RECORD_LENGTHS
    gaps = gaps[gaps >= shortest]
    if len(gaps) < _CRESTS[0] - 2:
        return False
    lengths = np.arange(shortest, min(gaps.min() * 2, longest) + 1)
    return bool(np.cos(2 * np.pi * gaps[:, None] / lengths).mean(axis=0).max() > 0.9)
