"""Changes after which stored results must be derived again."""

from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from pecal import Spectrum
from pecal_service import _campaign
from pecal_service._campaign import (
    AT_POINT,
    ENTRIES,
    Campaign,
    DarkRun,
    Entry,
    load_dark_run,
    load_entries,
    spectrum_digest,
)
from pecal_service._queries import locate
from pecal_service._recording.derivation import Analyst, plan_and_write
from pecal_service._storage import Prepared, Transaction, documents, tables
from pecal_service._storage.tables import dark_runs, measurements, pmts

_OF_SCAN = Prepared(ENTRIES.where(measurements.c.scan_id == bindparam("scan_id")))
_OF_POINT = Prepared(ENTRIES.where(AT_POINT))

_Histories = dict[int, list[Entry]]


class Changes(NamedTuple):
    results: int = 0
    points: int = 0


def _derive_again(analyst: Analyst, entries: list[Entry], dark: DarkRun | None) -> _Histories:
    """The entries that count, by point, each with its result as it would be derived now."""
    histories: _Histories = {entry.point: [] for entry in entries}
    for entry in entries:
        if not entry.set_aside:
            histories[entry.point].append(entry)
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
    return histories


def _save(transaction: Transaction, scan: _campaign.Scan, histories: _Histories) -> Changes:
    entries = [entry for history in histories.values() for entry in history]
    results = _campaign.save_results(transaction, scan, entries)
    old = _campaign.load_rows(transaction.connection, scan)
    new = [
        _campaign.row_of(scan, history[-1], history[-1].derived)
        if history and history[-1].derived
        else old[point] | {"withdrawn": True}
        for point, history in histories.items()
    ]
    return Changes(results, _campaign.put_rows(transaction, scan, old, new))


def put_dark_run(
    campaign: Campaign, serial: str, name: str, spectrum: Spectrum, *, key_id: int | None
) -> int:
    """Make this the scan's dark run; return how many points it changed."""
    dark = DarkRun(spectrum_digest(spectrum), spectrum)
    packed = documents.pack(spectrum.model_dump_json(exclude_unset=True))

    def plan(connection: Connection, analyst: Analyst) -> _Histories | None:
        _, scan = _campaign.find_scan(connection, serial, name)
        if scan is None:
            return {}
        if load_dark_run(connection, scan.dark_run_id) == dark:
            return None
        return _derive_again(analyst, load_entries(connection, _OF_SCAN, scan_id=scan.id), dark)

    def write(transaction: Transaction, histories: _Histories | None) -> int:
        if histories is None:
            return 0
        tube, scan = _campaign.find_or_create_scan(transaction, serial, name)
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
        changes = _save(transaction, scan, histories)
        _campaign.settle(transaction, campaign.config, tube, scan)
        return changes.points

    return plan_and_write(campaign, plan, write, key_id=key_id)


def set_measurement_aside(
    campaign: Campaign, uid: str, reason: str, *, aside: bool, key_id: int | None
) -> tuple[str, str, int]:
    """Set a measurement aside or restore it; return its serial, scan and point."""
    with campaign.database.connect() as connection:
        serial, name, point = locate(connection, uid)

    def plan(connection: Connection, analyst: Analyst) -> _Histories:
        _, scan = _campaign.require_scan(connection, serial, name)
        entries = load_entries(connection, _OF_POINT, scan_id=scan.id, point=point)
        for entry in entries:
            if entry.uid == uid:
                entry.set_aside = aside
        return _derive_again(analyst, entries, load_dark_run(connection, scan.dark_run_id))

    def write(transaction: Transaction, histories: _Histories) -> None:
        connection = transaction.connection
        tube, scan = _campaign.require_scan(connection, serial, name)
        connection.execute(
            update(measurements)
            .where(measurements.c.uid == uid)
            .values(set_aside_reason=reason if aside else None)
        )
        kind = "set_aside" if aside else "restored"
        _campaign.log_event(transaction, tube, kind, reason, scan=name, measurement=uid)
        _save(transaction, scan, histories)
        _campaign.settle(transaction, campaign.config, tube, scan)

    plan_and_write(campaign, plan, write, key_id=key_id)
    return serial, name, point


def all_scans(campaign: Campaign, serial: str | None = None) -> list[tuple[str, str]]:
    """Serial and name of every scan, or of one tube's."""
    query = select(pmts.c.serial, tables.scans.c.name).join_from(pmts, tables.scans)
    with campaign.database.connect() as connection:
        if serial is not None:
            query = query.where(pmts.c.id == _campaign.require_tube(connection, serial).id)
        return [(row.serial, row.name) for row in connection.execute(query)]


def recompute(campaign: Campaign, serial: str, name: str, *, verdict_only: bool) -> Changes:
    """Derive a scan's results and verdict again. The earlier ones stay."""

    def plan(connection: Connection, analyst: Analyst) -> _Histories:
        if verdict_only:
            return {}
        _, scan = _campaign.require_scan(connection, serial, name)
        entries = load_entries(connection, _OF_SCAN, scan_id=scan.id)
        return _derive_again(analyst, entries, load_dark_run(connection, scan.dark_run_id))

    def write(transaction: Transaction, histories: _Histories) -> Changes:
        tube, scan = _campaign.require_scan(transaction.connection, serial, name)
        changes = _save(transaction, scan, histories) if histories else Changes()
        _campaign.settle(transaction, campaign.config, tube, scan)
        return changes

    campaign.database.give_way()
    return plan_and_write(campaign, plan, write, key_id=None)
