"""An LED's photons per flash between and just beyond its calibrated set points.

An LED follows photons = a (setting - threshold)^power fairly well, so some power of its photons
is a straight line in the set point. Three calibrations fix that power. With two it is unknown,
and the error spans the laws that LEDs follow.
"""

import bisect
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from pecal.stats._internal import root_between

# A curve reaches this share of its range beyond its ends, while the light changes by little.
_REACH = 0.1
_LARGEST_CHANGE_BEYOND = 0.25
# 1/power, from steeper than exponential to strongly saturating.
_BENDS = (-0.5, 3.0)
# Errors as shares of the gap between a straight line, a power law and an exponential. They hold
# for the LEDs of test_light_curve.py: with two calibrations, and at the least with more.
_SHARE_OF_GAP = 0.4
_LEAST_SHARE_OF_GAP = 0.08
# What an LED may have drifted between two calibrations that a curve joins: 1.5 % a month.
_AGEING_PER_DAY = 0.0005
_MOST_AGEING = 0.1


class Light(NamedTuple):
    """Both errors are relative. All LEDs calibrated with a reference tube share the second."""

    photons: float
    error: float
    reference_error: float
    calibration_id: int
    reference_tube: int | None = None

    @property
    def sigma(self) -> float:
        return self.photons * math.hypot(self.error, self.reference_error)


class Node(NamedTuple):
    setting: float
    light: Light
    measured_at: datetime
    # Moved with a later calibration at another set point.
    inferred: bool = False


def _along(bend: float, lower: Node, upper: Node, setting: float) -> float:
    """ln(photons), where photons^bend is straight between the nodes; bend 0 is an exponential."""
    place = (setting - lower.setting) / (upper.setting - lower.setting)
    rise = math.log(upper.light.photons / lower.light.photons)
    if abs(bend) < 1e-9:
        return math.log(lower.light.photons) + place * rise
    # Beyond the threshold the law gives no light, which the caller refuses as too far.
    grown = max(place * math.expm1(bend * rise), 1e-9 - 1)
    return math.log(lower.light.photons) + math.log1p(grown) / bend


def _power_law(lower: Node, upper: Node, setting: float) -> float:
    if not min(lower.setting, setting) > 0:
        return _along(1, lower, upper, setting)
    place = math.log(setting / lower.setting) / math.log(upper.setting / lower.setting)
    return (1 - place) * math.log(lower.light.photons) + place * math.log(upper.light.photons)


def _bend_through(first: Node, middle: Node, last: Node) -> float:
    def misfit(bend: float) -> float:
        return _along(bend, first, last, middle.setting) - math.log(middle.light.photons)

    if misfit(_BENDS[0]) * misfit(_BENDS[1]) >= 0:
        return min(_BENDS, key=lambda bend: abs(misfit(bend)))
    return root_between(misfit, *_BENDS)


def _shape(nodes: Sequence[Node], at: int, setting: float) -> tuple[float, float]:
    """ln(photons) between nodes[at - 1] and nodes[at], and the error of not knowing the law."""
    lower, upper = nodes[at - 1], nodes[at]
    line, power = _along(1, lower, upper, setting), _power_law(lower, upper, setting)
    laws = (line, power, _along(0, lower, upper, setting))
    gap, guess = max(laws) - min(laws), (line + power) / 2
    triples = [
        nodes[start : start + 3] for start in (at - 2, at - 1) if 0 <= start < len(nodes) - 2
    ]
    if not triples:
        return guess, _SHARE_OF_GAP * gap
    fitted = [_along(_bend_through(*triple), lower, upper, setting) for triple in triples]
    misfit = abs(fitted[0] - fitted[1]) / 2 if fitted[1:] else abs(fitted[0] - guess) / 3
    return sum(fitted) / len(fitted), math.hypot(misfit, _LEAST_SHARE_OF_GAP * gap)


def light_on(nodes: Sequence[Node], setting: float) -> Light | None:
    """`nodes` rise in the set point. One alone says nothing of any other set point."""
    settings = [node.setting for node in nodes]
    at = bisect.bisect_left(settings, setting)
    if at < len(nodes) and settings[at] == setting:
        return nodes[at].light
    if len(nodes) < 2:
        return None
    reach = _REACH * (settings[-1] - settings[0])
    if not settings[0] - reach <= setting <= settings[-1] + reach:
        return None
    at = min(max(at, 1), len(nodes) - 1)
    lower, upper = nodes[at - 1], nodes[at]
    place = (setting - lower.setting) / (upper.setting - lower.setting)
    nearer = (upper if place > 0.5 else lower).light
    level, shape_error = _shape(nodes, at, setting)
    if not 0 < place < 1 and abs(level - math.log(nearer.photons)) > _LARGEST_CHANGE_BEYOND:
        return None
    days = (upper.measured_at - lower.measured_at) / timedelta(days=1)
    ageing = min(_AGEING_PER_DAY * abs(days), _MOST_AGEING) * (1 - place if days > 0 else place)
    # Calibrations made with one meter err together, so interpolating gains no precision.
    error = abs(1 - place) * lower.light.error + abs(place) * upper.light.error
    return nearer._replace(photons=math.exp(level), error=math.hypot(error, shape_error, ageing))
