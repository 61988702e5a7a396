"""From file names to spectra: choose the reader, and pair the lit run with the dark one."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

from pecal._models import (
    Charges,
    FileFormatError,
    Histogram,
    InputError,
    Spectrum,
    native,
    plain,
    validated,
)
from pecal.files import _drs4, _json, _mca, _numpy, _root, _text
from pecal.files._reading import Content, DecimalMark, Layout, Options, Reading
from pecal.files._source import format_of, opened, split_name
from pecal.waveforms._internal import Gate


class _Format(NamedTuple):
    read: Callable[[IO[bytes], Options], Content]
    title: str
    options: tuple[str, ...]


_FORMATS = {
    "drs4": _Format(_drs4.read, "DRS4 waveforms", ("channel", "board", "gate")),
    "json": _Format(_json.read, "JSON", ("name", "layout")),
    "mca": _Format(_mca.read, "an MCA spectrum", ()),
    "npy": _Format(_numpy.read_npy, "a NumPy array", ("name", "layout")),
    "npz": _Format(_numpy.read_npz, "a NumPy archive", ("name", "layout")),
    "root": _Format(_root.read, "a ROOT file", ("name",)),
    "text": _Format(_text.read, "a text table", ("name", "layout", "decimal")),
}


class _Run(NamedTuple):
    format: str
    content: Content
    description: str


def read(
    source: str | os.PathLike[str],
    *,
    dark: str | os.PathLike[str] | None = None,
    name: str | None = None,
    dark_name: str | None = None,
    channel: int | None = None,
    board: int | None = None,
    gate: Gate | str | None = None,
    layout: Layout | None = None,
    decimal: DecimalMark | None = None,
) -> Reading:
    """Read a lit run, and its dark run if there is one, from local files.

    Args:
        source: The lit run's file. `run.root:signal` is short for `name="signal"`.
        dark: The dark run's file, spelled the same way.
        name: Which histogram, array or column to take, where a file holds several.
        dark_name: The same for the dark run. Without `dark` it is looked up in `source`.
        channel: Which DRS4 channel to take, from 1.
        board: The serial of its board, where several were read out together.
        gate: The DRS4 charge gate in ns, `(280, 330)` or "280:330". Default: from the lit run.
        layout: What a table holds, where its content does not tell.
        decimal: The decimal mark of a text table, where its content does not tell.

    Raises:
        FileFormatError: A file is unsupported, ambiguous, damaged or past a limit.
        InputError: An option is invalid.
        OSError: A file cannot be opened.
    """
    shared = {"channel": channel, "board": board, "layout": layout, "decimal": decimal}
    path, name = _locate(source, name)
    options = validated(Options, shared | {"name": name, "gate": gate})
    lit = _read_run(path, options)
    runs = [lit]
    if dark is not None or dark_name is not None:
        dark_path, dark_name = _locate(path if dark is None else dark, dark_name)
        own = {"name": dark_name, "gate": lit.content.gate or gate, "is_dark": True}
        runs.append(_read_run(dark_path, validated(Options, shared | own)))
    _check_options_apply(path, options, lit, runs[-1])
    return Reading(
        signal=lit.content.spectrum,
        dark=runs[1].content.spectrum if runs[1:] else None,
        format=lit.format,
        description="\n".join(run.description for run in runs),
        flags=[flag for run in runs for flag in run.content.flags],
        gate=lit.content.gate,
        window_ns=lit.content.window_ns,
    )


def _locate(source: str | os.PathLike[str], name: str | None) -> tuple[Path, str | None]:
    path, attached = split_name(source)
    if None not in (name, attached) and name != attached:
        raise InputError(f"{_label(path)}: two names were given, {attached!r} and {name!r}")
    return path, attached or name


def _label(path: Path) -> str:
    return plain(path.name)


def _read_run(path: Path, options: Options) -> _Run:
    label = _label(path)
    try:
        with opened(path) as stream:
            kind = format_of(stream)
            reader = _FORMATS[kind]
            if options.name is not None and "name" not in reader.options:
                raise FileFormatError(f"holds {reader.title}, in which nothing has a name")
            content = reader.read(stream, options)
    except InputError as error:
        raise FileFormatError(f"{label}: {error}") from None
    flags = [
        flag.model_copy(update={"message": f"{label}: {flag.message}"}) for flag in content.flags
    ]
    parts = (reader.title, content.detail, _size(content.spectrum))
    return _Run(kind, replace(content, flags=flags), f"{label}: {', '.join(filter(None, parts))}")


def _size(spectrum: Spectrum) -> str:
    shape = native(spectrum)
    if isinstance(shape, Histogram):
        return f"{shape.total:,} counts in {len(shape.counts):,} bins"
    return f"{shape.total:,} {'events' if isinstance(shape, Charges) else 'triggers'}"


def _check_options_apply(path: Path, options: Options, lit: _Run, dark: _Run) -> None:
    """An option that did nothing means that the file is not what the user thinks it is."""
    used = {*_FORMATS[lit.format].options, *_FORMATS[dark.format].options}
    for option in options.model_dump(exclude_none=True):
        if option not in used:
            raise FileFormatError(
                f"{_label(path)}: --{option} does not apply to {_FORMATS[lit.format].title}"
            )
