"""The way from any reader's waveforms, through `pecal.waveforms`, to a file's content."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from pecal._models import MAX_CHARGES, FileFormatError, Flag, InputError
from pecal.files._channels import ChannelName, Channels, Selection
from pecal.files._reading import Content, Options, note
from pecal.waveforms import Run
from pecal.waveforms._internal import MAX_SAMPLES, MIN_SAMPLES, BlockIntegrator

ASK_SAMPLE_NS = "the time between samples in ns with --sample-ns"
_BLOCK_BYTES = 1 << 21  # for each channel
_MOST_BLOCK_BYTES = 1 << 26
_MAX_THREADS = 4  # more would only wait for the interpreter

_Name = TypeVar("_Name", bound=ChannelName)
_Block = TypeVar("_Block", contravariant=True)


def rows_at_once(row_bytes: int, channels: int = 1) -> int:
    return max(1, min(_BLOCK_BYTES * channels, _MOST_BLOCK_BYTES) // max(row_bytes, 1))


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


def new_integrator(options: Options, **digitiser: Any) -> BlockIntegrator:
    """`digitiser` holds what the file says in place of the options."""
    if options.is_dark and options.gate is None:
        raise FileFormatError("a dark run of waveforms needs the lit run's --gate")
    names = "sample_ns", "gate", "mv_per_count", "dark_gates", "pulse_threshold", "spe_charge"
    integrator = BlockIntegrator(**{name: getattr(options, name) for name in names} | digitiser)
    if options.lit is not None:
        integrator.follow(options.lit)
    return integrator


class Integration(Protocol[_Block]):
    """One channel's waveforms on their way to its content."""

    def add(self, block: _Block) -> None: ...

    def content(self) -> Content: ...


def integrated_together(
    names: Iterable[_Name],
    options: Options,
    selection: Selection,
    begin: Callable[[_Name, Options], Integration[_Block]],
    blocks: Iterable[_Block],
) -> Channels:
    """Each block goes to every channel, on all cores. A channel that fails drops out."""
    states: dict[_Name, Any] = dict.fromkeys(selection.among(names))

    def step(work: Callable[[_Name], Any]) -> None:
        def attempt(name: _Name) -> None:
            try:
                states[name] = work(name) or states[name]
            except InputError as error:
                states[name] = error

        list(pool.map(attempt, [n for n in states if not isinstance(states[n], InputError)]))

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
        step(lambda name: begin(name, selection.options_for(name, options)))
        for block in blocks if states else ():
            step(lambda name: states[name].add(block))  # noqa: B023 - used at once
        step(lambda name: states[name].content())
    return {selection.full_name(name): state for name, state in states.items()}


class EvenSamples:
    """Waveforms whose time between samples the user states. `flags` may grow while they are read.

    With `channel`, each block is events by channels by samples.
    """

    def __init__(
        self, options: Options, where: str, flags: list[Flag], channel: int | None = None
    ) -> None:
        check_timed(options)
        self._options, self._where, self._flags, self._channel = options, where, flags, channel
        self._integrator, self._length = new_integrator(options), 0

    def add(self, block: NDArray[Any]) -> None:
        if len(block):
            self._length = block.shape[-1]
            check_size(len(block), self._length)
            check_stated("record-length", self._options.record_length, self._length)
            self._integrator.add(block if self._channel is None else block[:, self._channel])

    def content(self) -> Content:
        if not self._length:
            raise FileFormatError("has not one complete event")
        options = self._options
        run = self._integrator.finish(led_off=options.is_dark)
        parts = (
            self._where,
            "" if self._channel is None else f"channel {self._channel}",
            f"{self._length:,} samples of {options.sample_ns:g} ns",
        )
        where = ", ".join(filter(None, parts))
        return content_of_run(run, options, where, f"{run.baseline:.5g}", self._flags)


def check_timed(options: Options) -> None:
    if options.sample_ns is None:
        raise FileFormatError(f"holds waveforms, but not their sampling time. Give {ASK_SAMPLE_NS}")


def integrated(
    blocks: Iterable[NDArray[Any]],
    options: Options,
    where: str,
    flags: list[Flag],
    channel: int | None = None,
) -> Content:
    integration = EvenSamples(options, where, flags, channel)
    for block in blocks:
        integration.add(block)
    return integration.content()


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
    if run.dark is not None:
        parts.append(f"{run.dark.total:,} dark gates before the light")
    if run.dark_rate_hz is not None and is_timed:
        parts.append(f"dark rate {run.dark_rate_hz:,.0f} +- {run.dark_rate_sigma_hz:,.0f} Hz")
    return Content(run.signal, flags + run.flags, ", ".join(parts), run, is_timed)
