"""Which voltage to try next. No hardware is touched here, and `Supply` limits what comes out.

The direction always comes from the run at the present voltage. The curve only says how far.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pecal._models import Result, VoltageResult
from pecal.client._bench._errors import ScanError
from pecal.client._voltage._photostatistics import Photostatistics

# Until there is a curve, gain is taken to grow as this power of the voltage. Both are steeper
# than usual, so that a first step falls short. A SiPM's stands for 3 % of overvoltage.
_PMT_EXPONENT, _SIPM_EXPONENT = 10.0, 30.0
_HIGHEST_SIPM_V = 200.0
# Any gain grows faster than this power.
_LEAST_EXPONENT = 2.0
# A curve needs a second voltage, which is taken at this share of the gain.
_SECOND_GAIN = 0.7
# Above this multiple of the target, the rough size of a pulse overrules the fit.
_SURELY_TOO_HIGH = 3.0
_MOST_OVERFLOW = 0.2
# 1523 V or 56.12 V, which supplies can set, and within a third of a per cent in gain.
_DIGITS = 4


class Step(NamedTuple):
    """The run at one voltage, which shows pulses."""

    volts: float
    setting: float
    pulses: Photostatistics
    result: Result


def settled_voltage(series: VoltageResult, tolerance: float) -> float | None:
    """The answer, once the last run and a good curve both put its gain within the tolerance."""
    last, target = series.points[-1], series.target_charge
    if series.quality != "good" or not series.voltage_v or not last.used or not target:
        return None
    charges = last.charge, series.charge_at(last.high_voltage_v)
    if all(charge and abs(charge / target - 1) <= tolerance for charge in charges):
        return _rounded(abs(series.voltage_v))
    return None


def next_voltage(
    steps: Sequence[Step], series: VoltageResult, target: float, tolerance: float
) -> float:
    """Higher than the last only if that run has measured a gain below the target."""
    now = steps[-1]
    ratio = target / charge_of(now, series)
    if len(steps) == 1 and abs(ratio - 1) <= tolerance:
        ratio = _SECOND_GAIN
    is_sipm = series.law == "linear" or now.volts < _HIGHEST_SIPM_V
    wanted = now.volts * ratio ** (1 / (_SIPM_EXPONENT if is_sipm else _PMT_EXPONENT))
    if series.voltage_v and (abs(series.voltage_v) > now.volts) == (ratio > 1):
        wanted = abs(series.voltage_v)
    if ratio <= 1:
        return min(_rounded(wanted), now.volts)
    _check_raise(steps, target)
    return _rounded(wanted)


def charge_of(now: Step, series: VoltageResult) -> float:
    """Of one photoelectron: the fit's, or else a rough one, which overflow makes too small."""
    if (fitted := series.points[-1].charge) and fitted > 0:
        return fitted
    if now.result.quality == "good" and now.result.mu and now.result.mu > 0:
        return now.pulses.mean / now.result.mu
    return now.pulses.rough_charge


def _check_raise(steps: Sequence[Step], target: float) -> None:
    """A gain that seems too low may be a fault of the bench, which more voltage would not mend."""
    now = steps[-1]
    refusal = f"the voltage is not raised above {now.volts:g} V, since"
    if now.pulses.overflow_share > _MOST_OVERFLOW:
        raise ScanError(
            f"{refusal} {now.pulses.overflow_share:.0%} of the triggers overflow already. Widen "
            "the range of charge, or check the target."
        )
    if now.pulses.rough_charge > _SURELY_TOO_HIGH * target:
        raise ScanError(
            f"{refusal} the charges scatter as if the gain were far above the target. Check the "
            "LED's stability and the pickup."
        )
    for step in steps:
        growth = (now.volts / step.volts) ** _LEAST_EXPONENT
        is_comparable = step.setting == now.setting and step.volts < now.volts
        if is_comparable and now.pulses.is_surely_below(step.pulses, growth):
            raise ScanError(
                f"{refusal} the signal has not grown with it from {step.volts:g} V. Check that "
                "set_voltage drives this tube and waits for the ramp, and that the LED is steady."
            )


def _rounded(volts: float) -> float:
    return float(f"{volts:.{_DIGITS}g}")
