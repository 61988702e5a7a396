"""The campaign's TOML file: its sections, and the rules that follow for each tube."""

import codecs
import tomllib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import Field, model_validator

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
from pecal_service._config.limits import DecisionRule, Limits, VoltageTarget

_STATION_RINGS = 7
_TARGETS = {"target_gain", "target_charge"}

Section = TypeVar("Section", bound=InputModel)


class Geometry(InputModel):
    """Where a scan's points lie."""

    expected_points: PointCount | None = Field(
        None, description="Points in a scan. Default: rings times azimuths, or 168."
    )
    azimuths: PointCount = Field(24, description="Points in each ring.")
    zenith_deg: (
        Annotated[list[Annotated[Number, Field(ge=0, le=180)]], Field(min_length=1)] | None
    ) = Field(None, description="Each ring's angle from the top, increasing.")
    weights: Annotated[list[Positive], Field(min_length=1)] | None = Field(
        None, description="Each ring's share of the surface. Default: from the angles."
    )
    point_order: Literal["ring_by_ring", "azimuth_by_azimuth"] = Field(
        "ring_by_ring", description="How points are numbered."
    )
    first_channel: Index = Field(0, description="The LED channel of the top ring.")
    window_ns: Positive | None = Field(
        None, description="The charge gate, for measurements that do not state it."
    )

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


class ModelSection(InputModel):
    """One model of tube. Its keys replace those of the general sections."""

    serial_prefixes: list[Label] = Field(
        default_factory=list, description="A serial that starts with one is of this model."
    )
    scan: Geometry = Field(Geometry(), description="As in `[scan]`.")
    limits: Limits = Field(Limits(), description="As in `[limits]`.")
    voltage: VoltageTarget = Field(VoltageTarget(), description="As in `[voltage]`.")


class Rules(NamedTuple):
    """All that holds for the tubes of one model."""

    model: str | None
    geometry: Geometry
    limits: Limits
    decision: DecisionRule = DecisionRule()
    # The campaign has models, and this tube is of none of them.
    unmatched: bool = False
    voltage: VoltageTarget = VoltageTarget()
    light: LightModel = LightModel()


def _overlay(general: dict[str, Any], special: dict[str, Any]) -> dict[str, Any]:
    nested = {
        key: _overlay(general[key], value)
        for key, value in special.items()
        if isinstance(value, dict) and key in general
    }
    return general | special | nested


def _for_model(general: Section, special: Section) -> Section:
    stated = special.model_dump(exclude_unset=True)
    # A model's target replaces the general one, whichever way each is given.
    replaced = _TARGETS if _TARGETS & stated.keys() else None
    section: Section = validated(
        type(general), _overlay(general.model_dump(exclude=replaced), stated)
    )
    return section


class Config(InputModel):
    """The campaign's configuration."""

    scan: Geometry = Field(Geometry(), description="Where a scan's points lie.")
    limits: Limits = Field(Limits(), description="What a tube must meet.")
    verdict: DecisionRule = Field(DecisionRule(), description="How a tube is judged.")
    voltage: VoltageTarget = Field(VoltageTarget(), description="The gain that tubes are set to.")
    led: LedLimits = Field(LedLimits(), description="Bounds on the advised set points.")
    light: LightModel = Field(LightModel(), description="What is expected of the stations' light.")
    # Never stored or exported: the receivers' addresses hold passwords.
    alerts: Alerts = Field(Alerts(), exclude=True, description="Who is told of incidents.")
    models: dict[Label, ModelSection] = Field(
        default_factory=dict, description="Models of tube, by name."
    )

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
                geometry = _for_model(self.scan, section.scan)
                limits = _for_model(self.limits, section.limits)
                voltage = _for_model(self.voltage, section.voltage)
            except InputError as error:
                raise ValueError(f"models.{name}: {error}") from None
            rules[name] = Rules(name, geometry, limits, self.verdict, False, voltage, self.light)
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
            model, self.scan, self.limits, self.verdict, bool(self.models), self.voltage, self.light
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
