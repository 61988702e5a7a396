"""`pecal estimate`: mu from a file or a folder, with no server."""

from pathlib import Path
from typing import Annotated

import typer

from pecal._analysis import estimate_point
from pecal._models import EstimateRequest, InputError, validated
from pecal_service._cli._exit import ExitCode
from pecal_service._cli._result_text import has_estimate, say_result
from pecal_service._cli._terminal import AsJson, warn
from pecal_service._cli.inputs.file_options import FileOptions, LedSetting, given, with_file_options
from pecal_service._cli.inputs.scan_folder import Pattern


@with_file_options
def estimate(
    options: FileOptions,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE[:NAME]|FOLDER",
            help="DRS4, WaveDump, ROOT, HDF5, text, MCA, NumPy or JSON; or a scan's folder.",
        ),
    ],
    pattern: Pattern = None,
    led_setting: LedSetting = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the spectrum to a .png, .svg or .pdf file."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate mu and advise on the light: for a file, all its channels, or a scan's folder."""
    if Path(file).is_dir():
        from pecal_service._cli.offline._folder import estimate_folder

        if plot is not None or led_setting is not None:
            raise InputError("--plot and --led-setting go with one file, not with a folder")
        raise typer.Exit(estimate_folder(Path(file), options, pattern=pattern, as_json=as_json))
    if pattern is not None:
        raise InputError("--pattern goes with a folder")
    if plot is not None:
        from pecal_service._cli.offline import _plot

        _plot.check_target(plot)
    if options.wants_all_channels(file):
        from pecal_service._cli.offline._channels import estimate_channels

        code = estimate_channels(file, options, setting=led_setting, plot=plot, as_json=as_json)
        raise typer.Exit(code)
    reading = options.read(file)
    for warning in reading.warnings:
        warn(warning)
    led = given(setting=led_setting) or None
    result = estimate_point(
        validated(EstimateRequest, options.fields(reading) | {"led": led}), None
    )
    if as_json:
        print(result.model_dump_json(indent=2))
    else:
        say_result(reading, result, options.target_precision)
    if plot is not None:
        _plot.draw(plot, Path(file).name, reading, result)
    if not has_estimate(result):
        raise typer.Exit(ExitCode.NO_ESTIMATE)
