"""From file names to spectra: choose the reader, and pair the lit run with the dark one."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from os import PathLike
from typing import IO, Any, NamedTuple

from pecal._models import (
    Charges,
    FileFormatError,
    Histogram,
    InputError,
    Spectrum,
    native,
    validated,
)
from pecal.files._channels import WHOLE, ChannelName, Channels, Selection, by_number, is_pattern
from pecal.files._formats import FORMATS, format_of
from pecal.files._reading import (
    Content,
    DecimalMark,
    Layout,
    Options,
    Reading,
    SampleType,
    listed,
    quoted,
    weighed,
)
from pecal.files._source import Source, name_of, opened, split_name
from pecal.waveforms._internal import Gate

_WAVEFORM_OPTIONS = (
    *("channel", "gate", "sample_ns", "record_length", "mv_per_count"),
    *("pulse_threshold", "spe_charge"),
)


class _Found(NamedTuple):
    """A file's content, with what to call the file and its format."""

    label: str
    format: str
    content: Content

    @property
    def description(self) -> str:
        parts = FORMATS[self.format].title, self.content.detail, _size(self.content.spectrum)
        return f"{self.label}: {', '.join(filter(None, parts))}"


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
    pulse_threshold: float | None = None,
    spe_charge: float | None = None,
) -> Reading:
    """Read a lit run, and its dark run if there is one, from local files.

    Args:
        source: The lit run's file, or that file opened as binary. `run.root:signal` is short for
            `name="signal"`.
        dark: The dark run's file, spelled the same way.
        name: Which histogram, branch, array or column to take, where a file holds several.
        dark_name: The same for the dark run. Without `dark` it is looked up in `source`.
        channel: Which channel to take: of a DRS4 board from 1, of an array or table from 0.
        board: The serial of its board, where several were read out together.
        gate: The charge gate in ns, `(280, 330)` or "280:330". Default: from the lit run.
        layout: What a table holds, where its content does not tell.
        decimal: The decimal mark of a text table, where its content does not tell.
        sample_ns: The time between samples, for waveforms whose file does not say.
        record_length: The samples in an event, likewise.
        sample_type: How a WaveDump file stores a sample, where its content does not tell.
        mv_per_count: The digitiser's step, which gives the charges a unit.
        dark_gates: Whether waveforms without `dark` give a dark run from before the light.
        pulse_threshold: The height above which a dark pulse counts towards the dark rate of
            waveforms: in mV, or in counts where the digitiser's step is not known.
        spe_charge: Instead, one photoelectron's mean charge, in the unit of the charges. Waveforms
            without light need one of the two for a dark rate.

    Raises:
        FileFormatError: A file is unsupported, ambiguous, damaged or past a limit.
        InputError: An option is invalid.
        OSError: A file cannot be opened.
    """
    shared = {
        **{"channel": channel, "board": board, "layout": layout, "decimal": decimal},
        **{"sample_ns": sample_ns, "record_length": record_length, "sample_type": sample_type},
        **{"mv_per_count": mv_per_count, "gate": gate},
        **{"pulse_threshold": pulse_threshold, "spe_charge": spe_charge},
        "dark_gates": dark_gates and dark is None and dark_name is None,
    }
    file, name = _locate(source, name)
    options = validated(Options, shared | {"name": name})
    with opened(file) as stream:
        runs = [_read_one(stream, name_of(file), options)]
        if dark is not None or dark_name is not None:
            dark_file, dark_name = _locate(file if dark is None else dark, dark_name)
            lit = runs[0].content.run
            own = {
                "name": dark_name,
                "gate": lit.gate if lit else gate,
                "is_dark": True,
                "lit": lit,
            }
            with nullcontext(stream) if dark_file == file else opened(dark_file) as dark_stream:
                dark_options = validated(Options, shared | own)
                runs.append(_read_one(dark_stream, name_of(dark_file), dark_options))
    _check_options_apply(options, runs)
    return _paired(runs)


