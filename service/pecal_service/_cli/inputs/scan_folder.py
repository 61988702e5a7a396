"""Which file of a scan's folder is which point."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from pecal import InputError
from pecal_service._cli._terminal import warn

FOLDER_PANEL = "A scan's folder"
Pattern = Annotated[
    str | None,
    typer.Option(
        help="The files' names, with {point}, {zenith}, {azimuth}, the LED's {channel} and * for "
        "what varies.",
        rich_help_panel=FOLDER_PANEL,
    ),
]

_ANGLE = r"-?\d+(?:\.\d+)?"
_FIELDS = {
    "{point}": r"(?<!\d)(?P<point>\d+)(?!\d)",
    "{zenith}": rf"(?P<zenith_deg>{_ANGLE})",
    "{azimuth}": rf"(?P<azimuth_deg>{_ANGLE})",
    "{channel}": r"(?<!\d)(?P<channel>\d+)(?!\d)",
}
_DIGITS = re.compile(r"(\d+)")
_SAYS_POINT = re.compile(r"(^|[^a-z])(point|pt)[-_ ]?\{point\}", re.IGNORECASE)
_NAMES_SHOWN = 5


@dataclass(frozen=True)
class PointFile:
    path: Path
    point: int
    angles: dict[str, float] = field(default_factory=dict)
    # Of the LED.
    channel: int | None = None
    light: dict[str, Any] = field(default_factory=dict)
    # Where a file holds many tubes.
    pmt: str | None = None


def points_in(
    folder: Path, *, pattern: str | None, first: int | None, dark: Path | None
) -> list[PointFile]:
    """The folder's points, in order. With `first`, the files are numbered on from it."""
    files = sorted(
        (
            path
            for path in folder.iterdir()
            if path.is_file() and not path.name.startswith(".")
            if dark is None or not path.samefile(dark)
        ),
        key=_natural_order,
    )
    if not files:
        raise InputError(f"{folder} holds no files")
    if pattern is None:
        pattern = _evident_pattern(files, is_numbered=first is None)
    if ("{point}" in pattern) == (first is not None):
        raise InputError("give either {point} in --pattern, or --in-order")
    expression = _compile(pattern)
    matches = {path: found for path in files if (found := expression.fullmatch(path.name))}
    if not matches:
        raise InputError(f"no file matches --pattern {pattern!r}; there are {some_names(files)}")
    if others := [path for path in files if path not in matches]:
        warn(f"left out, since they do not match {pattern!r}: {some_names(others)}")
    points: dict[int, PointFile] = {}
    for place, (path, found) in enumerate(matches.items()):
        point = int(found["point"]) if first is None else first + place
        if point in points:
            raise InputError(
                f"{points[point].path.name} and {path.name} would both be point {point}. "
                "Make --pattern narrower"
            )
        named = found.groupdict()
        angles = {name: float(text) for name, text in named.items() if name.endswith("_deg")}
        channel = int(named["channel"]) if "channel" in named else None
        points[point] = PointFile(path, point, angles, channel)
    return [points[point] for point in sorted(points)]


def points_by_name(folder: Path, *, pattern: str | None, dark: Path | None) -> list[PointFile]:
    """Where nothing is stored, files whose names do not give the point are numbered in order."""
    if pattern is None:
        with suppress(InputError):
            return points_in(folder, pattern=None, first=None, dark=dark)
        warn(
            "the names do not say which file is which point, so every file counts as one, "
            "numbered from 0 in the order of the names. A dark run goes with --dark, and "
            "--pattern with {point} keeps the files' own numbers"
        )
        pattern = "*"
    return points_in(folder, pattern=pattern, first=None if "{point}" in pattern else 0, dark=dark)


def _natural_order(path: Path) -> list[tuple[int, str]]:
    """9 before 10."""
    return [(int(part) if part.isdecimal() else -1, part) for part in _DIGITS.split(path.name)]


def some_names(files: list[Path]) -> str:
    rest = len(files) - _NAMES_SHOWN
    names = ", ".join(path.name for path in files[:_NAMES_SHOWN])
    return names + (f" and {rest} more" if rest > 0 else "")


def _compile(pattern: str) -> re.Pattern[str]:
    parts = re.split(r"(\{\w*\}|\*+)", pattern)
    for part in parts[1::2]:
        if part[0] == "{" and (part not in _FIELDS or parts.count(part) > 1):
            raise InputError(f"--pattern may hold *, and each of {', '.join(_FIELDS)} once")
    return re.compile(
        "".join(".*?" if part[:1] == "*" else _FIELDS.get(part, re.escape(part)) for part in parts)
    )


def _evident_pattern(files: list[Path], *, is_numbered: bool) -> str:
    """The pattern of names that leave no doubt. Any others get a message with a likely one."""
    names = [_DIGITS.split(path.name) for path in files]
    words = Counter(tuple(name[::2]) for name in names).most_common(1)[0][0]
    alike = [name for name in names if tuple(name[::2]) == words]
    numbers = range(1, len(alike[0]), 2)
    varying = [at for at in numbers if len({name[at] for name in alike}) > 1]

    def pattern_with(point_at: int | None) -> str:
        return "".join(
            "{point}" if at == point_at else "*" if at in varying else part
            for at, part in enumerate(alike[0])
        )

    labelled = [at for at in numbers if _SAYS_POINT.search(pattern_with(at))]
    place = labelled[0] if len(labelled) == 1 else varying[0] if len(varying) == 1 else None
    if len(alike) == len(names):
        if not is_numbered:
            return pattern_with(None)
        if place and (labelled or [int(name[place]) for name in alike] == list(range(len(alike)))):
            return pattern_with(place)
    example = pattern_with(place) if place else "run_{point}.csv"
    raise InputError(
        f"the names do not say which file is which point: {some_names(files)}. If a number in the "
        f"name is the point, give --pattern {example!r}. To number the files from 0 in the order "
        f"of their names, give --in-order --pattern {pattern_with(None)!r}. "
        "A dark run goes with --dark, and --dry-run shows the outcome without sending"
    )
