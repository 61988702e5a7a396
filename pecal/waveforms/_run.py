"""What the waveforms of one run give."""

from dataclasses import dataclass, field
from typing import Any

from pecal._models import Charges, Flag
from pecal.waveforms._timing import Gate


@dataclass(frozen=True, kw_only=True)
class Run:
    """The charges of a run, for `pecal.estimate(run)`."""

    signal: Charges
    """One for each trigger, in their order."""
    dark: Charges | None
    """From gates before the light; None where the record has no time for one."""
    dark_rate_hz: float | None
    """Of the pulses before the light; None where the noise or the record does not allow it."""
    dark_rate_sigma_hz: float | None
    gate: Gate
    """Start and stop in ns."""
    light_outside: float | None
    """The share of the light that the gate loses; None where no light was seen."""
    baseline: float
    """The median event's, in the unit of the samples."""
    flags: list[Flag]
    _photoelectron: float | None = field(default=None, repr=False, compare=False)
    """Its rough charge, by which a later run without light counts its dark pulses."""

    @property
    def window_ns(self) -> float:
        return self.gate[1] - self.gate[0]

    def fields(self) -> dict[str, Any]:
        """The run as keywords of `Client.submit`."""
        return {
            "signal": self.signal,
            "dark": self.dark,
            "dark_rate_hz": self.dark_rate_hz,
            "window_ns": self.window_ns,
            "flags": [dict(flag) for flag in self.flags],
        }
