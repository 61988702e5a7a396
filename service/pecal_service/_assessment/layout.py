"""Where each point lies on the photocathode, and how much surface each ring stands for."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from pecal_service._assessment.figures import PointFigures
from pecal_service._config import Geometry

# Angles read back from a motor scatter a little about their ring's.
_SAME_RING_DEG = 1.0
# Of 168 points, up to eight more are mistakes and not a further ring.
_STRAY_SHARE = 0.05


class Place(NamedTuple):
    ring: int
    zenith_deg: float | None
    azimuth_deg: float


class Numbering(NamedTuple):
    """`first` is 1 for a station that counts from 1. `strays` belong to no place of the scan."""

    first: int
    missing: list[int]
    strays: list[int]


def read_numbering(points: Sequence[PointFigures], expected: int) -> Numbering:
    present = {point.point for point in points}
    first = int(expected in present and 0 not in present and expected > 1)
    regular = range(first, first + expected)
    beyond = sorted(present.difference(regular))
    # A longer scan than was announced, or one in a numbering of its own, is no mistake.
    runs_on = len(beyond) > max(1, _STRAY_SHARE * expected) and beyond[0] == regular.stop
    if runs_on:
        strays = [number for at, number in enumerate(beyond) if number > regular.stop + at]
    else:
        strays = beyond if 2 * len(beyond) <= len(present) else []
    return Numbering(first, [number for number in regular if number not in present], strays)


def _ring_of_angles(angles: set[float], geometry: Geometry) -> dict[float, tuple[int, float]]:
    if rings := geometry.zenith_deg:
        return {
            angle: min(enumerate(rings), key=lambda ring: abs(ring[1] - angle)) for angle in angles
        }
    clusters: list[list[float]] = []
    for angle in sorted(angles):
        if clusters and angle - clusters[-1][0] < _SAME_RING_DEG:
            clusters[-1].append(angle)
        else:
            clusters.append([angle])
    return {
        angle: (ring, cluster[len(cluster) // 2])
        for ring, cluster in enumerate(clusters)
        for angle in cluster
    }


def place_by_number(point: int, geometry: Geometry, channel: int | None = None) -> Place:
    if geometry.point_order == "ring_by_ring":
        ring, step = divmod(point, geometry.azimuths)
    else:
        step, ring = divmod(point, geometry.rings)
    if channel is not None:
        ring = channel - geometry.first_channel
    angles = geometry.zenith_deg or ()
    zenith = angles[ring] if 0 <= ring < len(angles) else None
    return Place(ring, zenith, step * 360 / geometry.azimuths % 360)


def place_points(
    points: Sequence[PointFigures], geometry: Geometry, expected: int | None = None
) -> list[Place]:
    """A point's ring follows from its zenith angle, else its LED channel, else its number."""
    first = read_numbering(points, expected or geometry.points).first
    angles = {point.zenith_deg for point in points if point.zenith_deg is not None}
    ring_of_angle = _ring_of_angles(angles, geometry)
    # One LED that is moved over the whole tube says nothing about rings.
    one_led = len({point.channel for point in points}) == 1 and len(points) > geometry.azimuths
    places = []
    for point in points:
        ring, zenith, azimuth = place_by_number(
            point.point - first, geometry, None if one_led else point.channel
        )
        if point.zenith_deg is not None:
            ring, zenith = ring_of_angle[point.zenith_deg]
        if point.azimuth_deg is not None:
            azimuth = point.azimuth_deg % 360
        places.append(Place(ring, zenith, azimuth))
    return places


def _zone_areas(angles: Sequence[float]) -> list[float]:
    """Zones of a sphere that meet halfway between the rings; the last is as wide outwards."""
    borders = [0.0, *((inner + outer) / 2 for inner, outer in pairwise(angles))]
    borders.append(min(180.0, 2 * angles[-1] - borders[-1]))
    cosines = [math.cos(math.radians(border)) for border in borders]
    return [inner - outer for inner, outer in pairwise(cosines)]


def ring_weights(
    zeniths: Mapping[int, float | None], geometry: Geometry
) -> tuple[dict[int, float], Literal["configured", "zenith_angles", "equal"]]:
    """Relative surface of each ring, and where that figure comes from."""
    if geometry.weights and all(0 <= ring < geometry.rings for ring in zeniths):
        return {ring: geometry.weights[ring] for ring in zeniths}, "configured"
    known = {ring: zenith for ring, zenith in zeniths.items() if zenith is not None}
    angles = geometry.zenith_deg or sorted(set(known.values()))
    if len(known) < len(zeniths) or len(angles) < 2:
        return dict.fromkeys(zeniths, 1.0), "equal"
    areas = dict(zip(angles, _zone_areas(angles), strict=True))
    return {ring: areas[zenith] for ring, zenith in known.items()}, "zenith_angles"
