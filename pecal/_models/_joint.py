"""What the analysis of a whole scan takes and answers."""

from typing import Annotated

from pydantic import Field

from pecal._models._fields import Number
from pecal._models._request import EstimateRequest
from pecal._models._result import Flag, Interval, Quality, Reply, Result


class PointRun(EstimateRequest):
    """A run at one point of a scan. Points with one `led.channel` or one zenith form a ring."""

    zenith_deg: Annotated[Number, Field(ge=0, le=180)] | None = None
    azimuth_deg: Annotated[Number, Field(ge=-360, le=360)] | None = None
    result: Result | None = Field(
        None, description="The point's own result, which then is not computed again."
    )


class JointResult(Reply):
    """A point as analysed with its whole scan."""

    mu: float = Field(description="Mean photoelectrons from the LED.")
    sigma: float = Field(description="Statistical error, the shared part included.")
    sigma_syst: float = Field(description="Error from the pulses' shape, common to the scan.")
    rel_sigma: float | None = Field(None, description="sigma/mu.")
    interval: Interval
    quality: Quality
    flags: list[Flag] = Field([], description="Those of the point's own result, and the scan's.")
    shared_errors: list[float] = Field(
        [],
        description="How far mu moves with each of the scan's independent errors. The statistical "
        "covariance of two points is the sum of the products of their entries.",
    )
    relative_gain: float | None = Field(None, description="Over the median of the scan's points.")
    relative_gain_sigma: float | None = None
    spe_mean: float | None = Field(None, description="Mean charge of one photoelectron.")
    gain: float | None = Field(None, description="`spe_mean` in electrons; needs `unit`.")


class ScanResult(Reply):
    """Both lists follow the order of the points."""

    results: list[Result] = Field(description="Each point analysed alone.")
    joint: list[JointResult | None] = Field(
        description="Null where the scan adds nothing, and the point's own result stands."
    )
    flags: list[Flag] = Field([], description="Why the joint analysis gained nothing, if so.")
