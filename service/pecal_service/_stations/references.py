"""Marking a tube as a reference of known PDE."""

from sqlalchemy import Connection, select

from pecal import InputError
from pecal_service import _campaign
from pecal_service._campaign import Campaign, Tube
from pecal_service._config import Config
from pecal_service._stations.queueing import queue_reference
from pecal_service._stations.reference_light import Reference
from pecal_service._stations.reference_rows import load_reference, save_reference
from pecal_service._stations.rejudging import work_a_little
from pecal_service._storage.tables import pmts, reference_tubes


def _rings_of(connection: Connection, tube: Tube, config: Config) -> int | None:
    """As configured, or else as its finished scans show."""
    geometry = tube.rules(config).geometry
    if geometry.zenith_deg or geometry.weights:
        return geometry.rings
    finished = filter(
        None, map(_campaign.recorded_assessment, _campaign.scans_of(connection, tube))
    )
    rings = [ring.ring for each in finished for ring in each.summary.rings]
    return len(set(rings)) if len(set(rings)) > 1 and min(rings) == 0 else None


def set_reference(
    campaign: Campaign, serial: str, reference: Reference | None, *, key_id: int | None
) -> None:
    """Let the tube's scans calibrate their stations, earlier ones too. None undoes that."""
    with campaign.database.write(key_id) as transaction:
        connection = transaction.connection
        if reference and _campaign.find_scan(connection, serial, "")[0] is None:
            # Like a tube whose scans are all set aside, it enters the lists with its next scan.
            _campaign.touch_tube(
                transaction, _campaign.create_tube(transaction, serial), set_aside=True
            )
        tube = _campaign.require_tube(connection, serial)
        rings = _rings_of(connection, tube, campaign.config)
        if reference and rings and reference.rings not in (None, rings):
            raise InputError(
                f"pde: the tube has {rings} rings, but the list holds {reference.rings}"
            )
        if load_reference(connection, tube.id) != reference:
            save_reference(connection, tube.id, reference)
            text = f"PDE {reference.pde} ± {reference.pde_sigma}" if reference else "no longer"
            _campaign.log_event(transaction, tube, "reference", text)
            _campaign.touch_tube(transaction, tube)
            queue_reference(connection, tube.id, f"the change of the reference tube {tube.serial}")
    work_a_little(campaign)


def read_reference(campaign: Campaign, serial: str) -> Reference | None:
    with campaign.database.read() as connection:
        return load_reference(connection, _campaign.require_tube(connection, serial).id)


def list_references(campaign: Campaign) -> dict[str, Reference]:
    """By serial."""
    marked = select(pmts.c.id, pmts.c.serial).join_from(reference_tubes, pmts).order_by("serial")
    with campaign.database.read() as connection:
        return {
            serial: reference
            for tube_id, serial in connection.execute(marked).all()
            if (reference := load_reference(connection, tube_id))
        }
