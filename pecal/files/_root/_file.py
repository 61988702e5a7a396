"""ROOT files: finding a TH1 or a tree with uproot, within bounds on what is read."""

import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from pecal._models import FileFormatError, InputError
from pecal.files._channels import Channels, Selection, is_pattern, matching
from pecal.files._reading import Content, Options, choose, listed, quoted
from pecal.files._root import _th1, _tree
from pecal.files._source import MAX_PIECE_BYTES, check_unpacked, size_of

MAX_RECORD_BYTES = 4 << 20
MAX_READ_BYTES = 16 << 20
_MAX_LZMA_MEMORY = 128 << 20
_MAX_DEPTH = 16
_BLOCK_HEADER_BYTES = 9


class _Metered:
    """The stream as uproot sees it. It has no path, so uproot cannot take it for a URL."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.size = size_of(stream)
        self._budget, self._largest = MAX_READ_BYTES, MAX_RECORD_BYTES
        self.seek = stream.seek

    def admit_all(self) -> None:
        """For a tree, or for every histogram."""
        self._budget += 4 * self.size
        self._largest = min(max(self.size, self._largest), MAX_PIECE_BYTES)

    def read(self, size: int) -> bytes:
        self._budget -= max(size, 1024 if self._largest == MAX_RECORD_BYTES else 64)
        if not 0 <= size <= self._largest or self._budget < 0:
            raise FileFormatError(
                "is damaged, or lists more objects than the limit allows. "
                "Write what is wanted to a file of its own"
            )
        return self._stream.read(size)


@contextmanager
def _top_directory(file: _Metered) -> Iterator[Any]:
    try:
        import uproot
    except ImportError:
        raise FileFormatError(
            "is a ROOT file, and reading it needs the extra `root`: pip install uproot"
        ) from None
    settings = {"handler": uproot.ObjectSource, "use_threads": False, "array_cache": None}
    with _damage_named(), uproot.open(file, **settings) as top:
        yield top


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # uproot answers damage with errors of every kind
        raise FileFormatError(
            f"is a damaged ROOT file ({type(error).__name__}). Was it closed, and copied whole?"
        ) from None


def read(stream: IO[bytes], options: Options) -> Content:
    with _top_directory(file := _Metered(stream)) as top:
        name, key, branch = _find(top, options.name)
        if key.fClassName not in _tree.CLASSES:
            return _th1.histogram(_unpack(key), key.fClassName, name)
        return _open_tree(file, key, name).content(branch, options)


def read_channels(stream: IO[bytes], options: Options, selection: Selection) -> Channels:
    with _top_directory(file := _Metered(stream)) as top:
        keys, pattern = dict(_keys(top)), options.name and options.name.lstrip("/")
        histograms = {n: key for n, key in keys.items() if key.fClassName in _th1.CONTENT_TYPES}
        trees = [name for name, key in keys.items() if key.fClassName in _tree.CLASSES]
        in_tree = any(re.match(re.escape(tree) + "[;/:]", pattern or "") for tree in trees)
        if not is_pattern(pattern) or in_tree or not histograms:
            name, key, branch = _find(top, None if pattern == "*" else pattern)
            if key.fClassName in _tree.CLASSES:
                tree = _open_tree(file, key, name)

                def read_branch(part: str, own: Selection) -> Channels:
                    with _damage_named():
                        return tree.channels(part, options, own)

                return selection.gather(tree.branches_matching(branch), read_branch)
            histograms, pattern = {name: key}, None
        file.admit_all()

        def read_histogram(name: str, _: Options) -> Content:
            with _damage_named():
                return _th1.histogram(_unpack(histograms[name]), histograms[name].fClassName, name)

        return selection.each(matching(histograms, pattern, "histogram"), options, read_histogram)


def _open_tree(file: _Metered, key: Any, name: str) -> _tree.Tree:
    check_unpacked(key.data_uncompressed_bytes, file.size, key.data_uncompressed_bytes)
    file.admit_all()
    return _tree.Tree(key, name, file.size)


def names_tree(stream: IO[bytes], name: str | None) -> bool:
    with _top_directory(_Metered(stream)) as top:
        return _find(top, name)[1].fClassName in _tree.CLASSES


def _keys(directory: Any, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Every object's path and key, at its latest cycle."""
    latest: dict[str, Any] = {}
    for key in directory._keys:  # the public look-up by name is quadratic in the cycles
        if key.fName not in latest or key.fCycle > latest[key.fName].fCycle:
            latest[key.fName] = key
    for name, key in latest.items():
        if key.fClassName not in ("TDirectory", "TDirectoryFile"):
            yield prefix + name, key
        elif depth < _MAX_DEPTH:
            yield from _keys(key.get(), f"{prefix}{name}/", depth + 1)


