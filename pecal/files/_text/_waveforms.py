"""Waveforms as text of any length: a sample in each line, or a waveform in each line."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

import numpy as np

from pecal._models import FileFormatError, Floats
from pecal.files._channels import WHOLE, ChannelName, Channels, Selection, matching
from pecal.files._integration import in_records, integrated, record_length_of
from pecal.files._reading import Content, Options
from pecal.files._text._dialect import Dialect, detect, split
from pecal.files._text._encoding import passages
from pecal.files._text._samples import Numbers, has_content, is_sample_cell
from pecal.files._text._waveform_rows import Rows, separator_of
from pecal.waveforms._internal import MIN_SAMPLES

_LINES_JUDGED = 400


def read(stream: IO[bytes], options: Options) -> Content:
    if options.channel is not None:
        raise FileFormatError(
            "--channel N does not apply to waveforms as text. Name a column as FILE:NUMBER"
        )
    texts = _numbered(passages(stream))
    first = next(texts)
    texts = chain([first], texts)
    numbers = Numbers(options.decimal)
    flags = numbers.flags
    if isinstance(layout := _layout(first[0], options), Dialect):
        place = _place_of_samples(layout, options.name)
        if layout.width > 1:
            texts = ((_cells_at(text, layout, place), at, end) for text, at, end in texts)
        blocks = in_records(_samples(texts, numbers), record_length_of(options), flags)
        return integrated(blocks, options, f"samples in column {place + 1}", flags)
    if options.name is not None:
        raise FileFormatError("holds a waveform in each line, in which nothing has a name")
    rows = Rows(layout, numbers, flags)
    blocks = rows.blocks(texts)
    begun = list(islice(blocks, 1))
    where = f"a waveform in columns {rows.samples.start + 1} to {rows.samples.stop} of each line"
    return integrated(chain(begun, blocks), options, where, flags)


def read_channels(stream: IO[bytes], options: Options, selection: Selection) -> Channels:
    """An oscilloscope's export has the time, and then a column for each channel."""
    text = next(passages(stream), "")
    layout, places = _layout(text, options), dict[ChannelName, str | None]({WHOLE: None})
    if isinstance(layout, Dialect) and len(layout.numeric) > 2:
        rows = [split(line, layout.separator) for line in text.split("\n")[:_LINES_JUDGED]]
        first = next((at for at, cells in enumerate(rows) if layout.is_row(cells)), 0)
        heading = rows[first - 1] if first else []
        times = [cells[layout.numeric[0]] for cells in rows if layout.is_row(cells)][:MIN_SAMPLES]
        has_time = (np.diff(Numbers(options.decimal).of(times, first + 1)) > 0).all()
        numeric = layout.numeric[int(has_time) :]
        places = {at: str(place + 1) for at, place in enumerate(numeric)}
        if len(set(heading)) == layout.width:
            headed = {heading[place]: str(place + 1) for place in numeric}
            places = {name: headed[name] for name in matching(headed, options.name, "column")}

    def read_column(name: ChannelName, own: Options) -> Content:
        stream.seek(0)
        return read(stream, own.inside(places[name]))

    return selection.each(places, options, read_column)


def _layout(text: str, options: Options) -> Dialect | str:
    """The dialect of samples that run down a column, or the separator of those along a line."""
    lines = [line for line in text.split("\n") if has_content(line)]
    middle = lines[len(lines) // 2 :][:_LINES_JUDGED]
    if (separator := separator_of(middle[:3])) is not None:
        width = len(split(middle[0], separator))
        # Sixteen channels side by side look like a waveform, but for the stated length.
        if not options.all_channels or (options.record_length or 0) <= width:
            return separator
    record_length_of(options)
    return detect(lines[: len(lines) // 2][:_LINES_JUDGED] + middle, options.decimal)


def _numbered(texts: Iterator[str]) -> Iterator[tuple[str, int, bool]]:
    """Each passage, the lines before it, and whether it is the last. A cut line joins that one."""
    pending, lines = "", 0
    for text in texts:
        if pending and text.endswith("\n"):
            yield pending, lines, False
            pending, lines = "", lines + pending.count("\n")
        pending += text
    yield pending, lines, True


def _place_of_samples(dialect: Dialect, name: str | None) -> int:
    """Of two columns, the first is the time or the line's number."""
    places = {str(place + 1): place for place in dialect.numeric}
    if name in places or (name is None and len(places) <= 2):
        return places[name] if name else dialect.numeric[-1]
    raise FileFormatError(
        f"has numbers in the columns {', '.join(places)}. Choose that of the samples as FILE:NUMBER"
    )


def _cells_at(text: str, dialect: Dialect, place: int) -> str:
    """A line that does not fit stays whole, to be skipped or refused as it deserves."""
    lines = ((line, split(line, dialect.separator)) for line in text.split("\n"))
    return "\n".join(
        cells[place] or "?" if len(cells) == dialect.width and has_content(line) else line
        for line, cells in lines
    )


def _samples(texts: Iterator[tuple[str, int, bool]], numbers: Numbers) -> Iterator[Floats]:
    for text, before, is_last in texts:
        if not before:
            lines = text.split("\n")
            is_cell = (is_sample_cell(line) for line in lines)
            before = next((at for at, found in enumerate(is_cell) if found), 0)
            # pandas heads a column without a name 0, which is unlike the samples below it.
            is_small = (re.fullmatch(r"-?\d", line.strip()) for line in lines[1:_LINES_JUDGED])
            before += lines[0].strip() == "0" and not any(is_small)
            text = "\n".join(lines[before:])
        yield numbers.column(text, before, is_last=is_last)
