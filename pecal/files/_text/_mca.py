"""Spectra from multichannel analysers: Amptek's .mca and ORTEC's ASCII .Spe."""

from typing import IO

from pecal._models import MAX_BINS, FileFormatError, Histogram, validated
from pecal.files._reading import Content, Options, quoted
from pecal.files._text._encoding import read_lines

_MAX_DIGITS = 15


def read(stream: IO[bytes], options: Options) -> Content:
    lines = [line.strip() for line in read_lines(stream)]
    first_channel = 0
    if "<<DATA>>" in lines:
        start = lines.index("<<DATA>>") + 1
        if "<<END>>" not in lines[start:]:
            raise FileFormatError("is cut short: <<DATA>> has no <<END>>")
        counts = _whole_numbers(lines, start, lines.index("<<END>>", start))
    elif "$DATA:" in lines[:-1]:
        start = lines.index("$DATA:") + 2
        stop = next((at for at in range(start, len(lines)) if lines[at][:1] == "$"), len(lines))
        channels, counts = (
            _whole_numbers(lines, start - 1, start),
            _whole_numbers(lines, start, stop),
        )
        # Some programs give the number of channels in place of the last one.
        if len(channels) != 2 or len(counts) - (channels[1] - channels[0]) not in (0, 1):
            raise FileFormatError(
                f"line {start} announces the channels {quoted(lines[start - 1])}, "
                f"but {len(counts)} counts follow"
            )
        first_channel = channels[0]
    else:
        raise FileFormatError("starts as an MCA spectrum does, but has no data section")
    low = first_channel - 0.5
    return Content(validated(Histogram, {"counts": counts, "low": low, "high": low + len(counts)}))


def _whole_numbers(lines: list[str], start: int, stop: int) -> list[int]:
    numbers: list[int] = []
    for at in range(start, stop):
        for word in lines[at].split(maxsplit=MAX_BINS):
            if len(numbers) == MAX_BINS:
                raise FileFormatError(f"has more than the limit of {MAX_BINS:,} channels")
            if not word.isdecimal() or len(word) > _MAX_DIGITS:
                raise FileFormatError(f"line {at + 1}: {quoted(word)} is not a count")
            numbers.append(int(word))
    return numbers
