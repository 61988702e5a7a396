"""Bringing verdicts up to date after a scan, a calibration or a reference tube has changed.

What waits is in the database, so any worker may do it, and a kill loses none of it.
"""

import logging
import threading
import time
from contextlib import AbstractContextManager

from sqlalchemy import Connection, bindparam, delete, func, select, update

from pecal_service import _campaign
from pecal_service._background import repeating
from pecal_service._campaign import UNNAMED_STATION, Campaign, Scan, Tube
from pecal_service._config import Config
from pecal_service._errors import UnavailableError
from pecal_service._stations import reference_rows
from pecal_service._stations.judging import judge, light_again
from pecal_service._stations.queueing import queue_reference, queue_station
from pecal_service._stations.review import read_old_scans, review, stored_outline
from pecal_service._storage import Prepared, Transaction
from pecal_service._storage.tables import led_calibrations, light_jobs, pmts, stations

# A request does so many steps itself, unless more than so many scans wait.
_STEPS_IN_A_REQUEST, _TOO_MANY_FOR_A_REQUEST = 45, 130
_POLL_SECONDS = 0.5
# The worker rests for this share of each step, so that stations hardly notice it.
_REST = 0.5

_BY_URGENCY = select(light_jobs).order_by(
    light_jobs.c.calibrates.desc(), light_jobs.c.scan_id.desc()
)
_NEXT_JOB = Prepared(_BY_URGENCY.limit(1))
_SOME_JOBS = Prepared(select(light_jobs.c.scan_id).limit(_TOO_MANY_FOR_A_REQUEST))
_DROP_JOB = Prepared(delete(light_jobs).where(light_jobs.c.scan_id == bindparam("scan")))
_NEXT_REVIEW = Prepared(select(stations.c.name).where(stations.c.review_from.is_not(None)).limit(1))

_log = logging.getLogger("pecal")


def settle(
    transaction: Transaction, config: Config, tube: Tube, scan: Scan, *, same_rank: bool = False
) -> None:
    """Save a changed scan with its verdict, and let the tube follow the scan that counts.

    `same_rank` says that the change cannot alter which scan counts, which spares a query.
    """
    if judge(transaction, config, tube, scan, same_rank=same_rank):
        transaction.afterwards.append(lambda database: work_a_little(Campaign(database, config)))


def _step(campaign: Campaign) -> bool:
    """One scan, or once none waits one block of a review. False if there was nothing to do."""
    database, config = campaign.database, campaign.config
    with database.connect() as connection:
        if not (_NEXT_JOB.first(connection) or _NEXT_REVIEW.first(connection)):
            return False
    job = None
    try:
        with database.write() as transaction:
            connection = transaction.connection
            if job := _NEXT_JOB.first(connection):
                _DROP_JOB.write(connection, {"scan": job.scan_id})
                tube, scan = _campaign.scan_by_id(connection, job.scan_id)
                if light_again(transaction, scan, tube.rules(config)) or job.calibrates:
                    judge(transaction, config, tube, scan, cause=job.cause)
            elif due := _NEXT_REVIEW.first(connection):
                review(transaction, config, due.name, blocks=1)
    except UnavailableError:
        raise
    except Exception:
        if job is None:
            raise
        # One scan that cannot be judged must not keep all others waiting.
        _log.exception("scan %d could not be judged again", job.scan_id)
        with database.write() as transaction:
            _DROP_JOB.write(transaction.connection, {"scan": job.scan_id})
    return True


def work_a_little(campaign: Campaign) -> None:
    """So that a small change is complete when its request is answered."""
    with campaign.database.connect() as connection:
        if len(_SOME_JOBS.all(connection)) == _TOO_MANY_FOR_A_REQUEST:
            return
    for _ in range(_STEPS_IN_A_REQUEST):
        if not _step(campaign):
            return


def work_off(campaign: Campaign, stop: threading.Event | None = None) -> None:
    """All that waits. With `stop` it is a server's worker, which rests between steps."""
    started = time.monotonic()
    while not (stop and stop.is_set()) and _step(campaign):
        campaign.database.give_way()
        if stop:
            stop.wait(_REST * (time.monotonic() - started))
        started = time.monotonic()


def station_names(connection: Connection) -> list[str]:
    """Those of the tubes' counting scans. One step of the index for each, however many tubes."""
    names, after = [], ""
    while name := connection.scalar(select(func.min(pmts.c.station)).where(pmts.c.station > after)):
        names.append(after := name)
    unnamed = select(pmts.c.id).where(pmts.c.station.is_(None), pmts.c.points > 0).limit(1)
    return [*names, UNNAMED_STATION] if connection.scalar(unnamed) else names


def take_over_older_work(campaign: Campaign) -> None:
    """Read the history that schema 0001 lacks, and queue what a server of 0002 left undone."""
    undone = ~led_calibrations.c.applied
    with campaign.database.connect() as connection:
        unread = [
            name for name in station_names(connection) if not stored_outline(connection, name)
        ]
        references = reference_rows.unapplied_references(connection)
        calibrations = connection.execute(select(led_calibrations).where(undone)).all()
    for station in unread:
        with campaign.database.write() as transaction:
            read_old_scans(transaction, campaign.config, station)
    if not (references or calibrations):
        return
    with campaign.database.write() as transaction:
        connection, cause = transaction.connection, "a change from before the upgrade"
        for tube_id in references:
            known = reference_rows.load_reference(connection, tube_id)
            reference_rows.save_reference(connection, tube_id, known)
            queue_reference(connection, tube_id, cause)
        for row in calibrations:
            queue_station(connection, row.station, [row.channel], row.valid_from, cause)
        connection.execute(update(led_calibrations).where(undone).values(applied=True))


def light_worker(campaign: Campaign) -> AbstractContextManager[None]:
    taken_over = threading.Event()

    def work(stop: threading.Event) -> None:
        if not taken_over.is_set():
            take_over_older_work(campaign)
            taken_over.set()
        work_off(campaign, stop)

    return repeating("judging again", work, _POLL_SECONDS)
