"""`pecal estimate`: mu from one file, with no server."""

from pathlib import Path
from typing import Annotated

import typer

import pecal
from pecal._request import DEFAULT_PRECISION
from pecal_service._cli import _file_options as option
from pecal_service._cli._exit import ExitCode
from pecal_service._cli._result_text import has_estimate, result_rows, with_file_flags
from pecal_service._cli._terminal import say, say_rows, warn


def estimate(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE[:NAME]", help="DRS4, ROOT, text, MCA, NumPy or JSON.")
    ],
    dark: option.Dark = None,
    name: option.Name = None,
    dark_name: option.DarkName = None,
    layout: option.Layout = None,
    decimal: option.Decimal = None,
    channel: option.Channel = None,
    board: option.Board = None,
    gate: option.Gate = None,
    method: option.MethodOption = "auto",
    polarity: option.PolarityOption = None,
    threshold: option.Threshold = None,
    unit: option.Unit = None,
    amplification: option.Amplification = None,
    triggers: option.Triggers = None,
    dark_rate_hz: option.DarkRate = None,
    window_ns: option.Window = None,
    led_setting: option.LedSetting = None,
    target_precision: option.TargetPrecision = DEFAULT_PRECISION,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the spectrum to a .png, .svg or .pdf file."),
    ] = None,
    as_json: option.AsJson = False,
) -> None:
    """Estimate mu from a file, and advise on the light."""
    if plot is not None:
        from pecal_service._cli import _plot

        _plot.check_target(plot)
    request = option.FileRequest.of(context.params)
    reading = request.read(file)
    for warning in reading.warnings:
        warn(warning)
    led = option.given(setting=led_setting) or None
    result = pecal.estimate(**request.arguments(reading), led=led)
    flagged = with_file_flags(result, reading.flags)
    if as_json:
        print(flagged.model_dump_json(indent=2))
    else:
        for line in reading.description.splitlines():
            say(line)
        say("")
        # The files' own warnings have been printed above.
        say_rows(result_rows(flagged.model_copy(update={"flags": result.flags}), target_precision))
    if plot is not None:
        _plot.draw(plot, Path(file).name, reading, flagged)
    if not has_estimate(flagged):
        raise typer.Exit(ExitCode.NO_ESTIMATE)
