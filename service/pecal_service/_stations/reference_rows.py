"""Reference tubes, and the calibrations that their scans give, as rows."""

import json
from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from pecal_service import _campaign
from pecal_service._campaign import Scan
from pecal_service._stations.reference_light import FoundLight, Reference
from pecal_service._storage import Prepared, Transaction, upsert
from pecal_service._storage.tables import led_calibrations, reference_tubes

_OF_TUBE = reference_tubes.c.pmt_id == bindparam("pmt_id")
_READ = Prepared(select(reference_tubes.c.document).where(_OF_TUBE))
_WRITE = upsert(reference_tubes)
_OF_SCAN = (led_calibrations.c.scan_id == bindparam("scan")) & (
    led_calibrations.c.withdrawn_at.is_(None)
)
_GIVEN = Prepared(
    select(*(led_calibrations.c[name] for name in ("station", "valid_from", *FoundLight._fields)))
    .where(_OF_SCAN)
    .order_by(led_calibrations.c.id)
)
_WITHDRAW = Prepared(update(led_calibrations).where(_OF_SCAN))
_INSERT = Prepared(insert(led_calibrations))


def load_reference(connection: Connection, tube_id: int) -> Reference | None:
    row = _READ.first(connection, pmt_id=tube_id)
    known = json.loads(row.document)["known"] if row else None
    return None if known is None else Reference.model_validate(known)


def save_reference(
    connection: Connection, tube_id: int, reference: Reference | None, *, applied: bool
) -> None:
    """`applied` is false until all of the tube's scans have been judged with it."""
    if reference is None and applied:
        connection.execute(delete(reference_tubes).where(_OF_TUBE), {"pmt_id": tube_id})
        return
    document = json.dumps({"known": reference and reference.model_dump(), "applied": applied})
    _WRITE.write(connection, {"pmt_id": tube_id, "document": document})


def unapplied_references(connection: Connection) -> list[int]:
    rows = connection.execute(select(reference_tubes))
    return [tube_id for tube_id, document in rows if not json.loads(document)["applied"]]


def save_found_light(
    transaction: Transaction, scan: Scan, station: str, found: Sequence[FoundLight]
) -> bool:
    """Make these the scan's calibrations; return whether that is a change.

    Earlier ones are withdrawn and not deleted, since points may still name them.
    """
    connection = transaction.connection
    given = _GIVEN.all(connection, scan=scan.id)
    if given == [(station, scan.started_at, *light) for light in found]:
        return False
    _WITHDRAW.write(
        connection, {"scan": scan.id, "withdrawn_at": transaction.now, "applied": False}
    )
    origin = {"station": station, "scan_id": scan.id, "valid_from": scan.started_at}
    receipt = {"received_at": transaction.now, "key_id": transaction.key_id, "applied": False}
    rows = (light._asdict() | origin | receipt | {"id": transaction.next_id()} for light in found)
    _INSERT.write(connection, *rows)
    for name in {station, *(row.station for row in given)}:
        _campaign.note_new_calibrations(connection, name)
    return True
