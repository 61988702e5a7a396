"""A scan's figures, and recording its verdict. `_stations.settle` decides it."""

from sqlalchemy import Connection, bindparam, select

from pecal_service._assessment import POINT_COLUMNS, Assessment, PointFigures, assess
from pecal_service._campaign.counting import recorded_assessment
from pecal_service._campaign.joint_rows import load_joint
from pecal_service._campaign.scans import Scan, Tube, log_event, save_scan
from pecal_service._campaign.tube_rows import follow_running_scan, update_tube
from pecal_service._config import Config, Rules
from pecal_service._storage import Prepared, Transaction, documents
from pecal_service._storage.tables import points

_FIGURES = Prepared(
    select(*(points.c[name] for name in POINT_COLUMNS))
    .where(points.c.scan_id == bindparam("scan_id"), ~points.c.withdrawn)
    .order_by(points.c.point)
)
_NO_VERDICT = {"status": "in_progress", "marginal": False, "redo_points": [], "checks": []}
_AWAITING_JOINT = "The scan is being analysed as a whole. Its verdict follows within seconds."
_SERIES = "These are the runs of a voltage series, which has no verdict of its own."


def figures_of(connection: Connection, scan: Scan) -> list[PointFigures]:
    joint = load_joint(connection, scan)
    own = (PointFigures(*row) for row in _FIGURES.all(connection, scan_id=scan.id))
    return [
        point._replace(
            mu=whole.mu,
            sigma=whole.sigma,
            sigma_syst=whole.sigma_syst,
            sigma_dark=None,
            shared_errors=whole.shared_errors,
            quality=whole.quality,
            gain=whole.gain or point.gain,
        )
        if (whole := joint.get(point.point))
        else point
        for point in own
    ]


def assessment_of(connection: Connection, scan: Scan, rules: Rules) -> Assessment:
    """The recorded assessment, or for an unfinished scan how it stands now."""
    if recorded := recorded_assessment(scan):
        return recorded
    present = assess(figures_of(connection, scan), rules, scan.expected(rules))
    if scan.joint_pending(rules) or scan.purpose == "voltage":
        reason = _SERIES if scan.purpose == "voltage" else _AWAITING_JOINT
        verdict = present.verdict.model_copy(update=_NO_VERDICT | {"reasons": [reason]})
        return present.model_copy(update={"verdict": verdict})
    return present


def record_verdict(
    transaction: Transaction,
    config: Config,
    tube: Tube,
    scan: Scan,
    assessment: Assessment | None,
    *,
    same_rank: bool = False,
    cause: str | None = None,
) -> None:
    """Save the scan with its assessment, and let the tube follow the scan that counts."""
    before = recorded_assessment(scan) if assessment else None
    scan.assessment = documents.pack(assessment.model_dump_json()) if assessment else None
    if assessment and (not before or _outcome(before) != _outcome(assessment)):
        verdict = assessment.verdict
        limits = ", ".join(f"{name} = {limit:g}" for name, limit in verdict.limits.items())
        text = f"{verdict.status}: {' '.join(verdict.reasons)} Limits: {limits or 'none'}."
        text += (
            f" It was {before.verdict.status}; the cause is {cause}." if cause and before else ""
        )
        log_event(transaction, tube, "verdict", text, scan=scan.name)
    rules = tube.rules(config)
    save_scan(transaction, scan, rules)
    if same_rank and tube.counting_scan == scan.name and not scan.is_complete(rules):
        follow_running_scan(transaction, tube, scan, rules)
    else:
        update_tube(transaction, config, tube, keep_checks=cause is not None)


def keep_verdict(transaction: Transaction, config: Config, tube: Tube, scan: Scan) -> None:
    """Save a scan whose change is no reason to judge again, perhaps by limits that have changed."""
    save_scan(transaction, scan, tube.rules(config))
    update_tube(transaction, config, tube, keep_checks=True)


def _outcome(assessment: Assessment) -> object:
    return assessment.verdict.status, assessment.verdict.limits
