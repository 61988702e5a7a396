"""Tables with named columns, such as a list of serials, as spreadsheets save them as CSV."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import IO, Any, NamedTuple

from pecal._models import FileFormatError
from pecal.files._reading import DecimalMark, listed, quoted
from pecal.files._source import Source, name_of, opened
from pecal.files._text._encoding import encoding_of
from pecal.files._text._numbers import parse

Columns = Mapping[str, Sequence[str]]
"""The name of each column, with the other headings that mean the same."""

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADING_WITHIN = 50
_ROWS_AHEAD = 1000
_MAX_LINE = 1 << 17
_MAX_COLUMNS = 256
_MARKS: tuple[DecimalMark, ...] = ("point", "comma")
_WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")

_UNIT = re.compile(r"[(\[].*?[)\]]")
_COMMENT = re.compile(r"#(\s|$)|```")
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|mean)(:.*| \d+)?", re.I)
# How spreadsheets are made to keep a number's leading zeros.
_KEPT_AS_TEXT = re.compile(r"=\"(.*)\"|'(\d+)")
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d")
_CELL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")


def _key(heading: str) -> str:
    """Equal for `Zenith [deg]`, `zenith` and `# ZENITH`."""
    words = _UNIT.sub("", unicodedata.normalize("NFKC", heading)).casefold()
    return "".join(filter(str.isalnum, words))


def _cell(text: str) -> str:
    text = unicodedata.normalize("NFC", text).strip()
    kept = _KEPT_AS_TEXT.fullmatch(text)
    return kept[kept.lastindex or 0] if kept else text


def cell_values(cell: str) -> dict[DecimalMark, float]:
    """What the cell means under each decimal mark that it fits."""
    plain = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").replace("\n", " ")
    values = {mark: float(parse(plain, mark)[0][0]) for mark in _MARKS}
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


class _Heading(NamedTuple):
    line: int
    separator: str
    cells: list[str]


@dataclass(frozen=True)
class SheetRow:
    """Columns go by the names that `open_sheet` was given. One that the file lacks is empty."""

    sheet: "Sheet"
    line: int
    cells: list[str]

    def error(self, problem: str) -> FileFormatError:
        return self.sheet.error(problem, self.line)

    def text(self, column: str) -> str:
        place = self.sheet.places.get(column)
        return "" if place is None else self.cells[place]

    @property
    def others(self) -> dict[str, str]:
        """The filled cells of all further columns, by their headings."""
        named = self.sheet.other_places.items()
        return {heading: self.cells[place] for heading, place in named if self.cells[place]}

    def serial(self, column: str) -> str:
        """Text that a spreadsheet must not have taken for a number. It may be empty."""
        text = self.text(column)
        if _ROUNDED.fullmatch(text) or _CELL_ERROR.fullmatch(text):
            raise self.error(
                f"{column} is {quoted(text)}, which a spreadsheet has put in the serial's place. "
                "Format the column as text, and enter the serials again"
            )
        return text

    def number(self, column: str) -> float | None:
        """None for an empty cell."""
        if not (text := self.text(column)):
            return None
        values = cell_values(text)
        if not values:
            raise self.error(f"{column} is {quoted(text)}, which is not a number")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if (mark := self.sheet.decimal_mark) is None:
            raise self.error(
                f"{column} is {quoted(text)}, whose mark could set off decimals or thousands. "
                "Write thousands without a mark, or decimals with one more digit"
            )
        return values[mark]

    def whole(self, column: str) -> int | None:
        """A count or an index; None for an empty cell."""
        number = self.number(column)
        if number is not None and not (number.is_integer() and number >= 0):
            raise self.error(f"{column} is {quoted(self.text(column))}, not a whole number from 0")
        return None if number is None else int(number)


class Sheet:
    """Its rows can be gone through once. `notes` is complete after that."""

    def __init__(self, name: str, stream: IO[bytes], required: Columns, optional: Columns) -> None:
        self.name = name
        self.notes: list[str] = []
        """What was assumed or left out, for the user to check."""
        self._required = required
        self._columns = {
            _key(heading): column
            for column, others in {**optional, **required}.items()
            for heading in (column, *others)
        }
        lines = self._lines(stream)
        top = list(islice(lines, _HEADING_WITHIN))
        self._heading = self._find_heading(top)
        self.places: dict[str, int] = {}
        self.other_places: dict[str, int] = {}
        self._place_columns()
        self._rows = self._read_rows(chain(top[self._heading.line :], lines))
        self._ahead = list(islice(self._rows, _ROWS_AHEAD))
        if not self._ahead:
            raise self.error("has no rows below its headings")

    def __iter__(self) -> Iterator[SheetRow]:
        return chain(self._ahead, self._rows)

    def error(self, problem: str, line: int | None = None) -> FileFormatError:
        return FileFormatError(f"{self.name}{f', line {line}' if line else ''}: {problem}")

    @cached_property
    def decimal_mark(self) -> DecimalMark | None:
        """For cells such as 1.500, from those that leave no doubt."""
        fitting = (cell_values(row.text(column)) for row in self._ahead for column in self.places)
        marks = {next(iter(values)) for values in fitting if len(values) == 1}
        if marks:
            return marks.pop() if len(marks) == 1 else None
        has_commas = any("," in row.text(column) for row in self._ahead for column in self.places)
        return "point" if self._heading.separator in ", " and not has_commas else None

    def _lines(self, stream: IO[bytes]) -> Iterator[str]:
        head = stream.read(4096)
        if head.startswith(_WORKBOOKS):
            raise self.error("is a workbook. Save the sheet as CSV")
        encoding = encoding_of(head)
        if encoding == "utf-8" and not _is_utf8(stream):
            encoding = "cp1252"
            self.notes.append(
                f"{self.name} is not UTF-8, and was read as Western European (Windows-1252). "
                "If its letters come out wrong, save it as CSV UTF-8"
            )
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding, "replace")
        try:
            for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE + 1), ""), 1):
                if len(line) > _MAX_LINE:
                    raise self.error(f"is longer than {_MAX_LINE:,} characters", number)
                # DOS tools end a file with Ctrl-Z, and fixed-width exports pad with NUL.
                yield line.replace("\ufeff", "").replace("\x1a", "").replace("\0", "")
        finally:
            if not stream.closed:
                text.detach()

    def _named(self, cells: Iterable[str]) -> set[str]:
        return {self._columns[key] for key in map(_key, cells) if key in self._columns}

    def _find_heading(self, lines: list[str]) -> _Heading:
        """Below any title. A title may hold the same words, but it fills fewer cells."""
        if not any(map(str.strip, lines)):
            raise self.error("is empty")
        candidates = [
            _Heading(number, separator, _split(line, separator))
            for number, line in enumerate(lines, 1)
            for separator in _SEPARATORS
            if separator != " " or not any(other in line for other in _SEPARATORS[:-1])
        ]

        def merit(heading: _Heading) -> tuple[int, int, int, int]:
            named = self._named(heading.cells)
            # Words between spaces are a title or one heading, unless all of them are known.
            if heading.separator == " " and len(named) < max(len(heading.cells), 2):
                return 0, 0, 0, 0
            filled = sum(map(bool, heading.cells))
            return len(named & self._required.keys()), len(named), filled, len(heading.cells)

        best = max(candidates, key=merit)
        if missing := [name for name in self._required if name not in self._named(best.cells)]:
            raise self.error(
                f"no row of headings has the column{'s' * (len(missing) > 1)} {listed(missing)}; "
                f"line {best.line} holds {listed(filter(None, best.cells))}"
            )
        return best

    def _place_columns(self) -> None:
        line, _, headings = self._heading
        if any(headings[_MAX_COLUMNS:]):
            raise self.error(f"has more than the limit of {_MAX_COLUMNS} columns", line)
        exact = {_key(column) for column in self._columns.values()} & set(map(_key, headings))
        for place, heading in enumerate(headings[:_MAX_COLUMNS]):
            column = self._columns.get(key := _key(heading))
            if column is None or (_key(column) in exact and key not in exact):
                name = " ".join(heading.split()) or f"column {place + 1}"
                if name in self.other_places:
                    name = f"{name} (column {place + 1})"
                self.other_places[name] = place
            elif column in self.places:
                first = quoted(headings[self.places[column]])
                raise self.error(f"both {first} and {quoted(heading)} are the {column}", line)
            else:
                self.places[column] = place

    def _read_rows(self, lines: Iterable[str]) -> Iterator[SheetRow]:
        above, separator, headings = self._heading
        width = len(headings)
        reader = _reader(lines, separator, strict=True)
        previous: SheetRow | None = None
        is_after_gap = False
        while True:
            line = above + reader.line_num + 1
            try:
                cells = [_cell(text) for text in next(reader)]
            except StopIteration:
                return
            except csv.Error:
                raise self.error(
                    "a quotation mark opens a cell and does not end it", line
                ) from None
            if not any(cells):
                is_after_gap = True
                continue
            if _COMMENT.match(cells[0]) or cells[:width] == headings:
                continue
            row = SheetRow(self, line, (cells + [""] * width)[:width])
            if self._is_remark(row, previous, is_after_gap=is_after_gap):
                shown = quoted(" ".join(filter(None, cells)))
                self.notes.append(f"{self.name}, line {line}: left out as a remark: {shown}")
            elif any(cells[width:]):
                raise row.error(
                    f"has more cells than the {width} headings. "
                    f"Put a cell that holds {separator!r} in quotation marks"
                )
            else:
                previous, is_after_gap = row, False
                yield row

    def _is_remark(self, row: SheetRow, previous: SheetRow | None, *, is_after_gap: bool) -> bool:
        """A row of units below the headings, a total, or a sentence below the table."""
        filled = [cell for cell in row.cells if cell]
        keys = [row.text(column) for column in self._required]
        if previous is None and all(key in ("", "-") or _UNIT.fullmatch(key) for key in keys):
            return not any(map(cell_values, filled))
        if filled and _TOTAL.fullmatch(filled[0]):
            return True
        if previous is None or not is_after_gap or len(filled) != 1:
            return False
        usual_words = max(len(previous.text(column).split()) for column in self._required)
        return len(filled[0].split()) > usual_words + 1


def _is_utf8(stream: IO[bytes]) -> bool:
    stream.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := stream.read(1 << 20):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> Any:
    after_quote = re.compile(rf'" +(?={re.escape(separator)}|$)')
    tidied = (
        line.strip(" \n") + "\n" if separator == " " else after_quote.sub('"', line)
        for line in lines
    )
    return csv.reader(tidied, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(line: str, separator: str) -> list[str]:
    return [_cell(text) for text in next(_reader([line], separator, strict=False), [])]


@contextmanager
def open_sheet(
    source: Source, required: Columns, optional: Columns | None = None, *, name: str | None = None
) -> Iterator[Sheet]:
    """The table whose headings name these columns, in any case, order and unit.

    Raises:
        FileFormatError: With the file's name, or `name`, and the line.
    """
    with opened(source) as stream:
        yield Sheet(name or name_of(source), stream, required, optional or {})
