"""NumPy's .npy and .npz. The header is checked before any data is read; nothing is unpickled."""

import io
import math
import shutil
import tempfile
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from pecal._models import FileFormatError, InputError
from pecal.files._arrays import (
    MAX_VALUES,
    Array,
    channels_in,
    channels_of,
    content_of,
    floats,
    is_waveforms,
    most_values,
    too_many_values,
)
from pecal.files._channels import MAX_CHANNELS, WHOLE, Channels, Selection, matching
from pecal.files._integration import rows_at_once
from pecal.files._reading import Content, Options, choose, listed, quoted
from pecal.files._source import check_unpacked, read_items, size_of
from pecal.files._tables._channel_columns import content_of_table
from pecal.files._tables._headings import names_no_channel
from pecal.files._tables._layout import interpret
from pecal.files._tables._table import Column, Table

_MAX_HEADER_BYTES = 10_000
_MAX_DIRECTORY_BYTES = 1 << 17
_FORTRAN_BLOCKS = 12  # each sample of a block takes a read of its own


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_npy(stream: IO[bytes], options: Options) -> Content:
    return content_of(*_array(stream, _whole_header(stream), "", options))


def read_npy_channels(stream: IO[bytes], options: Options, selection: Selection) -> Channels:
    return channels_of(*_array(stream, _whole_header(stream), "", options), selection)


def _whole_header(stream: IO[bytes]) -> _Header:
    size = size_of(stream)
    header = _header(stream)
    if size - stream.tell() < header.bytes:
        raise _cut_short(size - stream.tell(), header.bytes)
    return header


def _array(
    stream: IO[bytes], header: _Header, name: str, options: Options
) -> tuple[Array, Options]:
    """The array or the field of it that is meant, and the options that are left for that."""
    shape, dtype = header.shape, header.dtype
    blocks = _blocks(stream, header)
    fields = dtype.names or ()
    wide = [f for f in fields if dtype[f].shape or is_waveforms(shape, options)]
    is_implied = options.name is None and (options.wants_waveforms or options.wants_channels)
    if wide and (options.name in wide or is_implied):
        field = choose([f for f in wide if dtype[f].shape] or wide, options.name, "column")
        column = (block[field] for block in blocks)
        return Array(field, (*shape, *dtype[field].shape), column, True), options.inside()
    if not fields and is_waveforms(shape, options):
        return Array(name, shape, blocks), options
    values = np.atleast_1d(_load(stream, header, most_values(options)))
    return Array(name, values.shape, [values]), options


def _blocks(stream: IO[bytes], header: _Header) -> Iterator[NDArray[Any]]:
    (rows, *inner), dtype, start = header.shape, header.dtype, stream.tell()
    per_row = math.prod(inner)
    at_once = rows_at_once(per_row * dtype.itemsize, channels_in(inner))
    if not header.fortran_order or per_row == 1:
        for first in range(0, rows, at_once):
            wanted = min(at_once, rows - first) * per_row
            if len(items := read_items(stream, dtype, wanted)) < wanted:
                raise _cut_short(stream.tell() - start, header.bytes)
            yield items.reshape(-1, *inner)
        return
    at_once = rows_at_once(per_row * dtype.itemsize, _FORTRAN_BLOCKS * channels_in(inner))
    for first in range(0, rows, at_once):
        count = min(at_once, rows - first)
        # Rows that lie a power of two apart are slow to transpose.
        block = np.empty((per_row, count + 32), dtype)[:, :count]
        for at, column in enumerate(block):
            stream.seek(start + (at * rows + first) * dtype.itemsize)
            stream.readinto(column.view(np.uint8).data)  # type: ignore[attr-defined]
        yield block.reshape(*inner[::-1], -1).T


