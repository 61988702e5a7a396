"""Moves the queue to the service in order, and backs off while the service is away."""

import logging
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from filelock import Timeout

from pecal._models import InputError, Receipt, plain
from pecal.client._entry import Entry
from pecal.client._spool import Spool, read_entry
from pecal.client._transport import RefusedError, Transport, UndeliveredError

log = logging.getLogger("pecal.client")

_QUICK_RETRIES_S = (0.05, 0.2)
_SHORTEST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 60.0
# A server that hangs costs a whole timeout each time, so it is tried more rarely.
_PAUSE_PER_SECOND_LOST = 10
_TURN_WAIT_S = 2.0


class Outcome(NamedTuple):
    path: Path
    receipt: Receipt | None = None
    refusal: str | None = None


class Sender:
    def __init__(self, spool: Spool, transport: Transport) -> None:
        self._spool = spool
        self._transport = transport
        self._pause_s = 0.0
        self._resume_at = -math.inf
        self.problem: str | None = None

    def pause_left_s(self) -> float:
        return max(self._resume_at - time.monotonic(), 0.0)

    def deliver(self, *, until: Path | None = None, budget_s: float = math.inf) -> list[Outcome]:
        """Send the queue, as far as `until`. An entry without an outcome is not ours to report."""
        deadline = time.monotonic() + budget_s
        outcomes = []
        try:
            with self._spool.sole_sender(_TURN_WAIT_S):
                queue = self._spool.queued()
                if until is not None:
                    queue = queue[: queue.index(until) + 1] if until in queue else []
                for path in queue:
                    outcomes.append(self._settle(path))
                    if time.monotonic() > deadline:
                        break
        except Timeout:
            self._resume_at = time.monotonic() + _PAUSE_PER_SECOND_LOST * _TURN_WAIT_S
        except UndeliveredError:
            pass
        return outcomes

    def _settle(self, path: Path) -> Outcome:
        try:
            entry = read_entry(path)
            entry.request()
            receipt = self.send(entry)
        except (InputError, RefusedError) as error:
            self._spool.set_aside(path, str(error))
            report_refusal(str(error))
            return Outcome(path, refusal=str(error))
        self._spool.mark_delivered(path)
        return Outcome(path, receipt)

    def send(self, entry: Entry) -> Receipt | None:
        started = time.monotonic()
        delays: Iterator[float] = iter(() if self.problem else _QUICK_RETRIES_S)
        while True:
            try:
                receipt = self._transport.send(entry)
            except UndeliveredError as error:
                lost_s = time.monotonic() - started
                delay = next(delays, None) if error.brief and lost_s < _SHORTEST_PAUSE_S else None
                if delay is None:
                    self._back_off(error, lost_s)
                    raise
                time.sleep(delay)
            except RefusedError:
                self._recover()
                raise
            else:
                self._recover()
                return receipt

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


def warn(message: str) -> None:
    log.warning("pecal: %s", plain(message))


def report_refusal(reason: str) -> None:
    warn(f"a measurement was set aside (`pecal flush --list` shows it): {reason}")
