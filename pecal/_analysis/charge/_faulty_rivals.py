"""Readings in which the run is not what it should be. Each is fitted only on a hint."""

from pecal._analysis.charge import _fault_flags
from pecal._analysis.charge._light_checks import hints_at_altered_pedestal
from pecal._analysis.charge._misfit import (
    DESCRIBES,
    LEAD_SHARE,
    altered_pedestal_misfit,
    leads,
    self_triggered_misfit,
)
from pecal._analysis.charge._pedestal_fit import with_baseline_step
from pecal._analysis.charge._reading import Reading
from pecal._models import Flag

# A fault must gain this much chi^2 on the same cells (chance does once in 100,000 runs), and
# move mu by this many errors.
_PRICE, _DISTINCT = 20.0, 3.0
# A peak within this share of a photoelectron of 1, 2 or 3 of them from zero may be one of those.
_COINCIDENCE, _MOST_HIDDEN_PEAKS = 0.15, 3
# A second pedestal passes for this share of pulses in a bump, or this share of small pulses in all.
_HINT_OF_BUMP, _HINT_OF_SMALL = 0.06, 0.25
# It is first tried this many widths up, and at this share of a photoelectron.
_NEAR_STEP, _FAR_STEP = 2.5, 0.25
# Prepulses make the same bump, and may be this share of a tube's pulses.
_MOST_PREPULSES = 0.09


def faulty_rivals(reading: Reading) -> list[Flag]:
    if reading.content != "pulses":
        return []
    return (
        _if_self_triggered(reading) or _if_pedestal_altered(reading) or _if_two_pedestals(reading)
    )


def _if_self_triggered(reading: Reading) -> list[Flag]:
    """The pedestal lay at zero charge, and was never recorded.

    An offset only suggests this reading. It counts if it fits the spectrum as well as the other.
    """
    runs, fit = reading.runs, reading.fit
    from_zero = (fit.centre - runs.zero) / fit.peak
    hidden = round(from_zero)
    if runs.dark or not 1 <= hidden <= _MOST_HIDDEN_PEAKS or abs(from_zero - hidden) > _COINCIDENCE:
        return []
    misfit = self_triggered_misfit(runs, fit, reading.clipped, hidden)
    return [] if leads(reading.misfit, misfit) else [_fault_flags.SELF_TRIGGERED]


def _if_pedestal_altered(reading: Reading) -> list[Flag]:
    """Triggers without a flash were added to the pedestal, or empty ones were dropped from it.

    It counts only if it fits clearly better, and gives another mu.
    """
    runs, fit = reading.runs, reading.fit
    if not hints_at_altered_pedestal(runs, fit, reading.moments, reading.negative_pulses):
        return []
    misfit, missed, mu = altered_pedestal_misfit(runs, fit, reading.clipped)
    gain = reading.misfit - misfit - LEAD_SHARE * max(misfit, 0)
    if not gain > _PRICE or abs(mu - fit.mu) < _DISTINCT * fit.sigma:
        return []
    if missed < 0:
        return [_fault_flags.TOO_LITTLE_CHARGE]
    return [_fault_flags.missed_flashes(missed)] if misfit < DESCRIBES else []


def _if_two_pedestals(reading: Reading) -> list[Flag]:
    """The baseline stepped during the run, so that some empty triggers pass for small pulses."""
    fit = reading.fit
    bump = fit.values["bump"] + fit.values["fading"]
    if bump < _HINT_OF_BUMP and fit.small_share < _HINT_OF_SMALL:
        return []
    for step in (_NEAR_STEP, _FAR_STEP * fit.peak):
        rival = with_baseline_step(reading.runs, fit, step)
        is_better = rival.cost + _PRICE < fit.solution.cost
        if is_better and rival.values["mu"] < (1 - _MOST_PREPULSES) * fit.mu:
            return [_fault_flags.two_pedestals(rival.values["stepped"], rival.values["step"])]
    return []
