"""How a text table is written: what separates its cells, and which of them hold numbers."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from pecal._models import FileFormatError
from pecal.files._channels import MAX_CHANNELS
from pecal.files._reading import DecimalMark, quoted
from pecal.files._text._numbers import holds_number, is_number, stands_for_number

SPACES = " "
BLANK = re.compile(r'[\s,;|"]*')
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+\s*([,;\t]|$))|%|//|!)")
SEPARATORS = ("\t", ";", "|", ",", SPACES)
_SAMPLE_LINES = 400
_SPACES = re.compile(r"[ \t]+")
_QUOTED_OR_PLAIN = re.compile(r'"([^"]*)"|([^ \t]+)')
_MAX_CELL_LINES = 10
_OPEN_CELL = re.compile(r'(?:^|[,;\t])"[^"]*+$')
_CLOSING_CELL = re.compile(r'[^"]*+"(?:$|[,;\t])')
_INLINE_COMMENT = re.compile(r"[ \t]#[ \t].*")
_TWO_WHOLE_NUMBERS = re.compile(r"([-+]?\d{1,18}),(\d{1,30})(?:[eE][-+]?\d+)?", re.ASCII)


def split(line: str, separator: str, limit: int = MAX_CHANNELS) -> list[str]:
    """A line's cells without the empty ones at its end; more than `limit` if it has too many."""
    if "#" in line:
        line = _INLINE_COMMENT.sub("", line)
    if '"' in line:
        cells = _split_quoted(line, separator, limit)
    elif separator == SPACES:
        cells = _SPACES.split(line.strip(), limit)
    else:
        cells = line.split(separator, limit)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1].strip(separator):
        cells.pop()
    return cells


def join_broken_cells(lines: list[str]) -> None:
    """Move a quoted cell's further lines up into its row. The line numbers stay as they were."""
    for at in [at for at, line in enumerate(lines) if '"' in line and line.count('"') % 2]:
        if not _OPEN_CELL.search(lines[at].replace('""', "")):
            continue
        following = lines[at + 1 : at + _MAX_CELL_LINES]
        for more, line in enumerate(following, 1):
            if line.count('"') % 2:
                if _CLOSING_CELL.match(line.replace('""', "")):
                    row = " ".join([lines[at], *following[:more]])
                    lines[at : at + more + 1] = [row] + [""] * more
                break


def _split_quoted(line: str, separator: str, limit: int) -> list[str]:
    if len(line) > csv.field_size_limit():
        return line.split(separator, limit)
    if separator == SPACES:
        return [inside or plain for inside, plain in _QUOTED_OR_PLAIN.findall(line)][: limit + 1]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))[: limit + 1]


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int
    numeric: tuple[int, ...]
    """The places of the cells that hold numbers."""

    def fits_width(self, cells: list[str]) -> bool:
        """A remark may stand beside a row, where it cannot be a number that was cut in two."""
        if len(cells) == self.width:
            return True
        if self.separator == SPACES:
            return False
        return len(cells) < self.width or self.separator != "," or not is_number(cells[self.width])

    def is_row(self, cells: list[str]) -> bool:
        return (
            len(cells) > self.numeric[-1]
            and self.fits_width(cells)
            and all(stands_for_number(cells[at]) for at in self.numeric)
        )

    def resembles_row(self, cells: list[str]) -> bool:
        """Whether a row with a cell emptied or annotated would look like this."""
        if len(cells) != self.width:
            return False
        numeric = [cells[at] for at in self.numeric]
        return any(map(is_number, numeric)) and all(map(holds_number, filter(None, numeric)))


def detect(lines: Sequence[str], decimal: DecimalMark | None) -> Dialect:
    """The dialect under which most of these lines are alike, and most of their cells numbers."""
    sample = lines[:: max(1, len(lines) // _SAMPLE_LINES)]
    scores: dict[Dialect, float] = {}
    for separator in SEPARATORS:
        for line in sample:
            cells = split(line, separator)
            numeric = tuple(at for at, cell in enumerate(cells) if is_number(cell))
            if numeric and (separator == SPACES or separator in line):
                dialect = Dialect(separator, len(cells), numeric)
                scores[dialect] = scores.get(dialect, 0) + len(numeric) / sum(map(bool, cells))
    if not scores:
        raise FileFormatError(
            "has no rows of numbers. A text file needs a column of charges, or bins and counts"
        )
    best = Counter(scores).most_common(1)[0][0]
    single, pair = Dialect(SPACES, 1, (0,)), Dialect(",", 2, (0, 1))
    if best in (single, pair) and min(scores.get(d, 0) for d in (single, pair)) > scores[best] / 2:
        return single if _comma_is_in_number(lines, decimal) else pair
    return best


def _comma_is_in_number(lines: Sequence[str], decimal: DecimalMark | None) -> bool:
    """Whether lines such as `12,5` hold one number or two."""
    if decimal is not None:
        return decimal == "comma"
    start = next(at for at, line in enumerate(lines) if is_number(line.strip()))
    rows = [line.strip() for line in lines[start : start + _SAMPLE_LINES]]
    pairs = [found for row in rows if (found := _TWO_WHOLE_NUMBERS.fullmatch(row))]
    if any(found[1] == "-0" or (len(found[2]) > 1 and found[2][0] == "0") for found in pairs):
        return True
    heading = split(lines[start - 1], ",") if start else []
    steps = [int(after[1]) - int(before[1]) for before, after in pairwise(pairs)]
    runs_one_way = max(sum(s > 0 for s in steps), sum(s < 0 for s in steps)) >= 0.9 * len(steps)
    if runs_one_way or (len(heading) == 2 and ", " not in lines[start - 1]):
        return False
    if len(heading) == 1 or len(pairs) < len(rows) - 2:
        return True
    raise FileFormatError(
        f"a row such as {quoted(rows[0])} could be one number or two. Give --decimal comma for "
        "one number with a decimal comma, or --decimal point for two columns"
    )
