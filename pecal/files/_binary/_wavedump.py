"""The files of CAEN's WaveDump: binary or text, with or without a header for each event."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import FileFormatError, Flag
from pecal.files._integration import (
    ASK_SAMPLE_NS,
    check_size,
    check_stated,
    integrated,
    rows_at_once,
    truncated,
)
from pecal.files._reading import Content, Options, SampleType
from pecal.files._source import read_items, size_of
from pecal.files._text._encoding import passages
from pecal.files._text._samples import Numbers
from pecal.waveforms._internal import MAX_SAMPLES, MIN_SAMPLES

_SIZE, _BOARD, _CHANNEL = 0, 1, 3
_HEADER_WORDS, _HEADER_WORDS_742 = 6, 8
_CELLS_742 = 1024
_MAX_BOARD, _MAX_CHANNEL = 1 << 16, 256
_HEAD_BYTES = 4 * MAX_SAMPLES + 8 * _HEADER_WORDS_742
_BYTES_JUDGED = 1 << 15
_TEXT_HEADER = re.compile(
    r"^[^\w\n]*record length\W+?(\d{1,9})(?!\d).*\n(?:[^\w\n]*(?:[a-z].*)?\n)*+", re.I | re.M
)
_TEXT_CHANNEL = re.compile(r"^[^\w\n]*channel[^\w\n]+(\w{1,20})", re.I | re.M)


def read(stream: IO[bytes], options: Options) -> Content:
    size = size_of(stream)
    head = stream.read(_HEAD_BYTES)
    words = np.frombuffer(head, "<u4", len(head) // 4)
    event_bytes = _event_bytes(head)
    if event_bytes is None:
        if options.record_length is None:
            raise FileFormatError(
                "is a binary file of an unknown format. If it holds samples without headers, as "
                "from WaveDump, give their number in an event with --record-length, and "
                + ASK_SAMPLE_NS
            )
        kind, header_words = options.sample_type or _sample_type(head), 0
        length = options.record_length
        where = f"no headers, {kind}"
    else:
        kind = options.sample_type or _sample_type(head[4 * _HEADER_WORDS_742 : event_bytes])
        # A 742's last header word is a cell number, which as a float would be nearly zero.
        is_long = kind == "float32" and 0 <= words[7] < _CELLS_742
        header_words = _HEADER_WORDS_742 if is_long else _HEADER_WORDS
        length, odd = divmod(event_bytes - 4 * header_words, np.dtype(kind).itemsize)
        if odd:
            raise FileFormatError(
                f"has events that are no whole number of {kind}. Give --sample-type"
            )
        check_stated("channel", options.channel, int(words[_CHANNEL]))
        where = f"board {words[_BOARD]}, channel {words[_CHANNEL]}, {kind}"
    check_size(0, length)
    event = np.dtype(
        [
            ("header", "<u4", (header_words,)),
            ("samples", np.dtype(kind).newbyteorder("<"), (length,)),
        ]
    )
    events, leftover = divmod(size, event.itemsize)
    check_size(events, length)
    flags = [truncated(events)] if leftover else []
    return integrated(_blocks(stream, event, events, words[:header_words]), options, where, flags)


def has_headers(stream: IO[bytes]) -> bool:
    stream.seek(0)
    return _event_bytes(stream.read(_HEAD_BYTES)) is not None


def _event_bytes(head: bytes) -> int | None:
    """From the first header, if it is one: the next must repeat it."""
    if len(head) < 4 * _HEADER_WORDS_742:
        return None
    first = np.frombuffer(head, "<u4", _HEADER_WORDS).tolist()
    length = first[_SIZE]
    if not 4 * _HEADER_WORDS + MIN_SAMPLES <= length <= len(head):
        return None
    if first[_BOARD] >= _MAX_BOARD or first[_CHANNEL] >= _MAX_CHANNEL or first[_BOARD] == length:
        return None
    return int(length) if head.startswith(head[length : length + 4]) else None


def _sample_type(data: bytes) -> SampleType:
    """Neighbouring samples are alike, so the bytes repeat with the size of a sample."""
    data = data[: min(len(data), _BYTES_JUDGED) // 4 * 4]
    if len(data) < MIN_SAMPLES // 2:
        return "uint16"
    with np.errstate(all="ignore"):
        sizes = np.abs(np.frombuffer(data, "<f4"))
        could_be_counts = ((sizes == 0) | ((sizes > 1e-6) & (sizes < 1e5))).mean() > 0.99
    pairs = np.frombuffer(data, "<u2")
    if could_be_counts and not _alternate_alike(pairs.view("<i2")):
        return "float32"
    # WaveDump writes no negative numbers, but programs that subtract a baseline do.
    if (pairs > 0xFF00).mean() > 0.02 and (pairs < 0x100).mean() > 0.02:
        return "int16"
    return "uint8" if _alternate_alike(np.frombuffer(data, np.uint8)) else "uint16"


def _alternate_alike(values: NDArray[Any]) -> bool:
    """Whether the values at even and at odd places have one level and one noise."""
    even, odd = values[::2].astype(float), values[1::2].astype(float)
    noises = [float(np.abs(np.diff(lane)).clip(max=50).mean()) for lane in (even, odd)]
    is_level = np.median(np.abs(even - odd)) <= 3 * np.median(np.abs(np.diff(odd))) + 4
    return bool(is_level and max(noises) <= 3 * min(noises) + 0.1)


def _blocks(
    stream: IO[bytes], event: np.dtype[np.void], events: int, header: NDArray[np.uint32]
) -> Iterator[NDArray[Any]]:
    stream.seek(0)
    at_once, fixed = rows_at_once(event.itemsize), [_SIZE, _CHANNEL] if header.size else []
    for first in range(0, events, at_once):
        block = read_items(stream, event, min(at_once, events - first))
        is_sound = (block["header"][:, fixed] == header[fixed]).all(axis=1)
        if not is_sound.all():
            wrong = first + int(is_sound.argmin())
            raise FileFormatError(
                f"is damaged at event {wrong + 1:,} of {events:,}, or changes its channel or "
                f"record length there. To use the events before it, keep the first "
                f"{wrong * event.itemsize} bytes"
            )
        yield block["samples"]


def read_text(stream: IO[bytes], options: Options) -> Content:
    events = _text_events(stream)
    first = next(events)
    found = _TEXT_CHANNEL.search(first[0])
    if found and found[1].isdecimal():
        check_stated("channel", options.channel, int(found[1]))
    flags: list[Flag] = []
    rows = _text_rows(chain([first], events), Numbers(options.decimal), flags)
    return integrated(rows, options, f"channel {found[1]}" if found else "", flags)


def _text_events(stream: IO[bytes]) -> Iterator[tuple[str, int, str, int]]:
    """Each event's header, its record length, its samples, and the line before them."""
    rest, line = "", 0
    for passage in chain(passages(stream), [None]):
        text = rest + (passage or "")
        headers = list(_TEXT_HEADER.finditer(text))
        if not headers:
            raise FileFormatError("has a damaged WaveDump header")
        ends = [header.start() for header in headers[1:]] + ([len(text)] if passage is None else [])
        done = 0
        for header, end in zip(headers, ends, strict=False):
            line += text.count("\n", done, header.end())
            done = header.end()
            yield header[0], int(header[1]), text[done:end], line
        line += text.count("\n", done, headers[-1].start())
        rest = text[headers[-1].start() :]
        if len(rest) > 100 * MAX_SAMPLES:
            raise FileFormatError(f"line {line + 1}: the event that begins here has no end")


def _text_rows(
    events: Iterator[tuple[str, int, str, int]], numbers: Numbers, flags: list[Flag]
) -> Iterator[NDArray[Any]]:
    """Only the last event may be cut short, which can be anywhere."""
    rows: list[NDArray[Any]] = []
    count, event = 0, next(events)
    for following in chain(events, [None]):
        _, length, text, line = event
        is_last = following is None
        if is_last and (cut := re.search(r"^[^\w\n]*R[ a-z]*:? ?\d*\Z", text, re.I | re.M)):
            text = text[: cut.start()]
            flags.append(truncated(count + 1))
        samples = numbers.column(text, line, is_last=is_last)
        if len(samples) == length:
            rows.append(samples)
            count += 1
        elif is_last and len(samples) < length:
            flags[:] = [truncated(count)]
        else:
            raise FileFormatError(
                f"line {line + 1}: event {count + 1:,} has {len(samples):,} samples, but its "
                f"header says {length:,}. Correct or remove it"
            )
        if rows and (is_last or len(rows) >= rows_at_once(8 * length) or following[1] != length):  # type: ignore[index]
            yield np.stack(rows)
            rows = []
        event = following or event
