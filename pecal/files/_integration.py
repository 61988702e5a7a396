"""The way from any reader's waveforms, through `pecal.waveforms`, to a file's content."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import MAX_CHARGES, FileFormatError, Flag
from pecal.files._reading import Content, Options, note
from pecal.waveforms import Integrator, Run
from pecal.waveforms._internal import MAX_SAMPLES, MIN_SAMPLES, Gate

ASK_SAMPLE_NS = "the time between samples in ns with --sample-ns"
_BLOCK_BYTES = 1 << 21


def rows_at_once(row_bytes: int) -> int:
    return max(1, _BLOCK_BYTES // max(row_bytes, 1))


def check_size(events: int, samples: int) -> None:
    if events > MAX_CHARGES:
        raise FileFormatError(f"has more than the limit of {MAX_CHARGES:,} events. Split it")
    if not MIN_SAMPLES <= samples <= MAX_SAMPLES:
        raise FileFormatError(
            f"has {samples:,} samples an event, outside the limits of {MIN_SAMPLES} to "
            f"{MAX_SAMPLES:,}. Each row must be one waveform"
        )


def check_stated(option: str, stated: float | None, found: float, tolerance: float = 0.0) -> None:
    if stated is not None and abs(stated - found) > tolerance * found:
        raise FileFormatError(f"--{option} is {stated:g}, but the file says {found:.5g}")


def record_length_of(options: Options) -> int:
    if options.record_length is None:
        also = "" if options.sample_ns else f", and {ASK_SAMPLE_NS}"
        raise FileFormatError(
            f"does not say how long an event is. Give its samples with --record-length{also}"
        )
    return options.record_length


def gate_of(options: Options) -> Gate | None:
    if options.is_dark and options.gate is None:
        raise FileFormatError("a dark run of waveforms needs the lit run's --gate")
    return options.gate


def truncated(events: int) -> Flag:
    return note(
        "truncated", f"the last event is truncated and was left out; {events:,} are complete"
    )


def in_records(
    pieces: Iterable[NDArray[Any]], length: int, flags: list[Flag]
) -> Iterator[NDArray[Any]]:
    """Samples that follow each other, as rows. A remainder is reported in `flags`."""
    rest, events = np.empty(0), 0
    for piece in pieces:
        samples = np.concatenate([rest, piece]) if rest.size else piece
        whole = len(samples) // length
        rest, events = samples[whole * length :], events + whole
        yield samples[: whole * length].reshape(whole, length)
    if rest.size:
        flags.append(truncated(events))


def integrated(
    blocks: Iterable[NDArray[Any]], options: Options, where: str, flags: list[Flag]
) -> Content:
    """`flags` may grow while the blocks are read."""
    if options.sample_ns is None:
        raise FileFormatError(f"holds waveforms, but not their sampling time. Give {ASK_SAMPLE_NS}")
    integrator = Integrator(
        options.sample_ns,
        gate=gate_of(options),
        mv_per_count=options.mv_per_count,
        dark_gates=options.dark_gates,
    )
    length = 0
    for block in blocks:
        if len(block):
            length = block.shape[1]
            check_size(len(block), length)
            check_stated("record-length", options.record_length, length)
            integrator.add(block)
    if not length:
        raise FileFormatError("has not one complete event")
    run = integrator.finish()
    parts = (where, f"{length:,} samples of {options.sample_ns:g} ns")
    return content_of_run(
        run, options, ", ".join(filter(None, parts)), f"{run.baseline:.5g}", flags
    )


def content_of_run(
    run: Run,
    options: Options,
    where: str,
    baseline: str,
    flags: list[Flag],
    *,
    is_timed: bool = True,
) -> Content:
    parts = [
        f"{where}, gate {run.gate[0]:g}:{run.gate[1]:g} ns, baseline {baseline}",
        f"{run.signal.clipped:,} clipped",
    ]
    if options.is_dark:
        return Content(
            run.signal.model_copy(update={"polarity": None}), flags, ", ".join(parts), run
        )
    if run.dark is not None:
        parts.append(f"{run.dark.total:,} dark gates before the light")
    if run.dark_rate_hz is not None and is_timed:
        parts.append(f"dark rate {run.dark_rate_hz:,.0f} +- {run.dark_rate_sigma_hz:,.0f} Hz")
    return Content(run.signal, flags + run.flags, ", ".join(parts), run, is_timed)
