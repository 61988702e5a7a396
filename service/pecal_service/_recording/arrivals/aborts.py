"""A station's word that it has given up a scan."""

from sqlalchemy import insert, select

from pecal._models import ScanAbort
from pecal_service import _campaign, _incidents
from pecal_service._campaign import Campaign, Scan, Tube
from pecal_service._recording.scan_warnings import ABORTED, WHEN, update_warnings
from pecal_service._storage import Transaction
from pecal_service._storage.tables import scan_aborts


def _report(transaction: Transaction, tube: Tube, scan: Scan, abort: ScanAbort) -> None:
    station = abort.station or scan.station
    kind: _incidents.Kind = "scan_aborted"
    subject = tube.serial
    if abort.cause == "light_leak":
        kind, subject = "light_leak", _incidents.station_subject(station)
    elif abort.cause == "dead_led" and abort.channel is not None:
        kind, subject = "dead_led", _incidents.led_subject(station, abort.channel)
    _incidents.open_incident(
        transaction,
        kind,
        subject=subject,
        station=station,
        pmt=tube.serial,
        scan=scan.name,
        message=f"Scan {scan.name!r} of {tube.serial} was aborted: {abort.message}",
    )


def record_abort(
    campaign: Campaign, serial: str, name: str, abort: ScanAbort, *, key_id: int | None
) -> str:
    """Returns the tube's serial as it is stored. No verdict changes."""
    with campaign.database.write(key_id) as transaction:
        connection = transaction.connection
        tube, scan = _campaign.find_or_create_scan(transaction, serial, name)
        same = (scan_aborts.c.scan_id == scan.id) & (scan_aborts.c.uid == abort.id)
        if abort.id and connection.scalar(select(scan_aborts.c.id).where(same)):
            return tube.serial
        taken_at = abort.taken_at or transaction.now
        connection.execute(
            insert(scan_aborts).values(
                abort.model_dump(exclude={"id", "taken_at"})
                | {"id": transaction.next_id(), "scan_id": scan.id, "uid": abort.id}
                | {"taken_at": taken_at, "received_at": transaction.now, "key_id": key_id}
            )
        )
        scan.station, scan.moved_to = scan.station or abort.station, None
        message = f"The station gave the scan up on {taken_at:{WHEN}}: {abort.message}"
        update_warnings(transaction, tube, scan, {ABORTED: message})
        _report(transaction, tube, scan, abort)
        _campaign.keep_verdict(transaction, campaign.config, tube, scan)
    return tube.serial
