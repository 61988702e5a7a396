"""Opening a local file, and telling its format from its first bytes."""

import gzip
import io
import os
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from pecal._models import FileFormatError
from pecal.files._encoding import MAX_TEXT_BYTES, text_start

MAX_INFLATION = 8  # recorded waveforms, the only large files, pack by less than 4
_BLOCK_BYTES = 1 << 20
_HEAD_BYTES = 4096

# `[Header]` and `[2024-05-06] run 3` open an instrument's text export, not a JSON list.
_JSON_START = re.compile(
    r"(?:(?:```|//|#).*\s++)*+(?:\{|\[\s*(?:[\]\[\"{]|$|(?:-?[\d.]+(?:[eE][-+]?\d+)?|NaN|null|"
    r"-?Infinity)\s*(?:,|\]\s*$|$)))"
)
_SAVE_AS = "Save the spectrum as CSV, .npy or a ROOT histogram"
_SIGNATURES = {
    (b"DRS2TIME", b"TIMEB#"): "drs4",
    (b"root\0",): "root",
    (b"\x93NUMPY",): "npy",
    (b"PK\3\4",): "npz",
}
_UNSUPPORTED = {
    (b"DRS8",): "comes from a WaveDREAM board, whose layout is not supported. "
    "Integrate the waveforms with its own software, and save the charges as text or .npy",
    (b"EHDR",): "holds DRS4 events without the TIME header, as DRSOsc wrote them before "
    "version 5. Record them with a newer DRSOsc, or save the charges as text or .npy",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "is a Python pickle, which is never opened "
    f"because it can run code. {_SAVE_AS}",
    (b"\x89HDF",): f"is an HDF5 file, which is not supported. {_SAVE_AS}",
    (b"PAR1",): f"is a Parquet file, which is not supported. {_SAVE_AS}",
    (b"MATLAB 5", b"MATLAB 7"): f"is a MATLAB file, which is not supported. {_SAVE_AS}",
    (b"\xd0\xcf\x11\xe0",): "is a spreadsheet or an office document. Save the table as CSV",
    (b"\x89PNG", b"\xff\xd8\xff", b"%PDF"): f"is a picture or a PDF, not data. {_SAVE_AS}",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): "is compressed, but not with "
    "gzip. Unpack it first",
}


def split_name(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Take `run.root:name` apart. A file whose own name has a colon stays whole."""
    text = os.fspath(source)
    if not os.path.exists(text):  # noqa: PTH110 - Path.exists raises on an overlong name
        for at in reversed([at for at, letter in enumerate(text) if letter == ":"]):
            if os.path.isfile(text[:at]):  # noqa: PTH113
                return Path(text[:at]), text[at + 1 :] or None
    return Path(text), None


def size_of(stream: IO[bytes]) -> int:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    return size


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The file's content as a seekable stream, unpacked if it is gzip."""
    with path.open("rb") as file:
        packed = file.peek(2).startswith(b"\x1f\x8b")
        if file.seekable() and not packed:
            yield file
            return
        limit = max(MAX_TEXT_BYTES, MAX_INFLATION * os.fstat(file.fileno()).st_size)
        with tempfile.SpooledTemporaryFile(_BLOCK_BYTES) as copy:
            _copy(gzip.GzipFile(fileobj=file) if packed else file, copy, limit)
            yield copy


def _copy(source: io.BufferedIOBase, target: IO[bytes], limit: int) -> None:
    try:
        while block := source.read(_BLOCK_BYTES):
            if target.tell() + len(block) > limit:
                raise FileFormatError(
                    f"unpacks to more than the limit of {limit >> 20} MiB. "
                    "Save it as a plain file first"
                )
            target.write(block)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileFormatError(f"is a damaged gzip file ({error}). Copy it again") from None
    target.seek(0)


def format_of(stream: IO[bytes]) -> str:
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    if not head:
        raise FileFormatError("is empty")
    for signatures, name in _SIGNATURES.items():
        if head.startswith(signatures):
            return name
    for signatures, reason in _UNSUPPORTED.items():
        if head.startswith(signatures):
            raise FileFormatError(reason)
    start = text_start(head)
    if start is None:
        raise FileFormatError(f"is a binary file of an unknown format. {_SAVE_AS}")
    if start.startswith(("<<PMCA SPECTRUM>>", "$SPEC_ID:", "$SPEC_REM:", "$DATA:")):
        return "mca"
    if "<DRSOSC>" in start.upper():
        raise FileFormatError(
            "is DRSOsc XML, which is not supported. In DRSOsc, save the waveforms as binary (.dat)"
        )
    if start.lower().startswith(("<?xml", "<!doctype", "<html")):
        raise FileFormatError(f"is XML or HTML, which is not supported. {_SAVE_AS}")
    return "json" if _JSON_START.match(start) else "text"
