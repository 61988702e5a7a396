"""Where a scan's points are drawn: on a disc, or in a grid where their positions are not known."""

import math
from collections import defaultdict
from collections.abc import Mapping
from statistics import median_low
from typing import NamedTuple

from pecal_service._assessment import Place, place_by_number
from pecal_service._config import Geometry
from pecal_service._queries import ScanView
from pecal_service._web.charts.chart import Caption
from pecal_service._web.text import degrees

_SIDE = 480
_RADIUS = 208
_HOLE = 14
_WIDEST_DEG = 90.0
_SAME_AZIMUTH_DEG = 1.0
_MOST_RING_LABELS = 10
_MOST_MISSING_DRAWN = 2_000
_FEWEST_COLUMNS = 4
_MOST_LABELLED_COLUMNS = 5


class Shape(NamedTuple):
    path: str
    x: float
    y: float


class Layout(NamedTuple):
    """`radius` is None for a grid, whose tiles are `roomy` if a label fits in them."""

    shapes: dict[int, Shape]
    view_box: str
    radius: int | None = None
    azimuth_labels: tuple[Caption, ...] = ()
    ring_labels: tuple[Caption, ...] = ()
    roomy: bool = False


def _at(radius: float, azimuth: float) -> tuple[float, float]:
    """Azimuth 0 is at the top, and it grows clockwise."""
    angle = math.radians(azimuth)
    return round(radius * math.sin(angle), 1), round(-radius * math.cos(angle), 1)


def _sector(inner: float, outer: float, start: float, end: float) -> Shape:
    def corner(radius: float, azimuth: float) -> str:
        return "{:g} {:g}".format(*_at(radius, azimuth))

    path = (
        f"M{corner(outer, start)}A{outer:.1f} {outer:.1f} 0 0 1 {corner(outer, end)}"
        f"L{corner(inner, end)}A{inner:.1f} {inner:.1f} 0 0 0 {corner(inner, start)}Z"
    )
    return Shape(path, *_at((inner + outer) / 2, (start + end) / 2))


def _cap(radius: float) -> Shape:
    """A point on the tube's axis has no azimuth."""
    half = f"A{radius:.1f} {radius:.1f} 0 0 1 0"
    return Shape(f"M0 {-radius:.1f}{half} {radius:.1f}{half} {-radius:.1f}Z", 0, 0)


def _spans(azimuths: Mapping[int, float], step: float) -> dict[int, tuple[float, float]]:
    """Each point's part of its ring. None covers another: those at one azimuth share a cell."""
    sharing = defaultdict(list)
    for point, azimuth in azimuths.items():
        sharing[round(azimuth, 1) % 360].append(point)
    centres = sorted(sharing)
    gaps = [b - a for a, b in zip(centres, [*centres[1:], centres[0] + 360], strict=True)]
    width = min(median_low(gaps) if centres[1:] else step, _WIDEST_DEG)
    spans = {}
    for at, centre in enumerate(centres):
        start, end = centre - min(width, gaps[at - 1]) / 2, centre + min(width, gaps[at]) / 2
        part = (end - start) / len(sharing[centre])
        for rank, point in enumerate(sharing[centre]):
            spans[point] = (start + rank * part, start + (rank + 1) * part)
    return spans


def _disc(places: Mapping[int, Place], step: float) -> Layout:
    """The rings are equally wide, in the order of their numbers."""
    by_ring: dict[int, dict[int, float]] = defaultdict(dict)
    zeniths: dict[int, float] = {}
    for point, place in places.items():
        by_ring[place.ring][point] = place.azimuth_deg
        if place.zenith_deg is not None:
            zeniths.setdefault(place.ring, place.zenith_deg)
    width = (_RADIUS - _HOLE) / max(len(by_ring), 1)
    shapes: dict[int, Shape] = {}
    ring_labels = []
    for rank, (ring, azimuths) in enumerate(sorted(by_ring.items())):
        inner = _HOLE + rank * width
        if zeniths.get(ring) == 0 and len(azimuths) == 1 and by_ring.keys() - {ring}:
            shapes |= dict.fromkeys(azimuths, _cap(inner + width))
        else:
            for point, span in _spans(azimuths, step).items():
                shapes[point] = _sector(inner, inner + width, *span)
        if rank % math.ceil(len(by_ring) / _MOST_RING_LABELS) == 0:
            name = degrees(zeniths[ring]) if ring in zeniths else str(ring)
            ring_labels.append(Caption(*_at(inner + width / 2, 0), name))
    around = tuple(Caption(*_at(_RADIUS + 17, at), degrees(at)) for at in range(0, 360, 45))
    view_box = f"{-_SIDE / 2:g} {-_SIDE / 2:g} {_SIDE} {_SIDE}"
    return Layout(shapes, view_box, _RADIUS, around, tuple(ring_labels))


def _grid(points: list[int]) -> Layout:
    columns = max(math.ceil(math.sqrt(len(points))), _FEWEST_COLUMNS)
    side = _SIDE / columns
    shapes = {}
    for rank, point in enumerate(points):
        top, left = (side * at for at in divmod(rank, columns))
        path = f"M{left:.1f} {top:.1f}h{side:.1f}v{side:.1f}h{-side:.1f}Z"
        shapes[point] = Shape(path, round(left + side / 2, 1), round(top + side / 2, 1))
    height = side * max(math.ceil(len(points) / columns), 1)
    return Layout(
        shapes, f"-1 -1 {_SIDE + 2} {height + 2:.0f}", roomy=columns <= _MOST_LABELLED_COLUMNS
    )


def _same_azimuth(one: Place, other: Place) -> bool:
    return abs((one.azimuth_deg - other.azimuth_deg + 180) % 360 - 180) < _SAME_AZIMUTH_DEG


def _numbering_fits(places: Mapping[int, Place], expected: int, geometry: Geometry) -> bool:
    """Whether azimuths taken from the points' numbers can be believed."""
    rings = {place.ring for place in places.values()}
    azimuths = {place.azimuth_deg for place in places.values()}
    along_a_meridian = len(rings) == len(azimuths) == len(places) > 2
    has_zeniths = any(place.zenith_deg is not None for place in places.values())
    whole_rings = expected % geometry.azimuths == 0
    return not along_a_meridian and (whole_rings or (has_zeniths and expected > geometry.azimuths))


def lay_out(scan: ScanView, geometry: Geometry) -> Layout:
    places = {p.point: Place(p.ring, p.zenith_deg, p.azimuth_deg) for p in scan.points}
    missing = scan.summary.missing_points
    missing = missing if len(missing) <= _MOST_MISSING_DRAWN else []
    first = scan.summary.first_point
    pairs = [(place, place_by_number(point - first, geometry)) for point, place in places.items()]
    if all(_same_azimuth(*pair) for pair in pairs):
        if not _numbering_fits(places, scan.summary.expected_points, geometry):
            return _grid(sorted([*places, *missing]))
        # Only while the scan follows the numbering is it known where its other points will lie.
        if all(place.ring == numbered.ring for place, numbered in pairs):
            places |= {point: place_by_number(point - first, geometry) for point in missing}
    return _disc(places, 360 / geometry.azimuths)
