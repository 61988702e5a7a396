"""A changed scan's verdict, with what the scan tells of its station and the station of it."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection

from pecal_service import _campaign, _incidents
from pecal_service._assessment import Assessment, PointFigures, assess, name_leds
from pecal_service._campaign import UNNAMED_STATION, Scan, Tube
from pecal_service._config import Config, Rules
from pecal_service._light import Bounds
from pecal_service._stations import level_rows
from pecal_service._stations.holds import held_back
from pecal_service._stations.queueing import queue_station
from pecal_service._stations.reference_light import FoundLight, found_light
from pecal_service._stations.reference_rows import load_reference, save_found_light
from pecal_service._stations.review import ask_for_review, read_old_scans, review
from pecal_service._stations.scan_levels import ScanLevels, levels_of, lit_points, main_station
from pecal_service._storage import Transaction

# A station's newest scan lies in one block, and beside one other.
_BLOCKS_AT_ONCE = 2


def light_again(transaction: Transaction, scan: Scan, rules: Rules) -> bool:
    """Give the scan's points the light that is now known; return whether any changed."""
    rows = _campaign.load_rows(transaction.connection, scan)
    copies = [dict(row) for row in rows.values()]
    return bool(_campaign.put_rows(transaction, scan, rows, copies, rules.light))


class FinishedPoints:
    """A complete scan, as far as its main station measured it."""

    def __init__(self, connection: Connection, scan: Scan, rules: Rules) -> None:
        points: Sequence[PointFigures] = _campaign.figures_of(connection, scan)
        named = main_station(points)
        self.station = named or UNNAMED_STATION
        self._light = _campaign.station_light(connection, named, rules.light)
        self._at: datetime = scan.started_at + (scan.ended_at - scan.started_at) / 2
        by_led = {point.channel: point for point in points if point.station == named}
        bounds = [self._bounds(point) for point in by_led.values()]
        has_jumped = any(each.jumped for pair in bounds for each in pair)
        self.assessment = assess(points, rules, scan.expected(rules), light_is_bounded=has_jumped)
        summary = self.assessment.summary
        self.lit = [
            each
            for each in lit_points(points, summary, rules.geometry)
            if each.figures.station == named and each.channel not in summary.dead_leds
        ]
        self.counts = scan.set_aside_reason is None and not summary.missing_points

    def _bounds(self, point: PointFigures) -> tuple[Bounds, Bounds]:
        stated = point.stated_photons, point.stated_sigma or 0.0
        return self._light.light(point.channel, point.setting, *stated, self._at)[1:]

    def levels(self, *, reference: bool) -> ScanLevels:
        last = {each.channel: each.figures for each in self.lit}
        bounds = {channel: self._bounds(point) for channel, point in last.items()}
        return levels_of(self.lit, self.assessment, bounds, reference=reference)


def _as_reference(assessment: Assessment, found: Sequence[FoundLight]) -> Assessment:
    if channels := sorted({light.channel for light in found}):
        outcome = name_leds(channels) if channels[0] >= 0 else "the stated photons"
    else:
        outcome = "nothing: that takes good points with led.channel, in rings whose PDE is known"
    reasons = [
        *assessment.verdict.reasons,
        f"This is a reference tube. The scan calibrates {outcome}.",
    ]
    verdict = assessment.verdict.model_copy(update={"reasons": reasons})
    return assessment.model_copy(update={"verdict": verdict})


def judge(
    transaction: Transaction,
    config: Config,
    tube: Tube,
    scan: Scan,
    *,
    same_rank: bool = False,
    cause: str | None = None,
) -> bool:
    """Record the scan's verdict; return whether it has left work for the background.

    With a `cause` it is one of many that are judged again, and the station is reviewed after all.
    """
    connection, rules = transaction.connection, tube.rules(config)
    # While a joint analysis is due the scan's earlier evidence stands, so that nothing flickers.
    never_finished = scan.assessment is None and scan.joint_state is None
    is_running = never_finished and not scan.is_complete(rules)
    if scan.joint_pending(rules) or is_running or scan.purpose == "voltage":
        _campaign.record_verdict(transaction, config, tube, scan, None, same_rank=same_rank)
        return False

    finished = FinishedPoints(connection, scan, rules) if scan.is_complete(rules) else None
    reference = load_reference(connection, tube.id) if finished and finished.counts else None
    station = finished.station if finished else UNNAMED_STATION
    if finished:
        read_old_scans(transaction, config, station)
    found = found_light(finished.lit, reference) if finished and reference else []
    recalibrated = save_found_light(transaction, scan, station, found)
    for name, (channels, at) in recalibrated.items():
        queue_station(
            connection, name, channels, at, f"the reference scan {scan.name!r} of {tube.serial}"
        )
    if recalibrated and light_again(transaction, scan, rules) and finished:
        finished = FinishedPoints(connection, scan, rules)

    assessment = finished.assessment if finished else None
    if finished and (reference or (finished.counts and scan.purpose == "test")):
        levels = finished.levels(reference=reference is not None)
        touched = level_rows.save_levels(connection, scan, station, levels)
        assessment = _as_reference(finished.assessment, found) if reference else assessment
        if cause is None and level_rows.count_scans(connection, station, scan.ended_at) <= 1:
            lit = [led.channel for led in levels.leds if led.trusted]
            named = None if station == UNNAMED_STATION else station
            _incidents.close_after_scan(transaction, named, tube.serial, lit)
    else:
        touched = level_rows.drop_levels(connection, scan)
    for name, since in sorted(touched.items()):
        ask_for_review(connection, name, since)
        if cause is None and not recalibrated:
            review(transaction, config, name, blocks=_BLOCKS_AT_ONCE, in_hand=scan.id)
    if assessment:
        assessment = held_back(assessment, level_rows.load_hold(connection, scan.id))
    _campaign.record_verdict(
        transaction, config, tube, scan, assessment, same_rank=same_rank, cause=cause
    )
    return bool(recalibrated or touched)
