"""A station's status and that of each LED, in words and figures. No I/O."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from pydantic import Field

from pecal._models import Reply
from pecal_service._assessment import name_leds
from pecal_service._stations.deviations import LEAST_NORM_TUBES
from pecal_service._stations.health import Health
from pecal_service._stations.suspicions import Suspicion

Condition = Literal["ok", "suspect", "unknown"]

_NO_HISTORY = (
    "There is nothing yet to compare the LEDs with. That takes a scan of a reference tube, or "
    f"{LEAST_NORM_TUBES} finished tubes of one model."
)


class LedState(Reply):
    channel: int
    status: Condition = "unknown"
    dead: bool = False
    drift: float | None = Field(None, description="Of a suspect LED; -0.16 is 16 % too dim.")
    since: datetime | None = None
    calibrated_range: tuple[float, float] | None = Field(
        None, description="The lowest and the highest set point that is calibrated."
    )


class StationOutline(Reply):
    station: str
    status: Condition = "unknown"
    reasons: list[str] = Field([_NO_HISTORY])
    last_scan_at: datetime | None = Field(None, description="Of finished scans.")
    leds: list[LedState] = Field([])


def _dead_since(health: Health) -> dict[int, datetime]:
    """The LEDs that were dead in the latest scan."""
    last = len(health.readings) - 1
    dead = {}
    for channel in health.readings[last].found.dead:
        first = last
        while first and channel in health.readings[first - 1].found.dead:
            first -= 1
        dead[channel] = health.readings[first].taken_at
    return dead


def _led_state(
    channel: int, dead: dict[int, datetime], current: Sequence[Suspicion], *, watched: bool
) -> LedState:
    if channel in dead:
        return LedState(channel=channel, status="suspect", dead=True, drift=-1, since=dead[channel])
    if about := [each for each in current if channel in each.drifts]:
        worst = max(about, key=lambda each: abs(each.drifts[channel]))
        drift = math.expm1(worst.drifts[channel])
        return LedState(channel=channel, status="suspect", drift=drift, since=worst.since)
    return LedState(channel=channel, status="ok" if watched else "unknown")


def _all_is_well(health: Health) -> list[str]:
    if not health.references:
        return ["The tubes agree with the station's history. No reference tube has been scanned."]
    last = health.readings[max(health.references)].taken_at
    corrected = [each.for_station() for each in health.suspicions if each.found_at == last]
    return [f"No drift is seen since the reference scan of {last:%Y-%m-%d}.", *corrected]


def condition_of(station: str, health: Health) -> StationOutline:
    readings = health.readings
    if not readings:
        return StationOutline(station=station)
    dead = _dead_since(health)
    current = [suspicion for suspicion in health.suspicions if suspicion.current]
    watched = health.deviations.has_norm or bool(health.references)
    reasons = [
        f"{name_leds([channel])} is dead: it has given no light since {since:%Y-%m-%d}. Check its "
        "cable or replace it, and calibrate it."
        for channel, since in dead.items()
    ]
    reasons += dict.fromkeys(suspicion.for_station() for suspicion in current)
    status: Condition = "suspect" if reasons else "ok" if watched else "unknown"
    return StationOutline(
        station=station,
        status=status,
        reasons=reasons or (_all_is_well(health) if watched else [_NO_HISTORY]),
        last_scan_at=readings[-1].taken_at,
        leds=[
            _led_state(channel, dead, current, watched=watched)
            for channel in sorted({*health.deviations.channels, *dead})
        ],
    )
