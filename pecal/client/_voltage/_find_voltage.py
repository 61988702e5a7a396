"""The voltage for a target gain, in a closed loop."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from pecal._analysis import estimate_voltage
from pecal._models import (
    GainLaw,
    GainOf,
    Index,
    InputError,
    InputModel,
    LedLimits,
    Name,
    Number,
    Positive,
    Triggers,
    VoltageResult,
    validated,
)
from pecal.client._bench._acquisition import Acquisition
from pecal.client._bench._errors import ScanError, UnreachableGainError, abort_reported
from pecal.client._bench._points import ScanPoint
from pecal.client._bench._stop_signals import exit_on_stop_signals
from pecal.client._bench._tuning import check_start, whole_if_possible
from pecal.client._client import Client
from pecal.client._voltage._series import LowGainBench, Series
from pecal.client._voltage._steering import charge_of, next_voltage, settled_voltage
from pecal.client._voltage._supply import Supply, VoltageLimits
from pecal.waveforms import Integrator


@dataclass(frozen=True)
class VoltageReport:
    """What `find_voltage` found."""

    voltage_v: float
    """The voltage for the target, at which the supply now stands."""
    result: VoltageResult
    """The curve, the voltage's error, and in `points` each voltage that was tried."""
    setting: float
    """The LED's set point in the last run."""
    triggers: int
    """All that were taken."""


class _Plan(InputModel):
    pmt: Name
    scan: Name
    channel: Index
    start: Annotated[Positive, AfterValidator(whole_if_possible)]
    limits: LedLimits
    start_v: Number
    voltage_limits: VoltageLimits
    target_gain: Positive | None
    target_charge: Positive | None
    of: GainOf
    law: GainLaw | None
    tolerance: Annotated[Positive, Field(lt=0.5)]
    triggers: Triggers
    dark_triggers: Triggers
    max_voltages: Annotated[Index, Field(ge=2)]
    max_noise: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.target_gain is None) == (self.target_charge is None):
            raise ValueError("give either target_gain or target_charge")
        check_start({self.channel: self.start}, self.limits, tune=True)
        return self


def find_voltage(
    client: Client,
    pmt: str,
    scan: str,
    *,
    set_voltage: Callable[[float], object],
    set_led: Callable[[int, Any], object],
    take: Callable[[int], Any],
    integrator: Integrator | None = None,
    channel: int = 0,
    start: float,
    limits: LedLimits,
    start_v: float,
    voltage_limits: VoltageLimits,
    target_gain: float | None = None,
    target_charge: float | None = None,
    of: GainOf = "mean",
    law: GainLaw | None = None,
    tolerance: float = 0.02,
    triggers: int = 10_000,
    dark_triggers: int = 5_000,
    max_voltages: int = 10,
    max_noise: float = 0.5,
    metadata: Mapping[str, Any] | None = None,
    progress: Callable[[VoltageResult], object] | None = None,
) -> VoltageReport:
    """Tune the light, and step the voltage until the gain is within `tolerance` of the target.

    The voltage never leaves `voltage_limits`, and rises only from a run whose pulses show too
    little gain. The supply is left at the voltage found. After any error, Ctrl-C or SIGTERM it is
    left at `safe_v`. The LED is left off.

    Args:
        client: Sends each run, with the purpose `voltage`.
        pmt: The tube's serial.
        scan: A new name for the series, which is none of the tube's scans'.
        set_voltage: `(volts)` sets the supply, and returns once the voltage has settled.
        set_led: `(channel, setting)` drives an LED, with 0 for off.
        take: `(triggers)` returns a spectrum of charge or a `waveforms.Run`; with `integrator`,
            an array of events by samples.
        integrator: Turns waveforms into charges.
        channel: The LED to use.
        start: Its first set point.
        limits: The bounds and largest step of its set point, with `max_setting`.
        start_v: The first voltage, which is set with one command.
        voltage_limits: The bounds, the largest step and the safe voltage.
        target_gain: In electrons; the spectra must state their unit.
        target_charge: Instead of `target_gain`: one photoelectron, in the spectra's unit.
        of: Whether the target is that of the `mean` photoelectron or of its `peak`.
        law: `power` for a PMT, `linear` for a SiPM. By default the spectra decide.
        tolerance: How far the gain may be from the target, as a share of it.
        triggers: The length of the run at each voltage.
        dark_triggers: That of the dark run at each voltage.
        max_voltages: The loop gives up after so many.
        max_noise: A dark run with more photoelectrons per trigger is a light leak.
        metadata: Stored with every run.
        progress: `(result)` is called after each voltage, with the series so far.

    Raises:
        UnreachableGainError: The target lies beyond the bounds.
        DeadLedError: The tube shows no signal.
        LightLeakError: It sees light while the LED is off.
        ScanError: Their base; the gain does not follow the voltage, or does not settle.
    """
    given = locals()
    plan: _Plan = validated(_Plan, {name: given[name] for name in _Plan.model_fields})
    supply = Supply(set_voltage, plan.voltage_limits, plan.start_v)
    bench = LowGainBench(set_led, Acquisition(take, integrator), None, plan.max_noise, joint=False)
    series = Series(
        bench,
        ScanPoint(0, plan.channel),
        plan.start,
        plan.limits,
        plan.triggers,
        plan.dark_triggers,
        partial(client.submit, plan.pmt, plan.scan, purpose="voltage", metadata=metadata),
    )
    # They unwind from the last: the LED goes off, the voltage down, and then the service is told.
    with (
        abort_reported(client, plan.pmt, plan.scan),
        exit_on_stop_signals(),
        supply.switched_on(),
        bench.leds_off_before_and_after([plan.channel]),
    ):
        result = _search(plan, supply, series, progress or (lambda result: None))
    return VoltageReport(supply.signed_v, result, series.setting, bench.triggers)


def _search(
    plan: _Plan, supply: Supply, series: Series, progress: Callable[[VoltageResult], object]
) -> VoltageResult:
    while True:
        series.measure(supply.signed_v)
        result = estimate_voltage(
            series.runs,
            target_gain=plan.target_gain,
            target_charge=plan.target_charge,
            of=plan.of,
            law=plan.law,
        )
        progress(result)
        if (target := result.target_charge) is None:
            raise InputError("target_gain needs spectra that state their unit; give target_charge")
        if answer := settled_voltage(result, plan.tolerance):
            supply.step_towards(answer)
            return result
        share = charge_of(series.steps[-1], result) / target
        bound = supply.highest if share < 1 else supply.lowest
        if supply.volts == bound and abs(share - 1) > plan.tolerance:
            raise UnreachableGainError(
                f"at the bound of {supply.signed_v:g} V the gain is {share:.2f} times the target.",
                result,
            )
        if len(series.steps) == plan.max_voltages:
            causes = " ".join(flag.message for flag in result.flags if flag.severity != "note")
            raise ScanError(
                f"the gain did not settle within {plan.tolerance:.1%} of the target in "
                f"{plan.max_voltages} voltages. "
                + (causes or "Allow more voltages, larger steps or more triggers.")
            )
        supply.step_towards(next_voltage(series.steps, result, target, plan.tolerance))
