"""`pecal voltage`: the gain curve and the voltage for a target, from a folder of runs."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pecal import FileFormatError, Flag, InputError, VoltagePoint, VoltageResult, estimate_voltage
from pecal._models import GainLaw, GainOf
from pecal_service._cli._exit import ExitCode
from pecal_service._cli._terminal import AsJson, say, say_rows, say_table, warn
from pecal_service._cli.inputs.file_options import FileOptions, with_file_options
from pecal_service._cli.inputs.voltage_folder import VoltageFile, runs_in
from pecal_service._display import number, plus_minus, signed_percent


@with_file_options
def voltage(
    options: FileOptions,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A file for each run.")],
    pattern: Annotated[
        str | None,
        typer.Option(
            help="The files' names, with {voltage} in volts, and * for what else varies. --dark "
            "may hold {voltage} too."
        ),
    ] = None,
    target_gain: Annotated[
        float | None, typer.Option(help="The wanted gain, in electrons. It needs the unit.")
    ] = None,
    target_charge: Annotated[
        float | None, typer.Option(help="The wanted photoelectron, in the spectra's unit.")
    ] = None,
    of: Annotated[
        GainOf, typer.Option(help="Whether gain is that of the mean photoelectron or of its peak.")
    ] = "mean",
    law: Annotated[
        GainLaw | None, typer.Option(help="A PMT's power law or a SiPM's line. Default: detected.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the curve to a .png, .svg or .pdf file."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit the gain against the voltage, and find the voltage for a target gain."""
    if target_gain is not None and target_charge is not None:
        raise InputError("give --target-gain or --target-charge, not both")
    if plot is not None:
        from pecal_service._cli.offline import _plot, _voltage_plot

        _plot.check_target(plot)
    files = runs_in(folder, pattern=pattern, dark=options.dark)
    runs, unread = _read(files, options.with_shared_gate(file.path for file in files))
    result = estimate_voltage(
        runs, target_gain=target_gain, target_charge=target_charge, of=of, law=law
    )
    if result.electrons_per_unit is None and target_gain is not None:
        raise InputError(
            "--target-gain needs the unit of charge. Give --unit (for waveforms --mv-per-count) "
            "and any --amplification, or give --target-charge in the spectra's own unit"
        )
    result = _with_unread(result, files, unread)
    if as_json:
        document = result.model_dump(mode="json")
        for point, file in zip(document["points"], files, strict=True):
            point["file"] = file.path.name
        print(json.dumps(document, indent=2))
    else:
        _say_result(result, files)
    if plot is not None:
        _voltage_plot.draw(plot, folder.resolve().name, result)
    if result.quality == "unusable":
        raise typer.Exit(ExitCode.NO_ESTIMATE)


def _read(
    files: Sequence[VoltageFile], options: FileOptions
) -> tuple[list[dict[str, object]], dict[VoltageFile, str]]:
    """The runs' fields, and what is wrong with the files that cannot be read."""
    runs, unread = [], {}
    for file in files:
        try:
            run = replace(options, dark=file.dark).read(file.path)
        except (FileFormatError, OSError) as error:
            unread[file] = str(error)
            continue
        for warning in run.warnings:
            warn(warning)
        runs.append(options.fields(run) | {"high_voltage_v": file.high_voltage_v})
    if not runs:
        raise InputError(f"none of the files can be read: {unread[files[0]]}")
    return runs, unread


def _with_unread(
    result: VoltageResult, files: Sequence[VoltageFile], unread: dict[VoltageFile, str]
) -> VoltageResult:
    points, flags = list(result.points), list(result.flags)
    for file, error in unread.items():
        volts, reason = file.high_voltage_v, f"Its file cannot be read: {error}"
        points.insert(
            files.index(file), VoltagePoint(high_voltage_v=volts, used=False, reason=reason)
        )
        message = f"The run at {volts:g} V is left out. {reason}"
        flags.append(Flag(code="run_left_out", severity="note", message=message))
    return result.model_copy(update={"points": points, "flags": flags})


def _say_result(result: VoltageResult, files: Sequence[VoltageFile]) -> None:
    unit = f" ({result.unit})" if result.unit else ""
    headings = ["V", "file", f"{result.of}{unit}", "gain", "off the curve", "mu", "cross-talk", ""]
    rows = [_row(point, file) for point, file in zip(result.points, files, strict=True)]
    filled = [at for at in range(len(headings)) if any(row[at] for row in rows)]
    say_table([row[at] for at in filled] for row in (headings, *rows))
    say("")
    say_rows(_conclusions(result))
    for flag in result.flags:
        say(f"{flag.severity}: {flag.message}")


def _row(point: VoltagePoint, file: VoltageFile) -> list[str]:
    return [
        f"{point.high_voltage_v:g}",
        file.path.name,
        plus_minus(point.charge, point.charge_sigma) if point.charge else "",
        number(point.gain, 3) if point.gain else "",
        "" if point.residual is None else signed_percent(point.residual),
        "" if point.mu is None else f"{point.mu:.3f}",
        "" if point.crosstalk is None else f"{point.crosstalk:.3f}",
        "not used" if not point.used else "" if point.resolved else "from its mean charge",
    ]


def _conclusions(result: VoltageResult) -> Iterator[tuple[str, str]]:
    if result.voltage_v is not None and result.interval:
        target = f"gain of {number(result.target_gain)}" if result.target_gain else None
        target = target or f"charge of {number(result.target_charge)}"
        volts = plus_minus(result.voltage_v, result.voltage_sigma_v)
        yield "voltage", f"{volts} V, for a {result.of} {target}"
        own, shared = result.voltage_sigma_stat_v, result.voltage_sigma_syst_v
        yield "its error", f"{number(own, 2)} V by chance, {number(shared, 2)} V shared by the runs"
    elif result.quality != "unusable":
        yield "voltage", "give --target-gain or --target-charge"
    if result.exponent is not None:
        yield "exponent", plus_minus(result.exponent, result.exponent_sigma)
    if result.breakdown_v is not None:
        yield "breakdown", f"{plus_minus(result.breakdown_v, result.breakdown_sigma_v)} V"
    yield "quality", result.quality
