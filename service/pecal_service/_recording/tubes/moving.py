"""Moving a scan that was stored under the wrong serial or name."""

from sqlalchemy import delete, exists, select, update

from pecal import InputError
from pecal._models import serial_key, visible
from pecal_service import _campaign, _stations
from pecal_service._campaign import Campaign, Scan, Tube
from pecal_service._config import LightModel
from pecal_service._errors import ConflictError
from pecal_service._recording.scan_warnings import NAME_CODES, check_numbers, update_warnings
from pecal_service._recording.voltage_series import fit_series
from pecal_service._storage import Transaction
from pecal_service._storage.tables import events, light_jobs, pmts, points, scans


def _spell_anew(transaction: Transaction, serial: str) -> None:
    """Make sure that a tube has exactly this serial, although another looks the same."""
    spelt = update(pmts).where(pmts.c.serial == visible(serial))
    if not transaction.connection.execute(spelt.values(serial_key=serial_key(serial))).rowcount:
        _campaign.create_tube(transaction, serial)


def _free_name(transaction: Transaction, tube: Tube, occupant: Scan) -> None:
    if not occupant.moved_to:
        raise ConflictError(
            f"scan: the tube {tube.serial!r} already has a scan {occupant.name!r}; "
            "give this one another name"
        )
    for table in (points, light_jobs):
        transaction.connection.execute(delete(table).where(table.c.scan_id == occupant.id))
    transaction.connection.execute(delete(scans).where(scans.c.id == occupant.id))


def _leave_trace(
    transaction: Transaction, tube: Tube, name: str, moved: Scan, to: str, light: LightModel
) -> None:
    """Withdrawn points under the old names tell pollers that these have gone."""
    trace = _campaign.create_scan(transaction, tube, name)
    span = {"started_at": moved.started_at, "ended_at": moved.ended_at}
    stations = {"station": moved.station, "several_stations": moved.several_stations}
    transaction.connection.execute(
        update(scans).where(scans.c.id == trace.id).values(moved_to=to, **span | stations)
    )
    rows = _campaign.load_rows(transaction.connection, moved)
    gone = [row | {"scan_id": trace.id, "withdrawn": True} for row in rows.values()]
    _campaign.put_rows(transaction, trace, {}, gone, light)
    _campaign.touch_points(transaction, moved, rows)


def _take_notes_along(transaction: Transaction, source: Tube, target: Tube, scan_id: int) -> None:
    """They go with a serial's only scan, but for those that a registered tube had before it."""
    connection = transaction.connection
    is_registered = _campaign.load_details(connection, source.id).attributes is not None
    if not _campaign.scans_of(connection, source):
        notes = update(events).where(events.c.pmt_id == source.id, events.c.kind == "note")
        since = [events.c.id > scan_id] if is_registered else []
        connection.execute(notes.where(*since).values(pmt_id=target.id))


def _retire_twin(transaction: Transaction, tube: Tube) -> None:
    """Once a look-alike of another tube has no scans, its spelling leads to that tube."""
    twin = exists().where(pmts.c.serial_key == serial_key(tube.serial), pmts.c.id != tube.id)
    connection = transaction.connection
    if not _campaign.scans_of(connection, tube) and connection.scalar(select(twin)):
        _campaign.touch_tube(transaction, tube, serial_key="")


def move_scan(
    campaign: Campaign,
    origin: tuple[str, str],
    destination: tuple[str, str],
    reason: str,
    *,
    key_id: int | None,
) -> str:
    """Both places are a serial and a scan's name. Returns the serial of the scan's new tube."""
    config = campaign.config
    with campaign.database.write(key_id) as transaction:
        connection = transaction.connection
        source, scan = _campaign.require_scan(connection, *origin)
        target, occupant = _campaign.find_scan(connection, *destination)
        if occupant and occupant.id == scan.id:
            if origin == destination:
                raise InputError(f"pmt: the scan is already {scan.name!r} of {source.serial!r}")
            _spell_anew(transaction, destination[0])
            target, occupant = _campaign.find_scan(connection, visible(destination[0]), scan.name)
            if target == source:
                return source.serial
        target = target or _campaign.create_tube(transaction, destination[0])
        if occupant:
            _free_name(transaction, target, occupant)
        old_name, scan.name, scan.pmt_id = scan.name, destination[1], target.id
        connection.execute(
            update(scans).where(scans.c.id == scan.id).values(pmt_id=target.id, name=scan.name)
        )
        before, after = f"{old_name!r} of {source.serial!r}", f"{scan.name!r} of {target.serial!r}"
        _leave_trace(transaction, source, old_name, scan, after, config.light)
        _take_notes_along(transaction, source, target, scan.id)
        _campaign.log_event(transaction, source, "moved", f"To {after}: {reason}", scan=old_name)
        _campaign.log_event(
            transaction, target, "moved", f"From {before}: {reason}", scan=scan.name
        )
        update_warnings(transaction, target, scan, {}, clear=NAME_CODES)
        check_numbers(transaction, target, scan, target.rules(config))
        fit_series(transaction, scan, target.rules(config))
        _stations.settle(transaction, config, target, scan)
        _campaign.update_tube(transaction, config, source, keep_checks=True)
        _retire_twin(transaction, source)
    return target.serial
