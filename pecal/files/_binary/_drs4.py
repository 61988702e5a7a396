"""DRS4 waveform files to charges: the time calibration, and the faults of the chip."""

from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pecal._models import FileFormatError, Flag, Floats
from pecal.files._binary._drs4_layout import CELLS, Channel, Events, Recording
from pecal.files._channels import ChannelName, Channels, Selection
from pecal.files._integration import (
    check_stated,
    content_of_run,
    integrated_together,
    new_integrator,
    truncated,
)
from pecal.files._reading import Content, Options, note
from pecal.waveforms._internal import NO_PULSE, PULSE_OUTSIDE_GATE, Block, Timing

_PLAUSIBLE_WIDTH_NS = (1e-4, 100.0)
_DEFAULT_WIDTH_NS = 1 / 5.12
_FULL_SCALE = 65535
_MV_PER_STEP = 1000 / _FULL_SCALE
_CLIPPED_AT = (6, 65528)
_WRAPPED_ABOVE, _WRAPS_FROM_BELOW = 63000, 8192
_EDGE_SAMPLES = 5  # the first and last samples of a record often spike
_SPIKE_STEPS = (round(12 / _MV_PER_STEP), round(25 / _MV_PER_STEP))
_QUIET_STEPS = 3 / _MV_PER_STEP
_SPIKE_CELL_NS = 0.6  # with wider cells, a real pulse can be as short as a spike
_OWN_CODES = (NO_PULSE, PULSE_OUTSIDE_GATE, "truncated")


def _usable(widths: Floats) -> Floats:
    low, high = _PLAUSIBLE_WIDTH_NS
    return widths[(widths > low) & (widths < high)]


def _cell_widths(
    recording: Recording, channel: Channel, sample_ns: float | None
) -> tuple[Floats, bool, list[Flag]]:
    """The widths to use, and whether they are truly in ns."""
    usable = _usable(channel.widths)
    if usable.size == CELLS:
        check_stated("sample-ns", sample_ns, float(usable.mean()), tolerance=0.05)
        return channel.widths, True, []
    problem = f"the time calibration is broken: {CELLS - usable.size} cell widths are not positive"
    if not usable.size:
        same_board = [other.widths for other in recording.channels if other.board == channel.board]
        usable = _usable(np.concatenate(same_board))
    is_timed = bool(sample_ns or usable.size)
    width = sample_ns or (float(usable.mean()) if usable.size else _DEFAULT_WIDTH_NS)
    remedy = (
        f"Every cell was taken as {width:.3f} ns, so charges and the gain are approximate"
        if is_timed
        else f"The sampling rate is unknown and was taken as {1 / width:g} GS/s, so charges have "
        "no unit unless you give --sample-ns"
    )
    flag = note("drs4_time_calibration", f"{problem}. {remedy}. Calibrate the timing in DRSOsc")
    return np.full(CELLS, width), is_timed, [flag]


def _timing(widths: Floats) -> Timing:
    """A time axis for each trigger cell."""
    elapsed = np.append(0, np.cumsum(np.tile(widths, 2))).astype(np.float32)
    return Timing(sliding_window_view(elapsed, CELLS)[:CELLS] - elapsed[:CELLS, None])


def _unwrapped(raw: NDArray[np.uint16]) -> NDArray[Any]:
    """A voltage just under the range is stored as one just under its top. Put those back."""
    if raw.max() < _WRAPPED_ABOVE:
        return raw
    samples = raw.astype(np.int32)
    rows = np.flatnonzero(raw.max(axis=1) >= _WRAPPED_ABOVE)
    high = raw[rows] >= _WRAPPED_ABOVE
    first_low = high.argmin(axis=1)[:, None]
    before = np.maximum.accumulate(np.where(high, first_low, np.arange(CELLS)), axis=1)
    wrapped = high & (np.take_along_axis(raw[rows], before, axis=1) < _WRAPS_FROM_BELOW)
    samples[rows] -= wrapped * (_FULL_SCALE + 1)
    return samples


