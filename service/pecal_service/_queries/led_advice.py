"""Advice for each LED of a scan."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from pydantic import Field

from pecal import Advice, Result
from pecal._models import Reply
from pecal_service._assessment import Summary

Problem = Literal["light_leak", "dead_led"]
# Dark pulses a trigger above which the closed loop, too, stops for a leak.
_MOST_NOISE = 0.5
_NO_CHANGE_HELPS = {"action": None, "factor": None, "setting": None, "triggers_needed": None}


class Lit(NamedTuple):
    taken_at: datetime
    channel: int | None
    setting: float | None
    result: Result


class LedAdvice(Reply):
    """Advice for an LED at its latest set point: that of the point with the median mu."""

    channel: int
    setting: float | None
    points: int = Field(description="Points at this set point.")
    mu: float | None
    advice: Advice
    problem: Problem | None = Field(description="What no set point can mend; no action is advised.")


def _median_result(at_level: Sequence[Result]) -> Result:
    """Points that are too dim or too bright for a mu still have their place in the order."""
    beyond = {"increase": float("-inf"), "decrease": float("inf")}
    ranked = sorted(
        (result for result in at_level if result.advice.action is not None),
        key=lambda r: beyond.get(r.advice.action or "", 0.0) if r.mu is None else r.mu,
    )
    return ranked[len(ranked) // 2] if ranked else at_level[-1]


def _has_flag(result: Result, code: str, *, or_note: bool = True) -> bool:
    return any(flag.code == code and (or_note or flag.severity != "note") for flag in result.flags)


def _shows_leak(result: Result, *, kept: bool) -> bool:
    """A mere sign of a leak is enough to withhold a "keep", which would say that all is well."""
    noisy = result.noise is not None and result.noise.lambda_ > _MOST_NOISE
    return _has_flag(result, "dark_not_dark", or_note=kept) or (kept and noisy)


def light_problem(results: Sequence[Result]) -> Problem | None:
    """What no set point can mend, as these results of one LED and set point show it."""
    kept = _median_result(results).advice.action == "keep"
    if any(_shows_leak(result, kept=kept) for result in results):
        return "light_leak"
    dark_points = sum(_has_flag(result, "dead_led") for result in results)
    return "dead_led" if 2 * dark_points > len(results) else None


def led_advice(points: Sequence[Lit], summary: Summary) -> list[LedAdvice]:
    by_channel = defaultdict(list)
    for point in sorted(points, key=lambda point: point.taken_at):
        if point.channel is not None:
            by_channel[point.channel].append(point)
    advice = []
    for channel, lit in sorted(by_channel.items()):
        at_level = [point.result for point in lit if point.setting == lit[-1].setting]
        typical = _median_result(at_level)
        problem = light_problem(at_level)
        if problem is None and channel in summary.dead_leds:
            problem = "dead_led"
        advice.append(
            LedAdvice(
                channel=channel,
                setting=lit[-1].setting,
                points=len(at_level),
                mu=typical.mu,
                advice=typical.advice.model_copy(update=_NO_CHANGE_HELPS if problem else {}),
                problem=problem,
            )
        )
    return advice
