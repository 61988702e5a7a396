"""Waveforms in, in any portions, and a run out."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pecal._models import MAX_CHARGES, Floats, InputError, validated
from pecal.waveforms._gating import Gating
from pecal.waveforms._inputs import as_rows, check_values, checked_times
from pecal.waveforms._light import find_light
from pecal.waveforms._run import Run
from pecal.waveforms._settings import Settings
from pecal.waveforms._survey import Survey
from pecal.waveforms._timing import Block, Gate, Timing

_BLOCK_SAMPLES = 1 << 20  # smaller and larger ones both measured slower
_SURVEY_SAMPLES, _LONGEST_SURVEY = 1 << 20, 1 << 23
_SURVEY_EVENTS = (128, 2048)


class Integrator:
    """Turns waveforms into charges: `add` a run's events as they come, then `finish` it.

    The first run that shows light sets the gate, which then stays for all that follow.

    Args:
        sample_ns: The time between samples. Leave it out if `add` is given the times.
        gate: Start and stop in ns, `(280, 330)` or "280:330". Default: around the light.
        mv_per_count: With it the charges are in pC over 50 ohm, and without it in counts times ns.
        full_scale: The lowest and highest sample of the digitiser, to count clipped events.
            Default: inferred, where several pulses stop at one value.
        dark_gates: Whether to take a dark run from gates before the light.
        pulse_threshold: The height above which a dark pulse counts towards the dark rate: in mV,
            or in counts without `mv_per_count`.
        spe_charge: Instead, one photoelectron's mean charge, in the unit of the charges. A run
            without light needs one of the two for a dark rate, or an earlier run with light.
    """

    def __init__(
        self,
        sample_ns: float | None = None,
        *,
        gate: Gate | str | None = None,
        mv_per_count: float | None = None,
        full_scale: tuple[float, float] | None = None,
        dark_gates: bool = True,
        pulse_threshold: float | None = None,
        spe_charge: float | None = None,
    ) -> None:
        stated = {"sample_ns": sample_ns, "gate": gate, "mv_per_count": mv_per_count}
        of_dark = {"pulse_threshold": pulse_threshold, "spe_charge": spe_charge}
        self._settings: Settings = validated(
            Settings, {**stated, **of_dark, "full_scale": full_scale, "dark_gates": dark_gates}
        )
        self.reset()

    def reset(self) -> None:
        """Begin anew, for another tube: drop the events added so far, and a gate that was found."""
        self._gate: Gate | None = self._settings.gate
        self._photoelectron: float | None = None
        self.discard()

    def discard(self) -> None:
        """Drop the events added so far, as after a run that was broken off."""
        self._events = self._processed = self._length = self._survey_events = 0
        self._even: Timing | None = None
        self._small: list[tuple[NDArray[Any], Floats | None]] = []
        self._waiting: list[Block] = []
        self._gating: Gating | None = None

    @property
    def gate(self) -> Gate | None:
        """Start and stop in ns; None until it is given, or a finished run has shown light."""
        return self._gate

    def add(self, samples: ArrayLike, times_ns: ArrayLike | None = None) -> None:
        """Take further events: an array of events by samples, or the samples of one event.

        `times_ns` holds the time of each sample, for all events or in a row for each.
        """
        events = as_rows(samples, "samples")
        if not len(events):
            return
        times = None if times_ns is None else checked_times(times_ns, events.shape)
        if times is None and self._settings.sample_ns is None:
            raise InputError("give the Integrator sample_ns, or give times_ns with the samples")
        check_values(events, self._events)
        self._admit(events)
        if self._small and (times is None) != (self._small[0][1] is None):
            self._flush()
        if events.size >= _BLOCK_SAMPLES // 8:
            self._flush()
            self._process(self._block(events, times))
            return
        # Small portions are gathered, as copies, since the caller may fill its array again.
        axes = None if times is None else np.broadcast_to(times, events.shape)
        self._small.append((events.copy(), axes))
        if (self._events - self._processed) * self._length >= _BLOCK_SAMPLES:
            self._flush()

    def _admit(self, events: NDArray[Any]) -> None:
        count, length = events.shape
        if self._length not in (0, length):
            raise InputError(f"samples: {length} an event, after {self._length} in this run")
        if self._events + count > MAX_CHARGES:
            raise InputError(f"a run has more than the limit of {MAX_CHARGES:,} events. Split it")
        self._events, self._length = self._events + count, length

    def _block(self, events: NDArray[Any], times: Floats | None) -> Block:
        if times is not None:
            return Block(events, Timing(times), np.arange(len(events)) % len(times))
        if self._even is None:
            self._even = Timing(np.arange(self._length)[None] * (self._settings.sample_ns or 0.0))
        return Block(events, self._even, np.zeros(len(events), np.intp))

    def _flush(self) -> None:
        small, self._small = self._small, []
        if small:
            axes = [times for _, times in small if times is not None]
            events = np.vstack([events for events, _ in small])
            self._process(self._block(events, np.vstack(axes) if axes else None))

    def _process(self, rest: Block) -> None:
        if self._gate is not None:
            rest.timing.check(self._gate)
        first_survey = int(np.clip(_SURVEY_SAMPLES // self._length, *_SURVEY_EVENTS))
        self._survey_events = self._survey_events or first_survey
        while len(rest.samples):
            count = max(1, _BLOCK_SAMPLES // self._length)
            if self._gating is None:
                count = min(count, self._survey_events - self._processed)
            block, rest = rest.part(0, count), rest.part(count)
            self._processed += len(block.samples)
            if self._gating is not None:
                self._gating.add(block)
                continue
            self._waiting.append(block._replace(samples=block.samples.copy()))
            if self._processed == self._survey_events:
                self._survey_events = min(4 * self._processed, _LONGEST_SURVEY // self._length)
                self._survey(may_wait=self._survey_events > self._processed)

    def _survey(self, *, may_wait: bool) -> None:
        """Choose the gate and the baseline, unless faint or late light needs more events."""
        light = find_light(Survey(self._waiting))
        if may_wait and not light.is_sure:
            return
        gating = Gating(self._settings, self._gate, light, self._waiting, self._photoelectron)
        if may_wait and gating.suspects_loss:
            return
        self._gating = gating
        for block in self._waiting:
            self._gating.add(block)
        self._waiting = []

    def finish(self, *, led_off: bool = False) -> Run:
        """The run of all the events added so far. The next `add` begins another.

        `led_off` says that it is a dark run, which then is not flagged for its lack of light.
        """
        try:
            self._flush()
            if self._waiting:
                self._survey(may_wait=False)
            gating = self._gating
            if gating is None:
                raise InputError("there are no events to integrate")
            run = gating.run()
        finally:
            self.discard()
        if led_off:
            unsigned = run.signal.model_copy(update={"polarity": None})
            return replace(run, signal=unsigned, dark=None, flags=[])
        if not gating.is_guess:
            self.follow(run)
        return run

    def follow(self, lit: Run) -> None:
        """Take the gate and the photoelectron's size from a run with light."""
        self._gate, self._photoelectron = lit.gate, lit._photoelectron or self._photoelectron


class BlockIntegrator(Integrator):
    """For a reader whose events share a table of time axes, which is far quicker."""

    @property
    def samples_used(self) -> int | None:
        """Of each event, once that is known. The later ones need no mending."""
        return None if self._gating is None else self._gating.samples_used

    def add_block(self, block: Block) -> None:
        self._admit(block.samples)
        self._process(block)


def integrate(
    samples: ArrayLike,
    sample_ns: float | None = None,
    *,
    times_ns: ArrayLike | None = None,
    gate: Gate | str | None = None,
    mv_per_count: float | None = None,
    full_scale: tuple[float, float] | None = None,
    dark_gates: bool = True,
    pulse_threshold: float | None = None,
    spe_charge: float | None = None,
) -> Run:
    """The charges of one run, from an array of events by samples. `Integrator` has the options."""
    integrator = Integrator(
        sample_ns,
        gate=gate,
        mv_per_count=mv_per_count,
        full_scale=full_scale,
        dark_gates=dark_gates,
        pulse_threshold=pulse_threshold,
        spe_charge=spe_charge,
    )
    integrator.add(samples, times_ns)
    return integrator.finish()