def _remove_spikes(raw: NDArray[np.uint16]) -> None:
    """Flatten the chip's spikes: one or two cells that jump off a flat stretch and back."""
    jumps = (raw[:, 2:-3] - raw[:, 1:-4]).view(np.int16)
    np.abs(jumps, out=jumps)
    if jumps.max() <= _SPIKE_STEPS[0]:
        return
    events, cells = np.divmod(np.flatnonzero(jumps > _SPIKE_STEPS[0]), jumps.shape[1])
    near = raw[events[:, None], cells[:, None] + np.arange(6)].astype(np.int32)
    sizes = np.abs(near - near[:, 1, None])
    is_flat, is_raised = sizes < _QUIET_STEPS, (sizes > _SPIKE_STEPS[0]) & (sizes < _SPIKE_STEPS[1])
    starts = is_flat[:, 0] & is_raised[:, 2] & is_flat[:, 4]
    single, double = starts & is_flat[:, 3], starts & is_raised[:, 3] & is_flat[:, 5]
    level = (near[:, 0] + near[:, 1] + near[:, 4]) // 3
    for found, cell in ((single | double, 2), (double, 3)):
        raw[events[found], cells[found] + cell] = level[found]


class _Integration:
    def __init__(self, recording: Recording, channel: Channel, options: Options) -> None:
        self._recording, self._channel, self._options = recording, channel, options
        widths, self._is_timed, self._flags = _cell_widths(recording, channel, options.sample_ns)
        if recording.leftover_bytes:
            self._flags.append(truncated(recording.events))
        step = _MV_PER_STEP if self._is_timed else None
        self._integrator = new_integrator(options, mv_per_count=step, full_scale=_CLIPPED_AT)
        self._timing, self._centre_mv = _timing(widths), 0

    def add(self, block: Events) -> None:
        raw, trigger_cells, self._centre_mv = self._recording.waveforms(block, self._channel)
        edge = _EDGE_SAMPLES
        raw[:, :edge], raw[:, -edge:] = raw[:, edge : 2 * edge], raw[:, -2 * edge : -edge]
        if self._timing.step_ns < _SPIKE_CELL_NS:
            _remove_spikes(raw[:, : (self._integrator.samples_used or CELLS) + edge])
        rows = trigger_cells.astype(np.intp)
        self._integrator.add_block(Block(_unwrapped(raw), self._timing, rows))

    def content(self) -> Content:
        options, channel = self._options, self._channel
        run = self._integrator.finish(led_off=options.is_dark)
        baseline = f"{run.baseline * _MV_PER_STEP - 500 + self._centre_mv:.1f} mV"
        where = f"board {channel.board}, channel {channel.number}"
        content = content_of_run(
            run, options, where, baseline, self._flags, is_timed=self._is_timed
        )
        # Scripts know these codes by the board's prefix.
        flags = [
            flag.model_copy(update={"code": f"drs4_{flag.code}"})
            if flag.code in _OWN_CODES
            else flag
            for flag in content.flags
        ]
        return replace(content, flags=flags)


def _recording(stream: IO[bytes], options: Options) -> Recording:
    recording = Recording(stream)
    check_stated("record-length", options.record_length, CELLS)
    if options.mv_per_count is not None:
        raise FileFormatError("--mv-per-count does not apply to DRS4 waveforms")
    return recording


def read(stream: IO[bytes], options: Options) -> Content:
    recording = _recording(stream, options)
    integration = _Integration(recording, recording.select(options.board, options.channel), options)
    for block in recording.blocks(lambda share: None):
        integration.add(block)
    return integration.content()


def read_channels(stream: IO[bytes], options: Options, selection: Selection) -> Channels:
    recording = _recording(stream, options)
    found = [channel for channel in recording.channels if options.board in (None, channel.board)]
    found = found or [recording.select(options.board, None)]
    is_one_board = found[0].board == found[-1].board
    channels: dict[ChannelName, Channel] = {
        each.number if is_one_board else f"{each.board}/{each.number}": each for each in found
    }
    return integrated_together(
        channels,
        options,
        selection,
        lambda name, own: _Integration(recording, channels[name], own),
        recording.blocks(selection.progress),
    )
