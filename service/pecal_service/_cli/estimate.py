"""`pecal estimate`: mu from a file or a folder, with no server."""

from pathlib import Path
from typing import Annotated

import typer

from pecal._analysis import estimate_point
from pecal._models import DEFAULT_PRECISION, EstimateRequest, InputError, validated
from pecal_service._cli import _file_options as option
from pecal_service._cli._exit import ExitCode
from pecal_service._cli._result_text import has_estimate, say_result
from pecal_service._cli._terminal import warn


def estimate(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE[:NAME]|FOLDER",
            help="DRS4, WaveDump, ROOT, HDF5, text, MCA, NumPy or JSON; or a scan's folder.",
        ),
    ],
    pattern: option.Pattern = None,
    dark: option.Dark = None,
    name: option.Name = None,
    dark_name: option.DarkName = None,
    layout: option.Layout = None,
    decimal: option.Decimal = None,
    channel: option.Channel = None,
    board: option.Board = None,
    gate: option.Gate = None,
    sample_ns: option.SampleNs = None,
    record_length: option.RecordLength = None,
    sample_type: option.SampleType = None,
    mv_per_count: option.MvPerCount = None,
    dark_gates: option.DarkGates = None,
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
    """Estimate mu from a file and advise on the light, or analyse a scan's folder as a whole."""
    request = option.FileRequest.of(context.params)
    if Path(file).is_dir():
        from pecal_service._cli._estimate_folder import estimate_folder

        if plot is not None or led_setting is not None:
            raise InputError("--plot and --led-setting go with one file, not with a folder")
        raise typer.Exit(estimate_folder(Path(file), request, pattern=pattern, as_json=as_json))
    if pattern is not None:
        raise InputError("--pattern goes with a folder")
    if plot is not None:
        from pecal_service._cli import _plot

        _plot.check_target(plot)
    reading = request.read(file)
    for warning in reading.warnings:
        warn(warning)
    led = option.given(setting=led_setting) or None
    result = estimate_point(
        validated(EstimateRequest, request.fields(reading) | {"led": led}), None
    )
    if as_json:
        print(result.model_dump_json(indent=2))
    else:
        say_result(reading, result, target_precision)
    if plot is not None:
        _plot.draw(plot, Path(file).name, reading, result)
    if not has_estimate(result):
        raise typer.Exit(ExitCode.NO_ESTIMATE)
