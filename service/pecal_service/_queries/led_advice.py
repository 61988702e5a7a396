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


def _share_flagged(results: Sequence[Result], code: str) -> float:
    return sum(any(flag.code == code for flag in each.flags) for each in results) / len(results)


def led_advice(points: Sequence[Lit], summary: Summary) -> list[LedAdvice]:
    by_channel = defaultdict(list)
    for point in sorted(points, key=lambda point: point.taken_at):
        if point.channel is not None:
            by_channel[point.channel].append(point)
    advice = []
    for channel, lit in sorted(by_channel.items()):
        at_level = [point.result for point in lit if point.setting == lit[-1].setting]
        typical = _median_result(at_level)
        problem: Problem | None = None
        if _share_flagged(at_level, "dark_not_dark"):
            problem = "light_leak"
        elif (
            channel in getattr(summary, "dead_leds", ())
            or _share_flagged(at_level, "dead_led") > 1 / 2
        ):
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
