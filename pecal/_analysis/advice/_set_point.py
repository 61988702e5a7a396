"""The LED set point to try next.

An LED has a threshold and is not linear, so the readings nearest to the target are joined by
mu = a (setting - threshold)^power, or by as much of that as their number allows.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

from pecal._models import Flag, LedLimits, LedReading
from pecal.stats._internal import root_between

# Two readings give a slope only if they differ by this many of their combined errors.
_DISTINCT_SIGMAS = 3.0
# A lower limit stands in as a rough reading this far above it.
_ABOVE_LIMIT = 1.3
# A bracket wider than this ratio is halved in the logarithm.
_WIDE_BRACKET = 6.0
_LARGEST_EXPONENT = 50.0

_AT_LIMIT = Flag(
    code="led_limit",
    severity="note",
    message="The best light lies beyond the LED's allowed set points, so the advice stops at the "
    "limit. Change the attenuation, or take more triggers at this light.",
)
_AT_CALIBRATED_END = Flag(
    code="led_limit",
    severity="note",
    message="The set point is kept within the LED's calibrated range, since others give no PDE. "
    "Take more triggers there, or widen the range with a scan of the reference tube.",
)
STEP_LIMITED = Flag(
    code="led_step_limited",
    severity="note",
    message="The set point moves by the largest allowed step. Measure there and adjust again.",
)
_TOO_COARSE = Flag(
    code="led_too_coarse",
    severity="note",
    message="Whole set points are too coarse here to come nearer to the best light. Change the "
    "attenuation, or set whole_settings to false if the LED takes fractions.",
)


class _Point(NamedTuple):
    """mu is 0 where the LED gave no visible light."""

    setting: float
    mu: float
    sigma: float
    is_lower_limit: bool = False


def next_setting(
    present: LedReading,
    factor: float,
    target: float,
    history: Sequence[LedReading],
    limits: LedLimits,
) -> tuple[float | None, tuple[Flag, ...]]:
    """The set point for mu = `target`, which is about `factor` times the present light.

    None where nothing tells how far to go from 0.
    """
    setting = present.setting
    whole = limits.whole_settings
    if whole is None:
        whole = all(float(reading.setting).is_integer() for reading in (present, *history))
    wanted = setting * factor
    now = _point(present) if history and factor != 1 else None
    if now is not None and (now.mu < target) == (factor > 1):
        points = _response(now, history)
        dim = max((point for point in points if point.mu < target), default=None)
        bright = min((point for point in points if point.mu >= target), default=None)
        if whole and dim and bright and bright.setting - dim.setting <= 1:
            nearer = min(dim, bright, key=lambda point: _distance(point, target))
            proposal, notes = _within(nearer.setting, setting, limits, whole=whole)
            return proposal, notes or (_TOO_COARSE,)
        wanted = _bracketed(_follow(points, target), wanted, dim, bright)
    if wanted == 0 and factor > 1 and limits.allowed_range()[0] == 0:
        return None, ()
    if whole and abs(wanted - setting) < 1 and factor != 1:
        wanted = setting + math.copysign(1, factor - 1)
    proposal, notes = _within(wanted, setting, limits, whole=whole)
    stuck = proposal == setting and notes == (STEP_LIMITED,)
    return proposal, (_TOO_COARSE,) if stuck else notes


def _within(
    wanted: float, setting: float, limits: LedLimits, *, whole: bool
) -> tuple[float, tuple[Flag, ...]]:
    lowest, highest = limits.allowed_range()
    down, up = setting / limits.max_step, setting * limits.max_step if setting else math.inf
    stepped = min(max(wanted, down), up)
    proposal = min(max(stepped, lowest), highest)
    notes: tuple[Flag, ...] = ()
    if proposal != stepped:
        is_bound = proposal in (limits.min_setting, limits.max_setting)
        notes = (_AT_LIMIT if is_bound else _AT_CALIBRATED_END,)
    elif not math.isclose(stepped, wanted):
        notes = (STEP_LIMITED,)
    if whole:
        neighbours = (math.floor(proposal), math.ceil(proposal))
        allowed = [one for one in neighbours if lowest <= one <= highest]
        if allowed:
            return min(allowed, key=lambda one: (not down <= one <= up, abs(one - proposal))), notes
    return proposal, notes


def _point(reading: LedReading) -> _Point | None:
    setting, result = reading
    interval = result.interval
    if result.candidates:
        return None
    if result.mu is not None and result.quality != "unusable":
        sigma = result.sigma or 0.0
        visible = result.mu > 0 and (interval is None or interval.low > 0)
        return _Point(setting, result.mu if visible else 0.0, sigma)
    if interval is not None and interval.high is None and interval.low > 0:
        return _Point(setting, _ABOVE_LIMIT * interval.low, 0.0, is_lower_limit=True)
    if any(flag.code == "no_light" for flag in result.flags):
        return _Point(setting, 0.0, 0.0)
    return None


def _response(now: _Point, history: Sequence[LedReading]) -> list[_Point]:
    """The readings that rise with the set point. Of two that disagree, the newer stands."""
    points = [now]
    for reading in reversed(history):
        point = _point(reading)
        if point is None:
            continue
        at = bisect.bisect(points, point)
        follows = at == 0 or _in_order(points[at - 1], point)
        if follows and (at == len(points) or _in_order(point, points[at])):
            points.insert(at, point)
    return points


def _in_order(lower: _Point, upper: _Point) -> bool:
    if lower.setting == upper.setting:
        return False
    if lower.mu == upper.mu == 0 or (lower.is_lower_limit and upper.is_lower_limit):
        return True
    needed = _DISTINCT_SIGMAS * math.hypot(lower.sigma, upper.sigma) if lower.mu else 0.0
    return upper.mu - lower.mu > needed


def _distance(point: _Point, target: float) -> float:
    return abs(math.log(point.mu / target)) if point.mu else math.inf


def _follow(points: Sequence[_Point], target: float) -> float | None:
    """Where the LED's response reaches the target, if the readings tell."""
    lit = [point for point in points if point.mu and not point.is_lower_limit]
    if not lit:
        return None
    nearest = sorted(lit, key=lambda point: _distance(point, target))
    if len(lit) >= 3 and (found := _through_three(target, *sorted(nearest[:3]))) is not None:
        return found
    if len(lit) >= 2:
        return _through_two(target, *sorted(nearest[:2]))
    (only,) = lit
    unlit = [point for point in points if point.mu == 0]
    # The threshold is at least the highest set point that gave no light.
    guess = _through_two(target, unlit[-1] if unlit else _Point(0.0, 0.0, 0.0), only)
    if only.mu >= target:
        # After falling short twice, creeping up on the threshold is slower than bisecting.
        return guess if len(unlit) < 2 else None
    saturated = next((point for point in points if point.is_lower_limit), None)
    return guess if saturated is None else min(guess, _through_two(target, only, saturated))


