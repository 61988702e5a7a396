"""A consistent copy of a SQLite database that is in use."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pecal import InputError
from pecal.client._internal import make_folder, move
from pecal_service._errors import SetupError
from pecal_service._storage import engines


@contextmanager
def new_file(target: Path) -> Iterator[Path]:
    """Gives a path to write to. It becomes `target` only when it is whole and on disk."""
    if target.exists():
        raise InputError(f"{target} exists; give a new file name")
    make_folder(target.parent)
    with tempfile.TemporaryDirectory(
        prefix=".pecal-partial-", dir=target.parent, ignore_cleanup_errors=True
    ) as folder:
        partial = Path(folder, "copy")
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        move(partial, target)


def _copy(source: Path, target: Path) -> None:
    with (
        closing(sqlite3.connect(source, timeout=engines.LOCK_WAIT_SECONDS)) as live,
        closing(sqlite3.connect(target)) as copy,
    ):
        if not live.execute("SELECT 1 FROM sqlite_master WHERE name = 'campaign'").fetchall():
            raise SetupError(f"{source} holds no pecal campaign")
        # In one step it reads one moment, and writers go on meanwhile.
        live.backup(copy)
        # One file, which also opens on a read-only medium.
        copy.execute("PRAGMA journal_mode = DELETE").close()
        (finding,) = copy.execute("PRAGMA quick_check(1)").fetchone()
    if finding != "ok":
        raise SetupError(f"{source} is damaged, so no backup was made: {' '.join(finding.split())}")


def back_up(url: str, target: Path) -> None:
    """The source is never migrated."""
    source = engines.sqlite_file(engines.parse_url(url))
    if source is None:
        raise InputError("database: back PostgreSQL up with `pg_dump --format=custom`")
    engines.require_file(source)
    with new_file(target) as partial:
        try:
            _copy(source, partial)
        except sqlite3.Error as error:
            raise SetupError(f"cannot copy {source} to {target}: {error}") from None
