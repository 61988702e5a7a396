"""A scan's points as analysed together."""

from collections.abc import Iterable, Mapping

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from pecal import JointResult
from pecal_service._campaign.scans import Scan
from pecal_service._storage import Prepared, Transaction, documents
from pecal_service._storage.tables import joint_jobs, joint_points, points

# A column for any query of `points`.
JOINT_DOCUMENT = (
    select(joint_points.c.document)
    .where(joint_points.c.scan_id == points.c.scan_id, joint_points.c.point == points.c.point)
    .scalar_subquery()
    .label("joint")
)
_OF_SCAN = joint_points.c.scan_id == bindparam("scan_id")
_LOAD = Prepared(select(joint_points.c.point, joint_points.c.document).where(_OF_SCAN))
_INSERT = Prepared(insert(joint_points))
_TOUCH = Prepared(
    update(points).where(points.c.scan_id == bindparam("scan"), points.c.point == bindparam("at"))
)


def unpack_joint(document: bytes) -> JointResult:
    return JointResult.model_validate_json(documents.unpack(document))


def load_joint(connection: Connection, scan: Scan) -> dict[int, JointResult]:
    """By point. Those that gain nothing from the scan are absent."""
    if scan.joint_state != "done":
        return {}
    rows = _LOAD.all(connection, scan_id=scan.id)
    return {point: unpack_joint(document) for point, document in rows}


def touch_points(transaction: Transaction, scan: Scan, numbers: Iterable[int]) -> None:
    """New revisions tell pollers that these points have changed."""
    rows = [{"scan": scan.id, "at": at, "revision": transaction.next_id()} for at in numbers]
    _TOUCH.write(transaction.connection, *rows)


def _replace(transaction: Transaction, scan: Scan, new: Mapping[int, JointResult]) -> int:
    connection = transaction.connection
    old = load_joint(connection, scan)
    changed = sorted(point for point in {*old, *new} if old.get(point) != new.get(point))
    if changed:
        connection.execute(delete(joint_points).where(_OF_SCAN), {"scan_id": scan.id})
        rows = (
            {"scan_id": scan.id, "point": at, "document": documents.pack(joint.model_dump_json())}
            for at, joint in new.items()
        )
        _INSERT.write(connection, *rows)
        touch_points(transaction, scan, changed)
    return len(changed)


def outdate_joint(transaction: Transaction, scan: Scan, *, spectra: bool = False) -> None:
    """Call when a scan's data change, and then `settle`. `spectra`: charge spectra have come."""
    if spectra or scan.joint_state is not None:
        _replace(transaction, scan, {})
        scan.joint_state = "due"


def save_joint(
    transaction: Transaction, scan: Scan, joint: Mapping[int, JointResult] | None
) -> int:
    """None says that the analysis failed. Returns how many points changed; `settle` after it."""
    changed = _replace(transaction, scan, joint or {})
    scan.joint_state = "failed" if joint is None else "done"
    drop_joint_job(transaction.connection, scan)
    return changed


def drop_joint_job(connection: Connection, scan: Scan) -> None:
    connection.execute(delete(joint_jobs).where(joint_jobs.c.scan_id == scan.id))
