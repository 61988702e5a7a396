"""A changed scan's verdict, with what the scan tells of its station and the station of it."""

from collections.abc import Sequence

from sqlalchemy import Connection

from pecal_service import _campaign
from pecal_service._assessment import Assessment, PointFigures, assess, name_leds
from pecal_service._campaign import UNNAMED_STATION, Scan, Tube
from pecal_service._config import Config, Rules
from pecal_service._stations import reading_rows
from pecal_service._stations.holds import held_back
from pecal_service._stations.readings import ScanLevels, findings_of, lit_points, main_station
from pecal_service._stations.reference_light import Reference, found_drifts, found_light
from pecal_service._stations.reference_rows import load_reference, save_found_light
from pecal_service._stations.review import read_old_scans, review
from pecal_service._storage import Transaction


def light_again(transaction: Transaction, scan: Scan) -> bool:
    """Give the scan's points the calibrations that now hold; return whether any changed."""
    rows = _campaign.load_rows(transaction.connection, scan)
    return bool(_campaign.put_rows(transaction, scan, rows, [dict(row) for row in rows.values()]))


class _Finished:
    """A complete scan, as far as its main station measured it."""

    def __init__(self, connection: Connection, scan: Scan, rules: Rules) -> None:
        points: Sequence[PointFigures] = _campaign.figures_of(connection, scan)
        self.assessment = assess(points, rules, scan.expected(rules))
        named = main_station(points)
        self.station = named or UNNAMED_STATION
        self.lit = [
            each
            for each in lit_points(points, self.assessment, rules.geometry)
            if each.figures.station == named
            and each.channel not in self.assessment.summary.dead_leds
        ]
        self.counts = scan.set_aside_reason is None and not self.assessment.summary.missing_points


def _as_reference(
    connection: Connection, scan: Scan, finished: _Finished, reference: Reference
) -> tuple[Assessment, ScanLevels]:
    curves = {
        channel: history.before_scan(scan.id, scan.started_at)
        for channel, history in _campaign.led_histories(connection, finished.station).items()
    }
    drifts = found_drifts(finished.lit, reference, scan.pmt_id, curves)
    channels = sorted({light.channel for light in found_light(finished.lit, reference)})
    if not channels:
        outcome = (
            "calibrates nothing: that takes good points with led.channel, in rings whose PDE is "
            "known"
        )
    else:
        outcome = f"calibrates {name_leds(channels) if channels[0] >= 0 else 'the stated photons'}"
    assessment = finished.assessment
    reasons = [*assessment.verdict.reasons, f"This is a reference tube. The scan {outcome}."]
    verdict = assessment.verdict.model_copy(update={"reasons": reasons})
    assessment = assessment.model_copy(update={"verdict": verdict})
    return assessment, findings_of(finished.lit, assessment, drifts)


def judge(
    transaction: Transaction,
    config: Config,
    tube: Tube,
    scan: Scan,
    *,
    same_rank: bool = False,
    reviewing: bool = True,
) -> bool:
    """Record the scan's verdict; return whether calibrations changed, which must then be applied.

    Without `reviewing`, the caller reviews the station once all its scans are in step.
    """
    connection, rules = transaction.connection, tube.rules(config)
    # While a joint analysis is due the scan's earlier evidence stands, so that nothing flickers.
    never_finished = scan.assessment is None and scan.joint_state is None
    if scan.joint_pending(rules) or (never_finished and not scan.is_complete(rules)):
        _campaign.record_verdict(transaction, config, tube, scan, None, same_rank=same_rank)
        return False

    finished = _Finished(connection, scan, rules) if scan.is_complete(rules) else None
    reference = load_reference(connection, tube.id) if finished and finished.counts else None
    station = finished.station if finished else UNNAMED_STATION
    if finished:
        read_old_scans(transaction, config, station)
    found = found_light(finished.lit, reference) if finished and reference else []
    recalibrated = save_found_light(transaction, scan, station, found)
    if recalibrated and light_again(transaction, scan) and finished:
        finished = _Finished(connection, scan, rules)

    assessment = finished.assessment if finished else None
    if finished and reference:
        assessment, findings = _as_reference(connection, scan, finished, reference)
        touched = reading_rows.save_reading(connection, scan, station, findings)
    elif finished and finished.counts and scan.purpose == "test":
        findings = findings_of(finished.lit, finished.assessment)
        touched = reading_rows.save_reading(connection, scan, station, findings)
    else:
        touched = reading_rows.drop_reading(connection, scan)
    if reviewing and not recalibrated:
        for name in sorted(touched):
            review(transaction, config, name, in_hand=scan.id)
    if assessment:
        assessment = held_back(assessment, reading_rows.load_hold(connection, scan.id))
    _campaign.record_verdict(transaction, config, tube, scan, assessment, same_rank=same_rank)
    return recalibrated
