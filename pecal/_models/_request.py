"""What is sent for analysis and for storing."""

import json
from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pecal._models._fields import (
    Index,
    InputModel,
    Label,
    Name,
    NonNegative,
    Number,
    Plain,
    Positive,
    Text,
    Whole,
    check_json,
)
from pecal._models._result import Severity
from pecal._models._spectra import Spectrum

MAX_METADATA_BYTES = 65_536
MAX_BATCH = 2_000
DEFAULT_PRECISION = 0.01
# The years 1970 to 2999 in any zone, so that a time which is accepted stays so in UTC.
_FIRST_MOMENT = datetime(1969, 12, 31, tzinfo=UTC)
_LAST_MOMENT = datetime(3000, 1, 2, tzinfo=UTC)

Method = Literal["auto", "pedestal", "peak", "all_peaks", "fit"]
Purpose = Literal["test", "check", "voltage"]


def _utc(moment: datetime) -> datetime:
    if moment.tzinfo is None:
        raise ValueError("has no time zone; add Z for UTC, or an offset such as +01:00")
    if not _FIRST_MOMENT <= moment <= _LAST_MOMENT:
        raise ValueError("must lie in the years 1970 to 2999")
    return moment.astimezone(UTC)


def _small_json(metadata: Any) -> Any:
    metadata = check_json(metadata, most_values=MAX_METADATA_BYTES // 2)
    if len(json.dumps(metadata, ensure_ascii=False).encode()) > MAX_METADATA_BYTES:
        raise ValueError(f"is larger than the limit of {MAX_METADATA_BYTES} bytes")
    return metadata


Moment = Annotated[datetime, AfterValidator(_utc)]
PointCount = Annotated[int, Field(strict=True, ge=1, le=100_000), Whole]
Precision = Annotated[float, Field(strict=True, ge=1e-6, lt=1), Plain]


class Led(InputModel):
    """The light behind a measurement."""

    channel: Index | None = Field(None, description="Which LED of the station.")
    setting: NonNegative | None = Field(None, description="Its set point.")
    photons: Positive | None = Field(None, description="Mean photons per flash at the tube.")
    photons_sigma: NonNegative | None = Field(None, description="Error of `photons`.")


class SenderFlag(InputModel):
    """A fault that only the sender can know of, such as a damaged file."""

    code: Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]*$", max_length=64)]
    message: Text
    severity: Severity = "note"


class EstimateRequest(InputModel):
    """A lit run, and what is known about its noise and its light."""

    _may_have_scan_dark: ClassVar[bool] = False

    signal: Spectrum = Field(description="The run with the light on.")
    dark: Spectrum | None = Field(None, description="A run with the light off.")
    dark_rate_hz: NonNegative | None = Field(
        None,
        description="With `window_ns`, stands in for `dark`. Beside a dark run it is a scaler's "
        "rate, which serves only the limit.",
    )
    window_ns: Positive | None = Field(None, description="Length of the charge gate.")
    led: Led | None = Field(None, description="The light, for the advice and the PDE.")
    method: Method = Field("auto", description="How mu is estimated; `auto` suits the spectrum.")
    target_precision: Precision = Field(DEFAULT_PRECISION, description="Wanted sigma/mu.")
    joint: bool = Field(
        False, strict=True, description="Advise for the analysis of the whole scan."
    )
    flags: list[SenderFlag] = Field([], max_length=32, description="Added to the result's flags.")

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        stands_in = self.dark is None and not self._may_have_scan_dark
        if self.dark_rate_hz is not None and stands_in and self.window_ns is None:
            raise ValueError("dark_rate_hz needs window_ns")
        return self


class Measurement(EstimateRequest):
    """A run at one point of a scan, to be stored."""

    _may_have_scan_dark: ClassVar[bool] = True

    pmt: Name = Field(description="Serial of the tube.")
    scan: Name = Field(description="Name of the scan, unique for that tube.")
    point: Index = Field(description="Its number in the scan, from 0.")
    id: Name | None = Field(None, description="Makes a repeated send harmless.")
    station: Label | None = Field(None, description="The station that measured it.")
    zenith_deg: Annotated[Number, Field(ge=0, le=180)] | None = Field(
        None, description="Angle of the light spot from the top of the tube."
    )
    azimuth_deg: Annotated[Number, Field(ge=-360, le=360)] | None = Field(
        None, description="Angle of the light spot around the axis."
    )
    taken_at: Moment | None = Field(None, description="With its zone. Default: its arrival.")
    accumulate: bool = Field(False, strict=True, description="Pool with the point's counts.")
    expected_points: PointCount | None = Field(None, description="Points in the whole scan.")
    purpose: Purpose = Field(
        "test",
        description="A `check` never gives the tube's status. `voltage` marks a series' run.",
    )
    high_voltage_v: Number | None = Field(None, description="The tube's voltage.")
    metadata: Annotated[dict[str, Any], BeforeValidator(_small_json)] | None = Field(
        None, description="Any JSON object, kept as it is."
    )

    @model_validator(mode="after")
    def _check_voltage(self) -> Self:
        if self.purpose == "voltage" and not self.high_voltage_v:
            raise ValueError("a run of purpose 'voltage' needs high_voltage_v")
        return self


class ScanAbort(InputModel):
    """Why a station gave up a scan before its end."""

    id: Name | None = Field(None, description="Makes a repeated send harmless.")
    cause: Literal["light_leak", "dead_led", "interrupted", "error"] = Field(
        description="What kind of trouble it was."
    )
    message: Text = Field(description="What happened, for the operator.")
    station: Label | None = Field(None, description="The station that gave up.")
    channel: Index | None = Field(None, description="The LED concerned, if one is.")
    taken_at: Moment | None = Field(None, description="When it happened.")


class LabFigure(InputModel):
    """A figure of a tube that was measured elsewhere."""

    id: Name | None = Field(None, description="Makes a repeated send harmless.")
    value: Number = Field(description="The measured value.")
    sigma: NonNegative | None = Field(None, description="Its standard error.")
    unit: Label | None = Field(None, description="Its unit, such as ns.")
    taken_at: Moment | None = Field(None, description="When it was measured.")
