"""File operations that a crash or a power cut cannot leave half done."""

import os
from pathlib import Path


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


def move(source: Path, target: Path) -> None:
    source.replace(target)
    _sync_folder(target.parent)


def write(path: Path, text: str) -> None:
    """The file appears whole or not at all. Writers to one folder must take turns."""
    partial = path.with_name("partial.tmp")
    with partial.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    move(partial, path)