class _ShortDirectory:
    """The archive as zipfile sees it, which reads the whole directory in one go."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.is_open = stream, False
        self.seek, self.tell, self.seekable = stream.seek, stream.tell, lambda: True

    def read(self, size: int = -1) -> bytes:
        if size > _MAX_DIRECTORY_BYTES and not self.is_open:
            raise FileFormatError("is an archive of too many files. Unpack it first")
        return self._stream.read(size)


@contextmanager
def _archive(stream: IO[bytes]) -> Iterator[zipfile.ZipFile]:
    file = _ShortDirectory(stream)
    try:
        with zipfile.ZipFile(file) as archive:
            file.is_open = True
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise FileFormatError(
            f"is a damaged or encrypted archive ({type(error).__name__})"
        ) from None


def read_npz(stream: IO[bytes], options: Options) -> Content:
    size = size_of(stream)
    with _archive(stream) as archive:
        headers = _headers(archive)
        if (alone := _alone(headers, options)) is None:
            return content_of_table(_table(archive, headers, options), options)
        inside = options.inside(None if options.name == alone else options.name)
        with _member(archive, alone, headers[alone], size) as member:
            return content_of(*_array(member, _header(member), alone, inside))


def read_npz_channels(stream: IO[bytes], options: Options, selection: Selection) -> Channels:
    size = size_of(stream)
    with _archive(stream) as archive:
        headers = _headers(archive)

        def read(name: str, own: Selection) -> Channels:
            if name not in tables and not options.wants_waveforms:
                pair = {each: headers[each] for each in (*bins, name)}
                table = _table(archive, pair, options.inside(name))
                return own.each([WHOLE], options, lambda *_: interpret(table, name, options.layout))
            inside = options.inside(options.name if is_table and name != options.name else None)
            with _member(archive, name, headers[name], size) as member:
                return channels_of(*_array(member, _header(member), name, inside), own)

        tables = _tables(headers)
        is_table = len(headers) == 1 and bool(next(iter(headers.values())).dtype.names)
        bins = [name for name in headers if name not in tables and names_no_channel(name)]
        if is_table or options.name is None:
            names = matching(
                tables or [name for name in headers if name not in bins], None, "array"
            )
        else:
            names = matching(headers, options.name, "array")
        return selection.gather(names, read)


def _tables(headers: dict[str, _Header]) -> list[str]:
    return [name for name, header in headers.items() if header.shape[1:] or header.dtype.names]


def _alone(headers: dict[str, _Header], options: Options) -> str | None:
    """The array that is read by itself, rather than as a column beside the others."""
    tables, wanted = _tables(headers), options.name
    is_implied = wanted is None and (options.wants_waveforms or options.wants_channels)
    if len(headers) == 1 or (len(tables) == 1 and is_implied):
        return next(iter(tables or headers))
    return wanted if wanted in tables or (wanted in headers and options.wants_waveforms) else None


@contextmanager
def _member(archive: zipfile.ZipFile, name: str, header: _Header, size: int) -> Iterator[IO[bytes]]:
    check_unpacked(archive.getinfo(f"{name}.npy").file_size, size)
    with archive.open(f"{name}.npy") as member:
        if not header.fortran_order:
            yield member
            return
        with tempfile.TemporaryFile() as copy:  # a packed member cannot seek quickly
            shutil.copyfileobj(member, copy)
            _whole_header(copy)
            copy.seek(0)
            yield copy


def _table(archive: zipfile.ZipFile, headers: dict[str, _Header], options: Options) -> Table:
    """The arrays of one dimension, side by side."""
    arrays, spare = {}, most_values(options)
    for name, header in headers.items():
        if name not in _tables(headers):
            with archive.open(f"{name}.npy") as member:
                arrays[name] = _load(member, _header(member), spare)
            spare -= max(math.prod(header.shape), header.bytes // 8)
    return _side_by_side(arrays, list(headers), options)


def _headers(archive: zipfile.ZipFile) -> dict[str, _Header]:
    members = archive.infolist()
    names = [member.filename for member in members]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise FileFormatError("is a spreadsheet or an office document. Save the table as CSV")
    if not all(
        member.filename.endswith(".npy")
        and member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        for member in members
    ):
        raise FileFormatError("is a zip archive. Unpack it first")
    headers = {}
    for member in members[:MAX_CHANNELS]:
        with archive.open(member) as stream:
            header = _header(stream)
        if header.shape and (header.dtype.names or header.dtype.kind in "iuf"):
            headers[member.filename.removesuffix(".npy")] = header
    if not headers or len(members) > MAX_CHANNELS:
        raise FileFormatError(f"must hold from 1 to {MAX_CHANNELS} arrays of numbers")
    return headers


def _side_by_side(arrays: dict[str, NDArray[Any]], names: list[str], options: Options) -> Table:
    """The arrays as the columns of one table, in which bin edges are one row longer."""
    wanted, lengths = options.name, {len(array) for array in arrays.values()}
    if wanted in arrays:
        rows = len(arrays[wanted])
    elif wanted is None and len(arrays) == len(names) and max(lengths) - min(lengths) <= 1:
        rows = min(lengths)
    else:
        problem = "holds several arrays" if wanted is None else f"has no array {quoted(wanted)}"
        raise FileFormatError(f"{problem}. Choose one of {listed(names)} as FILE:NAME")
    kept = {name: floats(array) for name, array in arrays.items() if len(array) - rows in (0, 1)}
    longest = max(map(len, kept.values()))
    return Table(
        [
            Column(name, number, np.append(values, [np.nan] * (longest - len(values))))
            for number, (name, values) in enumerate(kept.items(), 1)
        ]
    )


def _cut_short(found: int, size: int) -> FileFormatError:
    return FileFormatError(f"is cut short: it has {found} of {size} bytes of data")


def _load(stream: IO[bytes], header: _Header, spare: int) -> NDArray[Any]:
    shape, dtype = header.shape, header.dtype
    values = math.prod(max(length, 1) for length in shape)
    if values * max(len(dtype.names or ()), 1) > spare or values * dtype.itemsize > 8 * spare:
        raise too_many_values(max(spare, MAX_VALUES))
    data = stream.read(header.bytes)
    try:
        return np.frombuffer(data, dtype).reshape(shape, order="F" if header.fortran_order else "C")
    except (ValueError, TypeError):
        raise _cut_short(len(data), header.bytes) from None


def _header(stream: IO[bytes]) -> _Header:
    try:
        old = npy.read_magic(stream) == (1, 0)
        prefix = stream.read(2 if old else 4)
        length = min(int.from_bytes(prefix, "little"), _MAX_HEADER_BYTES)
        text = io.BytesIO(prefix + stream.read(length))
        with warnings.catch_warnings(action="ignore"):  # about files from Python 2
            header = _Header(
                *(npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(text)
            )
        if min(header.shape, default=0) < 0 or header.dtype.shape or not header.dtype.itemsize:
            raise ValueError("no such array")
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, MemoryError,
            OverflowError, tokenize.TokenError):  # fmt: skip
        raise FileFormatError("has a damaged .npy header") from None
    if header.dtype.hasobject:
        raise FileFormatError(
            "holds pickled Python objects, which are never opened because they can run code. "
            "Save a plain array, or numpy.savez(file, counts=counts, edges=edges)"
        )
    return header
