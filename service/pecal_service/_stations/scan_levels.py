"""What one finished scan says of the LEDs that lit it. No I/O."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import islice
from statistics import median
from typing import NamedTuple

import numpy as np

from pecal_service._assessment import Assessment, PointFigures, Summary, place_points
from pecal_service._config import Geometry
from pecal_service._light import Bounds

# The limits whose figures a wrong light moves.
MIN_PDE, MAX_NON_UNIFORMITY = "min_pde", "max_non_uniformity"

# A photocathode changes smoothly: a ring this far beyond both its neighbours points at its LED.
_ODD_RING = 0.10
_WIDEST_ODD_RUN = 2
# An LED moves a whole ring, which a patch on the tube does not.
_EVEN_SHARE_OF_DEPTH = 0.25
_MOST_UNEVEN = 0.15
# Every finished scan pays for each LED that is watched.
_MOST_LEDS = 128


class LedLevel(NamedTuple):
    """`level` is ln(PDE), or ln(mu) where the scan has no photons; None for a dead LED."""

    channel: int
    level: float | None
    error: float = 0.0
    # Of the surface.
    share: float = 0.0
    spread: float = 0.0
    trusted: bool = False
    setting: float | None = None
    photons: float | None = None
    # How far an evenly dim or bright ring lies from its neighbours.
    odd: float = 0.0
    # The photons that the station itself stated.
    stated: float | None = None
    bounds: Bounds = Bounds()


class ScanLevels(NamedTuple):
    """`checks` holds the limit, the figure and whether it passed, for those that light moves."""

    model: str | None
    reference: bool
    pde: float | None
    checks: tuple[tuple[str, float, float, bool], ...]
    leds: tuple[LedLevel, ...]
    dead: tuple[int, ...]
    # Of the light that the LEDs share.
    bounds: Bounds = Bounds()
    # False for a scan that still has the light that an earlier release gave it.
    is_modelled: bool = False


def write_levels(found: ScanLevels) -> str:
    return json.dumps(found, separators=(",", ":"))


@lru_cache(maxsize=4096)  # Each finished scan reads its station's recent ones again.
def read_levels(document: str) -> ScanLevels:
    model, reference, pde, checks, leds, dead, *light = json.loads(document)
    found = ScanLevels(model, reference, pde, tuple(map(tuple, checks)), (), tuple(dead))
    if not light:  # as schema 0002 stored it
        return found._replace(leds=tuple(LedLevel(*led[:9]) for led in leds))
    levels = tuple(LedLevel._make([*led, Bounds(*bounds)]) for *led, bounds in leds)
    return found._replace(leds=levels, bounds=Bounds(*light[0]), is_modelled=light[1])


class LitPoint(NamedTuple):
    """A point that names no LED is taken to be lit by that of its ring."""

    figures: PointFigures
    ring: int
    channel: int


def lit_points(
    points: Sequence[PointFigures], summary: Summary, geometry: Geometry
) -> list[LitPoint]:
    strays = set(summary.stray_points)
    counted = [point for point in points if point.point not in strays]
    places = place_points(counted, geometry, summary.expected_points)
    first = geometry.first_channel
    return [
        LitPoint(point, ring, ring + first if point.channel is None else point.channel)
        for point, (ring, _, _) in zip(counted, places, strict=True)
        if point.usable
    ]


def main_station(points: Sequence[PointFigures]) -> str | None:
    return Counter(point.station for point in points).most_common(1)[0][0]


def _led_figures(
    channel: int, lit: Sequence[LitPoint], weight_in: Mapping[int, float], has_pde: bool
) -> LedLevel:
    points = [each.figures for each in lit]
    weights = np.array([weight_in.get(each.ring, 0.0) for each in lit])
    photons = np.array([point.photons if has_pde else 1.0 for point in points], float)
    values = np.array([point.mu for point in points], float) / photons
    errors = np.array([point.sigma for point in points], float) / photons
    share = float(weights.sum())
    if not share or (mean := float(weights @ values) / share) <= 0:
        return LedLevel(channel, None)
    weights /= share
    variance = weights @ (values - mean) ** 2 - (weights * (1 - weights)) @ errors**2
    last = points[-1]
    one_light = has_pde or all(point.setting == last.setting for point in points)
    return LedLevel(
        channel,
        level=round(math.log(mean), 5),
        error=round(math.sqrt(weights**2 @ errors**2) / mean, 5),
        share=round(share, 5),
        spread=round(math.sqrt(max(variance, 0)) / mean, 5),
        trusted=one_light and 2 * sum(point.quality == "good" for point in points) > len(points),
        setting=last.setting,
        photons=last.photons,
        stated=last.stated_photons,
    )


def _odd_rings(by_ring: Sequence[LedLevel]) -> dict[int, float]:
    """By channel: the rings, alone or in pairs, that lie evenly beyond both their neighbours."""
    levels = [led.level or 0.0 for led in by_ring]
    odd = {}
    for width in range(_WIDEST_ODD_RUN, 0, -1):
        for start in range(1, len(by_ring) - width):
            run, sides = range(start, start + width), (start - 1, start + width)
            steps = [levels[at] - levels[side] for at in run for side in sides]
            steps += [2 * (levels[at] - median(levels)) for at in run]
            if not (min(steps) > _ODD_RING or max(steps) < -_ODD_RING):
                continue
            usual = max(by_ring[side].spread for side in sides)
            for at in run:
                depth = levels[at] - sum(levels[side] for side in sides) / 2
                allowed = usual + min(_EVEN_SHARE_OF_DEPTH * abs(depth), _MOST_UNEVEN)
                if by_ring[at].spread <= allowed:
                    odd[by_ring[at].channel] = round(depth, 5)
    return odd


def levels_of(
    lit: Sequence[LitPoint],
    assessment: Assessment,
    bounds: Mapping[int, tuple[Bounds, Bounds]] | None = None,
    *,
    reference: bool = False,
) -> ScanLevels:
    """`bounds` has, for each LED, those of the light that it shares and of its own."""
    summary, verdict = assessment.summary, assessment.as_measured or assessment.verdict
    weight_in = {ring.ring: ring.weight / ring.points for ring in summary.rings if ring.points}
    by_channel = defaultdict(list)
    for each in sorted(lit, key=lambda each: each.ring):
        if each.channel not in summary.dead_leds:
            by_channel[each.channel].append(each)
    has_pde = summary.pde is not None and all(each.figures.photons for each in lit)
    leds = [
        _led_figures(*led, weight_in, has_pde) for led in islice(by_channel.items(), _MOST_LEDS)
    ]
    comparable = has_pde and not reference
    odd = _odd_rings([led for led in leds if led.level is not None]) if comparable else {}
    return ScanLevels(
        model=verdict.model,
        reference=reference,
        pde=summary.pde.value if has_pde and summary.pde else None,
        checks=tuple(
            (check.name, check.limit, check.figure.value, check.outcome == "passed")
            for check in verdict.checks
            if check.name in (MIN_PDE, MAX_NON_UNIFORMITY)
            and check.figure
            and check.outcome != "undecided"
        ),
        leds=tuple(
            led._replace(
                odd=odd.get(led.channel, 0.0), bounds=bounds[led.channel][1] if bounds else Bounds()
            )
            for led in leds
        ),
        dead=tuple(summary.dead_leds),
        bounds=max((common for common, _ in (bounds or {}).values()), default=Bounds()),
        is_modelled=bounds is not None,
    )
