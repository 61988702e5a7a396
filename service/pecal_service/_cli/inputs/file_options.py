"""The options of every command that reads runs from files, and how they make a request."""

import inspect
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Self

import typer

from pecal import FileFormatError, InputError, files
from pecal._models import DEFAULT_PRECISION, ChargeUnit, Method, Polarity
from pecal.files import _internal
from pecal.waveforms._internal import NO_PULSE
from pecal_service._cli._terminal import row_progress


def _file(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the file")


def _analysis(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Analysis")


LedSetting = Annotated[float | None, _analysis("The LED's set point, to be advised the next.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Each field is an option of the commands that are marked `with_file_options`."""

    dark: Annotated[str | None, _file("The run with the light off.", metavar="FILE[:NAME]")] = None
    name: Annotated[str | None, _file("Which histogram, branch, array or column to take.")] = None
    dark_name: Annotated[
        str | None, _file("The same for the dark run; alone, it is in the lit file.")
    ] = None
    layout: Annotated[
        _internal.Layout | None, _file("What a table holds, where its content does not tell.")
    ] = None
    decimal: Annotated[
        _internal.DecimalMark | None, _file("A table's decimal mark, where it is in doubt.")
    ] = None
    channel: Annotated[
        str | None, _file("Of a DRS4 board from 1, of an array from 0; or all.", metavar="N|all")
    ] = None
    board: Annotated[int | None, _file("DRS4 board serial, where there are several.")] = None
    gate: Annotated[
        str | None, _file("Charge gate in ns. Default: around the light.", metavar="START:STOP")
    ] = None
    sample_ns: Annotated[
        float | None, _file("Time between samples, where the file does not say.")
    ] = None
    record_length: Annotated[
        int | None, _file("Samples in an event, where the file does not say.")
    ] = None
    sample_type: Annotated[
        _internal.SampleType | None, _file("How WaveDump stored a sample. Default: detected.")
    ] = None
    mv_per_count: Annotated[float | None, _file("The digitiser's step; needed for the gain.")] = (
        None
    )
    dark_gates: Annotated[
        bool | None,
        _file(
            "Take a dark run from before the light. Default: unless a dark run or rate is given.",
            "--dark-gates/--no-dark-gates",
        ),
    ] = None
    pulse_threshold: Annotated[
        float | None,
        _file("Height above which a dark pulse counts: in mV, or counts if their size is unknown."),
    ] = None
    spe_charge: Annotated[
        float | None,
        _file(
            "Mean charge of a photoelectron, in the charges' unit. Gives an LED-off file's rate."
        ),
    ] = None
    method: Annotated[Method, _analysis("How to estimate mu.")] = "auto"
    polarity: Annotated[Polarity | None, _analysis("Sign of the pulses. Default: detected.")] = None
    threshold: Annotated[float | None, _analysis("Count plainly at this charge.")] = None
    unit: Annotated[ChargeUnit | None, _analysis("Unit of charge; needed for the gain.")] = None
    amplification: Annotated[float | None, _analysis("Gain of the electronics after the tube.")] = (
        None
    )
    triggers: Annotated[int | None, _analysis("All lit triggers, if the histogram lacks some.")] = (
        None
    )
    dark_rate_hz: Annotated[
        float | None, _analysis("With the window, stands in for a dark run.")
    ] = None
    window_ns: Annotated[
        float | None, _analysis("Length of the charge gate. Default: the waveforms'.")
    ] = None
    target_precision: Annotated[float, _analysis("Wanted sigma/mu: 0.01 is 1 %.")] = (
        DEFAULT_PRECISION
    )

    def _stated(self, *names: str) -> dict[str, Any]:
        return given(**{name: getattr(self, name) for name in names})

    @property
    def dark_file(self) -> Path | None:
        return None if self.dark is None else _internal.split_name(self.dark)[0]

    def lit_only(self) -> Self:
        """Without the dark run, but with the lit one integrated as it is beside that run."""
        if self.dark is None and self.dark_name is None:
            return self
        return replace(self, dark=None, dark_name=None, dark_gates=False)

    def lit_runs(self, paths: Iterable[Path]) -> Iterator[tuple[Path, files.Reading]]:
        """Of the files that can be read."""
        for path in paths:
            with suppress(FileFormatError, OSError):
                yield path, self.lit_only().read(path)

    def with_shared_gate(self, paths: Iterable[Path]) -> Self:
        """Points compare, and share a dark run, only through one gate that holds all pulses."""
        if self.gate is not None:
            return self
        gates, is_guess = [], []
        for _, run in self.lit_runs(paths):
            if run.gate is None:
                return self
            is_guess.append(any(flag.code.endswith(NO_PULSE) for flag in run.flags))
            gates += [] if is_guess[-1] else [run.gate]
        if is_guess and not gates:
            raise InputError("no file's waveforms show a pulse. Give --gate")
        if not gates:
            return self
        start, stop = min(gate[0] for gate in gates), max(gate[1] for gate in gates)
        print(f"Every file is integrated over {start:g}:{stop:g} ns.", file=sys.stderr)
        return replace(self, gate=f"{float(start)!r}:{float(stop)!r}")

    def read(self, file: str | Path) -> files.Reading:
        """The lit run and its dark run, with what the options say of their charges."""
        if self.channel is not None and not self.channel.isdecimal():
            alone = ", which goes with one file" if self.channel == "all" else ""
            raise InputError(f"--channel must be a number or all, not {self.channel!r}{alone}")
        run = files.read(
            file, **self._reading(), channel=int(self.channel) if self.channel else None
        )
        return _internal.with_charge_options(run, self._stated(*_internal.CHARGE_OPTIONS))

    def _reading(self) -> dict[str, Any]:
        names = (name for name in _internal.READING_OPTIONS if name != "channel")
        return {"dark_gates": self.dark_rate_hz is None} | self._stated("dark", *names)

    def _name_in(self, file: str) -> str | None:
        return self.name or _internal.split_name(file)[1]

    def wants_all_channels(self, file: str) -> bool:
        return self.channel == "all" or "*" in (self._name_in(file) or "")

    def names_of(self, file: str, channel: int | str) -> tuple[str, str]:
        """A channel's own name, and what the * of the file's pattern stands for in it."""
        return str(channel), _internal.Selection(self._name_in(file)).identity(channel)

    def read_channels(
        self, file: str, wanted: Collection[str] | None = None
    ) -> dict[int | str, files.Reading | InputError]:
        """A channel that cannot be read has its error in place of its runs."""
        if self.channel not in (None, "all"):
            raise InputError("--channel takes one channel, but a map or a * asks for several")
        with row_progress("Reading") as advance:
            runs = files.read_channels(
                file, channels=wanted, progress=lambda share: advance(share, 1), **self._reading()
            )
        stated = self._stated(*_internal.CHARGE_OPTIONS)
        return {
            channel: _internal.with_charge_options(run, stated)
            if isinstance(run, files.Reading)
            else run
            for channel, run in runs.items()
        }

    def fields(self, run: files.Reading) -> dict[str, Any]:
        """The fields of an `EstimateRequest` for that run."""
        analysis = self._stated("method", "dark_rate_hz", "window_ns", "target_precision")
        return run.fields() | analysis


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `FileOptions` in place of the command's parameter `options`."""
    shared = inspect.signature(FileOptions).parameters
    own = [
        each for each in inspect.signature(command).parameters.values() if each.name != "options"
    ]

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        options = FileOptions(**{name: arguments.pop(name) for name in shared})
        command(options=options, **arguments)

    parameters = [*own, *shared.values()]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options