def _find(top: Any, wanted: str | None) -> tuple[str, Any, str | None]:
    """The object's path and key, and for a tree what `wanted` says of the branch."""
    keys = dict(_keys(top))
    trees = [name for name, key in keys.items() if key.fClassName in _tree.CLASSES]
    if wanted is not None:
        wanted = wanted.lstrip("/")
        for tree in trees:
            if found := re.fullmatch(re.escape(tree) + r"(;\d+)?(?:[/:](.+))?", wanted):
                return tree, top.key(tree + found[1]) if found[1] else keys[tree], found[2]
        path, _, cycle = wanted.rpartition(";")
        if path in keys and cycle.isdecimal():
            try:
                keys[wanted] = top.key(wanted)
            except KeyError:
                raise FileFormatError(f"has no cycle {quoted(cycle)} of {quoted(path)}") from None
    histograms = [name for name, key in keys.items() if key.fClassName in _th1.CONTENT_TYPES]
    readable = histograms + trees
    if not readable or (wanted in keys and wanted not in readable):
        shown = [wanted] if wanted in keys else keys
        found_objects = listed(f"{keys[name].fClassName} {name}" for name in shown) or "nothing"
        raise FileFormatError(
            f"found {found_objects}, but only a one-dimensional histogram (TH1), "
            "a TTree or an RNTuple can "
            "be read. Fill one with the charges"
        )
    if wanted is None and len(histograms) == 1:
        readable = histograms
    name = choose(readable, wanted, "object" if trees else "histogram")
    return name, keys[name], None


def _unpack(key: Any) -> bytes:
    if not 0 <= key.data_uncompressed_bytes <= MAX_RECORD_BYTES:
        raise FileFormatError(
            f"{quoted(key.fName)} unpacks to more than the limit of {MAX_RECORD_BYTES >> 20} MiB. "
            "Rebin it"
        )
    start = key.data_cursor.index
    stored = key.file.chunk(start, start + key.data_compressed_bytes).raw_data.tobytes()
    return _inflated(stored, key.data_uncompressed_bytes) if key.is_compressed else bytes(stored)


def _inflated(packed: bytes, size: int) -> bytes:
    """uproot would inflate each block to its end, whatever size the block declares."""
    record, at = bytearray(), 0
    while len(record) < size:
        start = at + _BLOCK_HEADER_BYTES
        stop = start + int.from_bytes(packed[at + 3 : at + 6], "little")
        declared = int.from_bytes(packed[at + 6 : start], "little")
        if not 0 < declared <= size - len(record):
            break
        block = _inflated_block(packed[at : at + 2], packed[start:stop], declared)
        if len(block) != declared:
            break
        record += block
        at = stop
    if len(record) != size:
        raise FileFormatError("is a damaged ROOT file: the histogram is not the size it declares")
    return bytes(record)


def _inflated_block(algorithm: bytes, block: bytes, size: int) -> bytes:
    import cramjam  # these two come with uproot
    import xxhash

    if algorithm == b"ZL":
        return zlib.decompressobj().decompress(block, size + 1)
    if algorithm == b"XZ":
        return lzma.LZMADecompressor(memlimit=_MAX_LZMA_MEMORY).decompress(block, size + 1)
    block_buffer = bytearray(size)
    if algorithm == b"ZS":
        return bytes(block_buffer[: cramjam.zstd.decompress_into(block, block_buffer)])
    if algorithm == b"L4" and xxhash.xxh64_digest(block[8:]) == block[:8]:
        return bytes(cramjam.lz4.decompress_block(block[8:], output_len=size))
    raise ValueError("unknown compression or a wrong checksum")
