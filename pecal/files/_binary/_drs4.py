"""DRS4 waveform files to charges: the time calibration, and the faults of the chip."""

from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pecal._models import FileFormatError, Flag, Floats
from pecal.files._binary._drs4_layout import CELLS, Channel, Recording
from pecal.files._integration import check_stated, content_of_run, gate_of, truncated
from pecal.files._reading import Content, Options, note
from pecal.waveforms._internal import NO_PULSE, PULSE_OUTSIDE_GATE, Block, BlockIntegrator, Timing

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


def read(stream: IO[bytes], options: Options) -> Content:
    recording = Recording(stream)
    channel = recording.select(options.board, options.channel)
    check_stated("record-length", options.record_length, CELLS)
    if options.mv_per_count is not None:
        raise FileFormatError("--mv-per-count does not apply to DRS4 waveforms")
    widths, is_timed, flags = _cell_widths(recording, channel, options.sample_ns)
    if recording.leftover_bytes:
        flags.append(truncated(recording.events))
    integrator = BlockIntegrator(
        gate=gate_of(options),
        mv_per_count=_MV_PER_STEP if is_timed else None,
        full_scale=_CLIPPED_AT,
        dark_gates=options.dark_gates,
    )
    timing, edge, centre_mv = _timing(widths), _EDGE_SAMPLES, 0
    for raw, trigger_cells, centres_mv in recording.waveforms(channel):
        raw[:, :edge], raw[:, -edge:] = raw[:, edge : 2 * edge], raw[:, -2 * edge : -edge]
        if timing.step_ns < _SPIKE_CELL_NS:
            _remove_spikes(raw[:, : (integrator.samples_used or CELLS) + edge])
        integrator.add_block(Block(_unwrapped(raw), timing, trigger_cells.astype(np.intp)))
        centre_mv = int(centres_mv[0])
    run = integrator.finish()
    baseline = f"{run.baseline * _MV_PER_STEP - 500 + centre_mv:.1f} mV"
    where = f"board {channel.board}, channel {channel.number}"
    content = content_of_run(run, options, where, baseline, flags, is_timed=is_timed)
    # These codes were the board's own before other digitisers had them.
    flags = [
        flag.model_copy(update={"code": f"drs4_{flag.code}"}) if flag.code in _OWN_CODES else flag
        for flag in content.flags
    ]
    return replace(content, flags=flags)
