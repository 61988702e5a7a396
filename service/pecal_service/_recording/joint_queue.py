"""Running the joint analyses that are due, outside the write lock and in any worker.

A job is a row, written with the change that calls for it, so no crash can lose one. A worker
holds it by a short lease. The result is saved only if the scan has not changed meanwhile.
"""

import threading
import time
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from sqlalchemy import Connection, bindparam, select, update

from pecal._models import serial_key
from pecal_service import _campaign, _stations
from pecal_service._background import repeating
from pecal_service._campaign import Campaign
from pecal_service._errors import UnavailableError
from pecal_service._recording.joint_analysis import JointOutcome, analyse_jointly, record_joint
from pecal_service._storage import Prepared
from pecal_service._storage.tables import joint_jobs, pmts, scans

# After a kill, the lease and a new analysis must fit into the ten seconds that are promised.
_LEASE = timedelta(seconds=4)
_RENEWAL_SECONDS = 1.5
_POLL_SECONDS = 1.0
# An analysis that keeps killing its worker, or never ends, is given up.
_MOST_ATTEMPTS = 5
_LONGEST_SECONDS = 300

_job = joint_jobs.c
# A lease far ahead was taken before the clock was set back.
_DUE = Prepared(
    select(joint_jobs)
    .where((_job.due_at <= bindparam("now")) | (_job.due_at > bindparam("horizon")))
    .order_by(_job.revision)
    .limit(1)
)
_SAME_JOB = (_job.scan_id == bindparam("scan")) & (_job.revision == bindparam("seen"))
_STANDS = Prepared(select(_job.scan_id).where(_SAME_JOB))
_UPDATE = Prepared(update(joint_jobs).where(_SAME_JOB))
_TAKE_BACK_ATTEMPT = Prepared(
    update(joint_jobs).where(_SAME_JOB).values(attempts=_job.attempts - 1)
)
_OF_TUBE = Prepared(
    select(_job.scan_id)
    .select_from(joint_jobs.join(scans).join(pmts))
    .where(pmts.c.serial_key == bindparam("key"))
    .limit(1)
)


def _next_due(connection: Connection) -> Any:
    now = datetime.now(UTC)
    return _DUE.first(connection, now=now, horizon=now + 10 * _LEASE)


def _same(job: Any) -> dict[str, int]:
    return {"scan": job.scan_id, "seen": job.revision}


def _renew_lease(connection: Connection, job: Any, **more: int) -> None:
    _UPDATE.write(connection, {"due_at": datetime.now(UTC) + _LEASE, **more, **_same(job)})


def _claim(campaign: Campaign) -> Any:
    with campaign.database.connect() as connection:
        if _next_due(connection) is None:
            return None
    with campaign.database.write() as transaction:
        if job := _next_due(transaction.connection):
            _renew_lease(transaction.connection, job, attempts=job.attempts + 1)
        return job


def _analyse(campaign: Campaign, scan_id: int) -> JointOutcome:
    with campaign.database.connect() as connection:
        tube, scan = _campaign.scan_by_id(connection, scan_id)
        rows = _campaign.load_rows(connection, scan).values()
        counting = {row["measurement"] for row in rows if not row["withdrawn"]}
        entries = _campaign.entries_of(connection, scan.id)
        current = [entry for entry in entries if entry.uid in counting]
        dark = _campaign.load_dark_run(connection, scan.dark_run_id)
        return analyse_jointly(entries, current, dark, scan, tube.rules(campaign.config))


def _analyse_under_lease(
    campaign: Campaign, job: Any, stop: threading.Event
) -> JointOutcome | None:
    """None if the service is stopping."""
    outcome: Future[JointOutcome] = Future()

    def work() -> None:
        try:
            outcome.set_result(_analyse(campaign, job.scan_id))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="joint analysis", daemon=True).start()
    deadline = time.monotonic() + _LONGEST_SECONDS
    while not wait([outcome], _RENEWAL_SECONDS).done:
        if stop.is_set():
            return None
        if time.monotonic() > deadline:
            return f"it took more than {_LONGEST_SECONDS} s"
        with campaign.database.write() as transaction:
            _renew_lease(transaction.connection, job)
    return outcome.result()


def _finish(campaign: Campaign, job: Any, outcome: JointOutcome) -> None:
    with campaign.database.write() as transaction:
        connection = transaction.connection
        if not _STANDS.first(connection, **_same(job)):
            return
        tube, scan = _campaign.scan_by_id(connection, job.scan_id)
        if scan.joint_pending(tube.rules(campaign.config)):
            record_joint(transaction, tube, scan, outcome)
        else:
            _campaign.drop_joint_job(connection, scan)
        _stations.settle(transaction, campaign.config, tube, scan)


def _attempt(campaign: Campaign, job: Any, stop: threading.Event) -> bool:
    """False if the service is stopping; the job then waits for the next start."""
    outcome: JointOutcome | None = f"it was cut short {_MOST_ATTEMPTS} times"
    if job.attempts < _MOST_ATTEMPTS:
        outcome = _analyse_under_lease(campaign, job, stop)
    if outcome is not None:
        _finish(campaign, job, outcome)
    return outcome is not None


def _work_off(campaign: Campaign, blameless: list[Any], stop: threading.Event) -> None:
    """An outage or an orderly stop is no attempt.

    Such a job stays in `blameless` until the database lets its attempt be taken back.
    """
    while True:
        if blameless:
            with campaign.database.write() as transaction:
                _TAKE_BACK_ATTEMPT.write(transaction.connection, _same(blameless[0]))
            blameless.clear()
        if stop.is_set() or not (job := _claim(campaign)):
            return
        try:
            if not _attempt(campaign, job, stop):
                blameless.append(job)
        except UnavailableError:
            blameless.append(job)
            raise


def joint_worker(campaign: Campaign) -> AbstractContextManager[None]:
    """Runs the jobs in a thread for as long as the context lasts."""
    work = partial(_work_off, campaign, [])
    return repeating("the queue of joint analyses", work, _POLL_SECONDS, campaign.joint_wanted)


def is_awaiting_joint(campaign: Campaign, serial: str) -> bool:
    """Also wakes this process's worker, since someone wants the answer."""
    with campaign.database.connect() as connection:
        pending = _OF_TUBE.first(connection, key=serial_key(serial)) is not None
    if pending:
        campaign.joint_wanted.set()
    return pending
