"""How many verdicts marking, changing or unmarking a reference tube would change."""

import math
from collections import Counter
from collections.abc import Iterator
from datetime import datetime

from pydantic import Field, computed_field
from sqlalchemy import Connection, select

from pecal._models import Reply
from pecal_service import _campaign
from pecal_service._campaign import Campaign, Tube
from pecal_service._config import Config
from pecal_service._light import Calibration, LedHistory, Light, StationLight
from pecal_service._stations.judging import FinishedPoints
from pecal_service._stations.reference_light import Reference, found_light
from pecal_service._stations.scan_levels import ScanLevels, read_levels
from pecal_service._storage.tables import pmts, scan_readings, scans


class ReferenceEffect(Reply):
    """Of the mean PDE against its limit, by the last calibration before each scan: an estimate."""

    tubes: int = Field(description="Tubes whose PDE would change.")
    verdicts: int = Field(description="Of these, about so many would get another verdict.")
    to_passed: int = Field(description="Those that would then meet the limit.")
    to_failed: int = Field(description="Those that would then miss it.")
    to_retest: int = Field(description="Those that would lose their PDE.")

    @computed_field(description="The same in words.")  # type: ignore[prop-decorator]
    @property
    def message(self) -> str:
        ways = {"passed": self.to_passed, "failed": self.to_failed, "retest": self.to_retest}
        changes = ", ".join(f"{count} to {way}" for way, count in ways.items() if count)
        verdicts = f"about {self.verdicts} ({changes})" if self.verdicts else "none"
        return f"Tubes whose PDE will change: {self.tubes}. Verdicts that will change: {verdicts}."


def _lights(
    connection: Connection, config: Config, tube: Tube, reference: Reference | None
) -> Iterator[tuple[str, StationLight, StationLight]]:
    """Each station that the tube was scanned at, with its light as it is and as it would be."""
    by_station: dict[str, list[tuple[int, Calibration]]] = {}
    rules = tube.rules(config)
    for scan in (each for each in _campaign.scans_of(connection, tube) if each.assessment):
        finished = FinishedPoints(connection, scan, rules)
        added = by_station.setdefault(finished.station, [])
        for each in found_light(finished.lit, reference) if reference and finished.counts else ():
            light = Light(each.photons, each.photons_sigma / each.photons, 0.0, scan.id, tube.id)
            times = scan.started_at, scan.started_at
            added.append(
                (each.channel, Calibration(each.setting, light, *times, scan.id, each.sent_photons))
            )
    for station, added in by_station.items():
        now = _campaign.station_light(connection, station, config.light)
        kept = [
            (channel, each)
            for channel, history in now.histories.items()
            for each in history.calibrations
            if each.light.reference_tube != tube.id
        ]
        known = kept + added
        histories = {
            channel: LedHistory(each for led, each in known if led == channel)
            for channel in dict(known)
        }
        yield station, now, StationLight(histories, now.changes, config.light)


def _pde(found: ScanLevels, light: StationLight, at: datetime) -> float | None:
    total = 0.0
    for led in (each for each in found.leds if each.level is not None):
        believed = light.believed(led.channel, led.setting, led.stated, 0.0, at)
        if not (photons := believed.photons if believed else led.stated):
            return None
        mu = math.exp(led.level or 0.0) * ((led.photons or 1.0) if found.pde else 1.0)
        total += led.share * mu / photons
    return total or None


def preview_reference(
    campaign: Campaign, serial: str, reference: Reference | None
) -> ReferenceEffect:
    config, ends, tubes = campaign.config, Counter[str](), 0
    counting = (
        select(*scan_readings.c["document", "taken_at"], *pmts.c["serial", "assigned_model"])
        .join_from(scan_readings, scans)
        .join(pmts, (pmts.c.id == scans.c.pmt_id) & (pmts.c.scan == scans.c.name))
    )
    with campaign.database.read() as connection:
        tube, _ = _campaign.find_scan(connection, serial, "")
        for station, now, then in _lights(connection, config, tube, reference) if tube else ():
            for row in connection.execute(counting.where(scan_readings.c.station == station)):
                found = read_levels(row.document)
                old, new = (_pde(found, light, row.taken_at) for light in (now, then))
                if old == new or (tube and row.serial == tube.serial):
                    continue
                tubes += 1
                new = found.pde * new / old if new and old and found.pde else new
                limit = config.rules_for(row.serial, row.assigned_model).limits.min_pde
                before, after = (_outcome(pde, limit) for pde in (found.pde, new))
                ends[after] += before != after
    return ReferenceEffect(
        tubes=tubes,
        verdicts=ends.total(),
        **{f"to_{status}": ends[status] for status in ("passed", "failed", "retest")},
    )


def _outcome(pde: float | None, limit: float | None) -> str:
    return "passed" if not limit else "retest" if not pde else "failed" if pde < limit else "passed"
