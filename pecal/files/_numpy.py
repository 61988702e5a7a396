"""NumPy's .npy and .npz. The header is checked before any data is read; nothing is unpickled."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from pecal._models import MAX_CHARGES, FileFormatError
from pecal.files._layout import interpret
from pecal.files._reading import Content, Options, listed, quoted
from pecal.files._source import size_of
from pecal.files._table import MAX_COLUMNS, Column, Table

MAX_ARRAY_BYTES = 64 << 20
MAX_VALUES = 8 * MAX_CHARGES
_MAX_HEADER_BYTES = 10_000


def read_npy(stream: IO[bytes], options: Options) -> Content:
    columns = _columns(_load(stream, MAX_VALUES), "")
    return interpret(Table(columns), options.name, options.layout)


def read_npz(stream: IO[bytes], options: Options) -> Content:
    if size_of(stream) > MAX_ARRAY_BYTES:
        raise FileFormatError(f"is an archive larger than the limit of {MAX_ARRAY_BYTES >> 20} MiB")
    if stream.read().count(b"PK\1\2") > 1000:
        raise FileFormatError("is an archive of too many files. Unpack it first")
    try:
        with zipfile.ZipFile(stream) as archive:
            arrays = _members(archive)
    except FileFormatError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise FileFormatError(
            f"is a damaged or encrypted archive ({type(error).__name__})"
        ) from None
    wanted = options.name
    if wanted in arrays and (arrays[wanted].ndim > 1 or arrays[wanted].dtype.names):
        return interpret(Table(_columns(arrays[wanted], wanted)), None, options.layout)
    if len(arrays) == 1:
        ((name, array),) = arrays.items()
        return interpret(Table(_columns(array, name)), wanted, options.layout)
    return interpret(_side_by_side(arrays, wanted), wanted, options.layout)


def _members(archive: zipfile.ZipFile) -> dict[str, NDArray[Any]]:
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
    arrays: dict[str, NDArray[Any]] = {}
    room = MAX_VALUES
    for member in members[:MAX_COLUMNS]:
        with archive.open(member) as stream:
            array = _load(stream, room)
        room -= max(array.size, array.nbytes // 8)
        if array.ndim and (array.dtype.names or array.dtype.kind in "iuf"):
            arrays[member.filename.removesuffix(".npy")] = array
    if not arrays or len(members) > MAX_COLUMNS:
        raise FileFormatError(f"must hold from 1 to {MAX_COLUMNS} arrays of numbers")
    return arrays


def _side_by_side(arrays: dict[str, NDArray[Any]], wanted: str | None) -> Table:
    """The arrays as the columns of one table, in which bin edges are one row longer."""
    flat = {name: array for name, array in arrays.items() if array.ndim == 1}
    lengths = {len(array) for array in flat.values()}
    if wanted in flat:
        rows = len(flat[wanted])
    elif wanted is None and len(flat) == len(arrays) and max(lengths) - min(lengths) <= 1:
        rows = min(lengths)
    else:
        problem = "holds several arrays" if wanted is None else f"has no array {quoted(wanted)}"
        raise FileFormatError(f"{problem}. Choose one of {listed(arrays)} as FILE:NAME")
    kept = {
        name: _floats(array)
        for name, array in flat.items()
        if len(array) in (rows, rows + 1) and not array.dtype.names
    }
    longest = max(map(len, kept.values()), default=0)
    return Table(
        [
            Column(name, number, np.append(values, [np.nan] * (longest - len(values))))
            for number, (name, values) in enumerate(kept.items(), 1)
        ]
    )


def _load(stream: IO[bytes], room: int) -> NDArray[Any]:
    shape, fortran_order, dtype = _header(stream)
    if dtype.hasobject:
        raise FileFormatError(
            "holds pickled Python objects, which are never opened because they can run code. "
            "Save a plain array, or numpy.savez(file, counts=counts, edges=edges)"
        )
    values = math.prod(max(length, 1) for length in shape)
    if values * max(len(dtype.names or ()), 1) > room or values * dtype.itemsize > 8 * room:
        raise FileFormatError(
            f"holds more than the limit of {MAX_VALUES:,} values. "
            "Save one charge per event, or their histogram"
        )
    size = math.prod(shape) * dtype.itemsize
    data = stream.read(max(size, 0))
    try:
        return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
    except (ValueError, TypeError):
        raise FileFormatError(f"is cut short: it has {len(data)} of {size} bytes of data") from None


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        old = npy.read_magic(stream) == (1, 0)
        prefix = stream.read(2 if old else 4)
        length = min(int.from_bytes(prefix, "little"), _MAX_HEADER_BYTES)
        header = io.BytesIO(prefix + stream.read(length))
        with warnings.catch_warnings(action="ignore"):  # about files from Python 2
            return (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(header)
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, MemoryError,
            OverflowError, tokenize.TokenError):  # fmt: skip
        raise FileFormatError("has a damaged .npy header") from None


def _floats(array: NDArray[Any]) -> NDArray[np.float64]:
    if array.dtype.kind not in "iuf":
        raise FileFormatError(f"holds values of type {array.dtype.name}, not real numbers")
    return array.astype(np.float64)


def _columns(array: NDArray[Any], name: str) -> list[Column]:
    array = np.atleast_1d(array.squeeze())
    if array.dtype.names and array.ndim == 1:
        fields = [(field, array[field]) for field in array.dtype.names]
        return [
            Column(field, number, _floats(values))
            for number, (field, values) in enumerate(fields, 1)
            if values.ndim == 1 and values.dtype.kind in "iuf"
        ]
    if array.ndim == 1:
        return [Column(name, 1, _floats(array))]
    if array.ndim > 2 or min(array.shape) > MAX_COLUMNS:
        raise FileFormatError(
            f"has the shape {array.shape}, as waveforms would. Save one charge per event"
        )
    by_column = array.T if array.shape[0] >= array.shape[1] else array
    return [Column("", number, _floats(values)) for number, values in enumerate(by_column, 1)]
