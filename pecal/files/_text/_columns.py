"""Text tables as people and instruments save them, DRSOsc's histogram export among them."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile, zip_longest
from typing import IO

from pecal._models import MAX_CHARGES, FileFormatError, Flag
from pecal.files._channels import MAX_CHANNELS, Channels, Selection
from pecal.files._reading import SKIPPED, Content, Options, note, quoted
from pecal.files._tables._channel_columns import channels_of_table, content_of_table
from pecal.files._tables._layout import check_rows
from pecal.files._tables._raw_samples import IF_WAVEFORMS
from pecal.files._tables._table import MAX_COLUMNS, Column, Table
from pecal.files._text import _numbers, _waveforms
from pecal.files._text._dialect import (
    BLANK,
    COMMENT,
    SPACES,
    Dialect,
    detect,
    join_broken_cells,
    split,
)
from pecal.files._text._encoding import read_lines

MAX_CELLS = 8 * MAX_CHARGES
MAX_SURROUNDING_LINES = 10_000
_ROWS_AT_ONCE = 10_000
_MAX_STRAY_ROWS = 3
_HEADING_LINES = 3
_MOST_SIDEWAYS = 3  # rows of a table that lies on its side

_FLOW = re.compile(
    r"\W*(under|over)flows?(?: bin| counts?)?[\s:=,;|\"]+(\d{1,12})(?:\.0*)?\W*", re.I
)
_SUMMARY = re.compile(r"\W*(totals?|sum|summe|mean|average|entries|rms|std|end)\b", re.I)
_UNIT_CELL = re.compile(r"[\[(].*|[^qQxX]?|\S{2,3}")
_NAME_WITH_UNIT = re.compile(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?")


def read(stream: IO[bytes], options: Options) -> Content:
    if options.wants_waveforms:
        return _waveforms.read(stream, options)
    table, flags = _table(stream, options)
    content = content_of_table(table, options)
    return replace(content, flags=flags + content.flags)


def read_channels(stream: IO[bytes], options: Options, selection: Selection) -> Channels:
    if options.wants_waveforms:
        return _waveforms.read_channels(stream, options, selection)
    table, flags = _table(stream, options)
    return {
        name: replace(each, flags=flags + each.flags) if isinstance(each, Content) else each
        for name, each in channels_of_table(table, options, selection).items()
    }


def _table(stream: IO[bytes], options: Options) -> tuple[Table, list[Flag]]:
    text = read_lines(stream)
    join_broken_cells(text)
    filled = array("l", (at for at, line in enumerate(text) if not BLANK.fullmatch(line)))
    body = array("l", (at for at in filled if not COMMENT.match(text[at])))
    dialect = detect([text[at] for at in body], options.decimal)
    first, last = _extent(text, body, dialect)
    rows = body[first : last + 1]
    check_rows(len(rows))
    above = [at for at in filled if at < rows[0]]
    below = [at for at in filled if at > rows[-1]]
    if len(above) + len(below) > MAX_SURROUNDING_LINES:
        raise FileFormatError(
            f"has more than the limit of {MAX_SURROUNDING_LINES:,} lines around its table, "
            f"which runs from line {rows[0] + 1} to line {rows[-1] + 1}. Keep the table alone"
        )
    is_named = options.wants_channels or options.name is not None
    if dialect.width > (MAX_CHANNELS if is_named and len(rows) > _MOST_SIDEWAYS else MAX_COLUMNS):
        table = _table_of_rows(text, rows, dialect, options)
    else:
        names = _names([text[at] for at in above[-_HEADING_LINES:]], dialect)
        table = _table_of_columns(text, rows, dialect, names, options)
    table.title = text[above[0]] if above else ""
    for at in above + below:
        if flow := _FLOW.fullmatch(text[at][:200]):
            setattr(table, f"{flow[1].lower()}flow", int(flow[2]))
    flags = _stray_rows(text, body[:first], body[last + 1 :], dialect)
    values = (column.finite for column in table.columns)
    if options.decimal is None and any((each % 1).any() for each in values):
        cells = (split(text[at], dialect.separator) for at in rows)
        flags += _numbers.grouping_flags(
            cell for row in cells for at, cell in enumerate(row) if at in dialect.numeric
        )
    if dialect.width == 1:
        flags += _emptied_cells(text, above[-1] if above else 0, rows[-1])
    return table, flags


def _extent(text: list[str], body: Sequence[int], dialect: Dialect) -> tuple[int, int]:
    """Where in `body` the table starts and ends, its damaged first and last rows included."""

    def cells(at: int) -> list[str]:
        return split(text[body[at]], dialect.separator) if 0 <= at < len(body) else []

    def is_damaged_row(at: int) -> bool:
        row = cells(at)
        starts_well = len(row) > dialect.numeric[0] and _numbers.is_number(row[dialect.numeric[0]])
        return starts_well and len(row) <= dialect.width

    def is_heading(at: int) -> bool:
        return len(cells(at)) == dialect.width > 1 and not any(map(_numbers.is_number, cells(at)))

    first = next(at for at in range(len(body)) if dialect.is_row(cells(at)))
    last = next(at for at in reversed(range(len(body))) if dialect.is_row(cells(at)))
    if first < last and _is_pandas_heading(cells(first), cells(first + 1), cells(last)):
        first += 1
    elif is_heading(first - 2) and any(map(_numbers.is_number, cells(first - 1))):
        above = first - 1
        if len(cells(above)) <= dialect.width and not _FLOW.fullmatch(text[body[above]][:200]):
            first = above
    return first, last + is_damaged_row(last + 1)


def _is_pandas_heading(cells: list[str], *rows: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, ..., above values that have decimals."""
    numbered = cells == [str(at) for at in range(len(cells))]
    return numbered and all(row and len(row[0].partition(".")[2]) > 0 for row in rows)


