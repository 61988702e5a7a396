"""The options that `estimate` and `upload` share, and how they turn files into a request."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from pecal import FileFormatError, InputError, files
from pecal._models import ChargeUnit, Method, Polarity
from pecal.files import _internal
from pecal.waveforms._internal import NO_PULSE


def _file(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the file")


def _analysis(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Analysis")


FOLDER_PANEL = "A scan's folder"
Pattern = Annotated[
    str | None,
    typer.Option(
        help="The files' names, with {point}, {zenith}, {azimuth}, the LED's {channel} and * for "
        "what varies.",
        rich_help_panel=FOLDER_PANEL,
    ),
]
Dark = Annotated[str | None, _file("The run with the light off.", metavar="FILE[:NAME]")]
Name = Annotated[str | None, _file("Which histogram, branch, array or column to take.")]
DarkName = Annotated[str | None, _file("The same for the dark run; alone, it is in the lit file.")]
Layout = Annotated[
    _internal.Layout | None,
    _file("What a table holds, where its content does not tell."),
]
Decimal = Annotated[
    _internal.DecimalMark | None, _file("A table's decimal mark, where it is in doubt.")
]
Channel = Annotated[int | None, _file("Of a DRS4 board from 1, of an array from 0.")]
Board = Annotated[int | None, _file("DRS4 board serial, where there are several.")]
Gate = Annotated[
    str | None,
    _file("Charge gate in ns. Default: around the light.", metavar="START:STOP"),
]
SampleNs = Annotated[float | None, _file("Time between samples, where the file does not say.")]
RecordLength = Annotated[int | None, _file("Samples in an event, where the file does not say.")]
SampleType = Annotated[
    _internal.SampleType | None, _file("How WaveDump stored a sample. Default: detected.")
]
MvPerCount = Annotated[float | None, _file("The digitiser's step; needed for the gain.")]
DarkGates = Annotated[
    bool | None,
    _file(
        "Take a dark run from before the light. Default: unless a dark run or rate is given.",
        "--dark-gates/--no-dark-gates",
    ),
]
MethodOption = Annotated[Method, _analysis("How to estimate mu.")]
PolarityOption = Annotated[Polarity | None, _analysis("Sign of the pulses. Default: detected.")]
Threshold = Annotated[float | None, _analysis("Count plainly at this charge.")]
Unit = Annotated[ChargeUnit | None, _analysis("Unit of charge; needed for the gain.")]
Amplification = Annotated[float | None, _analysis("Gain of the electronics after the tube.")]
Triggers = Annotated[int | None, _analysis("All lit triggers, if the histogram lacks some.")]
DarkRate = Annotated[float | None, _analysis("With the window, stands in for a dark run.")]
Window = Annotated[float | None, _analysis("Length of the charge gate. Default: the waveforms'.")]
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
            {"dark_gates": parameters["dark_rate_hz"] is None}
            | among("dark", *_internal.READING_OPTIONS),
            among(*_internal.CHARGE_OPTIONS),
            among("method", "dark_rate_hz", "window_ns", "target_precision"),
        )

    def with_reading(self, **options: Any) -> "FileRequest":
        return replace(self, reading=self.reading | options)

    def lit_only(self) -> "FileRequest":
        """Without the dark run, but with the lit one integrated as it is beside that run."""
        if not self.reading.keys() & {"dark", "dark_name"}:
            return self
        return self.with_reading(dark=None, dark_name=None, dark_gates=False)

    def lit_runs(self, paths: Iterable[Path]) -> Iterator[tuple[Path, files.Reading]]:
        """Of the files that can be read."""
        for path in paths:
            with suppress(FileFormatError, OSError):
                yield path, self.lit_only().read(path)

    def with_shared_gate(self, paths: Iterable[Path]) -> "FileRequest":
        """Points compare, and share a dark run, only through one gate that holds all pulses."""
        if "gate" in self.reading:
            return self
        gates, is_guess = [], []
        for _, reading in self.lit_runs(paths):
            if reading.gate is None:
                return self
            is_guess.append(any(flag.code.endswith(NO_PULSE) for flag in reading.flags))
            gates += [] if is_guess[-1] else [reading.gate]
        if is_guess and not gates:
            raise InputError("no file's waveforms show a pulse. Give --gate")
        if not gates:
            return self
        start, stop = min(gate[0] for gate in gates), max(gate[1] for gate in gates)
        print(f"Every file is integrated over {start:g}:{stop:g} ns.", file=sys.stderr)
        return self.with_reading(gate=(start, stop))

    def read(self, file: str | Path) -> files.Reading:
        return _internal.with_charge_options(files.read(file, **self.reading), self.charge)

    def fields(self, reading: files.Reading) -> dict[str, Any]:
        return _internal.request_fields(reading) | self.analysis
