"""A dataset of an HDF5 file, or a column of one, read by h5py without leaving the file."""

import math
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import FileFormatError, InputError
from pecal.files._arrays import Array, channels_in, channels_of, check_lengths, content_of
from pecal.files._channels import Channels, Selection, by_number, matching
from pecal.files._integration import rows_at_once
from pecal.files._reading import Content, Options, listed, quoted
from pecal.files._source import MAX_PIECE_BYTES, check_unpacked, size_of
from pecal.files._tables._headings import names_no_channel

# deflate, shuffle, checksum, szip, n-bit, scale-offset and LZF. Any other would load a plugin.
_BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, 32000}
_MAX_LINKS = 16
_MAX_OBJECTS = 2_000
_NEVER_OPENED = "another file, which is never opened. Name that file itself"


@contextmanager
def _file(stream: IO[bytes]) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise FileFormatError(
            "is an HDF5 file, and reading it needs the extra `hdf5`: pip install h5py"
        ) from None
    with _damage_named(), h5py.File(stream, "r") as file:
        yield file


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # h5py answers damage with errors of every kind
        raise FileFormatError(
            f"is a damaged HDF5 file ({type(error).__name__}). Was it closed, and copied whole?"
        ) from None


def read(stream: IO[bytes], options: Options) -> Content:
    size = size_of(stream)
    with _file(stream) as file:
        return content_of(_array(*_find(file, options.name), size), options.inside())


def read_channels(stream: IO[bytes], options: Options, selection: Selection) -> Channels:
    size = size_of(stream)
    with _file(stream) as file:

        def read_part(name: str, own: Selection) -> Channels:
            with _damage_named():
                return channels_of(_array(*_find(file, name), size), options.inside(), own)

        return selection.gather(_parts_matching(file, options.name), read_part)


def _parts_matching(file: Any, pattern: str | None) -> list[str]:
    """Datasets and their columns. The name of a group or a table stands for all that is in it."""
    import h5py

    pattern = "/".join(_parts(pattern or ""))
    path, found, rest = _follow(file, pattern)
    datasets = list(_datasets(found, path)) if isinstance(found, h5py.Group) else [path]
    names = []
    for name in sorted(datasets, key=by_number):
        columns = getattr(getattr(_follow(file, name)[1], "dtype", None), "names", None)
        names += [f"{name}/{column}" for column in columns] if columns else [name]
    if rest:
        return matching(names, "/".join(_parts(path) + rest), "dataset")
    return matching(
        [name for name in names if not names_no_channel(name)] or names, None, "dataset"
    )


def _find(file: Any, wanted: str | None) -> tuple[str, Any, str | None]:
    """The dataset's path, the dataset, and the name of a column in it."""
    import h5py

    path, found, rest = _follow(file, wanted or "")
    if isinstance(found, h5py.Dataset):
        return path, found, "/".join(rest) or None
    paths = list(_datasets(found, path)) if isinstance(found, h5py.Group) else []
    if len(paths) == 1 and not rest:
        return paths[0], _follow(file, paths[0])[1], None
    problem = f"has no dataset {quoted(wanted or '')}" if rest else "needs a dataset named"
    raise FileFormatError(
        f"{problem}; it holds {listed(paths) or 'none of its own'}. Choose one as FILE:NAME"
    )


def _follow(file: Any, wanted: str) -> tuple[str, Any, list[str]]:
    """As far as the path leads, and what is left of it.

    One link at a time, since HDF5 itself would follow a soft link into an external one.
    """
    import h5py

    path, found, rest, links = "", file, _parts(wanted), 0
    while rest and isinstance(found, h5py.Group) and found.id.links.exists(rest[0].encode()):
        link = found.get(rest[0], getlink=True)
        if isinstance(link, h5py.HardLink):
            path, found = posixpath.join(path, rest[0]), found[rest.pop(0)]
        elif isinstance(link, h5py.SoftLink) and (links := links + 1) <= _MAX_LINKS:
            path, found, rest = "", file, _parts(posixpath.join(path, link.path)) + rest[1:]
        elif isinstance(link, h5py.SoftLink):
            raise FileFormatError(f"{quoted(wanted)} is a link that leads in a circle")
        else:
            raise FileFormatError(f"{quoted(wanted)} is a link to {_NEVER_OPENED}")
    return path, found, rest


