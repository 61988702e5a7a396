"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from pecal._models import FileFormatError, Flag, Floats
from pecal.files._reading import DECIMAL_GUESSED, DecimalMark, note, quoted

MAX_NUMBER_LENGTH = 64
_UNREADABLE_KEPT = 100


def _spelling(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}' \xa0]\d{{3}})+"
    return rf"[-+]?(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+)(?:[eEdD][-+]?\d+)?"


_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(_spelling(r"\.", ","), re.ASCII),
    "comma": re.compile(_spelling(",(?=\\d)", "."), re.ASCII),
}
_TO_PYTHON: dict[DecimalMark, dict[int, int | None]] = {
    "point": str.maketrans("dD", "ee", ",' \xa0"),
    "comma": str.maketrans(",dD", ".ee", ".' \xa0"),
}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)
_NO_VALUE = re.compile(r"[-+]?nan|n/?a|null|none|#n/a|#[a-z/0]+[!?]|#{3,}", re.IGNORECASE)
# A spreadsheet's (1.5) or 1.5-. Such a row belongs to the table, to be refused and not skipped.
_ACCOUNTING = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-")
_NUMBER_AS_WORD = re.compile(r"(?<![\w.,/:-])[-+]?\d[\d.,]*([eE][-+]?\d+)?(?![\w/:-])")
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)? ?([mnpfµμu]?(C|V|Vs|Wb)|ADC|%)")
_HAS_MARK = re.compile(r"[.,]")


def is_number(cell: str) -> bool:
    return len(cell) <= MAX_NUMBER_LENGTH and any(
        spelling.fullmatch(cell) for spelling in (*_SPELLINGS.values(), _INFINITY, _ACCOUNTING)
    )


def stands_for_number(cell: str) -> bool:
    """A number, or what programs write where they have none."""
    return is_number(cell) or bool(_NO_VALUE.fullmatch(cell))


def holds_number(cell: str) -> bool:
    """Perhaps among other words, as in `about 12`; `CH1` holds none."""
    return len(cell) <= MAX_NUMBER_LENGTH and bool(_NUMBER_AS_WORD.search(cell))


def has_unit(cell: str) -> bool:
    return len(cell) <= MAX_NUMBER_LENGTH and bool(_WITH_UNIT.fullmatch(cell))


def decimal_mark(columns: Sequence[str], lines: Sequence[int]) -> DecimalMark:
    """The table's decimal mark. Each column is its cells, joined by line ends."""
    if not any("," in column for column in columns) and any(
        re.search(r"\.(?!\d{3}(?!\d))|(?<!\d)0\.", column) for column in columns
    ):
        return "point"
    unclear: tuple[int, str] | None = None
    grouping: DecimalMark | None = None
    for column in filter(_HAS_MARK.search, columns):
        cells = column.split("\n")
        bare, marked = set(), ""
        for row, cell in enumerate(cells):
            if not _HAS_MARK.search(cell):
                bare.add(cell)
                continue
            fits = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
            if len(fits) == 1:
                return _majority(columns) or fits[0]
            if fits:
                marked = cell
                unclear = unclear or (lines[row], cell)
        # Only grouping puts exactly three digits after a mark, and no mark in smaller numbers.
        if marked and len(bare) >= 3 and all(len(cell.lstrip("+-")) <= 3 for cell in bare):
            grouping = "point" if "," in marked else "comma"
    if grouping or unclear is None or "," not in unclear[1]:
        return grouping or "point"
    raise FileFormatError(
        f"line {unclear[0]}: the comma in {quoted(unclear[1])} could mark decimals or thousands. "
        "Give --decimal comma for decimals, or --decimal point for thousands"
    )


def grouping_flags(cells: Iterable[str]) -> list[Flag]:
    """For cells that were read with a decimal point, though each could hold grouped thousands."""
    marked = (cell.strip() for cell in cells if _HAS_MARK.search(cell))
    first, is_grouped = next(marked, None), _SPELLINGS["comma"].fullmatch
    if first is None or not all("," not in c and is_grouped(c) for c in chain([first], marked)):
        return []
    message = (
        f"the point in {quoted(first)} could mark decimals or thousands, and was taken for "
        "decimals. mu is the same either way, but the gain is not: give --decimal point, or "
        "--decimal comma for thousands"
    )
    return [note(DECIMAL_GUESSED, message)]


def _majority(columns: Sequence[str]) -> DecimalMark | None:
    """The mark that most of the first rows fit, so that a stray cell is the one reported."""
    cells = [cell for column in columns for cell in column.split("\n", 200)[:-1]]
    point, comma = (
        sum(bool(spelling.fullmatch(cell)) for cell in cells) for spelling in _SPELLINGS.values()
    )
    return None if point == comma else "point" if point > comma else "comma"


def parse(column: str, mark: DecimalMark) -> tuple[Floats, dict[int, str]]:
    """A column's values, and the text of its first and last cells that are not numbers."""
    cells = column.split("\n")
    matches, to_python = _SPELLINGS[mark].fullmatch, _TO_PYTHON[mark]
    values = np.array(
        [
            float(cell.translate(to_python))
            if matches(cell)
            else float(cell)
            if _INFINITY.fullmatch(cell)
            else math.nan
            for cell in cells
        ]
    )
    gaps = np.flatnonzero(~np.isfinite(values)).tolist()
    return values, {row: cells[row] for row in gaps[:_UNREADABLE_KEPT] + gaps[-1:]}
