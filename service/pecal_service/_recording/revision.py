"""Changes after which stored results must be derived again."""

from collections import defaultdict
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import Connection, insert, update

from pecal import Flag, Spectrum
from pecal_service import _campaign, _stations
from pecal_service._campaign import (
    AT_POINT,
    ENTRIES,
    Campaign,
    DarkRun,
    Entry,
    Scan,
    Tube,
    load_dark_run,
    load_entries,
    spectrum_digest,
)
from pecal_service._config import Config
from pecal_service._queries import locate
from pecal_service._recording.derivation import Analyst, plan_and_write
from pecal_service._recording.recounting import recount_scan
from pecal_service._recording.scan_warnings import (
    arrival_warnings,
    serial_warnings,
    update_warnings,
)
from pecal_service._storage import Prepared, Transaction, documents
from pecal_service._storage.tables import dark_runs, measurements

_OF_POINT = Prepared(ENTRIES.where(AT_POINT))
_DARK_REPLACED = (
    "The scan was finished, and this replaces its dark run. If a new run begins, give it a new "
    "scan name, and send the old dark run again."
)


class DarkOutcome(NamedTuple):
    changed_points: int
    warnings: list[Flag]


def derive_again(analyst: Analyst, entries: list[Entry], dark: DarkRun | None) -> list[Entry]:
    """The entries that are not set aside, each with its result as it would be derived now."""
    kept = [entry for entry in entries if not entry.set_aside]
    histories = defaultdict(list)
    for entry in kept:
        histories[entry.point, entry.purpose].append(entry)
    for history in histories.values():
        # Copies load the spectra and are then dropped, so that only one pool's stay in memory.
        earlier: list[Entry] = []
        for _, pool in groupby(history, attrgetter("pool")):
            start = len(earlier)
            for entry in pool:
                working = replace(entry)
                entry.derived = working.derived = analyst.derive(working, earlier, dark)
                earlier.append(working)
            earlier[start:] = history[start : len(earlier)]
    return kept


def _revise(
    transaction: Transaction, config: Config, tube: Tube, scan: Scan, derived: list[Entry]
) -> int:
    """Save new results and all that follows from them; return how many points changed."""
    _campaign.save_results(transaction, scan, derived)
    changed = recount_scan(transaction, tube, scan, tube.rules(config), derived).changed_points
    if changed:
        _campaign.outdate_joint(transaction, scan)
    _stations.settle(transaction, config, tube, scan)
    return changed


def put_dark_run(
    campaign: Campaign, serial: str, name: str, spectrum: Spectrum, *, key_id: int | None
) -> DarkOutcome:
    """Make this the scan's dark run."""
    dark = DarkRun(spectrum_digest(spectrum), spectrum)
    packed = documents.pack(spectrum.model_dump_json(exclude_unset=True))

    def plan(connection: Connection, analyst: Analyst) -> list[Entry] | None:
        _, scan = _campaign.find_scan(connection, serial, name)
        if scan is None:
            return []
        if load_dark_run(connection, scan.dark_run_id) == dark:
            return None
        return derive_again(analyst, _campaign.entries_of(connection, scan.id), dark)

    def write(transaction: Transaction, derived: list[Entry] | None) -> DarkOutcome:
        tube, scan = _campaign.find_or_create_scan(transaction, serial, name)
        found = serial_warnings(serial, tube) | arrival_warnings(scan)
        if derived is None:
            return DarkOutcome(0, _campaign.as_flags(found))
        update_warnings(transaction, tube, scan, found)
        recorded = _campaign.recorded_assessment(scan)
        if scan.dark_run_id and recorded and recorded.verdict.status in ("passed", "failed"):
            found["dark_run_replaced"] = _DARK_REPLACED
            _campaign.log_event(transaction, tube, "slip", _DARK_REPLACED, scan=name)
        scan.moved_to = None
        scan.dark_run_id = transaction.next_id()
        transaction.connection.execute(
            insert(dark_runs).values(
                id=scan.dark_run_id,
                scan_id=scan.id,
                received_at=transaction.now,
                key_id=key_id,
                spectrum=packed,
            )
        )
        changed = _revise(transaction, campaign.config, tube, scan, derived)
        return DarkOutcome(changed, _campaign.as_flags(found))

    return plan_and_write(campaign, plan, write, key_id=key_id)


def set_measurement_aside(
    campaign: Campaign, uid: str, reason: str, *, aside: bool, key_id: int | None
) -> tuple[str, str, int]:
    """Set a measurement aside or restore it; return its serial, scan and point."""

    def plan(connection: Connection, analyst: Analyst) -> list[Entry]:
        serial, name, point = locate(connection, uid)
        _, scan = _campaign.require_scan(connection, serial, name)
        entries = load_entries(connection, _OF_POINT, scan_id=scan.id, point=point)
        for entry in entries:
            if entry.uid == uid:
                entry.set_aside = aside
        return derive_again(analyst, entries, load_dark_run(connection, scan.dark_run_id))

    def write(transaction: Transaction, derived: list[Entry]) -> tuple[str, str, int]:
        connection = transaction.connection
        serial, name, point = locate(connection, uid)
        tube, scan = _campaign.require_scan(connection, serial, name)
        connection.execute(
            update(measurements)
            .where(measurements.c.uid == uid)
            .values(set_aside_reason=reason if aside else None)
        )
        kind = "set_aside" if aside else "restored"
        _campaign.log_event(transaction, tube, kind, reason, scan=name, measurement=uid)
        _revise(transaction, campaign.config, tube, scan, derived)
        return serial, name, point

    return plan_and_write(campaign, plan, write, key_id=key_id)
