"""DRS4 waveforms to one charge each."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pecal._models import FileFormatError

CELLS = 1024
EDGE_SAMPLES = 5  # the first and last samples of a record often spike

_FULL_SCALE = 65535
_MV_PER_STEP = 1000 / _FULL_SCALE
_LOAD_OHM = 50.0
_CLIPPED_BELOW, _CLIPPED_ABOVE = 6, 65528
_WRAPPED_ABOVE, _WRAPS_FROM_BELOW = 63000, 8192

_EVENTS_FOR_VARIANCE = 500
_BLOCK_SAMPLES = 16
_MIN_BLOCKS, _ENOUGH_BLOCKS, _MAX_BLOCKS = 2, 8, 32
_OUTLIER_DEVIATIONS = 4.5  # median deviations: three standard ones

_SPIKE_STEPS = (12 / _MV_PER_STEP, 25 / _MV_PER_STEP)
_QUIET_STEPS = 3 / _MV_PER_STEP
_SPIKE_CELL_NS = 0.6  # with wider cells, a real pulse can be as short as a spike

Gate = tuple[float, float]
Floats = NDArray[np.float64]
Samples = NDArray[np.float32]


class Waveforms(NamedTuple):
    raw: NDArray[np.uint16]
    trigger_cell: NDArray[np.uint16]
    centre_mv: NDArray[np.int16]


class Integrals(NamedTuple):
    charge_pc: Floats
    baseline_mv: Floats
    clipped: NDArray[np.bool_]


def _unwrapped(raw: NDArray[np.uint16]) -> Samples:
    """A voltage just under the range is stored as one just under its top. Put those back."""
    samples = raw.astype(np.float32)
    if raw.max() >= _WRAPPED_ABOVE:
        rows = np.flatnonzero(raw.max(axis=1) >= _WRAPPED_ABOVE)
        high = raw[rows] >= _WRAPPED_ABOVE
        first_low = high.argmin(axis=1)[:, None]
        before = np.maximum.accumulate(np.where(high, first_low, np.arange(raw.shape[1])), axis=1)
        wrapped = high & (np.take_along_axis(raw[rows], before, axis=1) < _WRAPS_FROM_BELOW)
        samples[rows] -= wrapped * np.float32(_FULL_SCALE + 1)
    return samples


def mean_waveform(blocks: Iterable[Waveforms]) -> Floats:
    """In mV, apart from a constant."""
    total, events = np.zeros(CELLS), 0
    for block in blocks:
        samples = _unwrapped(block.raw)
        samples -= samples[0, CELLS // 2]  # keeps the sum within the digits of float32
        total += samples.sum(axis=0)
        events += len(samples)
    return total * _MV_PER_STEP / events


def sample_variance(blocks: Iterable[Waveforms]) -> Floats:
    """Of each sample over the first events, in mV squared; 0 where the events are too few."""
    parts: list[Samples] = []
    for block in blocks:
        parts.append(_unwrapped(block.raw))
        if sum(map(len, parts)) >= _EVENTS_FOR_VARIANCE:
            samples = np.vstack(parts)
            samples -= _middle(samples[:, EDGE_SAMPLES::_BLOCK_SAMPLES])
            samples -= samples.mean(axis=0)
            squares: Floats = np.einsum("ij,ij->j", samples, samples).astype(np.float64)
            return squares * _MV_PER_STEP**2 / len(samples)
    return np.zeros(CELLS)


class Integrator:
    """Integrates every event over one gate, which is fixed in time after the first sample."""

    def __init__(self, widths: Floats, gate: Gate) -> None:
        start, stop = gate
        elapsed = np.concatenate(([0.0], np.cumsum(np.tile(widths, 3))))
        length = elapsed[CELLS] - widths.mean()
        if stop > elapsed[CELLS] + 1:
            raise FileFormatError(
                f"the gate {start:g}:{stop:g} ns ends after the waveform, which is "
                f"{length:.0f} ns long"
            )
        # Each sample stands for the time up to halfway to its neighbours: the trapezoidal rule.
        halfway = (elapsed[:-1] + elapsed[1:]) / 2
        origins, cells = elapsed[CELLS : 2 * CELLS], np.arange(CELLS, 2 * CELLS)
        first = min(int((np.searchsorted(halfway, origins + start) - cells).min()), CELLS - 1)
        last = min(int((np.searchsorted(halfway, origins + stop) - cells).max()) + 1, CELLS)
        borders = halfway[cells[:, None] + np.arange(first - 1, last)] - origins[:, None]
        self._weights_ns = np.diff(borders.clip(start, stop), axis=1).astype(np.float32)
        self._gate = slice(first, last)
        self._quiet = _baseline_spans(first, last)
        self._removes_spikes = widths.mean() < _SPIKE_CELL_NS

    def integrate(self, waveforms: Waveforms) -> Integrals:
        raw = waveforms.raw
        baseline = _baseline([_unwrapped(raw[:, span]) for span in self._quiet])
        gated = raw[:, self._gate]
        samples = _unwrapped(gated)
        clipped = (samples.min(axis=1) <= _CLIPPED_BELOW) | (gated.max(axis=1) >= _CLIPPED_ABOVE)
        samples -= baseline[:, None]
        if self._removes_spikes:
            _remove_spikes(samples)
        area = np.einsum("ij,ij->i", samples, self._weights_ns[waveforms.trigger_cell])
        return Integrals(
            area.astype(np.float64) * (_MV_PER_STEP / _LOAD_OHM),
            baseline.astype(np.float64) * _MV_PER_STEP - 500 + waveforms.centre_mv,
            clipped,
        )


def _baseline_spans(first: int, last: int) -> list[slice]:
    """The samples before the gate and, if those are too few, the last ones of the record."""
    end = CELLS - EDGE_SAMPLES
    before = min(max(first - EDGE_SAMPLES, 0) // _BLOCK_SAMPLES, _MAX_BLOCKS)
    after = min(max(end - last, 0) // _BLOCK_SAMPLES, _MAX_BLOCKS // 2)
    after = 0 if before >= _ENOUGH_BLOCKS else after
    if before + after < _MIN_BLOCKS:
        raise FileFormatError("the gate leaves no samples for the baseline. Give a shorter --gate")
    spans = slice(first - before * _BLOCK_SAMPLES, first), slice(end - after * _BLOCK_SAMPLES, end)
    return [span for span in spans if span.stop > span.start]


def _middle(values: Samples) -> Samples:
    """The median of each row. Sorting short rows is several times faster than numpy.median."""
    ordered, length = np.sort(values, axis=1), values.shape[1]
    return ((ordered[:, (length - 1) // 2] + ordered[:, length // 2]) / 2)[:, None]


def _baseline(spans: list[Samples]) -> Samples:
    """Each event's mean level, without the stretches that hold a pulse or a spike.

    The median of the samples would be as robust, but noisier and tied to the digitiser's steps.
    """
    samples = spans[0] if len(spans) == 1 else np.hstack(spans)
    averaging = np.full(_BLOCK_SAMPLES, 1 / _BLOCK_SAMPLES, dtype=np.float32)
    levels = (samples.reshape(-1, _BLOCK_SAMPLES) @ averaging).reshape(len(samples), -1)
    middle = _middle(levels)
    offsets = levels - middle
    distances = np.abs(offsets)
    kept = distances <= _OUTLIER_DEVIATIONS * _middle(distances)
    baseline: Samples = middle[:, 0] + (offsets * kept).sum(axis=1) / kept.sum(axis=1, dtype="f4")
    return baseline


def _remove_spikes(samples: Samples) -> None:
    """Flatten the chip's spikes: one or two cells that jump off a quiet baseline and back."""
    size = np.abs(samples)
    quiet = size < _QUIET_STEPS
    raised = (size > _SPIKE_STEPS[0]) & (size < _SPIKE_STEPS[1])
    rises = quiet[:, :-1] & raised[:, 1:]
    if rises.any():
        single = rises[:, :-1] & quiet[:, 2:]
        double = rises[:, :-2] & raised[:, 2:-1] & quiet[:, 3:]
        samples[:, 1:-1][single] = 0
        samples[:, 1:-2][double] = 0
        samples[:, 2:-1][double] = 0
