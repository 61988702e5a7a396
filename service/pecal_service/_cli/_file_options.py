"""The options that `estimate` and `upload` share, and how they turn files into a request."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pecal import Charges, Histogram, InputError, Spectrum
from pecal._fields import validated
from pecal._request import Method
from pecal._spectra import ChargeUnit, Polarity, native

if TYPE_CHECKING:
    from pecal.files import Reading


def _file(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the file")


def _analysis(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Analysis")


Dark = Annotated[str | None, _file("The run with the light off.", metavar="FILE[:NAME]")]
Name = Annotated[str | None, _file("Which histogram, array or column to take.")]
DarkName = Annotated[str | None, _file("The same for the dark run; alone, it is in the lit file.")]
Layout = Annotated[
    Literal["charges", "counts", "centres", "edges"] | None,
    _file("What a table holds, where its content does not tell."),
]
Decimal = Annotated[
    Literal["point", "comma"] | None, _file("A table's decimal mark, where it is in doubt.")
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


def parse_gate(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        start, stop = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--gate must be START:STOP in ns, as in 280:330, not {text!r}") from None
    return start, stop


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
            among("dark", "name", "dark_name", "layout", "decimal", "channel", "board")
            | given(gate=parse_gate(parameters["gate"])),
            among("polarity", "threshold", "unit", "amplification", "triggers"),
            among("method", "dark_rate_hz", "window_ns", "target_precision"),
        )

    def with_reading(self, **options: Any) -> "FileRequest":
        return replace(self, reading=self.reading | options)

    def read(self, file: str) -> "Reading":
        from pecal.files import read

        reading = read(file, **self.reading)
        dark = reading.dark
        if dark is not None and isinstance(native(dark), Histogram | Charges):
            dark = _with_options(dark, given(**self.charge | {"triggers": None}))
        return replace(reading, signal=_with_options(reading.signal, self.charge), dark=dark)

    def arguments(self, reading: "Reading") -> dict[str, Any]:
        """What `pecal.estimate` and `Client.submit` both take."""
        spectra = given(signal=reading.signal, dark=reading.dark, window_ns=reading.window_ns)
        return spectra | self.analysis


def _with_options(spectrum: Spectrum, options: dict[str, Any]) -> Spectrum:
    if not options:
        return spectrum
    shape = native(spectrum)
    for option in options:
        if option not in type(shape).model_fields:
            held = "one charge per trigger" if isinstance(shape, Charges) else "peak counts"
            raise InputError(f"--{option} does not apply to a file that holds {held}")
    changed: Spectrum = validated(type(shape), dict(shape) | options)
    return changed
