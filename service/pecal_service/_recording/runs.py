"""Which of a scan's measurements count, and when they were really taken. No I/O."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from statistics import median_low

from pecal._models import Purpose
from pecal_service._campaign import Entry, is_believable, is_slight

# Points that are redone after a long weekend still belong to their scan.
LONGEST_PAUSE = timedelta(days=4)
# A supply reads back to a few volts, and 1 % already moves the gain by about 7 %.
_SAME_VOLTAGE = 0.01
# The warning that marks a point which the verdict asked for, however late it comes.
LATE_REDO = "late_redo"
_PRECEDENCE: tuple[Purpose, ...] = ("test", "voltage", "check")


def has_believable_time(entry: Entry) -> bool:
    return is_believable(entry.taken_at, entry.received_at)


def time_between(earlier: Entry, later: Entry) -> timedelta:
    if has_believable_time(earlier) and has_believable_time(later):
        return later.taken_at - earlier.taken_at
    return later.received_at - earlier.received_at


def voltages_differ(voltages: Iterable[float | None]) -> bool:
    """The sign is left out, since labs write a negative supply either way."""
    known = [abs(voltage) for voltage in voltages if voltage is not None]
    return bool(known) and max(known) - min(known) > _SAME_VOLTAGE * max(known)


def far_in_time(one: Entry, other: Entry) -> bool:
    return abs(time_between(one, other)) > LONGEST_PAUSE


def of_other_runs(one: Entry, other: Entry) -> bool:
    return far_in_time(one, other) or voltages_differ([one.high_voltage_v, other.high_voltage_v])


def may_pool(current: Entry, entry: Entry) -> bool:
    """A run that is added to a point cannot be older than it, so an earlier stamp is wrong."""
    is_later_run = time_between(current, entry) > LONGEST_PAUSE
    return not (is_later_run or voltages_differ([current.high_voltage_v, entry.high_voltage_v]))


def _only_stamps_differ(one: Entry, other: Entry) -> bool:
    """One has a time and the other none, as when a point of old files is sent again by hand."""
    return (
        any(entry.taken_at == entry.received_at for entry in (one, other))
        and abs(other.received_at - one.received_at) <= LONGEST_PAUSE
        and not voltages_differ([one.high_voltage_v, other.high_voltage_v])
    )


@dataclass
class Runs:
    """A scan's measurements by the run they belong to, each list in the order of arrival."""

    purpose: Purpose
    counting: list[Entry] = field(default_factory=list)
    # The last counting measurement of each point.
    current: dict[int, Entry] = field(default_factory=dict)
    # Of another run than a finished one, and too few or too old to displace it.
    not_counted: list[Entry] = field(default_factory=list)
    displaced: list[Entry] = field(default_factory=list)
    _next_run: list[Entry] = field(default_factory=list)

    def _count(self, entry: Entry) -> None:
        self.counting.append(entry)
        self.current[entry.point] = entry

    def _typical(self) -> Entry:
        by_time = sorted(self.current.values(), key=lambda entry: entry.taken_at)
        return by_time[(len(by_time) - 1) // 2]

    def _repeats_in_another_run(self, entry: Entry, *, finished: bool) -> bool:
        last = self.current.get(entry.point)
        if last is None or last.pool == entry.pool or LATE_REDO in entry.warnings:
            return False
        # The voltage may still be tuned while a scan is unfinished.
        apart = of_other_runs if finished else far_in_time
        return apart(last, entry) and apart(self._typical(), entry)

    def _begin_next_run(self, newest: Entry) -> None:
        everything = {entry.uid: entry for entry in (*self.counting, *self.not_counted)}.values()
        self.counting, self.current, self.not_counted, self._next_run = [], {}, [], []
        for entry in sorted(everything, key=lambda entry: entry.id or 0):
            if of_other_runs(entry, newest):
                self.displaced.append(entry)
            else:
                self._count(entry)

    def add(self, entry: Entry, expected: int) -> None:
        size = len(self.current)
        finished = size >= expected
        if self.purpose == "voltage" or not self._repeats_in_another_run(entry, finished=finished):
            self._count(entry)
            return
        is_older = time_between(self._typical(), entry) < -LONGEST_PAUSE
        if finished and not _only_stamps_differ(self.current[entry.point], entry):
            self.not_counted.append(entry)
        else:
            self._count(entry)
        if not is_older:
            self._next_run = [e for e in (*self._next_run, entry) if not of_other_runs(e, entry)]
            if not is_slight(len({each.point for each in self._next_run}), size):
                self._begin_next_run(entry)


def sort_into_runs(entries: Sequence[Entry], expected: int) -> Runs:
    """Runs of a voltage series count only in a scan without tests, and checks only alone."""
    kept = [entry for entry in entries if not entry.set_aside]
    purposes = {entry.purpose for entry in kept or entries}
    runs = Runs(next((purpose for purpose in _PRECEDENCE if purpose in purposes), "test"))
    for entry in kept:
        if entry.purpose == runs.purpose:
            runs.add(entry, expected)
    return runs


def _sessions(entries: Iterable[Entry]) -> list[list[Entry]]:
    sessions: list[list[Entry]] = []
    for entry in sorted(entries, key=lambda entry: entry.taken_at):
        if not sessions or far_in_time(sessions[-1][-1], entry):
            sessions.append([])
        sessions[-1].append(entry)
    return sessions


def _stray(run: Sequence[Entry]) -> set[str]:
    """A few stamps far from the rest, unless their own arrival bears them out."""
    order = {entry.uid: at for at, entry in enumerate(run)}

    def size(entries: Iterable[Entry]) -> int:
        return len({entry.point for entry in entries})

    sessions = _sessions(filter(has_believable_time, run))
    main = max(sessions, key=lambda s: (size(s), order[s[-1].uid]), default=[])
    main_ended = max((order[entry.uid] for entry in main), default=0)
    return {
        entry.uid
        for session in sessions
        if session is not main and is_slight(size(session), size(run))
        for entry in session
        if entry.received_at - entry.taken_at > LONGEST_PAUSE
        and not (entry.taken_at > main[-1].taken_at and order[entry.uid] > main_ended)
    }


def corrected_times(run: Sequence[Entry]) -> dict[str, datetime]:
    """For each stamp that is wrong, that of the measurement sent before it, or else its arrival."""
    wrong = _stray(run) | {entry.uid for entry in run if not has_believable_time(entry)}
    neighbour = next((entry for entry in run if entry.uid not in wrong), None)
    corrected = {}
    for entry in run:
        if entry.uid not in wrong:
            neighbour = entry
        elif neighbour and abs(neighbour.received_at - entry.received_at) <= LONGEST_PAUSE:
            corrected[entry.uid] = neighbour.taken_at
        else:
            corrected[entry.uid] = entry.received_at
    return corrected


def typical_voltage(entries: Iterable[Entry]) -> float | None:
    known = [entry.high_voltage_v for entry in entries if entry.high_voltage_v is not None]
    return median_low(known) if known else None
