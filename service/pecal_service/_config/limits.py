"""The sections `[limits]`, `[verdict]` and `[voltage]`: what a tube must meet."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pecal._models import InputModel, Label, Name, Number, Positive


def _fraction(value: float) -> float:
    if value > 1:
        raise ValueError(f"is a fraction: write {value / 100:g} for {value:g} %")
    return value


Fraction = Annotated[Positive, AfterValidator(_fraction)]


class FigureLimit(InputModel):
    """What one of a tube's own figures must meet."""

    min: Number | None = Field(None, description="The lowest value that passes.")
    max: Number | None = Field(None, description="The highest value that passes.")
    unit: Label | None = Field(
        None, description="The limits' unit. A value sent in another is not compared."
    )
    required: bool = Field(
        True, strict=True, description="False lets a tube pass that lacks the figure."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self


class Limits(InputModel):
    """What a tube must meet. A limit that is absent is not checked."""

    min_pde: Fraction | None = Field(None, description="Lowest mean photon detection efficiency.")
    max_non_uniformity: Fraction | None = Field(
        None, description="Largest spread of the efficiency over the surface, over its mean."
    )
    max_dark_rate_hz: Positive | None = Field(None, description="Highest dark rate.")
    min_gain: Positive | None = Field(None, description="Lowest median gain of the scan.")
    max_gain: Positive | None = Field(None, description="Highest median gain of the scan.")
    min_peak_to_valley: Positive | None = Field(
        None, description="Lowest median peak-to-valley ratio."
    )
    max_rel_sigma: Fraction | None = Field(
        None, description="A point whose sigma/mu is larger must be measured further."
    )
    figures: dict[Name, FigureLimit] = Field(
        default_factory=dict,
        description="By name: a lab's own figures, and `operating_voltage`, `exponent` and "
        "`breakdown_v` of the voltage series.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_gain and self.max_gain and self.min_gain > self.max_gain:
            raise ValueError("min_gain is above max_gain")
        return self

    @property
    def of_scan(self) -> dict[str, float]:
        """Those on a scan's figures, by key."""
        return self.model_dump(exclude={"figures"}, exclude_none=True)


class DecisionRule(InputModel):
    """How a tube is judged."""

    coarse_error: Fraction = Field(
        0.05, description="The share of a limit above which an error cannot decide near it."
    )
    require_model: bool = Field(
        False, strict=True, description="A tube that matches no model cannot pass."
    )


class VoltageTarget(InputModel):
    """What a tube's operating voltage must give. Without a target, a series gives its curve."""

    target_gain: Positive | None = Field(
        None, description="In electrons; needs spectra that state their `unit`."
    )
    target_charge: Positive | None = Field(
        None, description="One photoelectron in the spectra's unit, in place of `target_gain`."
    )
    of: Literal["mean", "peak"] = Field(
        "mean", description="Whether the gain is that of the mean photoelectron or of its peak."
    )
    law: Literal["power", "linear"] | None = Field(
        None, description="A PMT's power law or a SiPM's line. By default the spectra decide."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.target_gain and self.target_charge:
            raise ValueError("give target_gain or target_charge, not both")
        return self
