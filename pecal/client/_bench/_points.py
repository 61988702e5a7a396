"""Where a scan measures."""

from collections.abc import Iterable
from typing import NamedTuple


class ScanPoint(NamedTuple):
    """A place on the photocathode, and the LED that lights it."""

    point: int
    channel: int
    zenith_deg: float | None = None
    azimuth_deg: float | None = None


def scan_points(
    zeniths_deg: Iterable[float], *, azimuths: int = 24, by_azimuth: bool = False
) -> list[ScanPoint]:
    """One ring of evenly spaced points for each LED, numbered `ring * azimuths + azimuth`.

    They come ring by ring. `by_azimuth` lists them azimuth by azimuth, which spares an arm that
    carries every LED most of its moves.
    """
    points = [
        ScanPoint(ring * azimuths + step, ring, zenith_deg, 360 * step / azimuths)
        for ring, zenith_deg in enumerate(zeniths_deg)
        for step in range(azimuths)
    ]
    return sorted(points, key=lambda point: point.point % azimuths) if by_azimuth else points
