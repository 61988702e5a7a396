"""`pecal plan`: the best light, and the triggers and the time that a scan will take."""

import json
import math
from typing import Annotated

import typer
from pydantic import Field

from pecal import InputError
from pecal._models import (
    DEFAULT_PRECISION,
    InputModel,
    NonNegative,
    PointCount,
    Positive,
    Precision,
    validated,
)
from pecal_service._cli._terminal import AsJson, say_rows

# Learning the pulse's shape costs a scan the triggers of so many points (simulated scans).
_SHAPE_POINTS = 7
# A dark run as long as this many points fixes the noise as well as a scan's pedestals do.
_DARK_POINTS = 7
_FEWEST_JOINT_POINTS = 3
_DIMMEST_JOINT, _BRIGHTEST_JOINT = 0.1, 5.0


class _Conditions(InputModel):
    dark_rate_hz: NonNegative
    window_ns: Positive | None
    target_precision: Precision
    trigger_rate_hz: Positive
    points: PointCount
    mu: Annotated[Positive, Field(le=100)] | None


def plan(
    dark_rate_hz: Annotated[float, typer.Option(help="The tube's dark count rate.")] = 0,
    window_ns: Annotated[float | None, typer.Option(help="Length of the charge gate.")] = None,
    target_precision: Annotated[
        float, typer.Option(help="Wanted sigma/mu: 0.01 is 1 %.")
    ] = DEFAULT_PRECISION,
    trigger_rate_hz: Annotated[float, typer.Option(help="Triggers a second.")] = 500,
    points: Annotated[int, typer.Option(help="Points in a scan.")] = 168,
    mu: Annotated[float | None, typer.Option(help="Plan for this light, not the best.")] = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="Plan for spectra that are analysed as a whole scan.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Find the best light, the triggers a point and the time a scan."""
    from pecal import stats
    from pecal._analysis import JOINT_MU

    conditions = {
        "dark_rate_hz": dark_rate_hz,
        "window_ns": window_ns,
        "target_precision": target_precision,
        "trigger_rate_hz": trigger_rate_hz,
        "points": points,
        "mu": mu,
    }
    validated(_Conditions, conditions)
    if dark_rate_hz and window_ns is None:
        raise InputError("--dark-rate-hz needs --window-ns")
    lam = float(stats.dark_mean(dark_rate_hz, window_ns)) if window_ns else 0.0
    best = stats.optimum(lam)
    mu_opt = JOINT_MU if joint else float(best.mu_opt)
    light = mu_opt if mu is None else mu
    if joint:
        triggers, dark_triggers, noise_factor = _for_joint(light, lam, target_precision, points)
    else:
        triggers = int(stats.triggers_for(target_precision, mu=light, lam=lam))
        dark_triggers, noise_factor = triggers if lam else 0, float(best.noise_factor)
    point_s = float(stats.seconds_for(triggers, trigger_rate_hz))
    scan_s = float(stats.seconds_for(triggers, trigger_rate_hz, points=points))
    if as_json:
        answer = {
            "lambda": lam,
            "joint": joint,
            "mu_opt": mu_opt,
            "mu": light,
            "noise_factor": noise_factor,
            "triggers": triggers,
            "dark_triggers": dark_triggers,
            "point_seconds": point_s,
            "scan_seconds": scan_s,
        }
        print(json.dumps(conditions | answer, indent=2))
        return
    rows = [
        ("best light", f"mu = {mu_opt:.3f}"),
        ("triggers", f"{triggers:,} a point for {100 * target_precision:g} % at mu = {light:.3f}"),
        ("point", f"{_duration(point_s)} at {trigger_rate_hz:g} triggers a second"),
        ("scan", f"{_duration(scan_s)} for {points:,} points, without moving the LEDs"),
    ]
    if lam:
        noise = f"{lam:.3g} per window, which multiplies the error by {noise_factor:.4f}"
        rows.insert(0, ("dark pulses", noise))
    if dark_triggers:
        dark_s = dark_triggers / trigger_rate_hz
        rows.append(("dark run", f"{dark_triggers:,} triggers, a further {_duration(dark_s)}"))
    method = (
        "spectra, analysed as a whole scan; a rough gain map needs more triggers"
        if joint
        else "pedestal counting; with spectra, --joint needs fewer triggers"
    )
    say_rows([*rows, ("method", method)])


def _for_joint(mu: float, lam: float, precision: float, points: int) -> tuple[int, int, float]:
    """The triggers of a point and of the dark run, and what dark pulses multiply the error by."""
    from pecal._analysis import joint_triggers

    if points < _FEWEST_JOINT_POINTS:
        raise InputError(f"--joint needs at least {_FEWEST_JOINT_POINTS} points")
    if not _DIMMEST_JOINT <= mu <= _BRIGHTEST_JOINT - lam:
        raise InputError(
            f"--joint needs a mu from {_DIMMEST_JOINT:g} to {_BRIGHTEST_JOINT:g}, dark pulses "
            "included: each point must show both its pedestal and its pulses"
        )
    noise = 1 + lam / mu
    triggers = math.ceil(joint_triggers(mu, precision) * noise * (1 + _SHAPE_POINTS / points))
    return triggers, _DARK_POINTS * triggers, math.sqrt(noise)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.3g} s"
    if seconds < 3570:
        return f"{seconds / 60:.1f} min"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours:,} h {minutes} min"
