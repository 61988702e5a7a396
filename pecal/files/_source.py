"""Opening a local file, within bounds on what it unpacks to."""

import gzip
import io
import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import FileFormatError, InputError, plain
from pecal.files._text._encoding import MAX_TEXT_BYTES

Source = str | os.PathLike[str] | IO[Any]

MAX_INFLATION = 32  # the waveforms of a quiet digitiser, as text, pack by up to 25
MAX_STREAM_BYTES = 4 << 30
MAX_PIECE_BYTES = 512 << 20
_ALWAYS_UNPACKED = 256 << 20
_MAX_CONTAINER_INFLATION = 100
_BLOCK_BYTES = 1 << 20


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
