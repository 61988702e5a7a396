"""What a script asks of the closed loop, checked before the first trigger."""

from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from pecal._models import (
    InputError,
    InputModel,
    LedLimits,
    Name,
    Number,
    Positive,
    Precision,
    Purpose,
    Triggers,
)
from pecal.client._bench._points import ScanPoint
from pecal.client._bench._tuning import check_start, whole_if_possible


class Plan(InputModel):
    pmt: Name
    scan: Name
    start: dict[int, Annotated[Positive, AfterValidator(whole_if_possible)]]
    limits: LedLimits
    tune: bool
    joint: bool
    test_leds: bool
    target_precision: Precision
    max_triggers: Triggers
    dark_triggers: Triggers
    max_noise: Positive
    purpose: Purpose
    high_voltage_v: Number | None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_start(self.start, self.limits, tune=self.tune)
        return self

    def limits_of(self, channel: int, calibrated: tuple[float, float] | None) -> LedLimits:
        if self.tune:
            return self.limits.calibrated_at(calibrated)
        return LedLimits(min_setting=self.start[channel], max_setting=self.start[channel])


def rings_of(points: Iterable[ScanPoint]) -> dict[int, list[ScanPoint]]:
    rings: dict[int, list[ScanPoint]] = {}
    numbers = set()
    for point in points:
        if point.point in numbers:
            raise InputError(f"points: point {point.point} is listed twice")
        numbers.add(point.point)
        rings.setdefault(point.channel, []).append(point)
    if not rings:
        raise InputError("points is empty")
    return rings
