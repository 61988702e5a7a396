"""The spool's files and their names, as the manual describes them. They must stay readable."""

import hashlib
import json
import os
import re
import uuid
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_data_path

from pecal._models import InputError, PecalError, validated
from pecal.client._delivery import _disk
from pecal.client._delivery._entry import Entry

FORMAT = 1
# Clients before 1.2.0 pass over these names, so they can share a spool that holds them.
_NOT_RUNS = ("abort", "figure")
_ENTRY_NAME = re.compile(r"\d{12}_[0-9a-f]{16}_(\d+|dark|abort|figure)_[0-9a-f]{12}\.json")


class SpoolError(PecalError):
    """The spool cannot be read or written."""


@dataclass(frozen=True)
class Refusal:
    """An entry of the spool that was refused. `path` is its JSON, which may be edited."""

    path: Path
    reason: str
    pmt: str | None
    scan: str | None
    point: int | None


def spool_root(given: str | os.PathLike[str] | None) -> Path:
    chosen = given or os.environ.get("PECAL_SPOOL") or user_data_path("pecal", False) / "spool"
    return Path(chosen).expanduser().absolute()


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def server_folder(root: Path, url: str) -> Path:
    readable = re.sub(r"[^a-z0-9.]+", "-", url.partition("://")[2].lower())[:40]
    return root / f"{readable}-{digest(url)}"


def server_of(header: Path) -> str | None:
    """None if the header is missing or damaged."""
    try:
        fields = json.loads(_disk.read(header))
        if fields["format"] > FORMAT:
            raise SpoolError(
                f"the spool {header.parent} was written by a newer pecal "
                f"(format {fields['format']}); upgrade pecal to use it"
            )
        return str(fields["url"])
    except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
        return None


def servers_with_entries(root: Path, *folders: str) -> dict[str, int]:
    """How many entries each server has in the named folders, for those that have any."""
    counts = {}
    for header in sorted(root.glob("*/spool.json")):
        try:
            count = sum(len(entry_names(header.parent / folder)) for folder in folders)
            if count and (url := server_of(header)):
                counts[url] = count
        except (SpoolError, OSError):
            continue  # One server's spool must not stop the clients of another.
    return counts


def entry_names(folder: Path) -> list[str]:
    """The entries of a folder, oldest first."""
    try:
        return sorted(filter(_ENTRY_NAME.fullmatch, os.listdir(folder)))  # noqa: PTH208 (faster)
    except FileNotFoundError:
        return []


def new_label(entry: Entry) -> str:
    """Names the scan and the point, so that their entries are found without opening any."""
    point = entry.body.get("point")
    slot = point if type(point) is int and 0 <= point < 10**9 else "dark"
    group = entry.body.get("name" if entry.kind == "figure" else "scan")
    kind = entry.kind if entry.kind in _NOT_RUNS else slot
    return f"{digest(entry.body.get('pmt'), group)}_{kind}_{uuid.uuid4().hex[-12:]}.json"


def is_run(name: str) -> bool:
    """Whether it names a measurement or a dark run."""
    return name.split("_")[-2] not in _NOT_RUNS


def label_of(name: str) -> str:
    """The part of a name that an entry keeps as it moves between folders."""
    return name.partition("_")[2]


def point_of(name: str) -> str:
    """Equal for the names or labels of one point's runs, and for those of a scan's dark runs."""
    return "_".join(name.split("_")[-3:-1])


def last_place(folder: Path, label: str) -> Path:
    _disk.make_folder(folder)
    names = entry_names(folder)
    number = int(names[-1].partition("_")[0]) + 1 if names else 1
    return folder / f"{number:012d}_{label}"


def reason_path(path: Path) -> Path:
    return path.with_suffix(".txt")


def hold_path(path: Path) -> Path:
    """Exists while later runs of the point must wait behind the entry that was refused."""
    return path.with_suffix(".hold")


def write_entry(path: Path, entry: Entry) -> None:
    _disk.write(path, json.dumps(dict(entry)) + "\n")


def read_entry(path: Path) -> Entry:
    try:
        entry: Entry = validated(Entry, json.loads(_disk.read(path)))
    except RecursionError:
        raise InputError("the file is damaged: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"the file is damaged: {error}") from None
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from None
    return entry


def read_refusal(path: Path) -> Refusal:
    try:
        reason = _disk.read(reason_path(path)).decode(errors="replace")
    except FileNotFoundError:
        reason = "no reason is recorded"
    try:
        body = read_entry(path).body
    except InputError:
        body = {}
    pmt, scan = (
        str(name) if isinstance(name, str | int | float) else None
        for name in (body.get("pmt"), body.get("scan"))
    )
    point = body.get("point")
    return Refusal(path, reason, pmt, scan, point if isinstance(point, int) else None)
