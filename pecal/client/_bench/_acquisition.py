"""Whatever the script's `take` returns, as one kind of record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Self

from pecal._models import InputError, SenderFlag, Spectrum, as_spectrum, pool
from pecal.client._delivery._entry import is_whole_run
from pecal.waveforms import Integrator

# Waveforms are asked for in portions, so that memory does not grow with a run.
_PORTION = 5_000
TOO_BRIGHT, OUTSIDE_GATE = "too_bright", "pulse_outside_gate"
_LARGE_PULSE = (TOO_BRIGHT, OUTSIDE_GATE, "light_unexplained")


@dataclass(frozen=True)
class Acquired:
    """A run's spectrum, and what only its waveforms or its file can tell.

    `dark` comes from gates before the light.
    """

    signal: Spectrum
    flags: tuple[SenderFlag, ...] = ()
    dark: Spectrum | None = None
    dark_rate_hz: float | None = None
    window_ns: float | None = None
    gate: tuple[float, float] | None = None

    @classmethod
    def of(cls, taken: Any) -> Self:
        if not is_whole_run(taken):
            return cls(_spectrum(taken))
        fields = taken.fields()
        return cls(
            as_spectrum(fields["signal"]),
            tuple(SenderFlag(**dict(flag)) for flag in fields.get("flags", ())),
            fields.get("dark"),
            fields.get("dark_rate_hz"),
            fields.get("window_ns"),
            getattr(taken, "gate", None),
        )

    @property
    def total(self) -> int:
        return self.signal.total

    @property
    def has_guessed_gate(self) -> bool:
        return any(flag.code == "no_pulse" for flag in self.flags)

    @property
    def unexplained(self) -> list[SenderFlag]:
        """Its flags of a large pulse that the charges do not count."""
        return [
            flag for flag in self.flags if flag.code in _LARGE_PULSE and flag.severity != "note"
        ]

    def without_flag(self, code: str) -> Self:
        return replace(self, flags=tuple(flag for flag in self.flags if flag.code != code))

    def fields(self) -> dict[str, Any]:
        """The keywords of `Client.submit` that only waveforms give."""
        known = {"window_ns": self.window_ns, "dark_rate_hz": self.dark_rate_hz}
        return {name: value for name, value in known.items() if value is not None}


def _spectrum(taken: Any) -> Spectrum:
    try:
        return as_spectrum(taken)
    except InputError:
        if getattr(taken, "ndim", 1) != 2:
            raise
        raise InputError("take returned events by samples, which need an integrator") from None


def joined(runs: Sequence[Acquired]) -> Acquired:
    """Runs at one place and light, as one."""
    if len(runs) == 1:
        return runs[0]
    flags = {(flag.code, flag.severity): flag for run in runs for flag in run.flags}
    return replace(
        runs[-1],
        signal=pool([run.signal for run in runs]),
        flags=tuple(flags.values()),
        dark_rate_hz=mean_rate_hz(runs),
    )


def mean_rate_hz(runs: Sequence[Acquired]) -> float | None:
    triggers = [run.total for run in runs if run.dark_rate_hz is not None]
    rates = [run.dark_rate_hz for run in runs if run.dark_rate_hz is not None]
    return fmean(rates, triggers) if rates else None


@dataclass(frozen=True)
class Acquisition:
    """With an `integrator`, `take` returns events by samples."""

    take: Callable[[int], Any]
    integrator: Integrator | None

    def run(self, triggers: int, *, led_off: bool) -> Acquired:
        if self.integrator is None:
            return Acquired.of(self.take(triggers))
        self.integrator.discard()
        for done in range(0, triggers, _PORTION):
            self.integrator.add(self.take(min(_PORTION, triggers - done)))
        has_gate = self.integrator.gate is not None
        return Acquired.of(self.integrator.finish(led_off=led_off and has_gate))

    def forget_gate(self) -> None:
        """One that the script gave stays."""
        if self.integrator is not None:
            self.integrator.reset()