def _names(above: list[str], dialect: Dialect) -> list[str]:
    """Headings from the lines just above the table. A row of units joins the names above it."""
    names = [""] * dialect.width
    for line in reversed(above):
        line = line[:10_000].lstrip("#%/! ") if COMMENT.match(line) else line[:10_000]
        cells = _heading_cells(line, dialect)
        if not cells:
            break
        names = [f"{cell} {name}".strip() for cell, name in zip(cells, names, strict=True)]
        if not all(map(_UNIT_CELL.fullmatch, cells)):
            break
    return names


def _heading_cells(line: str, dialect: Dialect) -> list[str]:
    if dialect.width == 1:
        # A title may speak of counts or charges without being the column's heading.
        return [line.strip(' \t",;')] if len(line.split()) <= 3 else []
    spellings = (
        split(line, dialect.separator),
        [cell.strip() for cell in re.split(r"\t|\s\s+|[,;]", line.strip())],
        _NAME_WITH_UNIT.findall(line),
    )
    for cells in spellings:
        if len(cells) == dialect.width and not all(map(_numbers.is_number, filter(None, cells))):
            return cells
    cells = spellings[0]
    # Columns at the end may be headed but empty.
    return (
        cells[: dialect.width] if len(cells) > dialect.width and dialect.separator != SPACES else []
    )


