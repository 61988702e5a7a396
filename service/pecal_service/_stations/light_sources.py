"""What a scan's photons, and so its PDE, rest on."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import select

from pecal_service import _campaign
from pecal_service._campaign import Campaign
from pecal_service._stations.calibrations import calibrations_by_id
from pecal_service._stations.reference_light import Reference
from pecal_service._stations.references import read_reference
from pecal_service._storage.tables import points


class LightSource(NamedTuple):
    """Without `at`, the station sent the photons with its points."""

    station: str | None
    at: datetime | None = None
    # None for a calibration that an operator has stated.
    reference: str | None = None
    known: Reference | None = None


def light_sources(campaign: Campaign, serial: str, name: str) -> list[LightSource]:
    """The calibrations nearest to the scan. The light model also weighs those around them."""
    used = select(points.c.station, points.c.calibration_id).distinct()
    with campaign.database.connect() as connection:
        _, scan = _campaign.require_scan(connection, serial, name)
        lit = (points.c.scan_id == scan.id) & ~points.c.withdrawn & points.c.photons.is_not(None)
        rows = connection.execute(used.where(lit)).all()
    sources = [LightSource(row.station) for row in rows if row.calibration_id is None]
    stored = calibrations_by_id(campaign, {row.calibration_id for row in rows} - {None})
    days = {(c.station, c.valid_from.date(), c.reference): c.valid_from for c in stored}
    for (station, _, tube), at in days.items():
        sources.append(
            LightSource(station, at, tube, read_reference(campaign, tube) if tube else None)
        )
    return sources
