"""One server's queue on disk."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pecal._models import InputError
from pecal.client._delivery import _disk
from pecal.client._delivery._entry import Entry
from pecal.client._delivery._spool_files import (
    FORMAT,
    Refusal,
    SpoolError,
    entry_names,
    hold_path,
    is_run,
    label_of,
    last_place,
    new_label,
    point_of,
    read_entry,
    read_refusal,
    reason_path,
    server_folder,
    server_of,
    write_entry,
)

BEHIND_AN_EARLIER_RUN = (
    "an earlier run of this point was refused, and this one must not overtake it; "
    "`pecal flush --requeue` sends them in order"
)
_SCANS_REMEMBERED = 16
_LOCK_POLL_S = 0.005


class Spool:
    """Safe to share between threads and processes."""

    def __init__(self, root: Path, url: str) -> None:
        self.folder = server_folder(root, url)
        self._queue = self.folder / "queue"
        self._refused = self.folder / "refused"
        self._delivered = self.folder / "delivered"
        self._header = self.folder / "spool.json"
        self._url = url
        with self._locked():
            owner = server_of(self._header)
            if owner is None:
                self._write_header()
            elif owner != url:
                raise SpoolError(f"the spool {self.folder} belongs to {owner}, not to {url}")

    def _write_header(self) -> None:
        _disk.write(self._header, json.dumps({"format": FORMAT, "url": self._url}) + "\n")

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
        """Locked only for file operations, never across the network."""
        with self._holding("files.lock"):
            # Checked each time: without it, `pecal flush` would not find what is queued here.
            if not self._header.exists():
                self._write_header()
            yield

    def sole_sender(self, wait_s: float) -> AbstractContextManager[None]:
        """One sender at a time keeps the order. Raises filelock.Timeout after `wait_s`."""
        return self._holding("sender.lock", wait_s)

    def queued(self) -> list[Path]:
        with self._locked():
            return [self._queue / name for name in entry_names(self._queue)]

    def has_queued(self, pmt: str) -> bool:
        """Whether anything about this tube waits for the service."""
        for path in self.queued():
            with suppress(InputError, FileNotFoundError):
                if str(read_entry(path).body.get("pmt")).casefold() == pmt.casefold():
                    return True
        return False

    def append(self, entry: Entry) -> Path:
        """The entry is on the disk when this returns: queued, or refused behind its point's."""
        label = new_label(entry)
        with self._locked():
            if self._blocking(label):
                path = self._place_among_refused(label, BEHIND_AN_EARLIER_RUN, hold=True)
            else:
                path = last_place(self._queue, label)
            write_entry(path, entry)
        return path

    def is_refused(self, path: Path) -> bool:
        return path.parent == self._refused

    def append_refused(self, entry: Entry, reason: str) -> None:
        with self._locked():
            write_entry(self._place_among_refused(new_label(entry), reason, hold=False), entry)

    def _place_among_refused(self, label: str, reason: str, *, hold: bool) -> Path:
        path = last_place(self._refused, label)
        _disk.write(reason_path(path), reason)
        if hold:
            _disk.write(hold_path(path), "")
        return path

    def _runs_at(self, folder: Path, name: str) -> list[Path]:
        point = point_of(name)
        return [folder / other for other in entry_names(folder) if point_of(other) == point]

    def _blocking(self, name: str) -> list[Path]:
        return [path for path in self._runs_at(self._refused, name) if hold_path(path).exists()]

    def refuse(self, path: Path, reason: str, *, hold: bool = False) -> dict[Path, str]:
        """With `hold` it may be sent after all, so its point's later runs wait behind it.

        Returns the reason for each entry that left the queue.
        """
        with self._locked():
            runs = self._runs_at(self._queue, path.name) if hold else []
            reasons = {path: reason} | {run: BEHIND_AN_EARLIER_RUN for run in runs if run > path}
            for run, why in reasons.items():
                _disk.move(run, self._place_among_refused(label_of(run.name), why, hold=hold))
        return reasons

    def mark_delivered(self, path: Path) -> None:
        """Keep the entry for a while, since local results build on a point's earlier runs."""
        label = label_of(path.name)
        with self._locked():
            if not is_run(label):
                _disk.remove(path)
                return
            scan = self._delivered / label.partition("_")[0]
            if not scan.is_dir():
                _disk.make_folder(self._delivered)
                self._forget_old_scans()
                scan.mkdir()
            try:
                # If a power cut undoes this, the entry is sent again, which is harmless.
                _disk.move(path, last_place(scan, label), sync=False)
            except PermissionError:
                write_entry(last_place(scan, label), read_entry(path))
                _disk.remove(path)

    def _forget_old_scans(self) -> None:
        scans = sorted(self._delivered.iterdir(), key=lambda scan: -scan.stat().st_mtime_ns)
        for scan in scans[_SCANS_REMEMBERED - 1 :]:
            shutil.rmtree(scan, ignore_errors=True)

    def earlier_entries(self, path: Path) -> list[Entry]:
        """The dark runs of the entry's scan and the runs at its point that came before it."""
        label = label_of(path.name)
        scan = label.partition("_")[0]
        related = (point_of(label), f"{scan}_dark")
        entries: list[Entry] = []
        with self._locked():
            paths = [
                folder / name
                for folder in (self._delivered / scan, self._queue)
                for name in entry_names(folder)
                if point_of(name) in related
            ]
            for earlier in paths + self._blocking(label):
                if label_of(earlier.name) == label:
                    break
                with suppress(InputError):  # Delivery refuses it and says so.
                    entries.append(read_entry(earlier))
        return entries

    def refusals(self) -> list[Refusal]:
        with self._locked():
            return [read_refusal(self._refused / name) for name in entry_names(self._refused)]

    def reason_if_refused(self, path: Path) -> str | None:
        with self._locked():
            for name in entry_names(self._refused):
                if label_of(name) == label_of(path.name):
                    return read_refusal(self._refused / name).reason
        return None

    def requeue(self, refusal: Refusal) -> int:
        """Move it to the end of the queue, with the runs that keep their order with it."""
        path = self._refused / refusal.path.name
        with self._locked():
            runs = {path, *self._blocking(path.name)} if path.exists() else set()
            return sum(map(self._requeue, sorted(runs)))

    def _requeue(self, path: Path) -> bool:
        try:
            entry = read_entry(path)
            entry.body = entry.request().model_dump(mode="json", exclude_defaults=True)
        except InputError as error:
            _disk.write(reason_path(path), str(error))
            _disk.remove(hold_path(path))
            return False
        # Without an id, a second send would count twice.
        if entry.kind != "dark":
            entry.body.setdefault("id", str(uuid.uuid4()))
        write_entry(last_place(self._queue, new_label(entry)), entry)
        for file in (path, reason_path(path), hold_path(path)):
            _disk.remove(file)
        return True

    def adopt(self, other: "Spool") -> int:
        """Move another server's queue to the end of this one."""
        try:
            with other.sole_sender(0):
                paths = other.queued()
                with self._locked():
                    for path in paths:
                        _disk.move(path, last_place(self._queue, label_of(path.name)))
        except Timeout:
            raise SpoolError(f"a client is sending from {other.folder}; stop it first") from None
        return len(paths)
