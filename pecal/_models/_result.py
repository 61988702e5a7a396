"""What an analysis answers."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from pecal._models._spectra import ChargeUnit, Polarity

# Raise this whenever a change to the analysis can change a stored result.
ANALYSIS_VERSION = 3
CONFIDENCE_LEVEL = 0.95

Quality = Literal["good", "doubtful", "unusable"]
Severity = Literal["note", "doubtful", "unusable"]
Action = Literal["increase", "decrease", "keep"]


class Reply(BaseModel):
    """Immutable and finite. Unknown fields are ignored, so that old clients read new servers."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        json_schema_serialization_defaults_required=True,
    )


class Flag(Reply):
    """Something that is amiss in a run."""

    code: str
    message: str = Field(description="What is wrong and what to do about it.")
    severity: Severity = Field(
        description="The worst severity among the flags sets the result's quality."
    )


class Interval(Reply):
    """Confidence interval of mu, holding the statistical and the systematic error."""

    level: float = CONFIDENCE_LEVEL
    low: float
    high: float | None = Field(description="Null for a lower limit.")


class Candidate(Reply):
    """One of the two values of mu that a single peak allows."""

    branch: Literal["low", "high"]
    mu: float
    sigma: float | None = None
    interval: Interval | None = None


class Noise(Reply):
    """The dark pulses that were subtracted."""

    lambda_: float = Field(alias="lambda", description="Mean dark pulses per window.")
    sigma: float
    covariance: float = Field(0.0, description="Cov(mu, lambda).")


class Response(Reply):
    """The pedestal and the single-photoelectron response, in the spectrum's unit of charge."""

    polarity: Polarity
    unit: ChargeUnit | None = None
    pedestal_position: float | None = Field(None, description="On the axis as it was sent.")
    pedestal_width: float | None = None
    spe_mean: float | None = Field(None, description="Mean size of one photoelectron.")
    spe_mean_sigma: float | None = None
    spe_peak: float | None = Field(None, description="Most likely size of one photoelectron.")
    resolution: float | None = Field(None, description="Standard deviation over `spe_mean`.")
    peak_to_valley: float | None = None
    gain: float | None = Field(None, description="`spe_mean` in electrons; needs `unit`.")
    peak_gain: float | None = Field(
        None, description="`spe_peak` in electrons, for a SiPM one cell's gain; needs `unit`."
    )
    crosstalk: float | None = Field(
        None, description="Of a SiPM: the probability that an avalanche sets off at least one more."
    )


class FitReport(Reply):
    """How well the model fits the spectrum."""

    model: str = Field(description="pedestal; or for the fit of all peaks dynode, mcp or sipm.")
    converged: bool
    chi2: float | None = None
    ndf: int | None = None
    p_value: float | None = None


class Curves(Reply):
    """What to draw over the spectrum, in triggers per unit of charge."""

    charge: list[float] = Field(description="Increasing, on the axis as it was sent.")
    pedestal: list[float]
    model: list[float] | None = Field(None, description="The pedestal and the pulses together.")


class Timeline(Reply):
    """The run against time, in blocks of consecutive triggers. Triggers count from 1."""

    ends: list[int] = Field(description="The last trigger of each block.")
    mu: list[float | None] = Field(
        description="From each block's empty triggers, scaled to the result; null without any."
    )
    sigma: list[float | None] = Field(description="The statistical error of each mu.")
    baseline: list[float | None] | None = Field(
        None, description="Each block's pedestal less the run's, as sent; null for counts."
    )
    suspect: list[tuple[int, int]] = Field(
        [], description="The first and the last trigger of each stretch that a flag names."
    )


class Advice(Reply):
    """How to change the light, and how much more to measure."""

    mu_opt: float = Field(description="The best light level for this method and noise.")
    band: tuple[float, float] = Field(description="The range of mu that is nearly as good.")
    action: Action | None = Field(None, description="Null where light is not the problem.")
    factor: float | None = Field(None, description="Multiply the light by this.")
    setting: int | float | None = Field(None, description="The LED set point to try.")
    triggers_needed: int | None = Field(
        None, description="Further triggers at this light to reach the target precision."
    )


class Estimate(Reply):
    """A result before the LED advice."""

    method: str = Field(description="The method used.")
    triggers: int
    mu: float | None = Field(None, description="Mean photoelectrons from the LED, corrected.")
    mu_raw: float | None = Field(None, description="mu before the bias correction.")
    bias: float | None = None
    sigma: float | None = Field(None, description="Statistical error, the dark run's included.")
    sigma_dark: float | None = Field(None, description="The part of sigma due to the dark run.")
    sigma_syst: float | None = Field(None, description="Error from separating the pedestal.")
    rel_sigma: float | None = Field(None, description="sigma/mu.")
    interval: Interval | None = None
    candidates: list[Candidate] | None = None
    noise: Noise | None = None
    quality: Quality
    flags: list[Flag] = []
    response: Response | None = None
    fit: FitReport | None = None
    curves: Curves | None = None
    timeline: Timeline | None = Field(None, description="Null where the triggers have no order.")
    analysis_version: int = ANALYSIS_VERSION


class Result(Estimate):
    """mu, its errors, and how to change the light."""

    advice: Advice


class Receipt(Reply):
    """The service's answer to a measurement that it has stored."""

    id: str
    pmt: str
    scan: str
    point: int
    received_at: datetime
    result: Result
    warnings: list[Flag] = Field(
        [], description="Slips in the measurement's name, number or time, and what to do."
    )
