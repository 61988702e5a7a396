"""Moves the queue to the service in order, and backs off while the service is away."""

import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from filelock import Timeout

from pecal._models import InputError
from pecal.client._delivery._entry import Entry
from pecal.client._delivery._spool import Spool
from pecal.client._delivery._spool_files import SpoolError, point_of, read_entry
from pecal.client._delivery._transport import (
    Confirmation,
    RefusedError,
    ServerFaultError,
    Transport,
    UndeliveredError,
)
from pecal.client._log import log, report_refusal, warn

_QUICK_RETRIES_S = (0.05, 0.2)
_SHORTEST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 60.0
# A server that hangs costs a whole timeout each time, so it is tried more rarely.
_PAUSE_PER_SECOND_LOST = 10
_TURN_WAIT_S = 2.0
# How many other points are tried, besides the newest, behind an entry that the service fails on.
_NEXT_POINTS_TRIED = 3
_NO_ID = (
    "it has lost its id, so the service could not tell if it has it already. If the point's "
    "history lacks it, `pecal flush --requeue` sends it with a new id"
)


class Outcome(NamedTuple):
    """What became of an entry. `warnings` are those of the service's that were not yet told."""

    path: Path
    confirmation: Confirmation | None = None
    refusal: str | None = None
    warnings: tuple[str, ...] = ()


class Sender:
    def __init__(self, spool: Spool, transport: Transport) -> None:
        self._spool = spool
        self._transport = transport
        self._pause_s = 0.0
        self._resume_at = -math.inf
        self._warned: set[tuple[str, str]] = set()
        self.problem: str | None = None

    def pause_left_s(self) -> float:
        return max(self._resume_at - time.monotonic(), 0.0)

    def deliver(self, *, until: Path | None = None, budget_s: float = math.inf) -> list[Outcome]:
        """Send the queue, as far as `until`. An entry without an outcome is not ours to report."""
        started = time.monotonic()
        deadline = started + budget_s
        outcomes: list[Outcome] = []
        try:
            with self._spool.sole_sender(_TURN_WAIT_S):
                queue = self._spool.queued()
                if until is not None:
                    queue = queue[: queue.index(until) + 1] if until in queue else []
                for at, path in enumerate(queue):
                    started = time.monotonic()
                    try:
                        outcomes += self._settle(path, () if self.problem else _QUICK_RETRIES_S)
                    except ServerFaultError as fault:
                        if time.monotonic() > deadline:
                            raise  # Slow failures are looked into by a flush, which may wait.
                        for outcome in self._get_past(queue[at:], fault):
                            outcomes.append(outcome)
                    if time.monotonic() > deadline:
                        break
        except Timeout:
            self._resume_at = time.monotonic() + _PAUSE_PER_SECOND_LOST * _TURN_WAIT_S
        except UndeliveredError as error:
            self._back_off(error, time.monotonic() - started)
        except SpoolError as error:
            # Every entry is still on the disk, so this need not end the acquisition.
            self._back_off(UndeliveredError(str(error)), 0.0)
        return outcomes

    def _settle(self, path: Path, retries_s: Sequence[float]) -> list[Outcome]:
        try:
            entry = read_entry(path)
            request = entry.request()
            # A receipt repeats the names as the service reads them, not as an edit left them.
            entry.body |= request.model_dump(include={"pmt", "scan", "name", "id"})
            if entry.kind == "measurement" and entry.body.get("id") is None:
                return self._refuse(path, _NO_ID, hold=True)
            confirmation = self.send(entry, retries_s)
        except FileNotFoundError:
            return []  # It was settled out of turn, or its owner has deleted it.
        except (InputError, RefusedError) as error:
            return self._refuse(path, str(error), hold=False)
        self._spool.mark_delivered(path)
        return [Outcome(path, confirmation, warnings=self._tell_warnings(entry, confirmation))]

    def _refuse(self, path: Path, reason: str, *, hold: bool) -> list[Outcome]:
        reasons = self._spool.refuse(path, reason, hold=hold)
        report_refusal(reason)
        return [Outcome(run, refusal=why) for run, why in reasons.items()]

    def _get_past(self, queue: Sequence[Path], fault: ServerFaultError) -> Iterator[Outcome]:
        """The service fails on the first entry. Find out if it takes others, or raise the fault."""
        first_runs: dict[str, Path] = {}
        for path in filter(Path.exists, queue):
            first_runs.setdefault(point_of(path.name), path)
        others = list(first_runs.values())[1:]
        if not others or not self._transport.is_healthy():
            raise fault
        suspects: list[Path] = []
        # The first once more, since the service may just have come back.
        for path in dict.fromkeys([queue[0], *others[:_NEXT_POINTS_TRIED], others[-1]]):
            try:
                outcomes = self._settle(path, ())
            except ServerFaultError:
                suspects.append(path)
                continue
            yield from outcomes
            if not suspects or any(outcome.confirmation for outcome in outcomes):
                for suspect in suspects:
                    yield from self._last_chance(suspect)
                return
        raise fault

    def _last_chance(self, path: Path) -> list[Outcome]:
        """The entry is at fault if it fails again while the service stays healthy."""
        for delay_s in _QUICK_RETRIES_S * 2:
            try:
                return self._settle(path, ())
            except ServerFaultError as fault:
                if not self._transport.is_healthy():
                    raise
                reason = f"the service takes other measurements, but fails on this one: {fault}"
            time.sleep(delay_s)
        return self._refuse(path, reason, hold=True)

    def send(self, entry: Entry, retries_s: Sequence[float] = _QUICK_RETRIES_S) -> Confirmation:
        started = time.monotonic()
        delays = iter(retries_s)
        while True:
            try:
                confirmation = self._transport.send(entry)
            except UndeliveredError as error:
                lost_s = time.monotonic() - started
                delay = next(delays, None) if error.brief and lost_s < _SHORTEST_PAUSE_S else None
                if delay is None:
                    raise
                time.sleep(delay)
            except RefusedError:
                self._recover()
                raise
            else:
                self._recover()
                return confirmation

    def _tell_warnings(self, entry: Entry, confirmation: Confirmation) -> tuple[str, ...]:
        """A warning often concerns every point, so each kind is told once for a scan."""
        if not confirmation.warnings:
            return ()
        scan = f"{entry.body['pmt']}, scan {entry.body['scan']}"
        place = f"point {entry.body['point']}" if entry.kind == "measurement" else "dark run"
        new = [flag for flag in confirmation.warnings if (scan, flag.code) not in self._warned]
        self._warned.update((scan, flag.code) for flag in new)
        lines = tuple(f"{scan}, {place}: {flag.message}" for flag in new)
        for line in lines:
            warn(line)
        return lines

    def _back_off(self, error: UndeliveredError, lost_s: float) -> None:
        wanted_s = max(2 * self._pause_s, _PAUSE_PER_SECOND_LOST * lost_s, error.retry_after_s)
        self._pause_s = min(max(wanted_s, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
        self._resume_at = time.monotonic() + self._pause_s
        if str(error) != self.problem:
            warn(f"{error}. Measurements wait in {self._spool.folder}")
        self.problem = str(error)

    def _recover(self) -> None:
        if self.problem:
            log.info("pecal: the service answers again")
        self._pause_s, self._resume_at, self.problem = 0.0, -math.inf, None
