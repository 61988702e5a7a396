"""Reference tubes, and the calibrations that their scans give, as rows."""

import json
from collections.abc import Sequence
from datetime import datetime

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


def save_reference(connection: Connection, tube_id: int, reference: Reference | None) -> None:
    if reference is None:
        connection.execute(delete(reference_tubes).where(_OF_TUBE), {"pmt_id": tube_id})
        return
    document = json.dumps({"known": reference.model_dump(), "applied": True})
    _WRITE.write(connection, {"pmt_id": tube_id, "document": document})


def unapplied_references(connection: Connection) -> list[int]:
    """Those that a server of schema 0002 had not finished with."""
    rows = connection.execute(select(reference_tubes))
    return [tube_id for tube_id, document in rows if not json.loads(document)["applied"]]


def save_found_light(
    transaction: Transaction, scan: Scan, station: str, found: Sequence[FoundLight]
) -> dict[str, tuple[set[int], datetime]]:
    """Make these the scan's calibrations; return by station which LEDs that changes, and from when.

    Earlier ones are withdrawn and not deleted, since points may still name them.
    """
    connection = transaction.connection
    given = _GIVEN.all(connection, scan=scan.id)
    if given == [(station, scan.started_at, *light) for light in found]:
        return {}
    _WITHDRAW.write(connection, {"scan": scan.id, "withdrawn_at": transaction.now})
    origin = {"station": station, "scan_id": scan.id, "valid_from": scan.started_at}
    receipt = {"received_at": transaction.now, "key_id": transaction.key_id, "applied": True}
    rows = (light._asdict() | origin | receipt | {"id": transaction.next_id()} for light in found)
    _INSERT.write(connection, *rows)
    channels = {each.channel for each in (*given, *found)}
    since = min([scan.started_at, *(row.valid_from for row in given)])
    names = {row.station for row in given} | ({station} if found else set())
    for name in names:
        _campaign.note_new_calibrations(connection, name)
    return dict.fromkeys(sorted(names), (channels, since))
