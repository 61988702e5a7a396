"""Why a tube is on the retest list, and what to do.

It reads the verdict's fields, not its sentences, so verdicts that are already stored have it too.
"""

from collections.abc import Iterator, Sequence

from pydantic import Field

from pecal._models import Reply
from pecal_service._assessment.decision import finding, remedy
from pecal_service._assessment.models import Check, Summary, Verdict
from pecal_service._assessment.verdict import NO_MODEL, SET_MODEL
from pecal_service._assessment.wording import checked_quantity, name_leds, point_ranges

# What a flag means and what comes before measuring again, where its code does not say it.
_CURES = {
    "dark_not_dark": ("the dark run saw light", "Find the light leak, take a new dark run"),
    "too_bright": ("too bright", "Lower the light"),
    "too_dim": ("too dim", "Raise the light"),
    "analysis_failed": ("the analysis failed", "Upgrade pecal and run `pecal recompute`, or else"),
}


class RetestStep(Reply):
    why: str = Field(description="What keeps the tube from a verdict.")
    todo: str = Field(description="What to do about it.")


def _points(numbers: Sequence[int]) -> str:
    return f"{'points' if numbers[1:] else 'point'} {point_ranges(numbers)}"


def _of_points(summary: Summary, verdict: Verdict, flag: str | None) -> Iterator[RetestStep]:
    redo = verdict.redo_points
    if dead := summary.dead_leds:
        yield RetestStep(
            why=f"{name_leds(dead)} gave no light.",
            todo=f"Check the cable or replace the LED, calibrate it, and measure {_points(redo)} "
            "again.",
        )
    elif redo and not verdict.checks:
        faulty = {*summary.unusable_points, *summary.doubtful_points}.intersection(redo)
        count = "1 point is" if len(redo) == 1 else f"{len(redo)} points are"
        if not faulty:
            yield RetestStep(
                why=f"{count} not precise enough.", todo=f"Add triggers to {_points(redo)}."
            )
            return
        cause, cure = _CURES.get(flag or "", ((flag or "").replace("_", " "), ""))
        state = "unusable" if summary.unusable_points == redo else "unusable or not precise enough"
        state = state if summary.unusable_points else "doubtful and not precise enough"
        again = f"{_points(redo)} again."
        yield RetestStep(
            why=f"{count} {state}{f' ({cause})' if cause else ''}.",
            todo=f"{cure}; measure {again}" if cure else f"Measure {again}",
        )


def _of_check(check: Check, verdict: Verdict) -> RetestStep:
    why, todo = finding(check), remedy(check)
    if check.more:
        todo = todo or f"Take {check.more:g} times as many {checked_quantity(check).counts}."
    elif check.figure and check.is_of_scan and verdict.redo_points and not verdict.suspect_leds:
        todo = f"Measure the doubtful {_points(verdict.redo_points)} again."
    elif check.figure and not check.doubt:
        light = name_leds(verdict.suspect_leds) if verdict.suspect_leds else "the station's light"
        why = f"{why.removesuffix('.')}, but {light} could explain that."
    return RetestStep(why=why, todo=todo or "Scan a reference tube on its station.")


def retest_steps(summary: Summary, verdict: Verdict, flag: str | None) -> list[RetestStep]:
    """`flag` is the code that most of the points to be measured again share."""
    of_scan = verdict.model_copy(update={"checks": [c for c in verdict.checks if c.is_of_scan]})
    steps = list(_of_points(summary, of_scan, flag))
    steps += [_of_check(check, verdict) for check in verdict.checks if check.outcome == "undecided"]
    if any(reason.startswith(NO_MODEL) for reason in verdict.reasons):
        steps.append(RetestStep(why=NO_MODEL, todo=SET_MODEL))
    return list(dict.fromkeys(steps))
