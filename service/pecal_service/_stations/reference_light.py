"""The photons per flash that follow from a scan of a tube of known PDE. No I/O."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, model_validator

from pecal._models import InputModel, NonNegative
from pecal_service._config import Fraction
from pecal_service._light import NO_CHANNEL
from pecal_service._stations.scan_levels import LitPoint

# Assumed, for want of measured scans: how much the PDE varies around a ring of which a set point
# has lit only a part.
_AROUND_RING = 0.02
_MOST_RINGS = 1000


class Reference(InputModel):
    """The known PDE of a tube, as fractions: one for all rings, or one for each."""

    pde: Fraction | Annotated[list[Fraction], Field(min_length=1, max_length=_MOST_RINGS)]
    pde_sigma: NonNegative | Annotated[list[NonNegative], Field(max_length=_MOST_RINGS)] = Field(
        0.0, description="Absolute. It is taken to move all rings together."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        if not isinstance(given, list):
            return given
        if not given or not all(isinstance(ring, dict) for ring in given):
            return {"pde": given}
        names = {name for ring in given for name in ring}
        return {name: [ring.get(name) for ring in given] for name in names}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.pde_sigma, list) and len(self.pde_sigma) != self.rings:
            raise ValueError("pde_sigma: a list needs a list of as many figures in pde")
        for ring in range(self.rings or 1):
            pde, sigma = self.at(ring)
            if sigma >= pde:
                raise ValueError(f"pde_sigma: {sigma:g} is not below the PDE; both are fractions")
        return self

    @property
    def rings(self) -> int | None:
        return len(self.pde) if isinstance(self.pde, list) else None

    def covers(self, ring: int) -> bool:
        return self.rings is None or 0 <= ring < self.rings

    def at(self, ring: int) -> tuple[float, float]:
        pde, sigma = (x[ring] if isinstance(x, list) else x for x in (self.pde, self.pde_sigma))
        return pde, sigma


class FoundLight(NamedTuple):
    """The fields are columns of the table `led_calibrations`."""

    channel: int
    setting: float
    photons: float
    photons_sigma: float
    reference_error: float
    sent_photons: float | None


def _measure(lit: Sequence[LitPoint], reference: Reference) -> tuple[float, float, float]:
    """Mean photons, their relative error, and that which all LEDs share."""
    points = [each.figures for each in lit]
    known = [reference.at(each.ring) for each in lit]
    total = sum(point.mu or 0.0 for point in points)
    counting = math.hypot(*(point.sigma or 0.0 for point in points)) / total
    common = math.hypot(
        sum(point.sigma_syst or 0.0 for point in points) / total,
        fmean(sigma / pde for pde, sigma in known),
    )
    dark = sum(point.sigma_dark or 0.0 for point in points) / total
    photons = fmean((point.mu or 0.0) / pde for point, (pde, _) in zip(points, known, strict=True))
    return photons, math.hypot(counting, dark), common


def _sound(lit: Sequence[LitPoint], reference: Reference) -> dict[int, list[LitPoint]]:
    """The good points of each LED that has mostly such."""
    by_channel = defaultdict(list)
    for each in lit:
        by_channel[each.channel].append(each)
    sound = {}
    for channel, points in by_channel.items():
        good = [
            each
            for each in points
            if each.figures.quality == "good" and (each.figures.mu or 0) > 0
            if reference.covers(each.ring)
        ]
        if 2 * len(good) > len(points):
            sound[channel] = good
    return sound


def _stored_channel(point: LitPoint) -> int:
    return NO_CHANNEL if point.figures.channel is None else point.channel


def found_light(lit: Sequence[LitPoint], reference: Reference) -> list[FoundLight]:
    """A calibration for each LED and set point of the scan."""
    groups, of_led = defaultdict(list), defaultdict[int, int](int)
    for points in _sound(lit, reference).values():
        for each in points:
            channel = _stored_channel(each)
            setting = 0.0 if channel == NO_CHANNEL else each.figures.setting or 0.0
            groups[channel, setting].append(each)
            of_led[channel] += 1
    found = []
    for (channel, setting), points in sorted(groups.items()):
        stated = [each.figures.stated_photons or 0.0 for each in points]
        if channel == NO_CHANNEL and not all(stated):
            continue
        photons, error, shared = _measure(points, reference)
        unseen = _AROUND_RING * math.sqrt(1 / len(points) - 1 / of_led[channel])
        sigma = photons * math.hypot(error, unseen, shared)
        sent = fmean(stated) if all(stated) else None
        found.append(FoundLight(channel, setting, photons, sigma, shared, sent))
    return found
