"""The campaign's TOML file: geometry, weights, limits and LED bounds."""

import codecs
import tomllib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from pecal import InputError, LedLimits
from pecal._models import Index, InputModel, Label, Number, PointCount, Positive, validated

_STATION_RINGS = 7


def _fraction(value: float) -> float:
    if value > 1:
        raise ValueError(f"is a fraction: write {value / 100:g} for {value:g} %")
    return value


Fraction = Annotated[Positive, AfterValidator(_fraction)]


class Geometry(InputModel):
    expected_points: PointCount | None = None
    azimuths: PointCount = 24
    zenith_deg: (
        Annotated[list[Annotated[Number, Field(ge=0, le=180)]], Field(min_length=1)] | None
    ) = None
    weights: Annotated[list[Positive], Field(min_length=1)] | None = None
    point_order: Literal["ring_by_ring", "azimuth_by_azimuth"] = "ring_by_ring"
    first_channel: Index = 0
    window_ns: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.zenith_deg and self.zenith_deg != sorted(set(self.zenith_deg)):
            raise ValueError("zenith_deg must increase")
        if self.zenith_deg and self.weights and len(self.weights) != len(self.zenith_deg):
            raise ValueError(f"{len(self.zenith_deg)} zenith_deg need as many weights")
        return self

    @property
    def rings(self) -> int:
        return len(self.zenith_deg or self.weights or ()) or _STATION_RINGS

    @property
    def points(self) -> int:
        return self.expected_points or self.rings * self.azimuths


class Limits(InputModel):
    """What a tube must meet. A limit that is absent is not checked."""

    min_pde: Fraction | None = None
    max_non_uniformity: Fraction | None = None
    max_dark_rate_hz: Positive | None = None
    min_gain: Positive | None = None
    max_gain: Positive | None = None
    min_peak_to_valley: Positive | None = None
    max_rel_sigma: Fraction | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_gain and self.max_gain and self.min_gain > self.max_gain:
            raise ValueError("min_gain is above max_gain")
        return self


class ModelSection(InputModel):
    serial_prefixes: list[Label] = Field(default_factory=list)
    scan: Geometry = Geometry()
    limits: Limits = Limits()


class Rules(NamedTuple):
    """All that holds for the tubes of one model."""

    model: str | None
    geometry: Geometry
    limits: Limits


def _overlay(general: InputModel, special: InputModel) -> dict[str, object]:
    return general.model_dump() | special.model_dump(exclude_unset=True)


class Config(InputModel):
    scan: Geometry = Geometry()
    limits: Limits = Limits()
    led: LedLimits = LedLimits()
    models: dict[Label, ModelSection] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        prefixes = [prefix for model in self.models.values() for prefix in model.serial_prefixes]
        for prefix in prefixes:
            if prefixes.count(prefix) > 1:
                raise ValueError(f"models: the serial prefix {prefix!r} is listed twice")
        self._model_rules  # noqa: B018 - a model's section may clash with the general one
        return self

    @cached_property
    def _model_rules(self) -> dict[str | None, Rules]:
        rules: dict[str | None, Rules] = {}
        for name, section in self.models.items():
            try:
                geometry = validated(Geometry, _overlay(self.scan, section.scan))
                limits = validated(Limits, _overlay(self.limits, section.limits))
            except InputError as error:
                raise ValueError(f"models.{name}: {error}") from None
            rules[name] = Rules(name, geometry, limits)
        return rules

    def rules_for(self, serial: str, assigned_model: str | None) -> Rules:
        """An operator's choice of model comes before the longest matching serial prefix."""
        matches = [
            (len(prefix), name)
            for name, section in self.models.items()
            for prefix in section.serial_prefixes
            if serial.startswith(prefix)
        ]
        model = assigned_model or (max(matches)[1] if matches else None)
        return self._model_rules.get(model) or Rules(model, self.scan, self.limits)


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    return content.decode("utf-8-sig")


def load_config(path: Path | None) -> Config:
    if path is None:
        return Config()
    try:
        config: Config = validated(Config, tomllib.loads(_decode(path.read_bytes())))
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None
    return config
