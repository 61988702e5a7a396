"""A station's status and that of each LED, in words and figures. No I/O."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Literal

from pydantic import Field

from pecal._models import Reply
from pecal_service._assessment import name_leds
from pecal_service._light import StationLight
from pecal_service._stations.level_rows import FinishedScan
from pecal_service._stations.suspicions import Evidence, Suspicion

Condition = Literal["ok", "suspect", "unknown"]

_TUBES_TO_COMPARE = 4
# So many tubes after a reference scan would have shown it, had its calibration not held.
_TUBES_TO_CONFIRM = 3
_NO_HISTORY = (
    "There is nothing yet to compare the LEDs with. That takes a scan of a reference tube, or "
    f"{_TUBES_TO_COMPARE} finished tubes with a PDE."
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
    reference_due_at: datetime | None = Field(
        None, description="When the light stops being known as well as the verdicts need."
    )
    rejudging: int = Field(0, description="Scans that wait to be judged again.")


def dead_leds(scans: Sequence[FinishedScan]) -> dict[int, datetime]:
    """Those that were dead when they were last used, and since when."""
    dead: dict[int, datetime] = {}
    for scan in scans:
        lit = {led.channel for led in scan.found.leds}
        dead = {led: since for led, since in dead.items() if led not in lit}
        dead = dict.fromkeys(scan.found.dead, scan.taken_at) | dead
    return dead


def dead_led_reason(channel: int, since: datetime) -> str:
    return (
        f"{name_leds([channel])} is dead: it has given no light since {since:%Y-%m-%d}. Check its "
        "cable or replace it, and calibrate it."
    )


def _claim(suspicions: Mapping[int, Suspicion], verbs: tuple[str, str]) -> str:
    sizes = {channel: math.expm1(each.drift) for channel, each in sorted(suspicions.items())}
    mean = sum(sizes.values()) / len(sizes)
    alike = all(abs(size - mean) <= max(0.02, abs(mean) / 4) for size in sizes.values())
    groups = [(list(sizes), mean)] if alike else [([c], size) for c, size in sizes.items()]
    return ", ".join(
        f"{name_leds(channels)} {verbs[len(channels) > 1]} {100 * abs(size):.0f} % too "
        f"{'bright' if size > 0 else 'dim'}"
        for channels, size in groups
    )


def condition_of(station: str, evidence: Evidence, light: StationLight) -> StationOutline:
    scans, due = evidence.scans, light.reference_due()
    if not scans:
        return StationOutline(station=station, reference_due_at=due)
    dead, suspicions = dead_leds(scans), evidence.suspicions()
    reasons = [dead_led_reason(*each) for each in dead.items()]
    if suspicions:
        since = min(each.since for each in suspicions.values())
        reasons.append(
            f"{_claim(suspicions, ('seems', 'seem'))} in the tubes scanned since {since:%Y-%m-%d}. "
            "Scan the reference tube before you touch the LEDs."
        )
        due = min(due or since, since)
    references = [scan for scan in scans if scan.found.reference]
    if references and references[-1] in scans[-_TUBES_TO_CONFIRM:]:
        at = references[-1].taken_at
        jumps = {led: Suspicion(size, at) for led, size in light.last_jumps().items() if led >= 0}
        if jumps:
            reasons.append(
                f"{_claim(jumps, ('was', 'were'))} in the reference scan of {at:%Y-%m-%d}, by a "
                "change that nobody recorded. That scan has corrected the calibration."
            )
        suspicions = jumps | suspicions
    for change in light.uncalibrated_changes():
        which = "The LEDs were" if change.channel is None else f"LED {change.channel} was"
        reasons.append(f"{which} touched on {change.at:%Y-%m-%d}. Scan the reference tube.")
        touched = evidence.channels if change.channel is None else [change.channel]
        suspicions = dict.fromkeys(touched, Suspicion(0.0, change.at)) | suspicions
    watched = bool(references) or sum(bool(s.found.pde) for s in scans) >= _TUBES_TO_COMPARE

    def state(channel: int) -> LedState:
        if channel in dead:
            return LedState(
                channel=channel, status="suspect", dead=True, drift=-1, since=dead[channel]
            )
        if found := suspicions.get(channel):
            drift = math.expm1(found.drift) or None
            return LedState(channel=channel, status="suspect", drift=drift, since=found.since)
        return LedState(channel=channel, status="ok" if watched else "unknown")

    well = "The tubes agree with the station's history."
    if references:
        last = references[-1].taken_at
        well = f"Nothing speaks against the light since the reference scan of {last:%Y-%m-%d}."
    return StationOutline(
        station=station,
        status="suspect" if reasons else "ok" if watched else "unknown",
        reasons=reasons or [well if watched else _NO_HISTORY],
        last_scan_at=scans[-1].taken_at,
        leds=[state(channel) for channel in sorted({*evidence.channels, *dead})],
        reference_due_at=due,
    )
