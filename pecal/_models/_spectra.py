"""The shapes that a lit or a dark run can take."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    RootModel,
    Tag,
    TypeAdapter,
    model_validator,
)

from pecal._models import _uhi
from pecal._models._fields import (
    MAX_BINS,
    MAX_CHARGES,
    MAX_PEAKS,
    MAX_TRIGGERS,
    BareCount,
    BareNumber,
    Count,
    Number,
    Plain,
    Positive,
    Triggers,
    Whole,
    WholeList,
    check_json,
    validated,
)
from pecal._models._poolable import Poolable

Polarity = Literal["positive", "negative"]
ChargeUnit = Literal["C", "nC", "pC", "fC", "e"]


def _check_part(field: str, part: int, triggers: int) -> None:
    if part > triggers:
        raise ValueError(f"{field} ({part}) is above triggers ({triggers})")


def _check_total(field: str, total: int) -> None:
    if total == 0:
        raise ValueError(f"{field} are all zero, so there are no triggers")
    if total > MAX_TRIGGERS:
        raise ValueError(f"{field} add up to more than the limit of {MAX_TRIGGERS} triggers")


class PedestalCount(Poolable):
    """How many of the triggers held no photoelectron."""

    triggers: Triggers
    pedestal: Count

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_part("pedestal", self.pedestal, self.triggers)
        return self

    @property
    def total(self) -> int:
        return self.triggers


class PeakCount(Poolable):
    """How many of the triggers held exactly `peak` photoelectrons."""

    triggers: Triggers
    peak: Annotated[int, Field(strict=True, ge=0, le=MAX_PEAKS), Whole]
    count: Count
    branch: Literal["low", "high"] | None = Field(
        None, description="Whether mu lies below or above `peak`, where that is known."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_part("count", self.count, self.triggers)
        return self

    @property
    def total(self) -> int:
        return self.triggers


class AllPeaks(Poolable):
    """The triggers with 0, 1, 2, ... photoelectrons."""

    peaks: Annotated[
        list[BareCount], Field(min_length=1, max_length=MAX_PEAKS, fail_fast=True), WholeList
    ]
    overflow: Count = Field(0, description="Triggers above the last peak.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_total("peaks", self.total)
        return self

    @property
    def total(self) -> int:
        return sum(self.peaks) + self.overflow


class ChargeOptions(Poolable):
    """What the sender may say about a histogram or a list of charges."""

    polarity: Polarity | None = Field(None, description="Sign of the pulses; detected if absent.")
    threshold: Number | None = Field(None, description="Count plainly at this charge.")
    unit: ChargeUnit | None = Field(None, description="Unit of charge; needed for the gain.")
    amplification: Positive = Field(1.0, description="Gain of the electronics after the tube.")
    clipped: Count = Field(0, description="Triggers whose waveform hit the digitiser's range.")


class Histogram(ChargeOptions):
    """A charge histogram, with `edges` or with equal bins from `low` to `high`."""

    counts: Annotated[
        list[BareCount], Field(min_length=1, max_length=MAX_BINS, fail_fast=True), WholeList
    ]
    edges: (
        Annotated[list[BareNumber], Field(max_length=MAX_BINS + 1, fail_fast=True), Plain] | None
    ) = None
    low: Number | None = None
    high: Number | None = None
    underflow: Count = 0
    overflow: Count = 0
    triggers: Triggers | None = Field(
        None, description="All triggers, where some fell outside the bins and were not counted."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_binning()
        if self.triggers is not None:
            _check_part("the sum of counts, underflow and overflow", self.recorded, self.triggers)
        _check_total("counts", self.total)
        _check_part("clipped", self.clipped, self.total)
        return self

    def _check_binning(self) -> None:
        if self.edges is None:
            if self.low is None or self.high is None:
                raise ValueError("counts need edges, or both low and high")
            if not (np.diff(self.bin_edges()) > 0).all():
                raise ValueError(f"high ({self.high}) must be above low ({self.low})")
            return
        if self.low is not None or self.high is not None:
            raise ValueError("give either edges or low and high, not both")
        if len(self.edges) != len(self.counts) + 1:
            raise ValueError(
                f"{len(self.counts)} counts need {len(self.counts) + 1} edges, "
                f"not {len(self.edges)}"
            )
        unsorted = np.flatnonzero(np.diff(self.edges) <= 0)
        if unsorted.size:
            at = int(unsorted[0]) + 1
            raise ValueError(
                f"edges must increase, but edges[{at}] is {self.edges[at]} "
                f"after {self.edges[at - 1]}"
            )

    def bin_edges(self) -> NDArray[np.float64]:
        if self.low is None or self.high is None:
            return np.array(self.edges, dtype=np.float64)
        return np.linspace(self.low, self.high, len(self.counts) + 1)

    @property
    def recorded(self) -> int:
        """Triggers in the bins, the underflow and the overflow."""
        return sum(self.counts) + self.underflow + self.overflow

    @property
    def total(self) -> int:
        return self.triggers or self.recorded


class Charges(ChargeOptions):
    """One charge per trigger."""

    charges: Annotated[
        list[BareNumber], Field(min_length=1, max_length=MAX_CHARGES, fail_fast=True), Plain
    ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_part("clipped", self.clipped, self.total)
        return self

    @property
    def total(self) -> int:
        return len(self.charges)


def _uhi_json(document: Any) -> Any:
    # Edges, values, variances and an index, with room for the writer's metadata.
    return check_json(document, most_values=5 * MAX_BINS)


class UhiHistogram(RootModel[Annotated[dict[str, Any], BeforeValidator(_uhi_json)]]):
    """The JSON of `hist` and `boost-histogram` (`uhi_schema` 1), bare or as `{name: histogram}`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.histogram()
        return self

    def histogram(self) -> Histogram:
        options = {key: self.root[key] for key in _UHI_OPTIONS if key in self.root}
        document = {key: item for key, item in self.root.items() if key not in options}
        histogram: Histogram = validated(Histogram, _uhi.histogram_fields(document) | options)
        return histogram

    @property
    def total(self) -> int:
        return self.histogram().total


