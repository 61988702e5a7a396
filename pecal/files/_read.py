"""From file names to spectra: choose the reader, and pair the lit run with the dark one."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from typing import IO, NamedTuple

from pecal._models import (
    Charges,
    FileFormatError,
    Histogram,
    InputError,
    Spectrum,
    native,
    validated,
)
from pecal.files._binary import _drs4, _hdf5, _numpy, _wavedump
from pecal.files._reading import Content, DecimalMark, Layout, Options, Reading, SampleType
from pecal.files._root import _file as _root
from pecal.files._source import Source, format_of, name_of, opened, split_name
from pecal.files._text import _columns, _json, _mca
from pecal.waveforms._internal import Gate


class _Format(NamedTuple):
    read: Callable[[IO[bytes], Options], Content]
    title: str
    options: tuple[str, ...]


_FORMATS = {
    "drs4": _Format(_drs4.read, "DRS4 waveforms", ("board",)),
    "hdf5": _Format(_hdf5.read, "an HDF5 file", ("name", "layout")),
    "json": _Format(_json.read, "JSON", ("name", "layout")),
    "mca": _Format(_mca.read, "an MCA spectrum", ()),
    "npy": _Format(_numpy.read_npy, "a NumPy array", ("name", "layout")),
    "npz": _Format(_numpy.read_npz, "a NumPy archive", ("name", "layout")),
    "root": _Format(_root.read, "a ROOT file", ("name",)),
    "text": _Format(_columns.read, "a text table", ("name", "layout", "decimal")),
    "wavedump": _Format(_wavedump.read, "WaveDump waveforms", ("sample_type",)),
    "wavedump text": _Format(_wavedump.read_text, "WaveDump waveforms as text", ("decimal",)),
}
_WAVEFORM_OPTIONS = ("channel", "gate", "sample_ns", "record_length", "mv_per_count")


class _Run(NamedTuple):
    format: str
    content: Content
    description: str


def read(
    source: Source,
    *,
    dark: Source | None = None,
    name: str | None = None,
    dark_name: str | None = None,
    channel: int | None = None,
    board: int | None = None,
    gate: Gate | str | None = None,
    layout: Layout | None = None,
    decimal: DecimalMark | None = None,
    sample_ns: float | None = None,
    record_length: int | None = None,
    sample_type: SampleType | None = None,
    mv_per_count: float | None = None,
    dark_gates: bool = True,
) -> Reading:
    """Read a lit run, and its dark run if there is one, from local files.

    Args:
        source: The lit run's file, or that file opened as binary. `run.root:signal` is short for
            `name="signal"`.
        dark: The dark run's file, spelled the same way.
        name: Which histogram, branch, array or column to take, where a file holds several.
        dark_name: The same for the dark run. Without `dark` it is looked up in `source`.
        channel: Which channel to take: of a DRS4 board from 1, of an array from 0.
        board: The serial of its board, where several were read out together.
        gate: The charge gate in ns, `(280, 330)` or "280:330". Default: from the lit run.
        layout: What a table holds, where its content does not tell.
        decimal: The decimal mark of a text table, where its content does not tell.
        sample_ns: The time between samples, for waveforms whose file does not say.
        record_length: The samples in an event, likewise.
        sample_type: How a WaveDump file stores a sample, where its content does not tell.
        mv_per_count: The digitiser's step, which gives the charges a unit.
        dark_gates: Whether waveforms without `dark` give a dark run from before the light.

    Raises:
        FileFormatError: A file is unsupported, ambiguous, damaged or past a limit.
        InputError: An option is invalid.
        OSError: A file cannot be opened.
    """
    shared = {
        **{"channel": channel, "board": board, "layout": layout, "decimal": decimal},
        **{"sample_ns": sample_ns, "record_length": record_length, "sample_type": sample_type},
        "mv_per_count": mv_per_count,
        "dark_gates": dark_gates and dark is None and dark_name is None,
    }
    file, name = _locate(source, name)
    options = validated(Options, shared | {"name": name, "gate": gate})
    with opened(file) as stream:
        runs = [lit := _read_run(stream, name_of(file), options)]
        run = lit.content.run
        if dark is not None or dark_name is not None:
            dark_file, dark_name = _locate(file if dark is None else dark, dark_name)
            own = {"name": dark_name, "gate": run.gate if run else gate, "is_dark": True}
            with nullcontext(stream) if dark_file == file else opened(dark_file) as dark_stream:
                dark_options = validated(Options, shared | own)
                runs.append(_read_run(dark_stream, name_of(dark_file), dark_options))
    _check_options_apply(name_of(file), options, runs)
    is_timed = lit.content.is_timed
    return Reading(
        signal=lit.content.spectrum,
        dark=runs[1].content.spectrum if runs[1:] else run.dark if run else None,
        format=lit.format.split()[0],
        description="\n".join(each.description for each in runs),
        flags=[flag for each in runs for flag in each.content.flags],
        gate=run.gate if run else None,
        window_ns=run.window_ns if run and is_timed else None,
        dark_rate_hz=run.dark_rate_hz if run and is_timed else None,
    )


def _locate(source: Source, name: str | None) -> tuple[Source, str | None]:
    if not isinstance(source, str | PathLike):
        return source, name
    path, attached = split_name(source)
    if None not in (name, attached) and name != attached:
        raise InputError(f"{name_of(path)}: two names were given, {attached!r} and {name!r}")
    return path, attached or name


def _read_run(stream: IO[bytes], label: str, options: Options) -> _Run:
    try:
        may_be_samples = options.record_length is not None
        kind = "wavedump" if _wavedump.has_headers(stream) else format_of(stream, may_be_samples)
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


def _check_options_apply(label: str, options: Options, runs: list[_Run]) -> None:
    """An option that did nothing means that the file is not what the user thinks it is."""
    used = {option for run in runs for option in _FORMATS[run.format].options}
    if any(run.content.run for run in runs):
        used.update(_WAVEFORM_OPTIONS)
    if all(run.content.run for run in runs):
        used.discard("layout")
    for option in options.model_dump(exclude_none=True):
        if option not in used:
            title = _FORMATS[runs[0].format].title
            held = (
                ""
                if runs[0].content.run or option not in _WAVEFORM_OPTIONS
                else " without waveforms"
            )
            raise FileFormatError(
                f"{label}: --{option.replace('_', '-')} does not apply to {title}{held}"
            )
