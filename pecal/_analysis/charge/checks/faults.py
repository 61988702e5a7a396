"""Hypotheses in which the run is not what it should be. Each is fitted only on a hint."""

from pecal._analysis._tolerances import ALARM_DEVIANCE, EVIDENT
from pecal._analysis.charge import _fault_flags
from pecal._analysis.charge._hypothesis import DESCRIBES, LEAD_SHARE, Hypothesis, leads
from pecal._analysis.charge.checks.light import hints_at_altered_pedestal
from pecal._analysis.charge.fit.pedestal import with_baseline_step
from pecal._models import Flag

# A peak within this share of a photoelectron of 1, 2 or 3 of them from zero may be one of those.
_COINCIDENCE, _MOST_HIDDEN_PEAKS = 0.15, 3
# A second pedestal passes for this share of pulses in a bump, or of small pulses in all, or leaves
# this share of the triggers in the wrong cells.
_HINT_OF_BUMP, _HINT_OF_SMALL, _HINT_OF_MISFIT = 0.08, 0.28, 0.015
# It is first tried this many widths up, and at this share of a photoelectron.
_NEAR_STEP, _FAR_STEP = 2.5, 0.25
# Prepulses make the same bump, and may be this share of a tube's pulses.
_MOST_PREPULSES = 0.09


def faults_of(sound: Hypothesis) -> list[Flag]:
    if sound.content != "pulses":
        return []
    return _if_self_triggered(sound) or _if_pedestal_altered(sound) or _if_two_pedestals(sound)


def _if_self_triggered(sound: Hypothesis) -> list[Flag]:
    """The pedestal lay at zero charge, and was never recorded.

    An offset only suggests this. It counts if it fits the spectrum as well as a sound run does.
    """
    runs, fit = sound.runs, sound.fit
    from_zero = (fit.centre - runs.zero) / fit.peak
    hidden = round(from_zero)
    if runs.dark or not 1 <= hidden <= _MOST_HIDDEN_PEAKS or abs(from_zero - hidden) > _COINCIDENCE:
        return []
    misfit = sound.whole.misfit_if_self_triggered(hidden)
    return [] if leads(sound.misfit, misfit) else [_fault_flags.SELF_TRIGGERED]


def _if_pedestal_altered(sound: Hypothesis) -> list[Flag]:
    """Triggers without a flash were added to the pedestal, or empty ones were dropped from it.

    It counts only if it fits clearly better, and gives another mu.
    """
    fit = sound.fit
    if not hints_at_altered_pedestal(sound.runs, fit, sound.moments, sound.negative_pulses):
        return []
    misfit, values = sound.whole.with_free_pedestal()
    gain = sound.misfit - misfit - LEAD_SHARE * max(misfit, 0)
    if not gain > ALARM_DEVIANCE or abs(values["mu"] - fit.mu) < EVIDENT * fit.sigma:
        return []
    if values["missed"] < 0:
        return [_fault_flags.TOO_LITTLE_CHARGE]
    return [_fault_flags.missed_flashes(values["missed"])] if misfit < DESCRIBES else []


def _if_two_pedestals(sound: Hypothesis) -> list[Flag]:
    """The baseline stepped during the run, so that some empty triggers pass for small pulses."""
    fit = sound.fit
    bump = fit.values["bump"] + fit.values["fading"]
    plain = fit.solution
    misfits = plain.deviance - plain.freedom > ALARM_DEVIANCE and plain.misplaced > _HINT_OF_MISFIT
    if not (misfits or bump > _HINT_OF_BUMP or fit.small_share > _HINT_OF_SMALL):
        return []
    for step in (_NEAR_STEP, _FAR_STEP * fit.peak):
        stepped = with_baseline_step(sound.runs, fit, step)
        values, unexplained = stepped.values, max(stepped.deviance - stepped.freedom, 0)
        is_better = plain.cost - stepped.cost > ALARM_DEVIANCE + unexplained
        matters = misfits or values["mu"] < (1 - _MOST_PREPULSES) * fit.mu
        if is_better and matters and stepped.misplaced < _HINT_OF_MISFIT:
            return [_fault_flags.two_pedestals(values["stepped"], values["step"])]
    return []
