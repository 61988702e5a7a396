"""`pecal plan`: the best light, and the triggers and the time that a scan will take."""

import json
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
from pecal_service._cli._file_options import AsJson
from pecal_service._cli._terminal import say_rows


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
    as_json: AsJson = False,
) -> None:
    """Find the best light, the triggers a point and the time a scan, for pedestal counting."""
    from pecal import stats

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
    light = float(best.mu_opt) if mu is None else mu
    triggers = int(stats.triggers_for(target_precision, mu=light, lam=lam))
    point_s = float(stats.seconds_for(triggers, trigger_rate_hz))
    scan_s = float(stats.seconds_for(triggers, trigger_rate_hz, points=points))
    dark_triggers = triggers if lam else 0
    if as_json:
        answer = {
            "lambda": lam,
            "mu_opt": float(best.mu_opt),
            "mu": light,
            "noise_factor": float(best.noise_factor),
            "triggers": triggers,
            "dark_triggers": dark_triggers,
            "point_seconds": point_s,
            "scan_seconds": scan_s,
        }
        print(json.dumps(conditions | answer, indent=2))
        return
    rows = [
        ("best light", f"mu = {best.mu_opt:.3f}"),
        ("triggers", f"{triggers:,} a point for {100 * target_precision:g} % at mu = {light:.3f}"),
        ("point", f"{_duration(point_s)} at {trigger_rate_hz:g} triggers a second"),
        ("scan", f"{_duration(scan_s)} for {points:,} points, without moving the LEDs"),
    ]
    if lam:
        noise = f"{lam:.3g} per window, which multiplies the error by {best.noise_factor:.4f}"
        rows.insert(0, ("dark pulses", noise))
        rows.append(("dark run", f"{dark_triggers:,} triggers, a further {_duration(point_s)}"))
    say_rows(rows)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.3g} s"
    if seconds < 3570:
        return f"{seconds / 60:.1f} min"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours:,} h {minutes} min"
