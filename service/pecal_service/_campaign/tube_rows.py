"""A tube's row, which follows the scan that counts and its own figures. Lists read only this."""

from collections.abc import Sequence
from urllib.parse import quote

from sqlalchemy import bindparam, select

from pecal_service import _incidents
from pecal_service._assessment import (
    Check,
    JudgedFigures,
    Status,
    Verdict,
    check_figures,
    other_voltage,
    reliable,
    with_checks,
)
from pecal_service._campaign.counting import counting_scan, recorded_assessment
from pecal_service._campaign.scans import (
    NEVER_MEASURED,
    Scan,
    Tube,
    Warnings,
    day_number,
    read_warnings,
    scans_of,
    touch_tube,
    write_warnings,
)
from pecal_service._campaign.tube_figures import load_details, present_figures, save_details
from pecal_service._config import Config, Rules
from pecal_service._storage import Prepared, Transaction, Values
from pecal_service._storage.tables import SCAN_FIGURES, pmts

_NO_VERDICT = dict.fromkeys((*SCAN_FIGURES, "pde_sigma", "failed_limits")) | {
    "status": "in_progress",
    "marginal": False,
}
_NOTHING_COUNTS = {"scan": None, "points": 0, "high_voltage_v": None}
_NO_SCANS = dict.fromkeys(("station", "started_at")) | {
    "measured_at": NEVER_MEASURED,
    "measured_day": 0,
}
_STATUS = Prepared(select(pmts.c.status).where(pmts.c.id == bindparam("pmt_id")))


def tube_verdict(counting: Verdict | None, checks: Sequence[Check], *, has_scans: bool) -> Verdict:
    """`counting` is the verdict of the scan that counts, if one does."""
    status: Status = "in_progress" if has_scans else "untested"
    verdict = counting or _bare_verdict(status)
    scanning = counting is not None and counting.status == "in_progress"
    return with_checks(verdict, checks, scanning=scanning)


def _bare_verdict(status: Status) -> Verdict:
    return Verdict(status=status, reasons=[], redo_points=[], model=None, limits={}, checks=[])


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


def _of_counting_scan(scan: Scan, rules: Rules) -> tuple[Values, Verdict]:
    row, assessment = _progress(scan, rules), recorded_assessment(scan)
    if assessment is None:
        return row, _bare_verdict("in_progress")
    summary = assessment.summary
    figures = {name: getattr(summary, name) for name in SCAN_FIGURES}
    row |= {name: figure and figure.value for name, figure in figures.items()}
    row["pde_sigma"] = summary.pde and summary.pde.sigma
    if summary.missing_points:
        # Points with numbers outside the scan are no progress.
        row["points"] = summary.expected_points - len(summary.missing_points)
    return row, assessment.verdict


def _of_series(judged: JudgedFigures) -> Values:
    voltage, exponent, breakdown = (
        reliable(judged.figures, name) for name in ("operating_voltage", "exponent", "breakdown_v")
    )
    return {
        "operating_voltage_v": voltage and voltage.value,
        "operating_voltage_sigma_v": voltage and voltage.sigma,
        "exponent": exponent and exponent.value,
        "breakdown_v": breakdown and breakdown.value,
    }


def _warnings(scans: Sequence[Scan], counting: Scan | None, judged: JudgedFigures) -> Warnings:
    """Those of the scan that counts, and those that may explain why another does not."""
    warnings = {
        code: f"Scan {scan.name!r}: {message}"
        for scan in reversed(scans)
        for code, message in read_warnings(scan.slips).items()
        if code == ("clock_wrong" if scan.set_aside_reason is None else "scan_set_aside")
    }
    if counting and (message := other_voltage(counting.high_voltage_v, judged.figures)):
        warnings["other_voltage"] = message
    return warnings | read_warnings(counting.slips if counting else None)


def _watch_pass(
    transaction: Transaction, tube: Tube, row: Values, verdict: Verdict, *, had_passed: bool
) -> bool:
    """Report a pass that is withdrawn; return whether one waits for the end of a running scan."""
    subject, status = str(tube.id), verdict.status
    if status == "passed":
        note = "The tube has passed again."
        _incidents.close_incident(transaction, "pass_withdrawn", subject=subject, note=note)
    elif had_passed and status == "in_progress" and row["scan"]:
        return True
    elif had_passed:
        now = f"is now {status}" if verdict.reasons else "now has no scan that counts"
        message = f"{tube.serial} had passed, and {now}. {' '.join(verdict.reasons[:1])}"
        _incidents.open_incident(
            transaction,
            "pass_withdrawn",
            subject=subject,
            station=row["station"],
            pmt=tube.serial,
            scan=row["scan"],
            message=f"{message.strip()} Withdraw its certificate, if it has one.",
        )
    return False


def follow_running_scan(transaction: Transaction, tube: Tube, scan: Scan, rules: Rules) -> None:
    """The short way, for a scan that counted before its last point and is still running."""
    touch_tube(transaction, tube, **_progress(scan, rules) | _NO_VERDICT)


def update_tube(
    transaction: Transaction, config: Config, tube: Tube, *, keep_checks: bool = False
) -> Verdict | None:
    """Call after any change of the tube's record. Returns its verdict if the status has changed.

    With `keep_checks`, figures that are as they were do not meet limits that have changed since.
    """
    connection, rules = transaction.connection, tube.rules(config)
    before = _STATUS.first(connection, pmt_id=tube.id).status
    details, figures = load_details(connection, tube.id), present_figures(connection, tube.id)
    judged = details.judged
    if not keep_checks or figures != judged.figures:
        judged = JudgedFigures(figures=figures, checks=check_figures(figures, rules))

    scans = scans_of(connection, tube)
    scan, passed_over = counting_scan(connection, scans, rules)
    if scan:
        row, of_scan = _of_counting_scan(scan, rules)
    else:
        row = _progress(scans[0], rules) if scans else _NO_SCANS | {"model": rules.model}
        is_known = details.attributes is not None or bool(figures)
        aside = not is_known and all(each.set_aside_reason is not None for each in scans)
        row, of_scan = row | _NOTHING_COUNTS | {"set_aside": aside}, None
    verdict = tube_verdict(of_scan, judged.checks, has_scans=bool(scans))

    had_passed = before == "passed" or details.judged.had_passed
    had_passed = _watch_pass(transaction, tube, row, verdict, had_passed=had_passed)
    judged = judged.model_copy(update={"had_passed": had_passed})
    if judged != details.judged:
        save_details(connection, tube.id, details._replace(judged=judged))

    failed = [quote(check.name) for check in verdict.checks if check.outcome == "failed"]
    row |= _of_series(judged) | {
        "status": verdict.status,
        "marginal": verdict.marginal,
        "failed_limits": " ".join(failed) if verdict.status == "failed" else None,
        "slips": write_warnings(_warnings(scans, scan, judged) | passed_over),
    }
    tube.counting_scan = row["scan"]
    touch_tube(transaction, tube, **_NO_VERDICT | row)
    return None if verdict.status == before else verdict
