"""A scan's summary and verdict. They are stored as JSON, so fields may only be added."""

from typing import Literal

from pydantic import Field

from pecal._models import Reply

Status = Literal["in_progress", "retest", "measured", "passed", "failed"]

NON_UNIFORMITY_DEFINITION = (
    "Surface-weighted standard deviation of the points' efficiency over its mean, "
    "less the scatter that their errors explain."
)


class Figure(Reply):
    value: float
    sigma: float = Field(description="Whole error; parts that points share do not average out.")


class Ring(Reply):
    ring: int
    zenith_deg: float | None
    points: int = Field(description="Usable points.")
    weight: float = Field(description="Share of the surface, among the rings with usable points.")
    mu: Figure | None = Field(description="Null where the ring was lit at several levels.")
    pde: Figure | None
    non_uniformity: Figure | None = Field(description="Around this ring alone.")


class Summary(Reply):
    expected_points: int
    measured_points: int
    missing_points: list[int]
    unusable_points: list[int]
    doubtful_points: list[int]
    first_point: int = Field(0, description="1 where the station counts its points from 1.")
    stray_points: list[int] = Field([], description="Numbered outside the scan, and left out.")
    dead_leds: list[int] = Field([], description="Channels that gave no light while others did.")
    rings: list[Ring]
    weighting: Literal["configured", "zenith_angles", "equal"] = Field(
        description="Where the rings' weights come from."
    )
    pde: Figure | None = Field(description="Surface-weighted mean; needs every point's photons.")
    non_uniformity: Figure | None = Field(description="Null where the light is not comparable.")
    non_uniformity_definition: str = NON_UNIFORMITY_DEFINITION
    dark_rate_hz: Figure | None
    gain: Figure | None
    peak_to_valley: Figure | None


class Check(Reply):
    """One limit against its figure."""

    name: str = Field(description="The limit's key in the configuration.")
    limit: float
    figure: Figure | None
    outcome: Literal["passed", "failed", "undecided"]
    marginal: bool = Field(description="The limit lies inside the figure's 95 % interval.")
    more: float | None = Field(
        None, description="Where the error is too coarse to decide: the factor on the triggers."
    )


class Verdict(Reply):
    status: Status
    marginal: bool = False
    reasons: list[str]
    redo_points: list[int] = Field(description="Points to measure again.")
    model: str | None
    limits: dict[str, float] = Field(description="The limits in force when this was decided.")
    checks: list[Check]
    suspect_leds: list[int] = Field([], description="Channels whose light holds the verdict back.")


class Assessment(Reply):
    summary: Summary
    verdict: Verdict
    # What the verdict returns to once the station is cleared.
    as_measured: Verdict | None = None
