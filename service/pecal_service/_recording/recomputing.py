"""Deriving stored scans again, on several cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

from sqlalchemy import Connection, select

from pecal_service import _campaign, _stations
from pecal_service._campaign import Campaign, Entry
from pecal_service._config import Config
from pecal_service._recording.derivation import Analyst, plan_and_write
from pecal_service._recording.joint_analysis import JointOutcome, analyse_jointly, record_joint
from pecal_service._recording.recounting import recount_scan
from pecal_service._recording.revision import derive_again
from pecal_service._recording.runs import sort_into_runs
from pecal_service._recording.voltage_series import fit_series
from pecal_service._storage import Database, Transaction
from pecal_service._storage.tables import pmts, scans, tube_details

# A process takes as long to start as this many spectra take to analyse.
_SPECTRA_PER_PROCESS = 150


class StoredScan(NamedTuple):
    id: int
    spectra: int


class Changes(NamedTuple):
    results: int = 0
    joint: int = 0


class _Plan(NamedTuple):
    derived: list[Entry]
    joint: JointOutcome | None


def all_scans(campaign: Campaign, serial: str | None = None) -> list[StoredScan]:
    """Every scan, or one tube's, in the order in which they were measured."""
    query = (
        select(scans.c.id, scans.c.points, scans.c.joint_state)
        .where(scans.c.moved_to.is_(None))
        .order_by(scans.c.ended_at, scans.c.id)
    )
    with campaign.database.connect() as connection:
        if serial is not None:
            query = query.where(scans.c.pmt_id == _campaign.require_tube(connection, serial).id)
        rows = connection.execute(query)
        return [StoredScan(row.id, row.points if row.joint_state else 0) for row in rows]


def _plan(config: Config, scan_id: int, connection: Connection, analyst: Analyst) -> _Plan:
    tube, scan = _campaign.scan_by_id(connection, scan_id)
    rules, dark = tube.rules(config), _campaign.load_dark_run(connection, scan.dark_run_id)
    derived = derive_again(analyst, _campaign.entries_of(connection, scan.id), dark)
    current = sort_into_runs(derived, scan.expected(rules)).current.values()
    if scan.joint_state is None or len(current) < scan.expected(rules):
        return _Plan(derived, None)
    inputs = (scan.dark_run_id, *(entry.uid for entry in derived))
    joint = analyst.remember(inputs, lambda: analyse_jointly(derived, current, dark, scan, rules))
    return _Plan(derived, joint)


def _write(config: Config, scan_id: int, transaction: Transaction, plan: _Plan) -> Changes:
    tube, scan = _campaign.scan_by_id(transaction.connection, scan_id)
    results, joint = _campaign.save_results(transaction, scan, plan.derived), 0
    recount_scan(transaction, tube, scan, tube.rules(config), plan.derived)
    if plan.joint is None:
        _campaign.outdate_joint(transaction, scan)
    else:
        joint = record_joint(transaction, tube, scan, plan.joint)
    _stations.settle(transaction, config, tube, scan)
    return Changes(results, joint)


def recompute(campaign: Campaign, scan_id: int, *, verdict_only: bool = False) -> Changes:
    """Derive a scan's results and verdict again, in one write. The earlier ones stay."""
    config = campaign.config
    campaign.database.give_way()
    if not verdict_only:
        plan, write = partial(_plan, config, scan_id), partial(_write, config, scan_id)
        return plan_and_write(campaign, plan, write, key_id=None)
    with campaign.database.write() as transaction:
        tube, scan = _campaign.scan_by_id(transaction.connection, scan_id)
        fit_series(transaction, scan, tube.rules(config))
        _stations.light_again(transaction, scan, tube.rules(config))
        _stations.settle(transaction, config, tube, scan)
    return Changes()


def finish_recomputing(campaign: Campaign, serial: str | None = None) -> None:
    """Judge the tubes without a scan, and do what the scans have left to do."""
    has_news = tube_details.c.figures.is_not(None) | (pmts.c.status != "untested")
    scanless = select(pmts.c.serial).outerjoin_from(pmts, tube_details)
    scanless = scanless.where(pmts.c.scan.is_(None), has_news)
    with campaign.database.connect() as connection:
        serials = [serial] if serial else connection.scalars(scanless).all()
    for each in serials:
        with campaign.database.write() as transaction:
            tube = _campaign.require_tube(transaction.connection, each)
            _campaign.update_tube(transaction, campaign.config, tube)
    _stations.work_off(campaign)


def _end_with_parent() -> None:
    """A worker outlives neither Ctrl-C, which its parent handles, nor the parent's kill."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@cache
def _campaign_of_worker(url: str, config: str) -> Campaign:
    return Campaign(Database(url, create=False), Config.model_validate_json(config))


def _recompute_in_worker(url: str, config: str, scan_id: int) -> Changes:
    return recompute(_campaign_of_worker(url, config), scan_id)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def recompute_all(
    campaign: Campaign, stored: Sequence[StoredScan], *, verdict_only: bool, workers: int | None
) -> Iterator[Changes]:
    """The changes of each scan as it is done. By default only spectra get further processes."""
    worthwhile = sum(scan.spectra for scan in stored) // _SPECTRA_PER_PROCESS
    processes = min(workers or min(_cores(), worthwhile), len(stored))
    if verdict_only or processes <= 1:
        yield from (recompute(campaign, scan.id, verdict_only=verdict_only) for scan in stored)
        return
    url = campaign.database.url.render_as_string(hide_password=False)
    config = campaign.config.model_dump_json(exclude_unset=True)
    work = partial(_recompute_in_worker, str(campaign.database.file or url), config)
    # Each process has a core of its own, which leaves none for BLAS's threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _end_with_parent)
    try:
        yield from pool.map(work, [scan.id for scan in stored])
    finally:
        pool.shutdown(cancel_futures=True)
