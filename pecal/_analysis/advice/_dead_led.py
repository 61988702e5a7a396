"""Tells an LED that has died from one that is only set below its threshold."""

import math
from collections.abc import Sequence

from pecal._models import Estimate, Flag, LedLimits, LedReading

# No working photodetector sees less of the light than this.
_LEAST_PDE = 0.01
# An LED that has lost all but this share of its light is dead and not faded.
_LEAST_SHARE = 0.1
# A search in the dark goes to the highest set point only from within this ratio of it.
_LAST_STEP = 1.25

DEAD_LED = Flag(
    code="dead_led",
    severity="note",
    message="There is no light where the LED should give some, so it seems dead, and more drive "
    "will not help. Check the LED, its cable and the tube's high voltage. If the LED lights other "
    "points, the tube is blind here.",
)


def _is_dark(estimate: Estimate) -> bool:
    return any(flag.code == "no_light" for flag in estimate.flags)


def is_dead(
    estimate: Estimate,
    setting: float | None,
    photons: float | None,
    history: Sequence[LedReading],
    limits: LedLimits,
) -> bool:
    """Whether there is no light although a calibration, the past or full drive promises some."""
    if not _is_dark(estimate) or not estimate.interval or estimate.interval.high is None:
        return False
    most = estimate.interval.high
    if photons and most < _LEAST_PDE * photons:
        return True
    if not setting:
        return False
    lit_from = min(limits.calibrated[0] if limits.calibrated else math.inf, _full_drive(limits))
    if setting >= lit_from:
        return most < _LEAST_SHARE
    return any(
        earlier <= setting and result.interval and most < _LEAST_SHARE * result.interval.low
        for earlier, result in history
    )


def _full_drive(limits: LedLimits) -> float:
    return math.inf if limits.max_setting is None else limits.max_setting


def short_of_full_drive(present: LedReading, proposal: float, limits: LedLimits) -> float | None:
    """Half way to full drive, in place of a step in the dark that would end there."""
    full = _full_drive(limits)
    if not _is_dark(present.result) or proposal + 1 <= full or limits.calibrated:
        return None
    if not 0 < _LAST_STEP * present.setting < full:
        return None
    half_way = math.sqrt(present.setting * full)
    return math.ceil(half_way) if isinstance(proposal, int) else half_way
