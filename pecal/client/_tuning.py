"""Finds the one set point at which an LED lights its whole ring."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pecal._analysis import next_setting
from pecal._models import LedLimits, LedReading, Result
from pecal.client._bench import Bench, DeadLedError, ScanError, is_lit, level
from pecal.client._points import ScanPoint

_MAX_BURSTS = 40
_PROBES = 3
# A tenth away from the best level costs 0.4 % more triggers.
_CLOSE_ENOUGH = 0.1
_UNSTEERED_BURSTS = 3


class Tuning(NamedTuple):
    """The chosen set point, and its burst at a point that is typical of the ring."""

    point: ScanPoint
    setting: float
    result: Result


def whole_if_possible(setting: float) -> float:
    """A driver that takes integers must not be given 3000.0."""
    return int(setting) if float(setting).is_integer() else setting


def _distance(result: Result) -> float:
    return abs(math.log(level(result) / result.advice.mu_opt)) if is_lit(result) else math.inf


def _tune_at(bench: Bench, point: ScanPoint, setting: float, limits: LedLimits) -> Tuning | None:
    """Follow the advice as far as the limits allow. None if no set point gives any light."""
    bursts: list[Tuning] = []
    unsteered = 0
    for _ in range(_MAX_BURSTS):
        history = [LedReading(burst.setting, burst.result) for burst in bursts]
        result = bench.burst(point, setting)
        bursts.append(Tuning(point, setting, result))
        factor, mu_opt = result.advice.factor, result.advice.mu_opt
        if factor is None:
            unsteered += 1
            if unsteered == _UNSTEERED_BURSTS:
                causes = " ".join(flag.message for flag in result.flags)
                raise ScanError(
                    f"LED {point.channel} cannot be tuned at {setting:g}. {causes} "
                    "A strong light leak can look the same, so check the dark box first."
                )
            continue
        # The advice's own set point would rest anywhere in the flat band, which costs 11 %.
        proposal, _ = next_setting(LedReading(setting, result), factor, mu_opt, history, limits)
        if _distance(result) < _CLOSE_ENOUGH or not proposal or proposal == setting:
            break
        setting = whole_if_possible(proposal)
    best = min(bursts, key=lambda burst: _distance(burst.result))
    if math.isfinite(_distance(best.result)):
        return best
    if too_bright := [burst.setting for burst in bursts if is_lit(burst.result)]:
        raise ScanError(
            f"LED {point.channel} is too bright at {min(too_bright):g}, and no allowed set "
            "point gives less light that can be measured. Allow a lower one, add a filter, or "
            "give limits whole_settings=False if the LED takes fractions."
        )
    return None


def tune_led(bench: Bench, ring: Sequence[ScanPoint], start: float, limits: LedLimits) -> Tuning:
    """Several points are tried, so that a weak patch neither sets the level nor blames the LED."""
    probes = list(dict.fromkeys(ring[len(ring) * at // _PROBES] for at in range(_PROBES)))
    first = next(filter(None, (_tune_at(bench, probe, start, limits) for probe in probes)), None)
    if first is None:
        raise DeadLedError(
            f"dead LED: channel {ring[0].channel} gives no light up to set point "
            f"{limits.max_setting:g}, tried at points "
            f"{', '.join(str(probe.point) for probe in probes)}. "
            "Check the LED, its cable and the tube's high voltage.",
            ring[0].channel,
        )
    others = [
        Tuning(probe, first.setting, bench.burst(probe, first.setting))
        for probe in probes
        if probe != first.point
    ]
    typical = sorted([first, *others], key=lambda probe: level(probe.result))[len(probes) // 2]
    if typical is first or not is_lit(typical.result):
        return first
    if _distance(typical.result) < _CLOSE_ENOUGH:
        return typical
    return _tune_at(bench, typical.point, first.setting, limits) or first
