"""Bringing a scan's rows and warnings in line with all of its measurements."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from pecal._analysis import pooled
from pecal_service import _campaign
from pecal_service._assessment import point_ranges
from pecal_service._campaign import Derived, Entry, Scan, Tube, Warnings
from pecal_service._config import Rules
from pecal_service._recording.analysis import report_failed_analyses
from pecal_service._recording.runs import (
    LONGEST_PAUSE,
    Runs,
    corrected_times,
    sort_into_runs,
    typical_voltage,
    voltages_differ,
)
from pecal_service._recording.scan_warnings import WHEN, check_numbers, update_warnings
from pecal_service._recording.voltage_series import fit_series
from pecal_service._storage import Transaction, Values

# What a recount finds. While one of the first three stands, each new measurement needs another.
OPEN_CODES = ("clock_wrong", "long_pause", "voltages_differ")
_CODES = (*OPEN_CODES, "not_counted", "name_reused")


class Recount(NamedTuple):
    changed_points: int
    # The rows of the points that count.
    rows: list[Values]
    counting: set[str]
    # What to tell the sender of a measurement, by its id.
    warnings: dict[str, Warnings]


def _described(entries: Sequence[Entry]) -> str:
    numbers = sorted({entry.point for entry in entries})
    return f"{'Points' if numbers[1:] else 'Point'} {point_ranges(numbers)}"


def _circumstances(entry: Entry) -> str:
    voltage = entry.high_voltage_v
    return f"{entry.taken_at:{WHEN}}" + ("" if voltage is None else f" at {voltage:g} V")


def _warnings_in(
    runs: Runs, corrected: Mapping[str, datetime]
) -> Iterable[tuple[str, str, Sequence[Entry]]]:
    """Code, message and the measurements concerned."""
    current = sorted(runs.current.values(), key=lambda entry: entry.id or 0)
    if wrong := [entry for entry in current if entry.uid in corrected]:
        message = (
            f"{_described(wrong)}: the time {wrong[-1].taken_at:{WHEN}} cannot be right, so "
            f"{corrected[wrong[-1].uid]:{WHEN}} is taken for it. Set the station's clock."
        )
        yield "clock_wrong", message, wrong
    times = sorted(corrected.get(entry.uid, entry.taken_at) for entry in current)
    if pauses := [(end, start) for end, start in pairwise(times) if start - end > LONGEST_PAUSE]:
        end, start = pauses[-1]
        late = [entry for entry in current if corrected.get(entry.uid, entry.taken_at) >= start]
        message = (
            f"{_described(late)}: measured {(start - end).days} days after the others. If they "
            "are not one run, set the scan aside and measure it under a new name."
        )
        yield "long_pause", message, [*late, current[-1]]
    voltages = [entry.high_voltage_v for entry in current if entry.high_voltage_v is not None]
    if voltages_differ(voltages) and runs.purpose != "voltage":
        usual = typical_voltage(current)
        odd = [entry for entry in current if voltages_differ([entry.high_voltage_v, usual])]
        message = f"The points were taken at {min(voltages):g} to {max(voltages):g} V."
        yield "voltages_differ", message, [*odd, current[-1]]
    if late := runs.not_counted:
        message = (
            f"{_described(late)}: measured again on {_circumstances(late[-1])}, which "
            f"is not the finished run of {_circumstances(current[len(current) // 2])}. Stored, "
            "but not counted. Give a new run a new scan name."
        )
        yield "not_counted", message, late
    if runs.displaced:
        message = (
            f"The scan's name was used before, on {_circumstances(runs.displaced[-1])}. Only the "
            f"run from {_circumstances(runs.counting[0])} counts, and needs its own dark run; "
            "the earlier one stays in the points' histories."
        )
        yield "name_reused", message, runs.counting


def _as_stored(transaction: Transaction, scan: Scan, entry: Entry, runs: Runs) -> Derived:
    members = [replace(other).request for other in runs.counting if other.pool == entry.pool]
    if own_dark := pooled(members).dark:
        return Derived(entry.result, entry.document, _campaign.spectrum_digest(own_dark), False)
    dark = _campaign.load_dark_run(transaction.connection, scan.dark_run_id)
    return Derived(entry.result, entry.document, dark.digest if dark else None, bool(dark))


def _rows(
    transaction: Transaction, scan: Scan, runs: Runs, old: dict[int, Values], fresh: Sequence[Entry]
) -> dict[int, Values]:
    rows = {point: row | {"withdrawn": True} for point, row in old.items()}
    derived = {entry.uid: entry for entry in fresh}
    for point, stored in runs.current.items():
        entry = derived.get(stored.uid, stored)
        if not entry.derived and point in old and old[point]["result_id"] == entry.result_id:
            rows[point] |= {"withdrawn": False, "taken_at": entry.taken_at}
        else:
            result = entry.derived or _as_stored(transaction, scan, entry, runs)
            rows[point] = _campaign.row_of(scan, entry, result)
    return rows


def recount_scan(
    transaction: Transaction, tube: Tube, scan: Scan, rules: Rules, fresh: Sequence[Entry]
) -> Recount:
    """`fresh` are the entries whose results have just been derived and saved."""
    connection = transaction.connection
    entries = _campaign.entries_of(connection, scan.id)
    runs = sort_into_runs(entries, scan.expected(rules))
    corrected = corrected_times(runs.counting)

    old = _campaign.load_rows(connection, scan)
    rows = _rows(transaction, scan, runs, old, fresh)
    for point, entry in runs.current.items():
        rows[point]["taken_at"] = corrected.get(entry.uid, entry.taken_at)
    changed = _campaign.put_rows(transaction, scan, old, list(rows.values()), rules.light)

    scan.purpose = runs.purpose
    scan.high_voltage_v = typical_voltage(runs.current.values())
    if times := [corrected.get(entry.uid, entry.taken_at) for entry in runs.counting]:
        scan.started_at, scan.ended_at = min(times), max(times)

    of_scan: Warnings = {}
    warnings: dict[str, Warnings] = {}
    for code, message, concerned in _warnings_in(runs, corrected):
        of_scan[code] = message
        for entry in concerned:
            warnings.setdefault(entry.uid, {})[code] = message
    update_warnings(transaction, tube, scan, of_scan, clear=_CODES)
    check_numbers(transaction, tube, scan, rules)
    if any(entry.purpose == "voltage" for entry in entries):
        fit_series(transaction, scan, rules)
    report_failed_analyses(transaction, tube, scan, list(rows.values()))
    return Recount(
        changed,
        [rows[point] for point in runs.current],
        {entry.uid for entry in runs.counting},
        warnings,
    )
