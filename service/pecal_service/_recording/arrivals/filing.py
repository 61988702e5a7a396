"""Writing a scan's new measurements, and what their senders must be told."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlalchemy import bindparam, insert, update

from pecal._models import ChargeSpectrum
from pecal_service import _campaign, _stations
from pecal_service._campaign import Entry, Scan, Tube
from pecal_service._config import Config, Rules
from pecal_service._recording import scan_warnings
from pecal_service._recording.analysis import failed_points, report_failed_analyses
from pecal_service._recording.recounting import OPEN_CODES, recount_scan
from pecal_service._recording.runs import (
    LONGEST_PAUSE,
    has_believable_time,
    typical_voltage,
    voltages_differ,
)
from pecal_service._storage import Prepared, Transaction, Values
from pecal_service._storage.tables import measurements

_INSERT = Prepared(insert(measurements))
_UPDATE = Prepared(update(measurements).where(measurements.c.id == bindparam("row_id")))


@dataclass
class ScanArrivals:
    """New measurements of one scan, with their results and their bodies as sent."""

    tube: Tube | None
    scan: Scan | None
    old_rows: dict[int, Values] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)
    bodies: list[bytes] = field(default_factory=list)


def _insert(transaction: Transaction, scan: Scan, arrivals: ScanArrivals) -> None:
    rows = []
    for entry, body in zip(arrivals.entries, arrivals.bodies, strict=True):
        entry.id = transaction.next_id()
        rows.append(
            entry.conditions
            | {
                "id": entry.id,
                "uid": entry.uid,
                "scan_id": scan.id,
                "point": entry.point,
                "pool": entry.pool,
                "received_at": entry.received_at,
                "key_id": transaction.key_id,
                "body": body,
                "warnings": _campaign.write_warnings(entry.warnings),
            }
        )
    _INSERT.write(transaction.connection, *rows)
    _campaign.save_results(transaction, scan, arrivals.entries)


def _are_routine(scan: Scan, entries: Sequence[Entry]) -> bool:
    """Whether they simply continue the scan, so that its other points need no recount."""
    times = [entry.taken_at for entry in entries]
    if scan.received_at:
        times += [scan.started_at, scan.ended_at]
    return (
        all(entry.purpose == scan.purpose and has_believable_time(entry) for entry in entries)
        and scan.purpose != "voltage"
        and max(times) - min(times) <= LONGEST_PAUSE
        and not voltages_differ([scan.high_voltage_v, *(entry.high_voltage_v for entry in entries)])
        and _campaign.read_warnings(scan.slips).keys().isdisjoint(OPEN_CODES)
    )


def _warn_of_slow_clock(
    transaction: Transaction, tube: Tube, scan: Scan, entries: Sequence[Entry], rows: list[Values]
) -> None:
    by_uid = {entry.uid: entry for entry in entries}
    for row in rows:
        if row["measurement"] in by_uid and (message := _campaign.clock_warning([row])):
            by_uid[row["measurement"]].warnings["clock_behind"] = message
            scan_warnings.update_warnings(transaction, tube, scan, {"clock_behind": message})


def _warn_of_rescan(
    transaction: Transaction, tube: Tube, scan: Scan, entries: Sequence[Entry]
) -> None:
    if superseding := [entry for entry in entries if entry.pool == entry.uid]:
        found = scan_warnings.rescan_warnings(transaction, scan)
        scan_warnings.update_warnings(transaction, tube, scan, found)
        for entry in superseding:
            entry.warnings |= found


def _continue(
    transaction: Transaction, tube: Tube, scan: Scan, rules: Rules, arrivals: ScanArrivals
) -> None:
    times = [entry.taken_at for entry in arrivals.entries]
    if scan.points:
        times += [scan.started_at, scan.ended_at]
    scan.started_at, scan.ended_at = min(times), max(times)
    current = {entry.point: entry for entry in arrivals.entries}.values()
    if scan.high_voltage_v is None:
        scan.high_voltage_v = typical_voltage(current)
    rows = [_campaign.row_of(scan, entry, entry.derived) for entry in current if entry.derived]
    _campaign.put_rows(transaction, scan, arrivals.old_rows, rows, rules.light)
    if failed_points(rows):
        report_failed_analyses(transaction, tube, scan, rows)
    _warn_of_slow_clock(transaction, tube, scan, arrivals.entries, rows)


def _take_over(scan: Scan, counted: Sequence[Entry]) -> None:
    """What measurements say of their whole scan."""
    for entry in counted:
        if station := entry.request.station:
            scan.several_stations |= scan.station not in (None, station)
            scan.station = station
        scan.expected_points = entry.request.expected_points or scan.expected_points


def _log_check(transaction: Transaction, tube: Tube, scan: Scan, entry: Entry) -> None:
    mu, voltage = entry.result.mu, entry.high_voltage_v
    at = "" if voltage is None else f" at {voltage:g} V"
    text = f"Point {entry.point}{at}: {'no mu' if mu is None else f'mu {mu:.4g}'}."
    _campaign.log_event(transaction, tube, "check", text, scan=scan.name, measurement=entry.uid)


def _recount(
    transaction: Transaction, tube: Tube, scan: Scan, rules: Rules, entries: Sequence[Entry]
) -> tuple[list[Entry], bool]:
    """Returns the entries that count, and whether any point has changed."""
    if scan.purpose != "test" and any(entry.purpose == "test" for entry in entries):
        scan.expected_points = None
    recount = recount_scan(transaction, tube, scan, rules, entries)
    _warn_of_slow_clock(transaction, tube, scan, entries, recount.rows)
    for entry in entries:
        entry.warnings |= recount.warnings.get(entry.uid, {})
        if entry.purpose == "check" != scan.purpose:
            _log_check(transaction, tube, scan, entry)
    return [entry for entry in entries if entry.uid in recount.counting], recount.changed_points > 0


def _warn(
    transaction: Transaction, config: Config, tube: Tube, scan: Scan, entries: Sequence[Entry]
) -> None:
    """Tell each sender, and through the scan's warnings the operators."""
    rules = tube.rules(config)
    of_scan, of_model = (
        scan_warnings.arrival_warnings(scan),
        scan_warnings.model_warnings(config, tube),
    )
    found: _campaign.Warnings = {}
    for entry in entries:
        of_names = scan_warnings.serial_warnings(entry.request.pmt, tube) | of_scan
        found |= of_names
        entry.warnings |= of_names | of_model
        if entry.purpose == "test":
            entry.warnings |= scan_warnings.number_warnings([entry.point], scan.expected(rules))
    goes_on = [scan_warnings.ABORTED] if entries[-1].purpose == scan.purpose else []
    scan_warnings.update_warnings(transaction, tube, scan, found, clear=goes_on)
    known = (_campaign.read_warnings(scan.slips), *(entry.warnings for entry in entries))
    if any("point_outside" in each for each in known):
        scan_warnings.check_numbers(transaction, tube, scan, rules)
    warned = (
        {"row_id": entry.id, "warnings": _campaign.write_warnings(entry.warnings)}
        for entry in entries
        if entry.warnings
    )
    _UPDATE.write(transaction.connection, *warned)


