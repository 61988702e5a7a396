"""Why each tube of a list awaits a retest, and what to do."""

from collections import Counter

from sqlalchemy import Connection, bindparam, select

from pecal_service import _campaign
from pecal_service._assessment import RetestStep, retest_steps
from pecal_service._storage import Prepared
from pecal_service._storage.tables import NOT_GOOD, points, results

_FAULTY = Prepared(
    select(points.c.point, results.c.document)
    .join_from(points, results)
    .where(points.c.scan_id == bindparam("scan_id"), NOT_GOOD, ~points.c.withdrawn)
)


def steps_for(connection: Connection, serial: str, scan_name: str) -> list[RetestStep]:
    tube, scan = _campaign.require_scan(connection, serial, scan_name)
    assessment = _campaign.recorded_assessment(scan)
    if assessment is None:
        return []
    checks = _campaign.load_details(connection, tube.id).judged.checks
    verdict = _campaign.tube_verdict(assessment.verdict, checks, has_scans=True)
    faulty = _FAULTY.all(connection, scan_id=scan.id) if verdict.redo_points else []
    found = [_campaign.unpack_result(r.document) for r in faulty if r.point in verdict.redo_points]
    codes = Counter(f.code for each in found for f in each.flags if f.severity == each.quality)
    return retest_steps(
        assessment.summary, verdict, max(codes, key=codes.__getitem__, default=None)
    )
