"""One server's queue on disk. docs/client.md describes the format, which must stay readable."""

import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_data_path

from pecal._models import InputError, PecalError, validated
from pecal.client import _disk
from pecal.client._entry import Entry

FORMAT = 1
_SCANS_REMEMBERED = 16
_LOCK_POLL_S = 0.005
_ENTRY_NAME = re.compile(r"\d{12}_[0-9a-f]{16}_(\d+|dark)_[0-9a-f]{12}\.json")


class SpoolError(PecalError):
    """The spool cannot be read or written."""


@dataclass(frozen=True)
class Refusal:
    """A measurement or dark run that was set aside. `path` is its JSON, which may be edited."""

    path: Path
    reason: str
    pmt: str | None
    scan: str | None
    point: int | None


def spool_root(given: str | os.PathLike[str] | None) -> Path:
    chosen = given or os.environ.get("PECAL_SPOOL") or user_data_path("pecal", False) / "spool"
    return Path(chosen).expanduser().absolute()


def servers_with_entries(root: Path, *folders: str) -> dict[str, int]:
    """How many entries each server has in the named folders, for those that have any."""
    counts = {}
    for header in sorted(root.glob("*/spool.json")):
        if count := sum(len(_names(header.parent / folder)) for folder in folders):
            try:
                counts[_server_of(header)] = count
            except SpoolError:
                continue  # One server's spool must not stop the clients of another.
    return counts


def read_entry(path: Path) -> Entry:
    try:
        entry: Entry = validated(Entry, json.loads(path.read_bytes()))
    except ValueError as error:
        raise InputError(f"the file is damaged: {error}") from None
    return entry


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _names(folder: Path) -> list[str]:
    """The entries of a folder, oldest first."""
    try:
        return sorted(filter(_ENTRY_NAME.fullmatch, os.listdir(folder)))  # noqa: PTH208 (faster)
    except FileNotFoundError:
        return []


def _new_label(entry: Entry) -> str:
    """Names the scan and the point, so that their entries are found without opening any."""
    point = entry.body.get("point")
    slot = point if type(point) is int and 0 <= point < 10**9 else "dark"
    scan = _digest(entry.body.get("pmt"), entry.body.get("scan"))
    return f"{scan}_{slot}_{uuid.uuid4().hex[-12:]}.json"


def _label(name: str) -> str:
    """The part of a name that an entry keeps as it moves between folders."""
    return name.partition("_")[2]


def _last_place(folder: Path, label: str) -> Path:
    names = _names(folder)
    number = int(names[-1].partition("_")[0]) + 1 if names else 1
    return folder / f"{number:012d}_{label}"


