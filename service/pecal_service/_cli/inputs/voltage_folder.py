"""Which file of a voltage series' folder was taken at which voltage."""

import re
from pathlib import Path
from typing import NamedTuple

from pecal import InputError
from pecal.files._internal import split_name
from pecal_service._cli._terminal import warn
from pecal_service._cli.inputs.scan_folder import some_names

FIELD = "{voltage}"
# File names write 54.5 as 54,5 and 54p5 too.
_NUMBER = r"\d+(?:[.,p]\d+)?"
# A dash after a letter or a digit only joins words, unless the pattern leaves it no other place.
_SIGNED, _AFTER_ANYTHING = rf"[-+]?{_NUMBER}", rf"(?:(?<![^\W_])-)?(?<!\d){_NUMBER}"


class VoltageFile(NamedTuple):
    path: Path
    high_voltage_v: float
    # Its dark run as FILE[:NAME].
    dark: str | None


def runs_in(folder: Path, *, pattern: str | None, dark: str | None) -> list[VoltageFile]:
    """By rising magnitude of the voltage. `dark` may hold the voltage's field too."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    files = sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != ".")
    if dark:
        is_dark = _compile(Path(dark).name.partition(":")[0]).fullmatch
        files = [path for path in files if not is_dark(path.name)]
    if not files:
        raise InputError(f"{folder} holds no lit runs")
    if pattern is None:
        raise InputError(
            f"give --pattern with {FIELD} where the names hold the voltage, such as "
            f"{_likely_pattern(files)!r}"
        )
    if re.findall(r"\{\w*\}", pattern) != [FIELD]:
        raise InputError(f"--pattern must hold {FIELD} once, and may hold *")
    expression = _compile(pattern)
    texts = {path: found[1] for path in files if (found := expression.fullmatch(path.name))}
    if not texts:
        raise InputError(f"no file matches --pattern {pattern!r}; there are {some_names(files)}")
    if others := [path for path in files if path not in texts]:
        warn(f"left out, since they do not match {pattern!r}: {some_names(others)}")
    runs = [
        VoltageFile(path, float(re.sub("[,p]", ".", text)), dark and _dark_file(folder, dark, text))
        for path, text in texts.items()
    ]
    return sorted(runs, key=lambda run: abs(run.high_voltage_v))


def _compile(pattern: str) -> re.Pattern[str]:
    parts = re.split(rf"(\**{re.escape(FIELD)}|\*+)", pattern)
    for at, part in enumerate(parts):
        if at % 2 == 0:
            parts[at] = re.escape(part)
        elif part == FIELD:
            parts[at] = rf"({_SIGNED})(?!\d)"
        else:
            parts[at] = ".*?" + (rf"({_AFTER_ANYTHING})(?!\d)" if FIELD in part else "")
    return re.compile("".join(parts))


def _dark_file(folder: Path, dark: str, voltage: str) -> str:
    """It is looked for in the series' folder too."""
    own = dark.replace(FIELD, voltage)
    return own if split_name(own)[0].exists() else str(folder / own)


def _likely_pattern(files: list[Path]) -> str:
    """The first name, with the first number in which the last name differs as the voltage."""
    first, last = (re.split(f"({_NUMBER})", path.name) for path in (files[0], files[-1]))
    differing = [at for at in range(1, min(len(first), len(last)), 2) if first[at] != last[at]]
    if not differing:
        return f"run_{FIELD}.dat"
    return "".join(
        FIELD if at == differing[0] else "*" if at in differing else part
        for at, part in enumerate(first)
    )
