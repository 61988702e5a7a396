"""What the advice may know about an LED besides the present measurement."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from pecal._models._errors import InputError
from pecal._models._fields import InputModel, NonNegative, Positive
from pecal._models._result import Estimate


class LedLimits(InputModel):
    """Bounds on the set point that the advice proposes."""

    min_setting: NonNegative = Field(0.0, description="The lowest set point allowed.")
    max_setting: NonNegative | None = Field(None, description="The highest set point allowed.")
    max_step: Annotated[Positive, Field(gt=1)] = Field(
        10.0, description="One step multiplies or divides the set point by at most this."
    )
    whole_settings: bool | None = Field(
        None,
        strict=True,
        description="Whether the LED takes only whole set points. By default it is taken to, "
        "until a fractional one is seen.",
    )
    calibrated: tuple[NonNegative, NonNegative] | None = Field(
        None,
        description="The lowest and the highest set point at which the LED's photons are known. "
        "The advice stays between them.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_setting is not None and self.max_setting < self.min_setting:
            raise ValueError("max_setting is below min_setting")
        if self.calibrated and self.calibrated[1] < self.calibrated[0]:
            raise ValueError("calibrated must give the lower set point first")
        return self

    def calibrated_at(self, calibrated: tuple[float, float] | None) -> Self:
        """These limits, for an LED with that calibrated range."""
        return self.model_copy(update={"calibrated": calibrated}) if calibrated else self

    def allowed_range(self) -> tuple[float, float]:
        """A calibrated range that lies wholly outside the bounds is passed over."""
        low, high = self.min_setting, math.inf if self.max_setting is None else self.max_setting
        if self.calibrated and self.calibrated[0] <= high and low <= self.calibrated[1]:
            return max(low, self.calibrated[0]), min(high, self.calibrated[1])
        return low, high


class LedReading(NamedTuple):
    """An earlier measurement of the same LED at the same point."""

    setting: float
    result: Estimate


def checked_history(history: Iterable[LedReading]) -> list[LedReading]:
    try:
        readings = [LedReading(float(setting), result) for setting, result in history]
    except (TypeError, ValueError):
        raise InputError("history: must hold pairs of a setting and its result") from None
    for index, (setting, result) in enumerate(readings):
        if not 0 <= setting < math.inf:
            raise InputError(f"history[{index}].setting: must be finite and not negative")
        if not isinstance(result, Estimate):
            raise InputError(f"history[{index}].result: must be a Result")
    return readings
