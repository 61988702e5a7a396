"""Summaries, figures and verdicts. They are stored as JSON, so fields may only be added."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from pecal._models import Reply

Status = Literal["untested", "in_progress", "retest", "measured", "passed", "failed"]

NON_UNIFORMITY_DEFINITION = (
    "Surface-weighted standard deviation of the points' efficiency over its mean, "
    "less the scatter that their errors explain."
)
_OF_TUBE = "figures."


def figure_limit_key(name: str, side: str) -> str:
    return f"{_OF_TUBE}{name}.{side}"


def split_limit(key: str) -> tuple[str, str]:
    """The figure's name and the side, from `min_pde` or `figures.tts.max`."""
    if key.startswith(_OF_TUBE):
        name, _, side = key.removeprefix(_OF_TUBE).rpartition(".")
    else:
        side, _, name = key.partition("_")
    return name, side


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
    unit: str | None = Field(None, description="Of a figure that is not the scan's.")
    doubt: str | None = Field(None, description="What else keeps a figure from deciding.")
    remedy: str | None = Field(None, description="What to do where it is undecided.")

    @property
    def side(self) -> str:
        """`min`, `max`, or `required` for a figure that only has to be there."""
        return split_limit(self.name)[1]

    @property
    def quantity(self) -> str:
        """The name of its figure."""
        return split_limit(self.name)[0]

    @property
    def is_of_scan(self) -> bool:
        return not self.name.startswith(_OF_TUBE)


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


class TubeFigure(Figure):
    """A figure of the tube itself: measured elsewhere, or found from its voltage series."""

    unit: str | None = None
    taken_at: datetime
    scan: str | None = Field(None, description="The voltage series that gave it, if one did.")
    doubt: str | None = Field(None, description="Why it cannot be relied on.")
    beyond: float | None = Field(
        None, description="Of an extrapolated voltage: the nearest one that was measured."
    )


class JudgedFigures(Reply):
    figures: dict[str, TubeFigure] = Field({})
    checks: list[Check] = Field([])
    # It had passed before the scan that is now running.
    had_passed: bool = False
