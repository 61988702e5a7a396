"""Columns of numbers, from text or from an array, before it is known what they mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pecal._models import MAX_MAGNITUDE, FileFormatError, Floats
from pecal.files._reading import quoted

MAX_COLUMNS = 64


_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+")


def words_of(heading: str) -> frozenset[str]:
    return frozenset(word.lower() for word in _WORD.findall(heading[:200]))


@dataclass(eq=False)
class Column:
    name: str
    number: int
    """Its place in the file, from 1."""
    values: Floats
    """NaN where a cell is empty or not a number."""
    unreadable: dict[int, str] = field(default_factory=dict)
    """The text of the first such cells, by row."""

    @property
    def label(self) -> str:
        return self.name or str(self.number)

    @cached_property
    def words(self) -> frozenset[str]:
        return words_of(self.name)

    @cached_property
    def finite(self) -> Floats:
        return self.values[np.abs(self.values) <= MAX_MAGNITUDE]

    @cached_property
    def counts_rows(self) -> bool:
        """Whether it runs 0, 1, 2, ... or 1, 2, 3, ..., as event and channel numbers both do."""
        values = self.finite
        return values.size > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())

    @property
    def is_evenly_spaced(self) -> bool:
        steps = np.diff(self.finite)
        return steps.size > 0 and bool(np.ptp(steps) < 0.5 * abs(steps.mean()))


@dataclass
class Table:
    columns: list[Column]
    lines: Sequence[int] | None = None
    """The line of the file that each row came from."""
    title: str = ""
    underflow: int = 0
    overflow: int = 0

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def numbers(self, column: Column, rows: slice = slice(None)) -> Floats:
        """The column's values. A gap is refused, since dropping the row would change mu."""
        values = column.values[rows]
        gaps = np.flatnonzero(~(np.abs(values) <= MAX_MAGNITUDE))
        if gaps.size:
            row = int(gaps[0]) + (rows.start or 0)
            text = column.unreadable.get(row, str(column.values[row]))
            raise FileFormatError(
                f"{self.place(row)}: column {quoted(column.label)} holds "
                f"{quoted(text) if text else 'nothing'} where a finite number is needed. "
                "Correct or remove it"
            )
        return values
