"""The ways in which the points of a scan may resemble each other."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from pecal._models import Floats, PointRun

# Over these distances a map changes: in the tube's radius, or without angles in places of the list.
_BROAD, _LOCAL = 1.1, 0.4
_BROAD_IN_ORDER, _LOCAL_IN_ORDER = 15.0, 3.0
# Along a ring, in its own radius.
_AROUND = 0.9


@dataclass(frozen=True)
class Surface:
    """Correlations between the points, a matrix for each kind. The data choose among them."""

    # Points of one LED, or else of one zenith, have one number. -1 is no ring.
    rings: Floats
    broad: Floats
    fine: Floats

    @classmethod
    def of(cls, points: Sequence[PointRun]) -> "Surface":
        rings = _numbered([_ring_of(point) for point in points])
        in_ring = _alike(rings)
        zenith, azimuth = np.radians(
            np.array([(point.zenith_deg, point.azimuth_deg) for point in points], np.float64).T
        )
        if np.isnan(zenith).all() and np.isnan(azimuth).all():
            order = np.arange(len(points), dtype=np.float64)[None]
            along = _near(order, _LOCAL_IN_ORDER)
            return cls(rings, np.array([_near(order, _BROAD_IN_ORDER), in_ring]), along[None])
        # An angle that no point states is taken to be the same for all.
        zenith = np.full_like(zenith, np.pi / 2) if np.isnan(zenith).all() else zenith
        azimuth = np.zeros_like(azimuth) if np.isnan(azimuth).all() else azimuth
        around = np.array([np.cos(azimuth), np.sin(azimuth)])
        place = np.vstack([np.sin(zenith) * around, np.cos(zenith)])
        # The arm takes an azimuth's points together, so a gain that drifts in time shows there.
        at_once = _near(around, 1e-3)
        fine = [_near(place, _LOCAL), in_ring * _near(around, _AROUND), at_once]
        return cls(rings, np.array([_near(place, _BROAD), in_ring]), np.array(fine))


def _ring_of(point: PointRun) -> Hashable:
    if point.led and point.led.channel is not None:
        return "LED", point.led.channel
    return None if point.zenith_deg is None else round(point.zenith_deg, 1)


def _numbered(keys: Sequence[Hashable]) -> Floats:
    numbers: dict[Hashable, int] = {None: -1}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.float64)


def _alike(numbers: Floats) -> Floats:
    return np.asarray(numbers == numbers[:, None], np.float64)


def _near(coordinates: Floats, reach: float) -> Floats:
    """A point with no place resembles no other."""
    squares = np.sum((coordinates[:, :, None] - coordinates[:, None]) ** 2, axis=0)
    likeness = np.nan_to_num(np.exp(-np.minimum(squares / (2 * reach**2), 40)))
    np.fill_diagonal(likeness, 1)
    return np.asarray(likeness)
