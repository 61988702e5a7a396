"""Opening a local file, and telling its format from its first bytes."""

import gzip
import io
import os
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import FileFormatError, InputError, plain
from pecal.files._text._encoding import MAX_TEXT_BYTES, text_start

Source = str | os.PathLike[str] | IO[Any]

MAX_INFLATION = 32  # the waveforms of a quiet digitiser, as text, pack by up to 25
MAX_STREAM_BYTES = 4 << 30
MAX_PIECE_BYTES = 512 << 20
_ALWAYS_UNPACKED = 256 << 20
_MAX_CONTAINER_INFLATION = 100
_BLOCK_BYTES = 1 << 20
_HEAD_BYTES = 4096

# `[Header]` and `[2024-05-06] run 3` open an instrument's text export, not a JSON list.
_JSON_START = re.compile(
    r"(?:(?:```|//|#).*\s++)*+(?:\{|\[\s*(?:[\]\[\"{]|$|(?:-?[\d.]+(?:[eE][-+]?\d+)?|NaN|null|"
    r"-?Infinity)\s*(?:,|\]\s*$|$)))"
)
_HDF5 = b"\x89HDF\r\n\x1a\n"
_WAVEDUMP_TEXT = re.compile(r"^\W*record length\W+\d+\W+board ?id\b", re.IGNORECASE | re.MULTILINE)
_CELL = re.compile(r'[-+]?\d[\d.]{0,30}+(?:[eE][-+]\d+)?[\s,;|"]+|[A-Za-z]{2,20}+[ ,;:\n]')
_SAVE_AS = "Save the spectrum as CSV, .npy or a ROOT histogram"
_SIGNATURES = {
    (b"DRS2TIME", b"TIMEB#"): "drs4",
    (b"root\0",): "root",
    (b"\x93NUMPY",): "npy",
    (b"PK\3\4",): "npz",
    (_HDF5,): "hdf5",
}
_UNSUPPORTED = {
    (b"DRS8",): "comes from a WaveDREAM board, whose layout is not supported. "
    "Integrate the waveforms with its own software, and save the charges as text or .npy",
    (b"EHDR",): "holds DRS4 events without the TIME header, as DRSOsc wrote them before "
    "version 5. Record them with a newer DRSOsc, or save the charges as text or .npy",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "is a Python pickle, which is never opened "
    f"because it can run code. {_SAVE_AS}",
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


def check_unpacked(total: int, file_bytes: int, largest_piece: int = 0) -> None:
    """For the sizes that a container declares, before anything is unpacked."""
    limit = max(_ALWAYS_UNPACKED, _MAX_CONTAINER_INFLATION * file_bytes)
    if total > limit:
        raise FileFormatError(
            f"unpacks to more than the limit of {limit >> 20} MiB for a file of its size. "
            "Was it written whole? If so, save it without compression"
        )
    if largest_piece > MAX_PIECE_BYTES:
        raise FileFormatError(
            f"keeps more than the limit of {MAX_PIECE_BYTES >> 20} MiB in one chunk, basket or "
            "cluster. Write it in smaller portions"
        )


def read_items(stream: IO[bytes], dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    """Up to `count` whole items, in an array that may be changed."""
    buffer = np.empty(count * dtype.itemsize, np.uint8)
    filled = stream.readinto(buffer.data)  # type: ignore[attr-defined]
    return np.frombuffer(buffer, dtype, filled // dtype.itemsize)


def name_of(source: Source) -> str:
    """For messages."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return plain(Path(name).name) if isinstance(name, str | os.PathLike) else "the open file"


@contextmanager
def opened(source: Source) -> Iterator[IO[bytes]]:
    """The content as a stream that starts at 0 and can seek, unpacked if it is gzip.

    A file that is already open is read from where it stands, and left open.
    """
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            file: IO[Any] = stack.enter_context(Path(source).open("rb"))
        elif hasattr(source, "read"):
            file = source
        else:
            raise InputError(f"give a file or its name, not a {type(source).__name__}")

        def copy_of(original: IO[Any] | gzip.GzipFile, limit: int) -> IO[bytes]:
            copy = stack.enter_context(tempfile.SpooledTemporaryFile(_BLOCK_BYTES))
            try:
                _copy(original, copy, limit)
            except FileFormatError as error:
                raise FileFormatError(f"{name_of(source)}: {error}") from None
            return copy

        if not _is_plain(file):
            file = copy_of(file, MAX_STREAM_BYTES)
        is_packed = file.read(3) == b"\x1f\x8b\x08"
        size = size_of(file)
        if is_packed:
            limit = max(MAX_TEXT_BYTES, MAX_INFLATION * size)
            file = copy_of(gzip.GzipFile(fileobj=file, mode="rb"), min(limit, MAX_STREAM_BYTES))
        yield file


def _is_plain(file: IO[Any]) -> bool:
    """A stream that unpacks as it goes can seek too, but only by reading from its start."""
    is_direct = isinstance(file, io.BufferedReader | io.BufferedRandom | io.BytesIO)
    return is_direct and file.seekable() and file.tell() == 0


def _copy(source: IO[Any] | gzip.GzipFile, target: IO[bytes], limit: int) -> None:
    try:
        while block := source.read(_BLOCK_BYTES):
            if target.tell() + len(block) > limit:
                raise FileFormatError(
                    f"unpacks to more than the limit of {limit >> 20} MiB. "
                    "Save it as a plain file first"
                )
            target.write(block.encode(errors="replace") if isinstance(block, str) else block)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileFormatError(f"is a damaged gzip file ({error}). Copy it again") from None
    except UnicodeError:
        raise FileFormatError('is not the text that it was opened as. Open it with "rb"') from None
    target.seek(0)


def _has_cells(text: str) -> bool:
    """Samples near one level can pass for letters or digits, but not for numbers set apart."""
    return sum(map(len, _CELL.findall(text))) > len(text) / 4


def format_of(stream: IO[bytes], may_be_samples: bool = False) -> str:
    """Bare samples have no signature, and may by chance begin with a short one."""
    stream.seek(0)
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    if not head:
        raise FileFormatError("is empty")
    for signatures, name in _SIGNATURES.items():
        if head.startswith(signatures):
            return name
    for signatures, reason in _UNSUPPORTED.items():
        if any(head.startswith(s) and (len(s) > 3 or not may_be_samples) for s in signatures):
            raise FileFormatError(reason)
    if any(head.startswith(_HDF5, at) for at in (512, 1024, 2048)):
        return "hdf5"
    start = text_start(head)
    if start is None or (may_be_samples and not _has_cells(start)):
        return "wavedump"  # whose reader says what to do with any other binary file
    if _WAVEDUMP_TEXT.search(start.replace("\r", "\n")):
        return "wavedump text"
    if start.startswith(("<<PMCA SPECTRUM>>", "$SPEC_ID:", "$SPEC_REM:", "$DATA:")):
        return "mca"
    if "<DRSOSC>" in start.upper():
        raise FileFormatError(
            "is DRSOsc XML, which is not supported. In DRSOsc, save the waveforms as binary (.dat)"
        )
    if start.lower().startswith(("<?xml", "<!doctype", "<html")):
        raise FileFormatError(f"is XML or HTML, which is not supported. {_SAVE_AS}")
    if _JSON_START.match(start):
        return "json"
    is_unbroken = len(head) == _HEAD_BYTES and not re.search(r"[\r\n]", start)
    return "wavedump" if is_unbroken and not _has_cells(start) else "text"
