"""Telling one waveform after another, in a single column, from one charge after another."""

import numpy as np

from pecal.files._table import Floats

IF_WAVEFORMS = "If each row is a waveform, give --sample-ns"
IF_SAMPLES = "If these are the samples of waveforms, give --sample-ns and --record-length"
LIKE_SAMPLES = (
    f"rises and falls in pulses, which the charges of separate events do not. {IF_SAMPLES}"
)

_VALUES_USED = 400_000
_FAR_ROWS = (97, 211, 401)
_NEARLY_AS_HIGH = 0.3
_CRESTS = 12, 200
_SHORTEST_RECORD = 32


def looks_like_samples(values: Floats) -> bool:
    values = values[:_VALUES_USED]
    departures = values - np.median(values)
    if -departures.min() > departures.max():
        departures = -departures
    return _has_flanks(departures) or _has_period(departures)


def _crests(departures: Floats) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
    count = int(np.clip(len(departures) // 1000, *_CRESTS))
    highest = np.argpartition(departures, -count)[-count:]
    return np.sort(highest[departures[highest] > 0])


def _has_flanks(departures: Floats) -> bool:
    """The highest samples have high neighbours. In a drift or a step, distant rows are high too."""
    # A buffer that was read twice repeats its charges exactly.
    departures = departures[np.append(True, np.diff(departures) != 0)]
    if len(departures) < 2 * _FAR_ROWS[-1] or not (crests := _crests(departures)).size:
        return False

    def share_at(rows: int) -> float:
        sides = (departures.take(crests + step, mode="wrap") for step in (-rows, rows))
        return float(np.median(np.maximum(*sides) / departures[crests]))

    near = share_at(1)
    return near > 2 * _NEARLY_AS_HIGH and near - min(map(share_at, _FAR_ROWS)) > _NEARLY_AS_HIGH


def _has_period(departures: Floats) -> bool:
    """Pulses as short as one sample still come at one place in each record."""
    if len(departures) < _CRESTS[0] * _SHORTEST_RECORD:
        return False
    gaps = np.diff(_crests(departures))
    gaps = gaps[gaps >= _SHORTEST_RECORD]
    if len(gaps) < _CRESTS[0] - 2:
        return False
    lengths = np.arange(_SHORTEST_RECORD, min(gaps.min() * 2, 8192) + 1)
    alike = np.cos(2 * np.pi * gaps[:, None] / lengths).mean(axis=0)
    return bool(alike.max() > 0.9)