def _through_two(target: float, lower: _Point, upper: _Point) -> float:
    """A straight line from a threshold; a power law where the LED is flatter than proportional."""
    if lower.setting and upper.mu * lower.setting < lower.mu * upper.setting:
        reach = math.log(target / lower.mu) / math.log(upper.mu / lower.mu)
        return lower.setting * _growth(reach * math.log(upper.setting / lower.setting))
    reach = (target - lower.mu) / (upper.mu - lower.mu)
    return lower.setting + reach * (upper.setting - lower.setting)


def _through_three(target: float, first: _Point, second: _Point, third: _Point) -> float | None:
    """Solve mu = a (setting - threshold)^power through three readings, if some such law fits."""
    span = third.setting - first.setting
    middle = (second.setting - first.setting) / span
    rise = math.log(third.mu / first.mu)
    middle_rise = math.log(second.mu / first.mu) / rise

    # `bend` is the span over the first reading's distance from the threshold.
    def misfit(bend: float) -> float:
        return math.log1p(middle * bend) / math.log1p(bend) - middle_rise

    exponential, at_threshold = 1e-6, 1e9
    if misfit(at_threshold) <= 0:
        return None
    bend = (
        exponential if misfit(exponential) >= 0 else root_between(misfit, exponential, at_threshold)
    )
    reach = math.log(target / first.mu) / rise
    return first.setting + span * (_growth(reach * math.log1p(bend)) - 1) / bend


def _growth(exponent: float) -> float:
    return math.exp(min(exponent, _LARGEST_EXPONENT))


def _bracketed(
    followed: float | None, proportional: float, dim: _Point | None, bright: _Point | None
) -> float:
    """Never return to where the light is known to be wrong; bisect instead."""
    low, high = dim.setting if dim else 0.0, bright.setting if bright else math.inf
    if followed is not None and low < followed < high:
        return followed
    if dim and bright:
        return math.sqrt(low * high) if high > _WIDE_BRACKET * low > 0 else (low + high) / 2
    return proportional
