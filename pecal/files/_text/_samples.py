"""Samples written as text, however their numbers are spelt."""

import re

import numpy as np

from pecal._models import FileFormatError, Flag, Floats
from pecal.files._reading import DecimalMark, quoted
from pecal.files._text import _numbers
from pecal.files._text._dialect import BLANK, COMMENT

_PADDING = ' \t\xa0";|,'
_EMPTIED = '""'  # how pandas writes a missing value in a single column
_CELLS_JUDGED = 5000


class Numbers:
    """Reads the cells of one file, whose first ones settle the decimal mark."""

    def __init__(self, mark: DecimalMark | None) -> None:
        self._mark = mark
        self.flags: list[Flag] = []

    def of(self, cells: list[str], line: int) -> Floats:
        """NaN where a cell is not a number. Most files need only the quick first way."""
        if self._mark is None:
            some = "\n".join(cell.strip() for cell in cells[:_CELLS_JUDGED])
            if re.search("[.,]", some):
                self._mark = _numbers.decimal_mark([some], [line] * _CELLS_JUDGED)
                self.flags += _numbers.grouping_flags(cells) if self._mark == "point" else []
        if self._mark != "comma":
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        joined = "\n".join(cell.strip() for cell in cells)
        return _numbers.parse(joined, self._mark or "point")[0]

    def column(self, text: str, lines_before: int, *, is_last: bool) -> Floats:
        """One sample in each line. Words may follow the file's last number."""
        lines = text.removesuffix("\n").split("\n")
        is_plain = self._mark == "point" or not (self._mark or "," in text)
        if is_plain and np.isfinite(values := self.of(lines, lines_before + 1)).all():
            return values
        kept = [at for at, line in enumerate(lines) if has_content(line) or line == _EMPTIED]
        if not kept:
            return np.empty(0)
        values = self.of([lines[at].strip(_PADDING) for at in kept], lines_before + kept[0] + 1)
        if is_last:
            values = values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]
        if (wrong := np.flatnonzero(~np.isfinite(values))).size:
            raise not_a_sample(lines_before + kept[wrong[0]] + 1, lines[kept[wrong[0]]])
        return values


def has_content(line: str) -> bool:
    return not BLANK.fullmatch(line) and not COMMENT.match(line)


def is_sample_cell(line: str) -> bool:
    """A damaged one included: to skip it would shift all later samples."""
    return line == _EMPTIED or _numbers.stands_for_number(line.strip(_PADDING))


def not_a_sample(line: int, text: str) -> FileFormatError:
    return FileFormatError(
        f"line {line}: {quoted(text.strip())} is no sample. Correct or remove it"
    )
