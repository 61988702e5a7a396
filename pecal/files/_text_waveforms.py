"""Waveforms as text of any length: a sample in each line, or a waveform in each line."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

import numpy as np

from pecal._models import FileFormatError, Flag
from pecal.files import _numbers
from pecal.files._dialect import BLANK, COMMENT, SEPARATORS, SPACES, split
from pecal.files._encoding import passages
from pecal.files._reading import SKIPPED, Content, DecimalMark, Options, note, quoted
from pecal.files._samples import in_records, integrated, record_length_of, truncated
from pecal.files._table import Floats
from pecal.waveforms._internal import MAX_SAMPLES, MIN_SAMPLES

_MOST_CELLS = MAX_SAMPLES + 100
_MOST_LABELS = 12
_LINES_JUDGED = 40
_CELLS_JUDGED = 5000
_PADDING = ' \t\xa0";|,'


class Numbers:
    """Reads the cells of one file, whose first ones settle the decimal mark."""

    def __init__(self, mark: DecimalMark | None) -> None:
        self._mark = mark

    def of(self, cells: list[str], line: int) -> Floats:
        """NaN where a cell is not a number. Most files need only the quick first way."""
        if self._mark is None:
            some = "\n".join(cell.strip() for cell in cells[:_CELLS_JUDGED])
            if re.search("[.,]", some):
                self._mark = _numbers.decimal_mark([some], [line] * _CELLS_JUDGED)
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
        if self._mark is not None or "," not in text:
            values = (
                self.of(lines, lines_before + 1) if self._mark != "comma" else np.array([np.nan])
            )
            if np.isfinite(values).all():
                return values
        kept = [at for at, line in enumerate(lines) if _has_content(line)]
        if not kept:
            return np.empty(0)
        values = self.of([lines[at].strip(_PADDING) for at in kept], lines_before + kept[0] + 1)
        if is_last:
            values = values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]
        if (wrong := np.flatnonzero(~np.isfinite(values))).size:
            raise _not_a_sample(lines_before + kept[wrong[0]] + 1, lines[kept[wrong[0]]])
        return values


def _has_content(line: str) -> bool:
    return not BLANK.fullmatch(line) and not COMMENT.match(line)


def _not_a_sample(line: int, text: str) -> FileFormatError:
    return FileFormatError(
        f"line {line}: {quoted(text.strip())} is no sample. Correct or remove it"
    )


def read(stream: IO[bytes], options: Options) -> Content:
    if options.name is not None or options.channel is not None:
        raise FileFormatError("holds waveforms as text, which have no name and no channel")
    texts = _numbered(passages(stream))
    first = next(texts, ("", 0, True))
    lines = [line for line in first[0].split("\n") if _has_content(line)]
    separator = _separator(lines[len(lines) // 2 :][:3])
    numbers, flags = Numbers(options.decimal), list[Flag]()
    if separator is None:
        pieces = _samples(chain([first], texts), numbers)
        rows = in_records(pieces, record_length_of(options), flags)
        return integrated(rows, options, "a sample in each line", flags)
    rows = _Rows(separator, numbers, flags).blocks(chain([first], texts))
    return integrated(rows, options, "a waveform in each line", flags)


def _numbered(texts: Iterator[str]) -> Iterator[tuple[str, int, bool]]:
    """Each passage, the lines before it, and whether it is the last. A cut line joins that one."""
    held, lines = "", 0
    for text in texts:
        if held and text.endswith("\n"):
            yield held, lines, False
            held, lines = "", lines + held.count("\n")
        held += text
    yield held, lines, True


def _separator(lines: list[str]) -> str | None:
    """The one that gives most numbers in a line, or None if none gives enough for a waveform."""

    def numbers_with(separator: str) -> int:
        rows = (split(line[:5000], separator, _MOST_CELLS) for line in lines)
        return max((sum(map(_numbers.is_number, row)) for row in rows), default=0)

    # A decimal comma makes two numbers of one, but spoils them where they meet the separator.
    best = max(SEPARATORS, key=numbers_with)
    return best if numbers_with(best) >= MIN_SAMPLES else None


def _samples(texts: Iterator[tuple[str, int, bool]], numbers: Numbers) -> Iterator[Floats]:
    for text, before, is_last in texts:
        if not before:
            lines = text.split("\n")
            found = (
                at for at, line in enumerate(lines) if _numbers.is_number(line.strip(_PADDING))
            )
            before = next(found, None) or 0
            if before == 0 and lines[0].strip() == "0" and not _could_begin(lines):
                before = 1  # pandas heads a column without a name 0
            text = "\n".join(lines[before:])
        yield numbers.column(text, before, is_last=is_last)


def _could_begin(lines: list[str]) -> bool:
    """Whether the 0 in the first line is written like the samples that follow, and near them."""
    return any(re.fullmatch(r"-?\d", line.strip()) for line in lines[1:_LINES_JUDGED])


class _Rows:
    """A table with headings above it, and perhaps event numbers or times before the samples."""

    def __init__(self, separator: str, numbers: Numbers, flags: list[Flag]) -> None:
        self._separator, self._numbers, self._flags = separator, numbers, flags
        self._width = self._labels = self._events = 0

    def _cells(self, line: str) -> list[str]:
        if '"' in line or "#" in line:
            return split(line, self._separator, _MOST_CELLS)
        if self._separator == SPACES:
            return [cell for cell in line.replace("\t", " ").split(" ") if cell]
        return line.rstrip(self._separator + " ").split(self._separator)

    def blocks(self, texts: Iterator[tuple[str, int, bool]]) -> Iterator[Floats]:
        for text, before, is_last in texts:
            lines = enumerate(text.split("\n"), before + 1)
            rows = [(number, self._cells(line)) for number, line in lines if _has_content(line)]
            if rows and not self._width:
                rows = self._without_headings(rows)
            if is_last:
                rows = self._without_ending(rows)
            if rows:
                self._events += len(rows)
                yield self._values(rows)

    def _without_headings(self, rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
        def is_waveform(cells: list[str]) -> bool:
            last = [cell.strip() for cell in cells[_MOST_LABELS:][-200:]]
            if not last or sum(map(_numbers.stands_for_number, last)) < len(last) * 0.9:
                return False
            # Numbered columns, or the samples' times.
            digits = [re.sub(r"(?<=\d),(?=\d)", ".", cell) for cell in last]
            return not (np.diff(_numbers.parse("\n".join(digits), "point")[0]) > 0).all()

        first = next((at for at, (_, cells) in enumerate(rows) if is_waveform(cells)), len(rows))
        rows = rows[first:]
        if rows:
            widths = [len(cells) for _, cells in rows[:_LINES_JUDGED]]
            self._width = max(set(widths), key=lambda width: (widths.count(width), width))
            self._labels = self._count_labels(
                [r for r in rows[:_LINES_JUDGED] if len(r[1]) == self._width]
            )
        return rows

    def _count_labels(self, rows: list[tuple[int, list[str]]]) -> int:
        """Samples follow their neighbours, from event to event, and labels do not."""
        samples = np.array([self._numbers.of(cells[_MOST_LABELS:], line) for line, cells in rows])
        front = np.array([self._numbers.of(cells[:_MOST_LABELS], line) for line, cells in rows])
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(np.hstack([front, samples[:, :1]])))
            usual = np.sort(np.abs(np.diff(samples)), axis=None)[samples.size // 2]
            is_label = np.mean(~(steps <= 8 * usual + 2 * (samples % 1 == 0).all()), axis=0) > 0.6
            counts_up = (np.diff(front, axis=0) > 0).all(axis=0) & (len(rows) >= 10)
        return int(np.flatnonzero(is_label | counts_up).max(initial=-1)) + 1

    def _without_ending(self, rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
        while rows and not _numbers.is_number(
            rows[-1][1][min(self._labels, len(rows[-1][1]) - 1)].strip()
        ):
            line, cells = rows.pop()
            if any(_numbers.is_number(cell.strip()) for cell in cells):
                self._flags.append(note(SKIPPED, f"line {line} is no waveform and was left out"))
        if rows and len(rows[-1][1]) < self._width:
            rows.pop()
            self._flags.append(truncated(self._events + len(rows)))
        return rows

    def _values(self, rows: list[tuple[int, list[str]]]) -> Floats:
        for line, cells in rows:
            if len(cells) != self._width:
                raise FileFormatError(
                    f"line {line} has {len(cells):,} cells, and the other waveforms have "
                    f"{self._width:,}. Correct or remove it"
                )
        cells = [cell for _, row in rows for cell in row[self._labels :]]
        values = self._numbers.of(cells, rows[0][0])
        if (wrong := np.flatnonzero(~np.isfinite(values))).size:
            raise _not_a_sample(rows[wrong[0] * len(rows) // len(cells)][0], cells[wrong[0]])
        return values.reshape(len(rows), -1)