_UHI_OPTIONS = (*ChargeOptions.model_fields, "triggers")
_SHAPES = (PedestalCount, PeakCount, AllPeaks, Histogram, Charges)
_SHAPE_FIELDS = {shape.__name__: frozenset(shape.model_fields) for shape in _SHAPES}
_DEFINING_FIELDS = {"pedestal", "peak", "peaks", "counts", "charges"}


def _shape_tag(value: Any) -> str | None:
    """The shape that shares most fields with the input, so that errors speak of that shape."""
    if isinstance(value, (*_SHAPES, UhiHistogram)):
        return f"shape:{type(value).__name__}"
    if not isinstance(value, Mapping):
        return None
    if _uhi.is_uhi(value):
        return "shape:UhiHistogram"

    def likeness(name: str) -> tuple[bool, int]:
        shared = _SHAPE_FIELDS[name] & value.keys()
        return bool(shared & _DEFINING_FIELDS), len(shared)

    return f"shape:{max(_SHAPE_FIELDS, key=likeness)}"


Spectrum = Annotated[
    Annotated[PedestalCount, Tag("shape:PedestalCount")]
    | Annotated[PeakCount, Tag("shape:PeakCount")]
    | Annotated[AllPeaks, Tag("shape:AllPeaks")]
    | Annotated[Histogram, Tag("shape:Histogram")]
    | Annotated[Charges, Tag("shape:Charges")]
    | Annotated[UhiHistogram, Tag("shape:UhiHistogram")],
    Discriminator(
        _shape_tag,
        custom_error_type="spectrum",
        custom_error_message='must be an object such as {"triggers": 10000, "pedestal": 2019}',
    ),
]
CountSpectrum = PedestalCount | PeakCount | AllPeaks
ChargeSpectrum = Histogram | Charges

_ADAPTER: TypeAdapter[Spectrum] = TypeAdapter(Spectrum)


def spectrum_input(value: Any) -> Any:
    """Turn the objects that scripts hold into the mapping of a spectrum; pass anything else on."""
    if hasattr(value, "axes") and hasattr(value, "kind"):
        return _uhi.plottable_fields(value)
    if isinstance(value, tuple) and len(value) == 2 and np.ndim(value[0]) == 1:
        return {"counts": value[0], "edges": value[1]}
    if isinstance(value, list) or hasattr(value, "__array__"):
        return {"charges": value if isinstance(value, list) else np.asarray(value)}
    return value


def as_spectrum(value: Any) -> Spectrum:
    """Validate a spectrum.

    It may be a spectrum object, its JSON as a mapping, an array of charges, the pair that
    `numpy.histogram` returns, or a `hist`, `boost-histogram` or uproot histogram.
    """
    spectrum: Spectrum = validated(_ADAPTER, spectrum_input(value))
    return spectrum


def native(spectrum: Spectrum) -> CountSpectrum | ChargeSpectrum:
    """The spectrum in one of pecal's own shapes."""
    return spectrum.histogram() if isinstance(spectrum, UhiHistogram) else spectrum