def read_channels(
    source: Source,
    *,
    dark: Source | None = None,
    name: str | None = None,
    dark_name: str | None = None,
    channels: Collection[int | str] | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> dict[int | str, Reading | FileFormatError]:
    """Read all channels of a file in one pass: its columns, histograms, branches or waveforms.

    A channel goes by its name in the file, or else by its number: of an array from 0, of a DRS4
    board from 1, and "2711/3" for channel 3 of one board among several. A channel that cannot be
    read has its error in the place of its runs, and spoils no other.

    Args:
        source: The lit run's file. `run.root:charge_*` is short for `name="charge_*"`.
        dark: The dark run's file, whose channels are paired with the lit ones.
        name: Which parts of the file to take; * stands for any text. Default: all.
        dark_name: The same for the dark run: `noise_*` pairs `noise_3` with `signal_3`. One
            spectrum that is named without * serves all channels.
        channels: Only these, each by its name, its number or the text that * stands for.
        progress: Is called with the share that has been read, from 0 to 1.
        **options: The other options of `read`, but for `channel`.

    Raises:
        FileFormatError: A file as a whole is unsupported, ambiguous, damaged or past a limit.
        InputError: An option is invalid.
        OSError: A file cannot be opened.
    """
    has_dark = dark is not None or dark_name is not None
    file, name = _locate(source, name)
    own = {"name": name, "all_channels": True}
    own["dark_gates"] = options.get("dark_gates", True) and not has_dark
    lit_options: Options = validated(Options, options | own)
    if lit_options.channel is not None:
        raise InputError("channel: choose some of the channels with `channels`")
    report, files = progress or (lambda share: None), 1 + has_dark
    wanted = None if channels is None else frozenset(map(str, channels))
    selection = Selection(name, wanted, progress=lambda share: report(share / files))
    with opened(file) as stream:
        lit = _read_all(stream, name_of(file), lit_options, selection)
        if not lit:
            raise FileFormatError(
                f"{name_of(file)}: has none of the channels "
                f"{listed(sorted(wanted or (), key=by_number))}, "
                f"but {listed(sorted(selection.offered, key=by_number))}"
            )
        runs = {channel: [found] for channel, found in lit.items()}
        if has_dark:
            dark_file, dark_name = _locate(file if dark is None else dark, dark_name)
            by_identity = {selection.identity(channel): found for channel, found in lit.items()}
            with nullcontext(stream) if dark_file == file else opened(dark_file) as dark_stream:
                darks = _read_darks(
                    dark_stream, name_of(dark_file), dark_name, lit_options, by_identity, report
                )
            for channel, pair in runs.items():
                pair.append(darks[selection.identity(channel)])
    report(1.0)
    return {channel: _paired_or_error(pair, lit_options) for channel, pair in runs.items()}


def _read_darks(
    stream: IO[bytes],
    label: str,
    name: str | None,
    lit_options: Options,
    lit: dict[str, _Found | FileFormatError],
    report: Callable[[float], None],
) -> dict[str, _Found | FileFormatError]:
    """A dark run for each identity in `lit`."""
    good = {identity: found for identity, found in lit.items() if isinstance(found, _Found)}
    with _labelled(label):
        kind = format_of(stream, lit_options.record_length is not None)
    if name is None and any(found.format == kind for found in good.values()):
        name = lit_options.name
    runs = {identity: run for identity, found in good.items() if (run := found.content.run)}
    wanted = frozenset(runs) if runs else None
    selection = Selection(name, wanted, runs, lambda share: report((1 + share) / 2))
    options = lit_options.model_copy(update={"name": name, "is_dark": True})
    found = _read_all(stream, label, options, selection)
    darks = {selection.identity(channel): each for channel, each in found.items()}
    if len(darks) == 1 and not runs and not is_pattern(name):
        return dict.fromkeys(lit, *darks.values())
    return {
        identity: darks.get(identity)
        or FileFormatError(f"{label}: has no dark run for channel {quoted(identity)}")
        for identity in lit
    }


def _paired_or_error(
    runs: list[_Found | FileFormatError], options: Options
) -> Reading | FileFormatError:
    for run in runs:
        if isinstance(run, FileFormatError):
            return run
    found = [run for run in runs if isinstance(run, _Found)]
    _check_options_apply(options, found)
    return _paired(found)


def _paired(runs: list[_Found]) -> Reading:
    lit = runs[0].content
    timed = [each.content.run for each in runs if each.content.run and each.content.is_timed]
    # A whole record without light measures the rate better than the time before the light.
    counted = next((run for run in reversed(timed) if run.dark_rate_hz is not None), None)
    return Reading(
        signal=lit.spectrum,
        dark=runs[1].content.spectrum if runs[1:] else lit.run.dark if lit.run else None,
        format=runs[0].format.split()[0],
        description="\n".join(each.description for each in runs),
        flags=[
            flag.model_copy(update={"message": f"{each.label}: {flag.message}"})
            for each in runs
            for flag in weighed(each.content.flags, lit.spectrum)
        ],
        gate=lit.run.gate if lit.run else None,
        window_ns=lit.run.window_ns if lit.run and lit.is_timed else None,
        dark_rate_hz=counted.dark_rate_hz if counted else None,
        dark_rate_sigma_hz=counted.dark_rate_sigma_hz if counted else None,
    )


def _locate(source: Source, name: str | None) -> tuple[Source, str | None]:
    if not isinstance(source, str | PathLike):
        return source, name
    path, attached = split_name(source)
    if None not in (name, attached) and name != attached:
        raise InputError(f"{name_of(path)}: two names were given, {attached!r} and {name!r}")
    return path, attached or name


@contextmanager
def _labelled(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise FileFormatError(f"{label}: {error}") from None


def _format(stream: IO[bytes], options: Options) -> str:
    kind = format_of(stream, may_be_samples=options.record_length is not None)
    is_named = options.name is not None and not (options.all_channels and options.name == "*")
    if is_named and "name" not in FORMATS[kind].options:
        raise FileFormatError(f"holds {FORMATS[kind].title}, in which nothing has a name")
    return kind


def _read_one(stream: IO[bytes], label: str, options: Options) -> _Found:
    with _labelled(label):
        kind = _format(stream, options)
        return _Found(label, kind, FORMATS[kind].read(stream, options))


def _read_all(
    stream: IO[bytes], label: str, options: Options, selection: Selection
) -> dict[ChannelName, _Found | FileFormatError]:
    with _labelled(label):
        kind = _format(stream, options)
        reader = FORMATS[kind]
        channels: Channels = (
            reader.read_channels(stream, options, selection)
            if reader.read_channels
            else selection.each([WHOLE], options, lambda _, own: reader.read(stream, own))
        )
    return {
        channel: _Found(label, kind, content)
        if isinstance(content, Content)
        else FileFormatError(f"{label}: {content}")
        for channel, content in channels.items()
    }


def _size(spectrum: Spectrum) -> str:
    shape = native(spectrum)
    if isinstance(shape, Histogram):
        return f"{shape.total:,} counts in {len(shape.counts):,} bins"
    return f"{shape.total:,} {'events' if isinstance(shape, Charges) else 'triggers'}"


def _check_options_apply(options: Options, runs: list[_Found]) -> None:
    """An option that did nothing means that the file is not what the user thinks it is."""
    used = {option for run in runs for option in FORMATS[run.format].options}
    if options.all_channels:
        used.add("name")
    if any(run.content.run for run in runs):
        used.update(_WAVEFORM_OPTIONS)
    if any(run.content.is_channel for run in runs):
        used.add("channel")
    if all(run.content.run for run in runs):
        used.discard("layout")
    label, kind, content = runs[0]
    for option in options.model_dump(exclude_none=True):
        if option not in used:
            lacking = " without waveforms" * (option in _WAVEFORM_OPTIONS and not content.run)
            raise FileFormatError(
                f"{label}: --{option.replace('_', '-')} does not apply to "
                f"{FORMATS[kind].title}{lacking}"
            )
