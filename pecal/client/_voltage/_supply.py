"""The high voltage. Nothing but this file calls the script's `set_voltage`.

It knows nothing of the data, so these hold whatever they say:

1. Every voltage is within the bounds, or it is the safe one.
2. Within the bounds, two voltages in a row are at most the largest step apart.
3. If anything is raised, the voltage only falls, and the last command is the safe voltage.

Inside the loop, voltages are magnitudes. The sign is put on here.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from pydantic import Field, model_validator

from pecal._models import InputError, InputModel, Number, Positive

_MOST_STEPS_ACROSS = 1000


class VoltageLimits(InputModel):
    """What `find_voltage` may do. For a negative supply give negative volts, but for the step."""

    min_v: Number = Field(description="The bound nearer to zero.")
    max_v: Number = Field(description="The bound farther from zero.")
    max_step_v: Positive = Field(description="The largest change from one voltage to the next.")
    safe_v: Number = Field(description="Set after an error or Ctrl-C; from 0 to `min_v`.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.min_v * self.max_v > 0:
            raise ValueError("min_v and max_v must have the same sign, and neither may be 0")
        if not abs(self.min_v) < abs(self.max_v):
            raise ValueError("max_v must be farther from zero than min_v")
        if not 0 <= self.safe_v / self.min_v <= 1:
            raise ValueError("safe_v must lie from 0 to min_v, so that going there raises nothing")
        if abs(self.max_v - self.min_v) > _MOST_STEPS_ACROSS * self.max_step_v:
            raise ValueError("max_step_v is under a thousandth of the range; it is in volts")
        return self


class Supply:
    def __init__(
        self, set_voltage: Callable[[float], object], limits: VoltageLimits, start_v: float
    ) -> None:
        self._set_voltage = set_voltage
        self._sign = math.copysign(1.0, limits.max_v)
        self.lowest, self.highest = abs(limits.min_v), abs(limits.max_v)
        self._step, self._safe_v = limits.max_step_v, limits.safe_v
        self.volts = self._sign * start_v
        if not self.lowest <= self.volts <= self.highest:
            raise InputError(
                f"start_v: {start_v:g} is outside the bounds, {limits.min_v:g} to {limits.max_v:g}"
            )
        # Where the way down begins; None while the first voltage has not been reached.
        self._first_down: float | None = None

    @property
    def signed_v(self) -> float:
        return self._sign * self.volts

    @contextmanager
    def switched_on(self) -> Iterator[None]:
        """Set the first voltage. Only a block that ends well leaves the supply where it is."""
        try:
            self._set_voltage(self.signed_v)
            self._first_down = self.volts - self._step
            yield
        except BaseException:
            self._return_to_safety()
            raise

    def reachable(self, wanted: float) -> float:
        """As near to `wanted` as the bounds and one step allow."""
        if math.isnan(wanted):
            return self.volts
        low = max(self.volts - self._step, self.lowest)
        high = min(self.volts + self._step, self.highest)
        return min(max(wanted, low), high)

    def step_towards(self, wanted: float) -> None:
        volts = self.reachable(wanted)
        # If the command is cut short, the supply is somewhere between the two.
        self._first_down = min(self.volts, volts)
        self._set_voltage(self._sign * volts)
        self.volts, self._first_down = volts, volts - self._step

    def _return_to_safety(self) -> None:
        """In steps. If one of them fails, or at a second Ctrl-C, at once."""
        try:
            if (volts := self._first_down) is not None:
                while volts > self.lowest:
                    self._set_voltage(self._sign * volts)
                    volts -= self._step
                self._set_voltage(self._sign * self.lowest)
        finally:
            self._set_voltage(self._safe_v)
