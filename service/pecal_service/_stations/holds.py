"""Holding back a verdict that suspect LEDs could explain. No I/O."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pecal_service._assessment import Assessment, outcome_of, worst_first
from pecal_service._stations.readings import MIN_PDE, ScanLevels
from pecal_service._stations.suspicions import Doubt

# Each LED's light is tried at so many steps between right and as wrong as it may have been.
_STEPS = 12
_WEAKEST_FIRST = ("ring", "tubes", "reference")


class Hold(NamedTuple):
    """`checks` are the limits that cannot be decided.

    A `dormant` hold was found in scans from before there were any, and waits for new evidence.
    """

    checks: list[str]
    leds: list[int]
    reasons: list[str]
    sources: list[str]
    dormant: bool = False


def _moments(found: ScanLevels, drifts: Mapping[int | None, float]) -> tuple[float, float]:
    """Mean efficiency and squared non-uniformity, had the light been off by `drifts`."""
    mean = square = surface = 0.0
    for led in found.leds:
        if led.level is not None:
            value = math.exp(led.level - drifts.get(None, 0.0) - drifts.get(led.channel, 0.0))
            mean += led.share * value
            square += led.share * value**2 * (1 + led.spread**2)
            surface += led.share
    return (mean, square * surface / mean**2 - 1) if mean else (1.0, 0.0)


def _explaining_pde(
    found: ScanLevels, doubts: Sequence[Doubt], limit: float, pde: float, passed: bool
) -> list[Doubt]:
    helping = [doubt for doubt in doubts if (doubt.reach > 0) == passed]
    drifts = {doubt.channel: doubt.reach for doubt in helping}
    corrected = pde * _moments(found, drifts)[0] / _moments(found, {})[0]
    return helping if (corrected >= limit) != passed else []


def _explaining_spread(
    found: ScanLevels, doubts: Sequence[Doubt], limit: float, spread: float, passed: bool
) -> list[Doubt]:
    """What all LEDs have in common leaves the non-uniformity as it is."""
    single = [d for d in doubts if d.channel is not None and (d.reach > 0 or not passed)]
    drifts: dict[int | None, float] = {}
    used: dict[int | None, Doubt] = {}
    furthest = max if passed else min
    for doubt in single * min(len(single), 2):
        tried = [doubt.reach * step / _STEPS for step in range(1, _STEPS + 1)]
        present = drifts.get(doubt.channel, 0.0)
        best = furthest(
            [present, *tried], key=lambda drift: _moments(found, drifts | {doubt.channel: drift})[1]
        )
        if best != present:
            drifts[doubt.channel], used[doubt.channel] = best, doubt
    if not used:
        return []
    squared = spread**2 + _moments(found, drifts)[1] - _moments(found, {})[1]
    return list(used.values()) if (squared <= limit**2) != passed else []


def hold_for(found: ScanLevels, doubts: Sequence[Doubt]) -> Hold | None:
    """A failure that the doubts could explain, or a pass that too much light could."""
    by_reach = sorted(doubts, key=lambda doubt: abs(doubt.reach))
    widest = list({(doubt.channel, doubt.reach > 0): doubt for doubt in by_reach}.values())
    checks, causes = [], set[tuple[int | None, bool]]()
    for name, limit, figure, passed in found.checks:
        explain = _explaining_pde if name == MIN_PDE else _explaining_spread
        if explaining := explain(found, widest, limit, figure, passed):
            checks.append(name)
            causes.update((doubt.channel, doubt.reach > 0) for doubt in explaining)
    if not checks:
        return None
    by_weight = sorted(doubts, key=lambda doubt: _WEAKEST_FIRST.index(doubt.suspicion.source))
    best = {(doubt.channel, doubt.reach > 0): doubt.suspicion for doubt in by_weight}
    suspicions = [suspicion for cause, suspicion in best.items() if cause in causes]
    leds = sorted({channel for suspicion in suspicions for channel in suspicion.drifts})
    reasons = list(dict.fromkeys(each.for_tube() for each in suspicions))
    return Hold(checks, leds, reasons, sorted({each.source for each in suspicions}))


def held_back(assessment: Assessment, hold: Hold | None) -> Assessment:
    """The assessment under this hold, in place of any that it had."""
    verdict = assessment.as_measured or assessment.verdict
    held = [c.name for c in verdict.checks if hold and c.name in hold.checks and c.figure]
    if hold is None or not held:
        return Assessment(summary=assessment.summary, verdict=verdict)
    checks = [
        check.model_copy(update={"outcome": "undecided"}) if check.name in held else check
        for check in verdict.checks
    ]
    reasons = list(verdict.reasons)
    for at, check in enumerate(worst_first(verdict.checks)):
        if check.name in held:
            reasons[at] = f"{reasons[at].removesuffix('.')}, but the light could explain that."
    status, marginal = outcome_of(checks)
    changes = {
        "status": status,
        "marginal": marginal,
        "checks": checks,
        "reasons": [*hold.reasons, *reasons] if status == "retest" else [*reasons, *hold.reasons],
        "suspect_leds": hold.leds,
    }
    return Assessment(
        summary=assessment.summary, verdict=verdict.model_copy(update=changes), as_measured=verdict
    )