def _parts(path: str) -> list[str]:
    return [part for part in path.split("/") if part not in ("", ".")]


def _datasets(group: Any, path: str) -> Iterator[str]:
    import h5py

    waiting, seen = [(path, group)], 0
    while waiting:
        path, group = waiting.pop(0)
        for name in group:
            if (seen := seen + 1) > _MAX_OBJECTS:
                raise FileFormatError("holds too many objects to list. Name one as FILE:NAME")
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            if isinstance(item := group[name], h5py.Group):
                waiting.append((posixpath.join(path, name), item))
            elif isinstance(item, h5py.Dataset):
                yield posixpath.join(path, name)


def _check_storage(path: str, dataset: Any) -> None:
    """Before anything else: even the shape of a virtual dataset is looked up in its sources."""
    import h5py

    storage = dataset.id.get_create_plist()
    if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
        raise FileFormatError(f"{quoted(path)} keeps its data in {_NEVER_OPENED}")
    for at in range(storage.get_nfilters()):
        if (code := storage.get_filter(at)[0]) not in _BUILT_IN_FILTERS:
            raise FileFormatError(
                f"{quoted(path)} is packed by a plugin (filter {code}), which is never loaded. "
                "Pack it with gzip: h5repack -f GZIP=4"
            )


def _array(path: str, dataset: Any, column: str | None, file_bytes: int) -> Array:
    _check_storage(path, dataset)
    if not dataset.shape:
        raise FileFormatError(f"{quoted(path)} is a single value, not an array")
    dtype, (rows, *inner) = dataset.dtype, dataset.shape
    row_bytes = math.prod(inner) * dtype.itemsize
    # Whole chunks at a time, so that none is unpacked twice.
    chunk = dataset.chunks or (1,)
    at_once = max(1, rows_at_once(row_bytes, channels_in(inner)) // chunk[0]) * chunk[0]
    largest = max(math.prod(chunk) * dtype.itemsize, row_bytes)
    check_unpacked(max(rows * row_bytes, largest), file_bytes, largest)
    at_once = min(at_once, max(1, MAX_PIECE_BYTES // 4 // max(row_bytes, 1)))
    columns = list(dtype.names or ())
    if column is None and len(columns) == 1:
        column = columns[0]
    if (columns or column) and column not in columns:
        problem = "has several columns" if column is None else f"has no column {quoted(column)}"
        raise FileFormatError(
            f"{quoted(path)} {problem}; it holds {listed(columns) or 'none'}. "
            "Choose one as FILE:DATASET/COLUMN"
        )
    if column is not None:
        path, dtype, dataset = f"{path}/{column}", dtype[column], dataset.fields(column)
    if dtype.hasobject:
        return _lists(path, dataset, dtype, (rows, *inner), file_bytes)
    blocks = (dataset[start : start + at_once] for start in range(0, rows, at_once))
    return Array(path, (rows, *inner, *dtype.shape), blocks)


def _lists(
    path: str, dataset: Any, dtype: np.dtype[Any], shape: tuple[int, ...], file_bytes: int
) -> Array:
    """A dataset with a list of variable length in each row."""
    import h5py

    item = h5py.check_vlen_dtype(dtype)
    if not isinstance(item, np.dtype) or item.kind not in "iuf" or len(shape) > 1 or not shape[0]:
        raise FileFormatError(f"{quoted(path)} holds no numbers")
    length = len(dataset[:1][0])
    check_unpacked(shape[0] * length * item.itemsize, file_bytes)
    at_once = rows_at_once(length * item.itemsize)

    def blocks() -> Iterator[NDArray[Any]]:
        for start in range(0, shape[0], at_once):
            rows = dataset[start : start + at_once]
            check_lengths(np.array([len(row) for row in rows]), length, start)
            yield np.stack(rows)

    return Array(path, (shape[0], length), blocks())
