"""The campaign's TOML file: geometry, weights, limits, the decision rule and LED bounds."""

import codecs
import tomllib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from pecal import InputError, LedLimits
from pecal._models import (
    Index,
    InputModel,
    Label,
    Number,
    PointCount,
    Positive,
    serial_key,
    validated,
)
from pecal_service._config.alerts import Alerts
from pecal_service._config.light import LightModel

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


class DecisionRule(InputModel):
    # The share of a limit above which an error is too coarse to decide near that limit.
    coarse_error: Fraction = 0.05
    require_model: bool = Field(False, strict=True)


class ModelSection(InputModel):
    serial_prefixes: list[Label] = Field(default_factory=list)
    scan: Geometry = Geometry()
    limits: Limits = Limits()


class Rules(NamedTuple):
    """All that holds for the tubes of one model."""

    model: str | None
    geometry: Geometry
    limits: Limits
    decision: DecisionRule = DecisionRule()
    # The campaign has models, and this tube is of none of them.
    unmatched: bool = False


def _overlay(general: InputModel, special: InputModel) -> dict[str, object]:
    return general.model_dump() | special.model_dump(exclude_unset=True)


class Config(InputModel):
    scan: Geometry = Geometry()
    limits: Limits = Limits()
    verdict: DecisionRule = DecisionRule()
    led: LedLimits = LedLimits()
    light: LightModel = LightModel()
    # Never stored or exported: the receivers' addresses hold passwords.
    alerts: Alerts = Field(Alerts(), exclude=True)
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
            rules[name] = Rules(name, geometry, limits, self.verdict)
        return rules

    @cached_property
    def _prefixes(self) -> list[tuple[str, str, str]]:
        """Each prefix as it is compared and as it is written, and its model; the longest first."""
        listed = [
            (serial_key(prefix), prefix, name)
            for name, section in self.models.items()
            for prefix in section.serial_prefixes
        ]
        return sorted(listed, key=lambda entry: -len(entry[0]))

    def _model_of(self, serial: str) -> str | None:
        """Case decides only between prefixes that differ in nothing else."""
        key = serial_key(serial)
        matches = [entry for entry in self._prefixes if key.startswith(entry[0])]
        longest = [entry for entry in matches if entry[0] == matches[0][0]]
        as_written = [entry for entry in longest if serial.startswith(entry[1])]
        return (as_written or longest)[0][2] if matches else None

    def rules_for(self, serial: str, assigned_model: str | None) -> Rules:
        """An operator's choice of model comes before the longest matching serial prefix."""
        model = assigned_model or self._model_of(serial)
        return self._model_rules.get(model) or Rules(
            model, self.scan, self.limits, self.verdict, unmatched=bool(self.models)
        )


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
