"""What is suspected of a station's LEDs, and how that is put in words."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Literal, NamedTuple

from pecal_service._assessment import name_leds

_CHECK_STATION = "Scan the reference tube, or check and recalibrate the light"


class Suspicion(NamedTuple):
    """`drifts` holds ln(light / believed light) by channel.

    A `current` suspicion is about the LEDs as they are now; the others concern past scans only.
    """

    source: Literal["reference", "tubes", "ring"]
    drifts: Mapping[int, float]
    since: datetime
    current: bool
    found_at: datetime | None = None

    def _claim(self) -> str:
        sizes = {channel: math.expm1(drift) for channel, drift in sorted(self.drifts.items())}
        mean = sum(sizes.values()) / len(sizes)
        alike = all(abs(size - mean) <= max(0.02, abs(mean) / 4) for size in sizes.values())
        groups = [(list(sizes), mean)] if alike else [([c], size) for c, size in sizes.items()]
        verb = "" if self.source == "reference" else "seem"
        return ", ".join(
            f"{name_leds(channels)} {_agree(verb, len(channels))} {100 * abs(size):.0f} % too "
            f"{'bright' if size > 0 else 'dim'}"
            for channels, size in groups
        )

    def describe(self) -> str:
        claim, day = self._claim(), f"{self.since:%Y-%m-%d}"
        if self.source == "reference":
            return (
                f"{claim} in the reference scan of {self.found_at:%Y-%m-%d}, by a drift since {day}"
            )
        if self.source == "tubes":
            return f"{claim} in the tubes scanned since {day}"
        return f"{claim} since {day}: the ring differs evenly from both its neighbours"

    def for_station(self) -> str:
        if self.source == "reference":
            return f"{self.describe()}. That scan has corrected the calibration."
        return f"{self.describe()}. {_CHECK_STATION}."

    def for_tube(self) -> str:
        if self.source == "reference":
            return f"{self.describe()}. The light is calibrated anew, so scan the tube again."
        return (
            f"{self.describe()}. {_CHECK_STATION}, and scan this tube again; or scan it at "
            "another station."
        )


def _agree(verb: str, count: int) -> str:
    if verb:
        return verb if count > 1 else f"{verb}s"
    return "were" if count > 1 else "was"


class Doubt(NamedTuple):
    """In one scan, the light of an LED, or of all, may have been off by up to `reach`."""

    channel: int | None
    reach: float
    suspicion: Suspicion
