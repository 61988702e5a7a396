"""DRS4 waveform files to charges: the time calibration, the gate, and the warnings."""

from typing import IO

import numpy as np

from pecal._models import Charges, FileFormatError, Flag, Polarity, validated
from pecal.files._reading import Content, Options, doubt, note
from pecal.files._recording import Channel, Recording
from pecal.files._table import Floats
from pecal.waveforms._internal import CELLS, Gate, Integrator, propose_gate

NO_PULSE = "drs4_no_pulse"
_PLAUSIBLE_WIDTH_NS = (1e-4, 100.0)
_DEFAULT_WIDTH_NS = 1 / 5.12


def _usable(widths: Floats) -> Floats:
    low, high = _PLAUSIBLE_WIDTH_NS
    return widths[(widths > low) & (widths < high)]


def _cell_widths(recording: Recording, channel: Channel) -> tuple[Floats, bool, list[Flag]]:
    """The widths to use, and whether they are truly in ns."""
    usable = _usable(channel.widths)
    if usable.size == CELLS:
        return channel.widths, True, []
    problem = f"the time calibration is broken: {CELLS - usable.size} cell widths are not positive"
    if not usable.size:
        same_board = [other.widths for other in recording.channels if other.board == channel.board]
        usable = _usable(np.concatenate(same_board))
    width = float(usable.mean()) if usable.size else _DEFAULT_WIDTH_NS
    remedy = (
        f"Every cell was taken as {width:.3f} ns, so charges and the gain are approximate"
        if usable.size
        else f"The sampling rate is unknown and was taken as {1 / width:g} GS/s, so charges have "
        "no unit"
    )
    flag = note("drs4_time_calibration", f"{problem}. {remedy}. Calibrate the timing in DRSOsc")
    return np.full(CELLS, width), bool(usable.size), [flag]


def _gate(
    recording: Recording, channel: Channel, widths: Floats, options: Options
) -> tuple[Gate, Polarity | None, list[Flag]]:
    """The gate to use, and the polarity if the mean waveform has its pulse there."""
    if options.is_dark:
        if options.gate is None:
            raise FileFormatError("a dark run of waveforms needs the lit run's --gate")
        return options.gate, None, []
    (start, stop), polarity = propose_gate(lambda: recording.waveforms(channel), widths)
    gate = options.gate or (start, stop)
    if polarity is None and options.gate is None:
        message = "the mean waveform shows no pulse, so the gate is a guess. Give --gate"
        return gate, None, [doubt(NO_PULSE, message)]
    if polarity is not None and (gate[1] <= start or stop <= gate[0]):
        message = f"the mean waveform has its pulse at {start:g}:{stop:g} ns, outside the gate"
        return gate, None, [note("drs4_pulse_outside_gate", message)]
    return gate, polarity, []


def read(stream: IO[bytes], options: Options) -> Content:
    recording = Recording(stream)
    channel = recording.select(options.board, options.channel)
    widths, is_timed, flags = _cell_widths(recording, channel)
    if recording.leftover_bytes:
        message = f"the last event is truncated and was left out; {recording.events:,} are complete"
        flags.append(note("drs4_truncated", message))
    gate, polarity, doubts = _gate(recording, channel, widths, options)
    integrator = Integrator(widths, gate)
    blocks = [integrator.integrate(waveforms) for waveforms in recording.waveforms(channel)]
    charges, baselines, clipped = map(np.concatenate, zip(*blocks, strict=True))
    fields = {"polarity": polarity, "unit": "pC" if is_timed else None, "clipped": clipped.sum()}
    detail = (
        f"board {channel.board}, channel {channel.number}, gate {gate[0]:g}:{gate[1]:g} ns, "
        f"baseline {np.median(baselines):.1f} mV, {clipped.sum():,} clipped"
    )
    spectrum = validated(Charges, fields | {"charges": charges})
    return Content(spectrum, flags + doubts, detail, gate, gate[1] - gate[0] if is_timed else None)
