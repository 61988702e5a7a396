"""A tube's row, which follows the scan that counts and is all that lists read."""

from collections.abc import Sequence

from pecal_service._campaign.counting import counting_scan, recorded_assessment
from pecal_service._campaign.scans import (
    Scan,
    Tube,
    Warnings,
    day_number,
    read_warnings,
    scans_of,
    touch_tube,
    write_warnings,
)
from pecal_service._config import Config, Rules
from pecal_service._storage import Transaction, Values

_FROM_SUMMARY = ("pde", "non_uniformity", "dark_rate_hz", "gain", "peak_to_valley")
_NO_VERDICT = dict.fromkeys((*_FROM_SUMMARY, "pde_sigma", "failed_limits")) | {
    "status": "in_progress",
    "marginal": False,
}
_NOTHING_COUNTS = _NO_VERDICT | {"scan": None, "points": 0, "high_voltage_v": None}


def _progress(scan: Scan, rules: Rules) -> Values:
    return {
        "model": rules.model,
        "set_aside": False,
        "scan": scan.name,
        "station": scan.station,
        "high_voltage_v": scan.high_voltage_v,
        "started_at": scan.started_at,
        "measured_at": scan.ended_at,
        "measured_day": day_number(scan.ended_at),
        "points": scan.points,
        "expected_points": scan.expected(rules),
    }


def _verdict(scan: Scan) -> Values:
    assessment = recorded_assessment(scan)
    if assessment is None:
        return _NO_VERDICT
    summary, verdict = assessment.summary, assessment.verdict
    figures = {name: getattr(summary, name) for name in _FROM_SUMMARY}
    missing = len(summary.missing_points)
    failed = [check.name for check in verdict.checks if check.outcome == "failed"]
    return {name: figure and figure.value for name, figure in figures.items()} | {
        "pde_sigma": summary.pde and summary.pde.sigma,
        "failed_limits": " ".join(failed) if verdict.status == "failed" else None,
        "status": verdict.status,
        "marginal": verdict.marginal,
        # Points with numbers outside the scan are no progress.
        "points": summary.expected_points - missing if missing else scan.points,
    }


def _slips(scans: Sequence[Scan], counting: Scan | None) -> Warnings:
    """Those of the scan that counts, and those that may explain why another does not."""
    slips = {
        code: f"Scan {scan.name!r}: {message}"
        for scan in reversed(scans)
        for code, message in read_warnings(scan.slips).items()
        if code == ("clock_wrong" if scan.set_aside_reason is None else "scan_set_aside")
    }
    return slips | read_warnings(counting.slips if counting else None)


def follow_counting_scan(
    transaction: Transaction, config: Config, tube: Tube, changed: Scan, *, same_rank: bool = False
) -> None:
    """Call after saving a scan. With `same_rank`, a scan that counted and is running still does."""
    rules = tube.rules(config)
    if same_rank and tube.counting_scan == changed.name and not changed.is_complete(rules):
        touch_tube(transaction, tube, **_progress(changed, rules) | _NO_VERDICT)
        return
    scans = scans_of(transaction.connection, tube)
    scan, passed_over = counting_scan(transaction.connection, scans, rules)
    if scan:
        row = _progress(scan, rules) | _verdict(scan)
    else:
        aside = all(each.set_aside_reason is not None for each in scans)
        row = _progress(changed, rules) | _NOTHING_COUNTS | {"set_aside": aside}
    tube.counting_scan = row["scan"]
    touch_tube(transaction, tube, **row, slips=write_warnings(_slips(scans, scan) | passed_over))
