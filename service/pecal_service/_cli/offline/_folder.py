"""`pecal estimate FOLDER`: a scan's files, analysed together, with no server."""

import json
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import track

from pecal import FileFormatError, Flag, InputError, JointResult, PointRun, Result, estimate_scan
from pecal._models import validated
from pecal_service._cli._exit import ExitCode
from pecal_service._cli._result_text import has_estimate, mu_text
from pecal_service._cli._terminal import say, warn
from pecal_service._cli.inputs.file_options import FileOptions
from pecal_service._cli.inputs.scan_folder import PointFile, points_by_name


class _Point(NamedTuple):
    file: PointFile
    # None for a file that cannot be read.
    result: Result | None
    joint: JointResult | None

    def as_json(self) -> dict[str, Any]:
        figures = {"result": self.result, "joint": self.joint}
        return {
            "point": self.file.point,
            "file": self.file.path.name,
            **self.file.angles,
            **{name: each and each.model_dump(mode="json") for name, each in figures.items()},
        }


def estimate_folder(
    folder: Path, options: FileOptions, *, pattern: str | None, as_json: bool
) -> ExitCode:
    """A file that cannot be read does not hold up the others."""
    files = points_by_name(folder, pattern=pattern, dark=options.dark_file)
    runs = dict(_runs(files, options.with_shared_gate(file.path for file in files)))
    if not runs:
        raise InputError(f"none of the files in {folder} can be read")
    scan = estimate_scan(runs.values())
    found = dict(zip(runs, zip(scan.results, scan.joint, strict=True), strict=True))
    points = [_Point(file, *found.get(file.point, (None, None))) for file in files]
    if as_json:
        flags = [dict(flag) for flag in scan.flags]
        print(
            json.dumps({"points": [point.as_json() for point in points], "flags": flags}, indent=2)
        )
    else:
        _say_table(points)
        _say_conclusions(points, scan.flags)
    if len(runs) < len(files):
        return ExitCode.BAD_INPUT
    return ExitCode.OK if all(map(has_estimate, scan.results)) else ExitCode.NO_ESTIMATE


def _runs(files: list[PointFile], options: FileOptions) -> Iterator[tuple[int, PointRun]]:
    of_dark: dict[str, Any] = {}
    if options.dark is not None:
        of_dark, options = _dark_fields(files, options), options.lit_only()
    console = Console(stderr=True)
    for file in track(files, "Reading", console=console, disable=not console.is_terminal):
        try:
            reading = options.read(file.path)
        except (FileFormatError, OSError) as error:
            warn(f"point {file.point} is left out: {error}")
            continue
        for warning in reading.warnings:
            warn(warning)
        fields = options.fields(reading)
        flags = [*fields.get("flags", []), *of_dark.get("flags", [])]
        more = {"flags": flags, "led": {"channel": file.channel}, "joint": True}
        yield file.point, validated(PointRun, of_dark | fields | file.angles | more)


def _dark_fields(files: list[PointFile], options: FileOptions) -> dict[str, Any]:
    """The dark run, read once, beside the first lit run that can be read."""
    for path, lit in islice(options.lit_runs(file.path for file in files), 1):
        both = options.read(path)
        for warning in both.warnings[len(lit.warnings) :]:
            warn(warning)
        flags = [dict(flag) for flag in both.flags if flag not in lit.flags]
        return {"dark": both.dark, "flags": flags}
    return {}


def _say_table(points: list[_Point]) -> None:
    rows = [
        ("point", "file", "quality", "mu with the scan", "gain", "mu alone"),
        *map(_row, points),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip())


def _row(point: _Point) -> tuple[str, str, str, str, str, str]:
    file, own, joint = point
    if own is None:
        return str(file.point), file.path.name, "unreadable", "", "", ""
    together = gain = ""
    if joint:
        together = mu_text(own.model_copy(update=dict(joint)))
        gain = f"{joint.relative_gain:.3f}" if joint.relative_gain else ""
    return str(file.point), file.path.name, (joint or own).quality, together, gain, mu_text(own)


def _say_conclusions(points: list[_Point], why_alone: list[Flag]) -> None:
    best = {file.point: joint or own for file, own, joint in points if own}
    qualities = Counter(each.quality for each in best.values())
    say("")
    say(", ".join(f"{count} {quality}" for quality, count in qualities.items()))
    errors = [
        (joint.rel_sigma, own.rel_sigma)
        for _, own, joint in points
        if own and own.rel_sigma and joint and joint.rel_sigma
    ]
    if errors and not why_alone:
        together, alone = map(statistics.median, zip(*errors, strict=True))
        say(f"The typical error of mu is {together:.2%} with the scan, and {alone:.2%} alone.")
        say("The gain is relative to the scan's median.")
    for flag in why_alone:
        say(flag.message)
    flagged = defaultdict(list)
    for number, each in best.items():
        for flag in (flag for flag in each.flags if flag not in why_alone):
            flagged[flag].append(str(number))
    for flag, numbers in flagged.items():
        where = "every point" if len(numbers) == len(best) else f"point {', '.join(numbers)}"
        say(f"{flag.severity}, {where}: {flag.message}")
