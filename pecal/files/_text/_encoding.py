"""Bytes to lines of text. Digits are the same in every code page, so none has to be guessed."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO

from pecal._models import MAX_CHARGES, FileFormatError

MAX_TEXT_BYTES = 64 << 20
MAX_LINES = 2 * MAX_CHARGES + 10_000
MAX_LINE_BYTES = 4 << 20
_PASSAGE_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_NO_BREAK_SPACE = "\xa0"
_PLAIN_SPELLING: dict[int, int | str | None] = {
    **{full_width: full_width - 0xFEE0 for full_width in range(0xFF01, 0xFF5F)},
    0x2212: "-",
    0x2013: "-",
    0x2019: "'",
    0x2009: _NO_BREAK_SPACE,
    0x202F: _NO_BREAK_SPACE,
    0x3000: " ",
    0x200B: None,
    0xFEFF: None,
}


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def text_start(head: bytes) -> str | None:
    """A file's first bytes as text, or None if they are not text."""
    text = head.decode(encoding_of(head), errors="replace")
    if len(_BINARY.findall(text)) > len(text) / 50:
        return None
    return text.lstrip("\ufeff \t\r\n")


def read_lines(stream: IO[bytes]) -> list[str]:
    """The lines without their ends, with typographic signs and digits made plain."""
    data = stream.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise FileFormatError(
            f"is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB for text. "
            "Save the charges alone, or their histogram. If it holds waveforms, give --sample-ns"
        )
    encoding = encoding_of(data[:4096])
    try:
        lines = _decode(data, encoding, "strict")
    except UnicodeError:
        lines = _decode(data, "cp1252" if encoding == "utf-8" else encoding, "replace")
    if len(lines) > MAX_LINES:
        raise FileFormatError(
            f"has more than the limit of {MAX_LINES:,} lines. Save a histogram of the charges. "
            "If it holds waveforms, give --sample-ns and --record-length"
        )
    return lines


def passages(stream: IO[bytes]) -> Iterator[str]:
    """Text of any length, in portions of whole lines that end in a line feed but for the last."""
    decoder = codecs.getincrementaldecoder(encoding_of(stream.read(4096)))("replace")
    newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
    stream.seek(0)
    rest = ""
    while block := stream.read(_PASSAGE_BYTES):
        text = newlines.decode(block).replace("\x1a", "").replace("\0", "")
        # In an 8-bit code page, a number holds no such byte but the no-break space.
        text = text if text.isascii() else text.translate({**_PLAIN_SPELLING, 0xFFFD: "\xa0"})
        lines, end, rest = (rest + text).rpartition("\n")
        if len(rest) > MAX_LINE_BYTES:
            raise FileFormatError(f"has a line longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        if end:
            yield lines + end
    if rest:
        yield rest + newlines.decode(b"", final=True)


def _decode(data: bytes, encoding: str, errors: str) -> list[str]:
    text = io.TextIOWrapper(io.BytesIO(data.removeprefix(codecs.BOM_UTF8)), encoding, errors)
    # DOS tools end a file with Ctrl-Z, and some instruments pad it with NUL.
    stripped = (line.rstrip("\n\x1a\0") for line in islice(text, MAX_LINES + 1))
    return [line if line.isascii() else line.translate(_PLAIN_SPELLING) for line in stripped]
