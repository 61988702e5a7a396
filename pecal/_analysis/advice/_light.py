"""Advice: which way the light should go, how far, and how long to measure."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pecal._analysis._analysed_run import AnalysedRun
from pecal._analysis.advice._dead_led import DEAD_LED, is_dead, short_of_full_drive
from pecal._analysis.advice._set_point import STEP_LIMITED, next_setting
from pecal._models import (
    MAX_TRIGGERS,
    Action,
    Advice,
    Estimate,
    Flag,
    Interval,
    LedLimits,
    LedReading,
    Result,
)

# Where mu is only a limit, one step changes the light by a factor between these.
_BLIND_STEPS = (2.0, 10.0)
_PROBE_STEP = 1.1
# With the photoelectron known from the scan, every trigger tells mu, so more light pays.
JOINT_MU, _JOINT_BAND = 2.85, (2.4, 3.3)
# (sigma/mu)^2 of a point in a full scan is (excess noise / mu + gain's share) / triggers. Both
# figures come from benchmarks/joint.py, on tubes whose gain varies smoothly.
_EXCESS_NOISE, _GAIN_SHARE = 1.17, 0.2

# Flags of the waveforms: pulses of many photoelectrons, and light that the charges do not hold.
_TOO_BRIGHT = {"too_bright"}
_LIGHT_UNEXPLAINED = {"pulse_outside_gate", "light_unexplained"}

_DARK_TOO_SHORT = Flag(
    code="dark_run_too_short",
    severity="note",
    message="The dark run's error alone exceeds the target precision at this light, so no number "
    "of lit triggers reaches it. Take a longer dark run.",
)
_OUT_OF_REACH = Flag(
    code="precision_out_of_reach",
    severity="note",
    message=f"The target precision needs more than {MAX_TRIGGERS:.0e} triggers at this light.",
)


def advise(
    analysed: AnalysedRun,
    *,
    target_precision: float,
    joint: bool,
    setting: float | None,
    history: Sequence[LedReading],
    limits: LedLimits,
    photons: float | None = None,
) -> Result:
    if joint:
        analysed = replace(analysed, mu_opt=JOINT_MU, band=_JOINT_BAND)
    estimate = analysed.estimate
    action, factor = _direction(analysed)
    needed, notes = _triggers_needed(estimate, target_precision)
    if action != "decrease" and _is_doubted(estimate, _TOO_BRIGHT):
        action, factor, needed, notes = "decrease", 1 / max(_BLIND_STEPS), None, ()
    elif action == "increase" and _is_doubted(estimate, _LIGHT_UNEXPLAINED):
        action, factor, needed, notes = None, None, None, ()
    if joint and estimate.quality == "good" and estimate.mu:
        needed, notes = _fewer_in_a_scan(estimate, target_precision, needed), ()
    if action == "increase" and is_dead(estimate, setting, photons, history, limits):
        action, factor, needed, notes = None, None, None, (DEAD_LED,)
    if action == "keep" and _is_doubted(estimate, {"dark_not_dark"}):
        action, factor = None, None
    proposal = None
    if setting is not None and factor is not None:
        present = LedReading(setting, estimate)
        proposal, led_notes = next_setting(
            present, 1.0 if action == "keep" else factor, analysed.mu_opt, history, limits
        )
        if proposal and (half_way := short_of_full_drive(present, proposal, limits)):
            proposal, led_notes = half_way, (STEP_LIMITED,)
        notes += led_notes
    advice = Advice(
        mu_opt=analysed.mu_opt,
        band=analysed.band,
        action=action,
        factor=factor,
        setting=proposal,
        triggers_needed=needed,
    )
    fields = {"flags": [*estimate.flags, *notes], "interval": _from_zero(estimate)}
    return Result(**vars(estimate) | fields, advice=advice)


def _from_zero(estimate: Estimate) -> Interval | None:
    """No light is less than none. Only a negative difference of counts keeps its exact limits."""
    interval, deficit = estimate.interval, max(-(estimate.mu or 0.0), 0.0)
    if interval is None or interval.low >= 0 or (deficit and estimate.response is None):
        return interval
    return Interval(low=0.0, high=interval.high and interval.high + deficit)


def joint_triggers(mu: float, precision: float) -> int:
    """The triggers that a point of a full scan typically needs for a joint sigma/mu."""
    return math.ceil((_EXCESS_NOISE / mu + _GAIN_SHARE) / precision**2)


def _fewer_in_a_scan(estimate: Estimate, precision: float, alone: int | None) -> int | None:
    more = max(joint_triggers(estimate.mu or 0.0, precision) - estimate.triggers, 0)
    return alone if more > (MAX_TRIGGERS if alone is None else alone) else more


def warns_of_large_pulse(estimate: Estimate) -> bool:
    return _is_doubted(estimate, _TOO_BRIGHT | _LIGHT_UNEXPLAINED)


def _is_doubted(estimate: Estimate, codes: set[str]) -> bool:
    return any(flag.code in codes and flag.severity != "note" for flag in estimate.flags)


def _direction(analysed: AnalysedRun) -> tuple[Action | None, float | None]:
    estimate, mu_opt, light = analysed.estimate, analysed.mu_opt, analysed.light
    mu, interval = estimate.mu, estimate.interval
    low, high = (interval.low, interval.high) if interval else (0.0, None)
    if light == "follow_mu":
        if estimate.candidates:
            return _probe(max(candidate.mu for candidate in estimate.candidates), mu_opt)
        dimmest, brightest = analysed.band
        if mu is not None and (mu >= dimmest or (mu > 0 and (interval is None or low > 0))):
            action: Action = (
                "increase" if mu < dimmest else "decrease" if mu > brightest else "keep"
            )
            return action, mu_opt / mu
        if mu is not None or high is not None:
            light = "too_dim"
        elif interval is not None:
            light = "too_bright"
    if light == "too_bright":
        return "decrease", 1 / _blind_step(low / mu_opt)
    if light == "too_dim":
        return "increase", _blind_step(mu_opt / high if high and high > 0 else math.inf)
    return None, None


def _blind_step(wanted: float) -> float:
    smallest, largest = _BLIND_STEPS
    return min(max(wanted, smallest), largest)


def _probe(brighter_candidate: float, mu_opt: float) -> tuple[Action, float]:
    """A step too small to cross the peak, so that the next reading tells the candidates apart."""
    if brighter_candidate > mu_opt:
        return "decrease", 1 / _PROBE_STEP
    return "increase", _PROBE_STEP


def _triggers_needed(estimate: Estimate, precision: float) -> tuple[int | None, tuple[Flag, ...]]:
    """More lit triggers shrink only the lit run's part of sigma."""
    mu, sigma, triggers = estimate.mu, estimate.sigma, estimate.triggers
    if mu is None or sigma is None or mu <= 0 or estimate.quality == "unusable":
        return None, ()
    if sigma <= precision * mu:
        return 0, ()
    of_dark = (estimate.sigma_dark or 0.0) ** 2
    spare = (precision * mu) ** 2 - of_dark
    if spare <= 0:
        return None, (_DARK_TOO_SHORT,)
    # The half undoes the factor S^2 = 1 - 1/(2N) in sigma^2, which fades as the run grows.
    total = (triggers + 0.5) * (sigma**2 - of_dark) / spare
    if total > MAX_TRIGGERS:
        return None, (_OUT_OF_REACH,)
    return math.ceil(total) - triggers, ()
