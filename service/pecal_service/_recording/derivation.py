"""A measurement's result, given its pool, its point's history and its scan's dark run."""

import time
from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from typing import Any, TypeVar

from sqlalchemy import Connection

from pecal import InputError, LedLimits, LedReading, PedestalCount, Spectrum
from pecal._analysis import HISTORY_DEPTH, has_own_noise, pooled
from pecal_service._campaign import (
    Campaign,
    DarkRun,
    Derived,
    Entry,
    calibrated_range,
    pack_result,
    spectrum_digest,
)
from pecal_service._recording.analysis import analyse, failed_result
from pecal_service._storage import Transaction

MAX_POOL_BYTES = 64 << 20
_UNLOCKED_ATTEMPTS = 4
_LOCKED_SECONDS = 0.2

Plan = TypeVar("Plan")
Outcome = TypeVar("Outcome")


def _same_led(entry: Entry, earlier: Sequence[Entry]) -> list[Entry]:
    """The last entry of each recent pool that the same LED lit at a known set point."""
    if entry.conditions["setting"] is None:
        return []
    pools = {
        other.pool: other
        for other in earlier[-HISTORY_DEPTH:]
        if other.pool != entry.pool
        and other.conditions["setting"] is not None
        and all(other.conditions[name] == entry.conditions[name] for name in ("station", "channel"))
    }
    return list(pools.values())


class _WouldBlockError(Exception):
    """A slow analysis came up while the write lock was held."""


class Analyst:
    """Derives results, and remembers them so that slow ones can be had before locking."""

    def __init__(self, limits: LedLimits) -> None:
        self._limits = limits
        self._known: dict[Hashable, Derived] = {}
        self._outcomes: dict[Hashable, Any] = {}
        self._deadline: float | None = None

    def begin(self, connection: Connection, seconds: float | None) -> None:
        """With `seconds`, give up on a slow analysis, and on any after that time."""
        self._calibrated_range = cache(partial(calibrated_range, connection))
        self._deadline = None if seconds is None else time.monotonic() + seconds

    def _range_of(self, entry: Entry) -> tuple[float, float] | None:
        """The advice keeps to the set points whose photons were known when the run arrived."""
        light = entry.conditions
        if light["channel"] is None or light["photons"] is not None:
            return None
        return self._calibrated_range(light["station"], light["channel"], entry.received_at)

    def derive(self, entry: Entry, earlier: Sequence[Entry], dark: DarkRun | None) -> Derived:
        members = [*(other for other in earlier if other.pool == entry.pool), entry]
        history = _same_led(entry, earlier)
        calibrated = self._range_of(entry)
        inputs = (
            calibrated,
            tuple(member.uid for member in members),
            dark and dark.digest,
            tuple(other.document for other in history),
        )
        if inputs not in self._known:
            try:
                self._known[inputs] = self._derive(
                    members, history, dark, self._limits.calibrated_at(calibrated)
                )
            except InputError as error:
                if entry.id is None:
                    raise
                result = failed_result(entry.result.method, entry.result.triggers, str(error))
                self._known[inputs] = Derived(result, pack_result(result), None, False)
        return self._known[inputs]

    def remember(self, inputs: Hashable, slow_work: Callable[[], Outcome]) -> Outcome:
        """Any other slow step, done once for each set of inputs."""
        if inputs not in self._outcomes:
            if self._deadline:
                raise _WouldBlockError
            self._outcomes[inputs] = slow_work()
        outcome: Outcome = self._outcomes[inputs]
        return outcome

    def _derive(
        self,
        members: Sequence[Entry],
        history: Sequence[Entry],
        dark: DarkRun | None,
        limits: LedLimits,
    ) -> Derived:
        if self._deadline and time.monotonic() > self._deadline:
            raise _WouldBlockError
        request = pooled([member.request for member in members])
        if members[1:] and sum(member.size for member in members) > MAX_POOL_BYTES:
            raise InputError(
                f"accumulate: the point's runs would pass the limit of {MAX_POOL_BYTES >> 20} MiB"
            )
        if has_own_noise(request):
            dark = None
        scan_dark = dark.spectrum if dark else None
        if self._deadline and is_slow(request.signal, request.dark, scan_dark):
            raise _WouldBlockError
        readings = [LedReading(other.conditions["setting"], other.result) for other in history]
        result = analyse(request, limits, readings, scan_dark)
        own_digest = None if request.dark is None else spectrum_digest(request.dark)
        return Derived(result, pack_result(result), dark.digest if dark else own_digest, bool(dark))


def is_slow(*spectra: Spectrum | None) -> bool:
    return not all(spectrum is None or isinstance(spectrum, PedestalCount) for spectrum in spectra)


def plan_and_write(
    campaign: Campaign,
    plan: Callable[[Connection, Analyst], Plan],
    write: Callable[[Transaction, Plan], Outcome],
    *,
    key_id: int | None,
    slow: bool = True,
) -> Outcome:
    """Read and analyse, then write, as one transaction that does not wait on a slow analysis.

    The plan is rehearsed without the lock, and made again under it from remembered results.
    If another writer has changed its inputs meanwhile, it is rehearsed again.
    """
    analyst = Analyst(campaign.config.led)
    attempts = 0
    while True:
        if slow:
            with campaign.database.connect() as connection:
                analyst.begin(connection, None)
                plan(connection, analyst)
        attempts += 1
        try:
            with campaign.database.write(key_id) as transaction:
                seconds = _LOCKED_SECONDS if attempts <= _UNLOCKED_ATTEMPTS else None
                analyst.begin(transaction.connection, seconds)
                return write(transaction, plan(transaction.connection, analyst))
        except _WouldBlockError:
            slow = True
