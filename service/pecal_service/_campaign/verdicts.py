"""Keeping a scan's summary and verdict up to date."""

from sqlalchemy import Connection, bindparam, select

from pecal_service._assessment import Assessment, PointFigures, assess
from pecal_service._campaign.counting import recorded_assessment
from pecal_service._campaign.joint_rows import load_joint
from pecal_service._campaign.scans import Scan, Tube, log_event, save_scan
from pecal_service._campaign.tube_rows import follow_counting_scan
from pecal_service._config import Config, Rules
from pecal_service._storage import Prepared, Transaction, documents
from pecal_service._storage.tables import points

_FIGURES = Prepared(
    select(*(points.c[name] for name in PointFigures._fields))
    .where(points.c.scan_id == bindparam("scan_id"), ~points.c.withdrawn)
    .order_by(points.c.point)
)
_AWAITING_JOINT = {
    "status": "in_progress",
    "marginal": False,
    "reasons": ["The scan is being analysed as a whole. Its verdict follows within seconds."],
    "redo_points": [],
    "checks": [],
}


def figures_of(connection: Connection, scan: Scan) -> list[PointFigures]:
    joint = load_joint(connection, scan)
    own = map(PointFigures._make, _FIGURES.all(connection, scan_id=scan.id))
    return [
        point._replace(
            mu=whole.mu,
            sigma=whole.sigma,
            sigma_syst=whole.sigma_syst,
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
    if scan.joint_pending(rules):
        verdict = present.verdict.model_copy(update=_AWAITING_JOINT)
        return present.model_copy(update={"verdict": verdict})
    return present


def _reassess(transaction: Transaction, tube: Tube, scan: Scan, rules: Rules) -> None:
    if not scan.is_complete(rules) or scan.joint_pending(rules):
        scan.assessment = None
        return
    before = recorded_assessment(scan)
    after = assess(figures_of(transaction.connection, scan), rules, scan.expected(rules))
    scan.assessment = documents.pack(after.model_dump_json())
    verdict = after.verdict
    if not before or (before.verdict.status, before.verdict.limits) != (
        verdict.status,
        verdict.limits,
    ):
        limits = ", ".join(f"{name} = {limit:g}" for name, limit in verdict.limits.items())
        text = f"{verdict.status}: {' '.join(verdict.reasons)} Limits: {limits or 'none'}."
        log_event(transaction, tube, "verdict", text, scan=scan.name)


def settle(
    transaction: Transaction, config: Config, tube: Tube, scan: Scan, *, same_rank: bool = False
) -> None:
    """Save a changed scan with its verdict, and let the tube follow the scan that counts.

    `same_rank` says that the change cannot alter which scan counts, which spares a query.
    """
    rules = tube.rules(config)
    _reassess(transaction, tube, scan, rules)
    save_scan(transaction, scan, rules)
    follow_counting_scan(transaction, config, tube, scan, same_rank=same_rank)
