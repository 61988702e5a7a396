"""What the analysis of a voltage series takes and answers."""

from typing import Literal

import numpy as np
from pydantic import Field

from pecal._models._fields import Number
from pecal._models._request import EstimateRequest
from pecal._models._result import Flag, Interval, Quality, Reply, Result
from pecal._models._spectra import ChargeUnit

GainOf = Literal["mean", "peak"]
GainLaw = Literal["power", "linear"]


class VoltageRun(EstimateRequest):
    """A run of a voltage series. Runs with one `led.channel` and `led.setting` share a light."""

    high_voltage_v: Number = Field(description="The detector's voltage, of either sign.")
    result: Result | None = Field(
        None, description="The run's own result, which then is not computed again."
    )

    @classmethod
    def of(
        cls, request: EstimateRequest, high_voltage_v: float, result: Result | None
    ) -> "VoltageRun":
        """From a request or a measurement, which is not validated again."""
        fields = {name: getattr(request, name) for name in EstimateRequest.model_fields}
        return cls.model_construct(**fields, high_voltage_v=high_voltage_v, result=result)


class VoltagePoint(Reply):
    """What one run says of the gain."""

    high_voltage_v: float = Field(description="The run's voltage.")
    used: bool = Field(description="Whether the curve rests on this run.")
    reason: str | None = Field(None, description="Why it is not used.")
    charge: float | None = Field(
        None, description="One photoelectron, its mean or its peak, in the series' unit."
    )
    charge_sigma: float | None = Field(None, description="Statistical error of `charge`.")
    charge_sigma_syst: float | None = Field(
        None, description="Systematic error of `charge`, which the runs largely share."
    )
    gain: float | None = Field(None, description="`charge` in electrons; needs `unit`.")
    resolved: bool = Field(
        True, description="False where `charge` is the mean charge over the other runs' mu."
    )
    residual: float | None = Field(None, description="`charge` over the curve's, less 1.")
    mu: float | None = Field(None, description="The run's own mu, where that is good.")
    crosstalk: float | None = Field(None, description="Of a SiPM, at this voltage.")


class GainCurve(Reply):
    """The fitted curve, sampled over the runs' voltages and the target's."""

    high_voltage_v: list[float] = Field(description="Increasing in magnitude.")
    charge: list[float] = Field(description="One photoelectron, in the series' unit.")
    rel_sigma: list[float] = Field(description="The whole error of each charge, over the charge.")


class VoltageResult(Reply):
    """Gain against voltage, and the voltage that gives the target."""

    of: GainOf = Field(description="Whether gain is that of the mean photoelectron or its peak.")
    law: GainLaw = Field(description="A PMT's power law, or the line of a SiPM's one-cell gain.")
    exponent: float | None = Field(None, description="k in gain = a V^k.")
    exponent_sigma: float | None = Field(None, description="Its whole error.")
    breakdown_v: float | None = Field(None, description="Where a SiPM's gain reaches zero.")
    breakdown_sigma_v: float | None = Field(None, description="Its whole error.")
    target_charge: float | None = Field(None, description="The target, in the series' unit.")
    target_gain: float | None = Field(None, description="The target in electrons; needs `unit`.")
    voltage_v: float | None = Field(
        None, description="The voltage to set. Null without a target, and where there is none."
    )
    voltage_sigma_v: float | None = Field(None, description="Its whole error: the next two.")
    voltage_sigma_stat_v: float | None = Field(
        None, description="From what the runs do not share: chance, and their scatter."
    )
    voltage_sigma_syst_v: float | None = Field(
        None, description="From what they share: the scale of the gain, and the law itself."
    )
    interval: Interval | None = Field(None, description="Confidence interval of `voltage_v`.")
    unit: ChargeUnit | None = Field(None, description="The series' unit of charge, if stated.")
    electrons_per_unit: float | None = Field(None, description="Turns a charge into a gain.")
    quality: Quality = Field(description="The worst severity among the flags.")
    flags: list[Flag] = Field([], description="What is wrong, and what to do about it.")
    points: list[VoltagePoint] = Field(description="One for each run, in the runs' order.")
    curve: GainCurve | None = Field(None, description="Null where no curve could be fitted.")

    def charge_at(self, high_voltage_v: float) -> float | None:
        """One photoelectron at this voltage; None outside the voltages that `curve` spans."""
        if self.curve is None:
            return None
        volts = np.abs(self.curve.high_voltage_v)
        if not volts[0] <= abs(high_voltage_v) <= volts[-1]:
            return None
        logs = np.interp(np.log(abs(high_voltage_v)), np.log(volts), np.log(self.curve.charge))
        return float(np.exp(logs))