def _table_of_columns(
    text: list[str], rows: Sequence[int], dialect: Dialect, names: list[str], options: Options
) -> Table:
    if len(rows) * len(dialect.numeric) > MAX_CELLS:
        raise FileFormatError(
            f"has more than the limit of {MAX_CELLS:,} cells. Keep only the column of charges"
        )
    for cell in split(text[rows[len(rows) // 2]], dialect.separator):
        if _numbers.has_unit(cell):
            raise FileFormatError(
                f"line {rows[len(rows) // 2] + 1}: {quoted(cell)} has a unit. "
                "Keep only numbers in the cells, and put the unit in the heading"
            )
    # A column is kept as one string, which takes a tenth of the memory that its cells would.
    pieces: dict[int, list[str]] = {place: [] for place in dialect.numeric}
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        block = [_row(text, at, dialect, at == rows[-1]) for at in some]
        for place, column in pieces.items():
            column.append("\n".join([cells[place] for cells in block]))
    lines = array("l", (at + 1 for at in rows))
    columns = {place: "\n".join(column) for place, column in pieces.items()}
    mark = options.decimal or _numbers.decimal_mark(list(columns.values()), lines)
    return Table(
        [
            Column(names[place], place + 1, *_numbers.parse(column, mark))
            for place, column in columns.items()
        ],
        lines,
    )


def _row(text: list[str], at: int, dialect: Dialect, is_last: bool) -> list[str]:
    cells = split(text[at], dialect.separator)
    if len(cells) == dialect.width:
        return cells
    if not dialect.fits_width(cells) and not is_last:
        raise FileFormatError(
            f"line {at + 1}: {quoted(text[at].strip())} does not have the {dialect.width} "
            "cell(s) of the other rows. Correct or remove it, and keep one table in the file"
        )
    return cells + [""] * (dialect.width - len(cells))


def _table_of_rows(
    text: list[str], rows: Sequence[int], dialect: Dialect, options: Options
) -> Table:
    """A table that lies on its side: all charges in one line, or bins above counts."""
    if len(rows) > _MOST_SIDEWAYS:
        raise FileFormatError(
            f"has more than the limit of {MAX_COLUMNS} columns, as one waveform per row would. "
            f"{IF_WAVEFORMS}. If each column is a channel, give --channel all"
        )
    lines = [split(text[at], dialect.separator, MAX_CHARGES + 1) for at in rows]
    labelled = dialect.numeric[0] == 1
    cells = list(zip(*zip_longest(*lines, fillvalue=""), strict=True))
    columns = ["\n".join(line[labelled:]) for line in cells]
    mark = options.decimal or _numbers.decimal_mark(columns, [rows[0] + 1] * len(cells[0]))
    return Table(
        [
            Column(line[0] if labelled else "", number, *_numbers.parse(column, mark))
            for number, (line, column) in enumerate(zip(cells, columns, strict=True), 1)
        ]
    )


def _emptied_cells(text: list[str], start: int, stop: int) -> list[Flag]:
    """In a single column, pandas writes a missing value as a pair of quotes."""
    empty = [at + 1 for at in range(start, stop) if text[at] == '""']
    if not empty:
        return []
    return [note(SKIPPED, f"{len(empty):,} empty cell(s) from line {empty[0]} on were left out")]


def _stray_rows(
    text: list[str], above: Sequence[int], below: Sequence[int], dialect: Dialect
) -> list[Flag]:
    """Report the skipped lines that look like data."""

    def numbers_in(at: int) -> list[bool]:
        return [_numbers.is_number(cell) for cell in split(text[at], dialect.separator) if cell]

    def resembles_row(at: int) -> bool:
        return dialect.resembles_row(split(text[at], dialect.separator))

    adjoining = {*takewhile(resembles_row, reversed(above)), *takewhile(resembles_row, below)}
    if dialect.width == 1 and len(above) > 1:
        heading, line = (text[at].strip() for at in above[-2:])
        if len(heading.split()) == 1 and _numbers.holds_number(line) and ":" not in line:
            adjoining.add(above[-1])
    numbers_only = [at for at in (*above, *below) if at in adjoining or all(numbers_in(at))]
    if len(numbers_only) > _MAX_STRAY_ROWS:
        raise FileFormatError(
            f"line {numbers_only[0] + 1}: {quoted(text[numbers_only[0]].strip())} and "
            f"{len(numbers_only) - 1} more lines hold numbers that do not fit the table. "
            "Keep one table in the file"
        )
    next_below = [
        at
        for at in below[:1]
        if any(numbers_in(at)) and not _SUMMARY.match(text[at]) and not _FLOW.match(text[at][:200])
    ]
    return [
        note(
            SKIPPED,
            f"line {at + 1} ({quoted(text[at].strip())}) does not fit the table and was left out",
        )
        for at in sorted({*numbers_only, *next_below})
        if not _is_pandas_heading([c for c in split(text[at], dialect.separator) if c])
    ]
