"""Keeping back a verdict that the light could have turned. No I/O."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pecal_service._assessment import Assessment, name_leds, outcome_of, worst_first
from pecal_service._stations.scan_levels import MIN_PDE, ScanLevels

# Each LED's light is tried at so many steps between right and as wrong as it may have been.
_STEPS = 12
SCAN_REFERENCE = "Scan a reference tube at its station, which settles this without a retest."
_SCAN_AGAIN = "The light is known again now, so scan the tube again."


class Doubt(NamedTuple):
    """In one scan, the light of an LED, or with None of all, may have been off by up to `reach`.

    A verdict stands unless that could put the tube beyond its limit by the share `tolerance`.
    """

    channel: int | None
    reach: float
    source: str
    tolerance: float = 0.0
    is_open: bool = True


class Hold(NamedTuple):
    """`checks` are the limits that cannot be decided."""

    checks: list[str]
    leds: list[int]
    reasons: list[str]


def doubts_of_model(found: ScanLevels, tolerance: float) -> Iterator[Doubt]:
    """An LED's own wander is too small to matter beside that of all."""
    own = [(led.channel, led.bounds) for led in found.leds if led.bounds.jumped]
    for channel, bounds in [(None, found.bounds), *own]:
        source = "its calibrations" if bounds.jumped else "the time since its calibration"
        for reach in filter(None, (-bounds.dimmer, bounds.brighter)):
            yield Doubt(channel, reach, source, tolerance, bounds.open)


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
    margin = doubts[0].tolerance * limit
    return (
        helping if (corrected < limit - margin if passed else corrected >= limit + margin) else []
    )


def _explaining_spread(
    found: ScanLevels, doubts: Sequence[Doubt], limit: float, spread: float, passed: bool
) -> list[Doubt]:
    """What all LEDs have in common leaves the non-uniformity as it is."""
    single = [doubt for doubt in doubts if doubt.channel is not None]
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
    squared = spread**2 + _moments(found, drifts)[1] - _moments(found, {})[1]
    bound = limit * (1 + doubts[0].tolerance * (1 if passed else -1))
    return list(used.values()) if (squared <= bound**2) != passed else []


def hold_for(found: ScanLevels, doubts: Sequence[Doubt]) -> Hold | None:
    checks, leds, reasons = [], set[int](), []
    for tolerance in {doubt.tolerance for doubt in doubts}:
        alike = sorted((d for d in doubts if d.tolerance == tolerance), key=lambda d: abs(d.reach))
        for name, limit, figure, passed in found.checks:
            explain = _explaining_pde if name == MIN_PDE else _explaining_spread
            if causes := explain(found, alike, limit, figure, passed):
                named = {each.channel for each in causes if each.channel is not None}
                if any(each.channel is None for each in causes):
                    named = {led.channel for led in found.leds}
                checks.append(name)
                leds |= named
                reasons.append(_in_words(sorted(named), max(causes, key=lambda d: abs(d.reach))))
    return Hold(sorted(set(checks)), sorted(leds), sorted(set(reasons))) if checks else None


def _in_words(channels: list[int], doubt: Doubt) -> str:
    return (
        f"{name_leds(channels)} may have been {100 * abs(math.expm1(doubt.reach)):.0f} % too "
        f"{'bright' if doubt.reach > 0 else 'dim'}, going by {doubt.source}. "
        + (SCAN_REFERENCE if doubt.is_open else _SCAN_AGAIN)
    )


def held_back(assessment: Assessment, hold: Hold | None) -> Assessment:
    """The assessment under this hold, in place of any that it had."""
    verdict = assessment.as_measured or assessment.verdict
    held = [c.name for c in verdict.checks if hold and c.name in hold.checks and c.figure]
    if hold is None or not held:
        return Assessment(summary=assessment.summary, verdict=verdict)
    remedy = _SCAN_AGAIN if all(_SCAN_AGAIN in each for each in hold.reasons) else SCAN_REFERENCE
    checks = [
        check.model_copy(update={"outcome": "undecided", "remedy": remedy})
        if check.name in held
        else check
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
