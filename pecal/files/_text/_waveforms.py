"""Waveforms as text of any length: a sample in each line, or a waveform in each line."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

from pecal._models import FileFormatError, Flag, Floats
from pecal.files._integration import in_records, integrated, record_length_of
from pecal.files._reading import Content, Options
from pecal.files._text._dialect import Dialect, detect, split
from pecal.files._text._encoding import passages
from pecal.files._text._samples import Numbers, has_content, is_sample_cell
from pecal.files._text._waveform_rows import Rows, separator_of

_LINES_JUDGED = 400


def read(stream: IO[bytes], options: Options) -> Content:
    if options.channel is not None:
        raise FileFormatError("--channel does not apply to waveforms as text")
    texts = _numbered(passages(stream))
    first = next(texts)
    texts = chain([first], texts)
    lines = [line for line in first[0].split("\n") if has_content(line)]
    middle = lines[len(lines) // 2 :][:_LINES_JUDGED]
    numbers, flags = Numbers(options.decimal), list[Flag]()
    if (separator := separator_of(middle[:3])) is None:
        length = record_length_of(options)
        dialect = detect(lines[: len(lines) // 2][:_LINES_JUDGED] + middle, options.decimal)
        place = _place_of_samples(dialect, options.name)
        if dialect.width > 1:
            texts = ((_cells_at(text, dialect, place), at, end) for text, at, end in texts)
        blocks = in_records(_samples(texts, numbers), length, flags)
        return integrated(blocks, options, f"samples in column {place + 1}", flags)
    if options.name is not None:
        raise FileFormatError("holds a waveform in each line, in which nothing has a name")
    rows = Rows(separator, numbers, flags)
    blocks = rows.blocks(texts)
    begun = list(islice(blocks, 1))
    where = f"a waveform in columns {rows.samples.start + 1} to {rows.samples.stop} of each line"
    return integrated(chain(begun, blocks), options, where, flags)


def _numbered(texts: Iterator[str]) -> Iterator[tuple[str, int, bool]]:
    """Each passage, the lines before it, and whether it is the last. A cut line joins that one."""
    held, lines = "", 0
    for text in texts:
        if held and text.endswith("\n"):
            yield held, lines, False
            held, lines = "", lines + held.count("\n")
        held += text
    yield held, lines, True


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