def file_arrivals(
    transaction: Transaction, config: Config, arrivals: ScanArrivals
) -> tuple[Tube, bool]:
    """Returns the tube, and whether they have completed a scan whose verdict is still to come."""
    tube, scan, entries = arrivals.tube, arrivals.scan, arrivals.entries
    first = entries[0].request
    if tube is None:
        # An earlier scan of the same batch may have made it.
        tube, scan = _campaign.find_or_create_scan(transaction, first.pmt, first.scan)
    scan = scan or _campaign.create_scan(transaction, tube, first.scan)
    rules = tube.rules(config)
    was_complete, rank = scan.is_complete(rules), (scan.started_at, scan.points > 0, scan.slips)
    _insert(transaction, scan, arrivals)
    if routine := _are_routine(scan, entries):
        _continue(transaction, tube, scan, rules, arrivals)
        counted, changed = entries, True
    else:
        counted, changed = _recount(transaction, tube, scan, rules, entries)
    _take_over(scan, counted)
    if was_complete and routine:
        _warn_of_rescan(transaction, tube, scan, entries)
    _warn(transaction, config, tube, scan, entries)
    scan.received_at, scan.moved_to = entries[-1].received_at, None
    if changed and scan.purpose != "voltage":
        spectra = any(isinstance(entry.request.signal, ChargeSpectrum) for entry in counted)
        _campaign.outdate_joint(transaction, scan, spectra=spectra)
        same_rank = routine and rank == (scan.started_at, True, scan.slips)
        _stations.settle(transaction, config, tube, scan, same_rank=same_rank)
    else:
        _campaign.keep_verdict(transaction, config, tube, scan)
    return tube, scan.joint_pending(rules) and not was_complete
