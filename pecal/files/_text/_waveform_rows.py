"""Text with a waveform in each line, under headings and perhaps beside event numbers or times."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pecal._models import FileFormatError, Flag, Floats
from pecal.files._integration import truncated
from pecal.files._reading import SKIPPED, note
from pecal.files._text import _numbers
from pecal.files._text._dialect import SEPARATORS, SPACES, split
from pecal.files._text._samples import Numbers, has_content, not_a_sample
from pecal.waveforms._internal import MAX_SAMPLES, MIN_SAMPLES

_MOST_LABELS = 12
_MOST_CELLS = MAX_SAMPLES + 2 * _MOST_LABELS
_LINES_JUDGED = 40
_NUMBERED = re.compile(r"(\D*?)((?:^-)?\d+(?:[.,]\d+)?)(\D*)")

_Lines = list[tuple[int, list[str]]]


def separator_of(lines: list[str]) -> str | None:
    """The one that gives most numbers in a line, or None if none gives enough for a waveform."""

    def numbers_with(separator: str) -> int:
        rows = (split(line[:5000], separator, _MOST_CELLS) for line in lines)
        return max((sum(map(_numbers.is_number, row)) for row in rows), default=0)

    # A decimal comma makes two numbers of one, but spoils them where they meet the separator.
    best = max(SEPARATORS, key=numbers_with)
    return best if numbers_with(best) >= MIN_SAMPLES else None


class Rows:
    def __init__(self, separator: str, numbers: Numbers, flags: list[Flag]) -> None:
        self._separator, self._numbers, self._flags = separator, numbers, flags
        self._width = self._events = 0
        self._order: list[int] | None = None
        self.samples = slice(0, 0)
        """Which cells of a line they are."""

    def _cells(self, line: str) -> list[str]:
        if '"' in line or "#" in line:
            return split(line, self._separator, _MOST_CELLS)
        if self._separator == SPACES:
            return [cell for cell in line.replace("\t", " ").split(" ") if cell]
        return line.rstrip(self._separator + " ").split(self._separator)

    def blocks(self, texts: Iterator[tuple[str, int, bool]]) -> Iterator[Floats]:
        for text, before, is_last in texts:
            lines = enumerate(text.split("\n"), before + 1)
            rows = [(number, self._cells(line)) for number, line in lines if has_content(line)]
            if rows and not self._width:
                rows = self._without_headings(rows)
            else:
                rows = self._in_order(rows)
            if is_last:
                rows = self._without_ending(rows)
            if rows and self._width:
                self._events += len(rows)
                yield self._values(rows)

    def _in_order(self, rows: _Lines) -> _Lines:
        if (order := self._order) is None:
            return rows
        return [
            (line, [cells[at] for at in order] if len(cells) == len(order) else cells)
            for line, cells in rows
        ]

    def _without_headings(self, rows: _Lines) -> _Lines:
        def is_waveform(cells: list[str]) -> bool:
            last = [cell.strip() for cell in cells[_MOST_LABELS:][-200:]]
            if (
                len(cells) < MIN_SAMPLES
                or sum(map(_numbers.stands_for_number, last)) < len(last) * 0.9
            ):
                return False
            # Numbered columns, or the samples' times.
            digits = [re.sub(r"(?<=\d),(?=\d)", ".", cell) for cell in last]
            steps = np.diff(_numbers.parse("\n".join(digits), "point")[0])
            return not ((steps > 0).all() or (steps < 0).all())

        first = next((at for at, (_, cells) in enumerate(rows) if is_waveform(cells)), len(rows))
        for _, cells in rows[:first]:
            self._order = _order_by_heading(cells) or self._order
        rows = self._in_order(rows[first:])
        if rows:
            widths = [len(cells) for _, cells in rows[:_LINES_JUDGED]]
            self._width = max(set(widths), key=lambda width: (widths.count(width), width))
            whole = [row for row in rows[:_LINES_JUDGED] if len(row[1]) == self._width]
            values = np.array([self._numbers.of(cells, line) for line, cells in whole])
            self.samples = slice(_labels(values), self._width - _labels(values[:, ::-1]))
        return rows

    def _without_ending(self, rows: _Lines) -> _Lines:
        def begins_well(cells: list[str]) -> bool:
            first = cells[min(self.samples.start, len(cells) - 1)] if cells else ""
            return _numbers.is_number(first.strip())

        while rows and not begins_well(rows[-1][1]):
            line, cells = rows.pop()
            if any(_numbers.is_number(cell.strip()) for cell in cells):
                self._flags.append(note(SKIPPED, f"line {line} is no waveform and was left out"))
        if rows and len(rows[-1][1]) < self._width:
            rows.pop()
            self._flags.append(truncated(self._events + len(rows)))
        return rows

    def _values(self, rows: _Lines) -> Floats:
        for line, cells in rows:
            if len(cells) != self._width:
                raise FileFormatError(
                    f"line {line} has {len(cells):,} cells, and the other waveforms have "
                    f"{self._width:,}. Correct or remove it"
                )
        cells = [cell for _, row in rows for cell in row[self.samples]]
        values = self._numbers.of(cells, rows[0][0])
        if (wrong := np.flatnonzero(~np.isfinite(values))).size:
            raise not_a_sample(rows[wrong[0] * len(rows) // len(cells)][0], cells[wrong[0]])
        return values.reshape(len(rows), -1)


def _order_by_heading(headings: list[str]) -> list[int] | None:
    """The cells' places, with the samples by their numbers: s127 ... s0, or s0, s1, s10."""
    families = defaultdict(list)
    for at, heading in enumerate(headings):
        if found := _NUMBERED.fullmatch(heading.strip()):
            families[found[1], found[3]].append((float(found[2].replace(",", ".")), at))
    samples = max(families.values(), key=len, default=[])
    if len(dict(samples)) < max(len(samples), MIN_SAMPLES) or samples == sorted(samples):
        return None
    moved = {at: source for (_, at), (_, source) in zip(samples, sorted(samples), strict=True)}
    return [moved.get(at, at) for at in range(len(headings))]


def _labels(values: Floats) -> int:
    """How many first columns hold no samples, which follow their neighbours in every event."""
    most = min(_MOST_LABELS, values.shape[1] // 2 - 2)
    inner = values[:, most:-most]
    with np.errstate(all="ignore"):
        usual = np.sort(np.abs(np.diff(inner)), axis=None)[inner.size // 2]
        largest = 8 * usual + 2 * (inner % 1 == 0).all()
        is_apart = np.mean(~(np.abs(np.diff(values[:, : most + 1])) <= largest), axis=0) > 0.6
        counts_up = (np.diff(values[:, :most], axis=0) > 0).all(axis=0) & (len(values) >= 10)
    return int(np.flatnonzero(is_apart | counts_up).max(initial=-1)) + 1
