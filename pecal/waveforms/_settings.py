"""What the user says about a digitiser and its gate."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pecal._models import InputModel, Number, Positive
from pecal.waveforms._timing import Gate

_LOAD_OHM = 50.0


def _parsed(gate: object) -> object:
    if not isinstance(gate, str):
        return gate
    try:
        start, stop = map(float, gate.split(":"))
    except ValueError:
        raise ValueError(f"must be START:STOP in ns, as in 280:330, not {gate[:40]!r}") from None
    return start, stop


def _ordered(gate: Gate) -> Gate:
    if gate[1] <= gate[0]:
        raise ValueError("must stop after it starts")
    return gate


SampleTime = Annotated[Number, Field(ge=1e-4, le=1e6)]
GateOption = Annotated[Gate, BeforeValidator(_parsed), AfterValidator(_ordered)]


class Settings(InputModel):
    sample_ns: SampleTime | None
    gate: GateOption | None
    mv_per_count: Positive | None
    full_scale: tuple[float, float] | None
    dark_gates: bool
    pulse_threshold: Positive | None
    spe_charge: Positive | None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.full_scale is not None and self.full_scale[1] <= self.full_scale[0]:
            raise ValueError("full_scale: give the lowest value, then the highest")
        return self

    @property
    def charge_per_area(self) -> float:
        """Takes counts times ns to the unit of the charges."""
        return 1.0 if self.mv_per_count is None else self.mv_per_count / _LOAD_OHM
