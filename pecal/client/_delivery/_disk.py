"""File operations that survive a crash, a power cut, and a virus scanner."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

_T = TypeVar("_T")

# Windows refuses a file that a scanner, an indexer or a backup has open, usually for milliseconds.
_RETRY_DELAYS_S = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5)


def _patiently(action: Callable[[], _T]) -> _T:
    for delay_s in _RETRY_DELAYS_S:
        with suppress(PermissionError):
            return action()
        time.sleep(delay_s)
    return action()


def _sync_folder(folder: Path) -> None:
    if os.name == "nt":  # Windows cannot open a folder.
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)


def read(path: Path) -> bytes:
    return _patiently(path.read_bytes)


def remove(path: Path) -> None:
    _patiently(lambda: path.unlink(missing_ok=True))


def move(source: Path, target: Path, *, sync: bool = True) -> None:
    _patiently(lambda: source.replace(target))
    if sync:
        _sync_folder(target.parent)


def _write_synced(path: Path, text: str) -> None:
    with _patiently(lambda: path.open("wb")) as file:
        file.write(text.encode(errors="backslashreplace"))
        file.flush()
        os.fsync(file.fileno())


def write(path: Path, text: str) -> None:
    """The file appears whole or not at all, unless no rename is to be had."""
    partial = path.with_name(f"{path.name}.tmp")
    try:
        _write_synced(partial, text)
        move(partial, path)
    except PermissionError:
        # A crash just now would tear the file, but giving up would lose it for certain.
        _write_synced(path, text)
        _sync_folder(path.parent)
    finally:
        with suppress(OSError):
            partial.unlink()
