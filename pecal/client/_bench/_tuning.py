"""Finds the one set point at which an LED lights its whole ring."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pecal._analysis import next_setting
from pecal._models import ChargeSpectrum, Interval, LedLimits, LedReading, Result, native
from pecal.client._bench._acquisition import OUTSIDE_GATE, Acquired, joined
from pecal.client._bench._errors import DeadLedError, ScanError
from pecal.client._bench._hardware import BURST, Bench, is_lit, level
from pecal.client._bench._points import ScanPoint
from pecal.client._bench._pulse_heights import PulseHeights

_MAX_BURSTS = 40
_PROBES = 3
# A tenth away from the best level costs 0.4 % more triggers.
_CLOSE_ENOUGH, _NEAR = 0.1, 0.15
_UNSTEERED_BURSTS = 3
# These flags silence the advice. The loop has tests of its own for them, and steers by mu.
_JUDGED_LATER = ("dark_not_dark", "not_poisson")
# A flood is at least this multiple of the best light.
_FLOOD = 3.0


class Tuning(NamedTuple):
    """The chosen set point, and its burst at a point that is typical of the ring."""

    point: ScanPoint
    setting: float
    run: Acquired
    result: Result

    @property
    def for_history(self) -> LedReading:
        return LedReading(self.setting, self.result)


def whole_if_possible(setting: float) -> float:
    """A driver that takes integers must not be given 3000.0."""
    return int(setting) if float(setting).is_integer() else setting


def check_start(start: Mapping[int, float], limits: LedLimits, *, tune: bool) -> None:
    """`start` has the first set point of each LED."""
    low, high = limits.min_setting, limits.max_setting
    if high is None and tune:
        raise ValueError("limits needs max_setting, or a dead LED would be driven ever higher")
    high = math.inf if high is None else high
    for channel, setting in start.items():
        if not low <= setting <= high:
            raise ValueError(
                f"start: {setting:g} for LED {channel} is outside the limits, {low:g} to {high:g}"
            )


def _distance(result: Result) -> float:
    return abs(math.log(level(result) / result.advice.mu_opt)) if is_lit(result) else math.inf


def _burst(bench: Bench, point: ScanPoint, setting: float) -> Tuning:
    run = bench.take(point, setting, BURST)
    burst = Tuning(point, setting, run, bench.analyse(run))
    if bench.joint and _distance(burst.result) < _NEAR:
        # So bright a burst has few empty triggers, and needs more for the same precision.
        run = joined([run, bench.take(point, setting, BURST)])
        burst = Tuning(point, setting, run, bench.analyse(run))
    for flag in run.unexplained:
        if flag.code == OUTSIDE_GATE:
            raise ScanError(f"LED {point.channel} cannot be tuned at {setting:g}: {flag.message}")
    # Whatever its charges say, a large pulse calls for less light.
    return _as_too_bright(burst) if run.unexplained else burst


def _factor(result: Result) -> float | None:
    is_judged_later = any(flag.code in _JUDGED_LATER for flag in result.flags)
    if result.advice.factor is None and is_judged_later and result.mu and is_lit(result):
        return result.advice.mu_opt / result.mu
    return result.advice.factor


def _is_flood(burst: Tuning, earlier: Sequence[Tuning]) -> bool:
    """For a burst that the analysis cannot read: less light could be, or it is at full scale."""
    if any(is_lit(one.result) and one.setting < burst.setting for one in earlier):
        return True
    run = native(burst.run.signal)
    if not isinstance(run, ChargeSpectrum) or not any(one.result.advice.action for one in earlier):
        return False
    either_sign = (PulseHeights.of(run, sign) for sign in (1, -1))
    return any(heights.quantile(0.5) >= heights.top for heights in either_sign)


def _as_too_bright(burst: Tuning) -> Tuning:
    advice = burst.result.advice.model_copy(update={"action": "decrease", "factor": 1 / _FLOOD})
    limit = Interval(low=_FLOOD * advice.mu_opt, high=None)
    update = {"mu": None, "sigma": None, "interval": limit, "advice": advice}
    return burst._replace(result=burst.result.model_copy(update=update))


def _tune_at(bench: Bench, point: ScanPoint, setting: float, limits: LedLimits) -> Tuning | None:
    """Follow the advice as far as the limits allow. None if no set point gives any light."""
    bursts: list[Tuning] = []
    unsteered = 0
    for _ in range(_MAX_BURSTS):
        now = _burst(bench, point, setting)
        result, factor = now.result, _factor(now.result)
        if factor is None and _is_flood(now, bursts):
            now, factor = _as_too_bright(now), 1 / _FLOOD
        history = [burst.for_history for burst in bursts]
        bursts.append(now)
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
        proposal, _ = next_setting(now.for_history, factor, result.advice.mu_opt, history, limits)
        proposal = proposal and min(proposal, bench.ceiling(point.channel))
        if _distance(now.result) < _CLOSE_ENOUGH or not proposal or proposal == setting:
            break
        setting = whole_if_possible(proposal)
    best = min(bursts, key=lambda burst: _distance(burst.result))
    if math.isfinite(_distance(best.result)):
        return best
    if unexplained := [
        (one.setting, flag.message) for one in bursts for flag in one.run.unexplained
    ]:
        lowest, cause = min(unexplained)
        raise ScanError(
            f"LED {point.channel} cannot be tuned: no set point gives light that can be counted, "
            f"and a large pulse stays down to {lowest:g}. The waveforms say: {cause}"
        )
    if too_bright := [burst.setting for burst in bursts if is_lit(burst.result)]:
        raise ScanError(
            f"LED {point.channel} is too bright at {min(too_bright):g}, and no allowed set "
            "point gives less light that can be measured. Allow a lower one, add a filter, or "
            "give limits whole_settings=False if the LED takes fractions." + _if_replaced(limits)
        )
    return None


def _if_replaced(limits: LedLimits) -> str:
    return (
        " It was kept to its calibrated range. If it was replaced, scan the reference tube with "
        "keep_calibrated=False."
        if limits.calibrated
        else ""
    )


def _probes(ring: Sequence[ScanPoint]) -> list[ScanPoint]:
    return list(dict.fromkeys(ring[len(ring) * at // _PROBES] for at in range(_PROBES)))


def tune_led(bench: Bench, ring: Sequence[ScanPoint], start: float, limits: LedLimits) -> Tuning:
    """At the ring's first point. If that is dark, others are tried before the LED is blamed."""
    low, high = limits.allowed_range()
    start, probes = whole_if_possible(min(max(start, low), high)), _probes(ring)
    for probe in probes:
        if tuning := _tune_at(bench, probe, start, limits):
            bench.lift_ceiling(tuning.point.channel)
            return tuning
    raise DeadLedError(
        f"dead LED: channel {ring[0].channel} gives no light up to set point {high:g}, tried at "
        f"points {', '.join(str(probe.point) for probe in probes)}. "
        "Check the LED, its cable and the tube's high voltage." + _if_replaced(limits),
        ring[0].channel,
    )


def tune_and_keep_gate(
    bench: Bench, ring: Sequence[ScanPoint], start: float, limits: LedLimits, dark_triggers: int
) -> Tuning:
    """As `tune_led`. Waveforms get their gate from the tuned light, and then their dark run."""
    tuning = tune_led(bench, ring, start, limits)
    if not bench.seeks_gate:
        return tuning
    bench.keep_gate(tuning.point, tuning.setting, tuning.run, dark_triggers)
    return tune_led(bench, ring, tuning.setting, limits)


def survey_ring(
    bench: Bench, ring: Sequence[ScanPoint], first: Tuning, limits: LedLimits
) -> Tuning:
    """Tune at the middle one of several points, so that a weak patch does not set the level."""
    probes = _probes(ring)
    others = [_burst(bench, probe, first.setting) for probe in probes if probe != first.point]
    typical = sorted([first, *others], key=lambda probe: level(probe.result))[len(probes) // 2]
    if typical is first or not is_lit(typical.result):
        return first
    if _distance(typical.result) < _CLOSE_ENOUGH:
        return typical
    return _tune_at(bench, typical.point, first.setting, limits) or first
