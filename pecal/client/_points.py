"""Where a scan measures."""

from collections.abc import Iterable
from typing import NamedTuple


class ScanPoint(NamedTuple):
    """A place on the photocathode, and the LED that lights it."""

    point: int
    channel: int
    zenith_deg: float | None = None
    azimuth_deg: float | None = None


def scan_points(zeniths_deg: Iterable[float], *, azimuths: int = 24) -> list[ScanPoint]:
    """One ring of evenly spaced points for each LED, numbered `ring * azimuths + azimuth`."""
    return [
        ScanPoint(ring * azimuths + step, ring, zenith_deg, 360 * step / azimuths)
        for ring, zenith_deg in enumerate(zeniths_deg)
        for step in range(azimuths)
    ]
