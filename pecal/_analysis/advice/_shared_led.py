"""One LED that lights many tubes: the change of light that serves them all."""

from collections.abc import Iterable, Mapping
from statistics import median
from typing import Any

import numpy as np

from pecal._analysis.advice._light import warns_of_large_pulse
from pecal._analysis.advice._set_point import next_setting
from pecal._models import Action, Advice, InputError, LedLimits, LedReading, Result, validated

_FACTORS = np.geomspace(0.1, 10, 201)
# A channel with under this share of the typical light is dead or shaded, and does not steer.
_OUTLIER = 0.1
# The light is kept unless a change saves this share of the triggers, as in one tube's flat band.
_WORTH_A_CHANGE = 0.11


def shared_advice(
    results: Iterable[Result],
    *,
    setting: float | None = None,
    limits: LedLimits | Mapping[str, Any] | None = None,
) -> Advice:
    """The advice for an LED that lit all these runs at once, at the set point `setting`.

    It is the light at which the worst channel is most precise. Channels that give no advice of
    their own, or see almost no light, are left out. More light is never advised while a channel
    is too bright to measure. `triggers_needed` is the most that a channel needs at this light.
    """
    results = list(results)
    if not results:
        raise InputError("results is empty")
    steering = [each for each in results if each.advice.action and each.advice.factor]
    # Each factor takes its channel to its own best light.
    factors = [each.advice.factor or 1.0 for each in steering]
    most = median(factors) / _OUTLIER if factors else 0.0
    steering = [each for each, factor in zip(steering, factors, strict=True) if factor <= most]
    usual = (steering or results)[0].advice
    if not steering:
        return Advice(mu_opt=usual.mu_opt, band=usual.band)
    mu = np.array([each.advice.mu_opt / (each.advice.factor or 1.0) for each in steering])
    lights = np.minimum(np.outer(_FACTORS, mu), 50)
    triggers = (np.expm1(lights) / lights**2).max(axis=1)
    if any(each.mu is None for each in steering if each.advice.action == "decrease") or any(
        map(warns_of_large_pulse, results)
    ):
        triggers[_FACTORS > 1] = np.inf
    is_near = triggers.min() > (1 - _WORTH_A_CHANGE) * triggers[len(_FACTORS) // 2]
    factor = float(_FACTORS[triggers.argmin()])
    action: Action = "keep" if is_near else "increase" if factor > 1 else "decrease"
    proposal = None
    if setting is not None:
        bounds = LedLimits() if limits is None else validated(LedLimits, limits)
        present = LedReading(setting, steering[0])
        proposal, _ = next_setting(present, 1.0 if is_near else factor, usual.mu_opt, (), bounds)
    needed = [each.advice.triggers_needed for each in steering if each.quality == "good"]
    return usual.model_copy(
        update={
            "action": action,
            "factor": factor,
            "setting": proposal,
            "triggers_needed": max((each for each in needed if each is not None), default=None),
        }
    )