def _server_of(header: Path) -> str:
    try:
        fields = json.loads(header.read_bytes())
        if fields["format"] > FORMAT:
            raise SpoolError(
                f"the spool {header.parent} was written by a newer pecal "
                f"(format {fields['format']}); upgrade pecal to use it"
            )
        return str(fields["url"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SpoolError(
            f"cannot read {header} ({error}); delete that one file and it is written again"
        ) from None


def _reason_path(path: Path) -> Path:
    return path.with_suffix(".txt")


def _refusal(path: Path) -> Refusal:
    try:
        reason = _reason_path(path).read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        reason = "no reason is recorded"
    try:
        body = read_entry(path).body
    except InputError:
        body = {}
    pmt, scan = (str(body[name]) if name in body else None for name in ("pmt", "scan"))
    point = body.get("point")
    return Refusal(path, reason, pmt, scan, point if isinstance(point, int) else None)


class Spool:
    """Safe to share between threads and processes."""

    def __init__(self, root: Path, url: str) -> None:
        readable = re.sub(r"[^a-z0-9.]+", "-", url.partition("://")[2].lower())[:40]
        self.folder = root / f"{readable}-{_digest(url)}"
        self._queue = self.folder / "queue"
        self._refused = self.folder / "refused"
        self._delivered = self.folder / "delivered"
        self._header = self.folder / "spool.json"
        self._url = url
        with self._locked():
            if (owner := _server_of(self._header)) != url:
                raise SpoolError(f"the spool {self.folder} belongs to {owner}, not to {url}")

    @contextmanager
    def _holding(self, lock: str, wait_s: float | None = None) -> Iterator[None]:
        try:
            _disk.make_folder(self.folder)
            with FileLock(self.folder / lock).acquire(wait_s, poll_interval=_LOCK_POLL_S):
                yield
        except Timeout:
            raise
        except OSError as error:
            raise SpoolError(f"cannot use the spool {self.folder}: {error}") from error

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Held only for file operations, never across the network."""
        with self._holding("files.lock"):
            # Checked each time: without it, `pecal flush` would not find what is queued here.
            if not self._header.exists():
                _disk.write(self._header, json.dumps({"format": FORMAT, "url": self._url}) + "\n")
            yield

    def sole_sender(self, wait_s: float) -> AbstractContextManager[None]:
        """One sender at a time keeps the order. Raises filelock.Timeout after `wait_s`."""
        return self._holding("sender.lock", wait_s)

    def queued(self) -> list[Path]:
        with self._locked():
            return [self._queue / name for name in _names(self._queue)]

    def append(self, entry: Entry) -> Path:
        """The entry is on the disk when this returns."""
        with self._locked():
            return self._write(self._queue, entry)

    def append_refused(self, entry: Entry, reason: str) -> None:
        with self._locked():
            _disk.write(_reason_path(self._write(self._refused, entry)), reason)

    def _write(self, folder: Path, entry: Entry) -> Path:
        _disk.make_folder(folder)
        path = _last_place(folder, _new_label(entry))
        _disk.write(path, json.dumps(dict(entry)) + "\n")
        return path

    def set_aside(self, path: Path, reason: str) -> None:
        with self._locked():
            _disk.make_folder(self._refused)
            target = _last_place(self._refused, _label(path.name))
            _disk.write(_reason_path(target), reason)
            _disk.move(path, target)

    def mark_delivered(self, path: Path) -> None:
        """Keep the entry for a while, since local results build on a point's earlier runs."""
        label = _label(path.name)
        with self._locked():
            scan = self._delivered / label.partition("_")[0]
            if not scan.is_dir():
                _disk.make_folder(self._delivered)
                self._forget_old_scans()
                scan.mkdir()
            # No fsync: if a power cut undoes this, the entry is sent again, which is harmless.
            path.replace(_last_place(scan, label))

    def _forget_old_scans(self) -> None:
        scans = sorted(self._delivered.iterdir(), key=lambda scan: -scan.stat().st_mtime_ns)
        for scan in scans[_SCANS_REMEMBERED - 1 :]:
            shutil.rmtree(scan, ignore_errors=True)

    def earlier_entries(self, path: Path) -> list[Entry]:
        """The dark runs of the entry's scan and the runs at its point that came before it."""
        label = _label(path.name)
        scan, point, _ = label.split("_")
        related = (f"{scan}_{point}_", f"{scan}_dark_")
        entries: list[Entry] = []
        with self._locked():
            for folder in (self._delivered / scan, self._queue):
                for name in _names(folder):
                    if _label(name) == label:
                        return entries
                    if _label(name).startswith(related):
                        try:
                            entries.append(read_entry(folder / name))
                        except InputError:
                            continue  # Delivery sets it aside and says so.
        return entries

    def refusals(self) -> list[Refusal]:
        with self._locked():
            return [_refusal(self._refused / name) for name in _names(self._refused)]

    def reason_if_refused(self, path: Path) -> str | None:
        with self._locked():
            for name in _names(self._refused):
                if _label(name) == _label(path.name):
                    return _refusal(self._refused / name).reason
        return None

    def requeue(self, refusal: Refusal) -> bool:
        """Move it to the end of the queue, unless it is gone or still invalid."""
        path = self._refused / refusal.path.name
        with self._locked():
            if not path.exists():
                return False
            try:
                entry = read_entry(path)
                entry.body = entry.request().model_dump(mode="json", exclude_defaults=True)
            except InputError as error:
                _disk.write(_reason_path(path), str(error))
                return False
            # An edit may have dropped the id, without which a second send would count twice.
            if entry.kind == "measurement":
                entry.body.setdefault("id", str(uuid.uuid4()))
            self._write(self._queue, entry)
            path.unlink()
            _reason_path(path).unlink(missing_ok=True)
        return True

    def adopt(self, other: "Spool") -> int:
        """Move another server's queue to the end of this one."""
        try:
            with other.sole_sender(0):
                paths = other.queued()
                with self._locked():
                    _disk.make_folder(self._queue)
                    for path in paths:
                        _disk.move(path, _last_place(self._queue, _label(path.name)))
        except Timeout:
            raise SpoolError(f"a client is sending from {other.folder}; stop it first") from None
        return len(paths)
