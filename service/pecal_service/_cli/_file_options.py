"""The options that `estimate` and `upload` share, and how they turn files into a request."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from pecal import files
from pecal._models import ChargeUnit, Method, Polarity
from pecal.files import _internal


def _file(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the file")


def _analysis(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Analysis")


Dark = Annotated[str | None, _file("The run with the light off.", metavar="FILE[:NAME]")]
Name = Annotated[str | None, _file("Which histogram, array or column to take.")]
DarkName = Annotated[str | None, _file("The same for the dark run; alone, it is in the lit file.")]
Layout = Annotated[
    _internal.Layout | None,
    _file("What a table holds, where its content does not tell."),
]
Decimal = Annotated[
    _internal.DecimalMark | None, _file("A table's decimal mark, where it is in doubt.")
]
Channel = Annotated[int | None, _file("DRS4 channel, from 1.")]
Board = Annotated[int | None, _file("DRS4 board serial, where there are several.")]
Gate = Annotated[
    str | None,
    _file("DRS4 charge gate in ns. Default: around the mean pulse.", metavar="START:STOP"),
]
MethodOption = Annotated[Method, _analysis("How to estimate mu.")]
PolarityOption = Annotated[Polarity | None, _analysis("Sign of the pulses. Default: detected.")]
Threshold = Annotated[float | None, _analysis("Count plainly at this charge.")]
Unit = Annotated[ChargeUnit | None, _analysis("Unit of charge; needed for the gain.")]
Amplification = Annotated[float | None, _analysis("Gain of the electronics after the tube.")]
Triggers = Annotated[int | None, _analysis("All lit triggers, if the histogram lacks some.")]
DarkRate = Annotated[float | None, _analysis("With the window, stands in for a dark run.")]
Window = Annotated[float | None, _analysis("Length of the charge gate. Default: the DRS4 gate.")]
LedSetting = Annotated[float | None, _analysis("The LED's set point, to be advised the next.")]
TargetPrecision = Annotated[float, _analysis("Wanted sigma/mu: 0.01 is 1 %.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@dataclass(frozen=True)
class FileRequest:
    """The options of a command line, sorted by where they go."""

    reading: dict[str, Any]
    charge: dict[str, Any]
    analysis: dict[str, Any]

    @classmethod
    def of(cls, parameters: dict[str, Any]) -> "FileRequest":
        def among(*names: str) -> dict[str, Any]:
            return given(**{name: parameters[name] for name in names})

        return cls(
            among("dark", *_internal.READING_OPTIONS),
            among(*_internal.CHARGE_OPTIONS),
            among("method", "dark_rate_hz", "window_ns", "target_precision"),
        )

    def with_reading(self, **options: Any) -> "FileRequest":
        return replace(self, reading=self.reading | options)

    def read(self, file: str | Path) -> files.Reading:
        return _internal.with_charge_options(files.read(file, **self.reading), self.charge)

    def fields(self, reading: files.Reading) -> dict[str, Any]:
        return _internal.request_fields(reading) | self.analysis
