"""Reading how the stations stand."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from statistics import fmean, median

from pydantic import Field
from sqlalchemy import Connection, select

from pecal._models import Reply
from pecal_service import _campaign
from pecal_service._campaign import Campaign
from pecal_service._errors import NotFoundError
from pecal_service._light import StationLight
from pecal_service._stations import level_rows
from pecal_service._stations.calibrations import (
    StoredCalibration,
    StoredLedChange,
    latest_calibrations,
    led_changes_of,
)
from pecal_service._stations.condition import LedState, StationOutline
from pecal_service._stations.level_rows import FinishedScan
from pecal_service._stations.queueing import waiting_by_station
from pecal_service._stations.rejudging import station_names
from pecal_service._stations.review import stored_outline
from pecal_service._storage.tables import pmts, scans, stations

_SHOWN, _CURVE_POINTS = 240, 80
# By the scan's id: its tube's serial, and its name.
_Names = Mapping[int, tuple[str, str]]


class StationList(Reply):
    items: list[StationOutline]


class LedDeviation(Reply):
    channel: int
    deviation: float = Field(
        description="The light against its first calibration, as a fraction: as a reference scan "
        "found it, or as it would be if this tube were a usual one of its model."
    )
    sigma: float = Field(description="Counting error.")


class ScanReading(Reply):
    pmt: str
    scan: str
    taken_at: datetime
    reference: bool
    in_doubt: bool = Field(description="Whether the light holds its verdict back.")
    leds: list[LedDeviation]


class LightCurve(Reply):
    """An LED's light against its first calibration, as fractions."""

    channel: int
    times: list[datetime]
    light: list[float]
    sigma: list[float] = Field(description="Relative to the light.")


class ScanPair(Reply):
    pmt: str
    taken_at: datetime
    other_station: str | None
    difference: float = Field(description="Mean PDE over that of the other scan, less 1.")
    sigma: float = Field(description="Counting error.")


class Agreement(Reply):
    pairs: list[ScanPair]
    mean: float | None
    rms: float | None


class StationView(StationOutline):
    history: list[ScanReading] = Field(description="The latest finished scans, oldest first.")
    calibrations: list[StoredCalibration] = Field(description="The latest, newest first.")
    light: list[LightCurve] = Field([], description="Over the time of `history`.")
    led_changes: list[StoredLedChange] = Field([], description="The latest, newest first.")
    repeats: Agreement = Field(description="Each scan against the tube's previous one here.")
    between_stations: Agreement = Field(description="A tube's latest scans here and elsewhere.")


def _names(connection: Connection) -> list[str]:
    return sorted({*station_names(connection), *connection.scalars(select(stations.c.name))})


def _outline(connection: Connection, station: str, waiting: Mapping[str, int]) -> StationOutline:
    outline = stored_outline(connection, station) or StationOutline(station=station)
    calibrated = [c for c in _campaign.led_histories(connection, station) if c >= 0]
    states = {channel: LedState(channel=channel) for channel in calibrated}
    states |= {led.channel: led for led in outline.leds}
    leds = [
        led.model_copy(
            update={"calibrated_range": _campaign.calibrated_range(connection, station, channel)}
        )
        for channel, led in sorted(states.items())
    ]
    return outline.model_copy(update={"leds": leds, "rejudging": waiting.get(station, 0)})


def list_stations(campaign: Campaign) -> StationList:
    with campaign.database.read() as connection:
        waiting = waiting_by_station(connection)
        return StationList(
            items=[_outline(connection, name, waiting) for name in _names(connection)]
        )


def _level(light: StationLight, channel: int, at: datetime) -> tuple[float, float] | None:
    history = light.histories.get(channel)
    drift = history and light.drift(channel, at, stated=history.is_stated)
    return (drift.level, math.hypot(drift.common_sigma, drift.own_sigma)) if drift else None


def _curves(light: StationLight, shown: Sequence[FinishedScan]) -> Iterator[LightCurve]:
    sampled = [*shown[:: len(shown) // _CURVE_POINTS + 1], shown[-1]]
    times = sorted({scan.taken_at for scan in (*sampled, *(s for s in shown if s.found.reference))})
    for channel in sorted(light.histories):
        if found := [level for at in times if (level := _level(light, channel, at))]:
            yield LightCurve(
                channel=channel,
                times=times,
                light=[round(math.expm1(min(level, 9)), 4) for level, _ in found],
                sigma=[round(sigma, 4) for _, sigma in found],
            )


def _deviations(light: StationLight, shown: Sequence[FinishedScan]) -> Iterator[list[LedDeviation]]:
    """The light that each scan would give, were its tube as its model's first ones are."""
    firsts: dict[tuple[str | None, int], list[float]] = defaultdict(list)
    for scan in shown:
        for led in scan.found.leds if scan.found.pde and not scan.found.reference else ():
            firsts[scan.found.model, led.channel] += [led.level] if led.level else []
    usual = {
        key: median(found[: max(len(found) // 3, 4)]) for key, found in firsts.items() if found
    }
    for scan in shown:
        row = []
        for led in scan.found.leds:
            history, key = light.histories.get(led.channel), (scan.found.model, led.channel)
            if scan.found.reference:
                seen = history.observations(history.is_stated) if history else []
                value = next((each.level for each in seen if each.scan_id == scan.scan_id), None)
            elif led.level and scan.found.pde:
                value = (
                    led.level
                    - usual[key]
                    + (_level(light, led.channel, scan.taken_at) or (0, 0))[0]
                )
            else:
                value = None
            if value is not None:
                deviation = math.expm1(min(value, 9))
                row.append(LedDeviation(channel=led.channel, deviation=deviation, sigma=led.error))
        yield row


def _pair(
    one: FinishedScan, other: FinishedScan, names: _Names, other_station: str | None
) -> ScanPair:
    errors = (led.share * led.error for each in (one, other) for led in each.found.leds)
    return ScanPair(
        pmt=names[one.scan_id][0],
        taken_at=one.taken_at,
        other_station=other_station,
        difference=(one.found.pde or 1.0) / (other.found.pde or 1.0) - 1,
        sigma=math.hypot(*errors),
    )


def _agreement(pairs: Sequence[ScanPair]) -> Agreement:
    differences = [pair.difference for pair in pairs]
    return Agreement(
        pairs=sorted(pairs, key=lambda pair: pair.taken_at),
        mean=fmean(differences) if pairs else None,
        rms=math.sqrt(fmean(each**2 for each in differences)) if pairs else None,
    )


def _is_comparable(scan: FinishedScan) -> bool:
    """A reference scan calibrates itself, and so agrees with every other."""
    found = scan.found
    return (found.pde or 0.0) > 0 and not found.reference and not found.dead


def _agreements(
    here: Sequence[FinishedScan], elsewhere: Sequence[FinishedScan], names: _Names
) -> tuple[Agreement, Agreement]:
    by_tube: dict[int, list[FinishedScan]] = defaultdict(list)
    repeats = []
    for scan in filter(_is_comparable, here):
        if earlier := by_tube[scan.tube]:
            repeats.append(_pair(scan, earlier[-1], names, None))
        earlier.append(scan)
    latest = {(each.station, each.tube): each for each in elsewhere if _is_comparable(each)}
    between = [
        _pair(by_tube[tube][-1], other, names, name)
        for (name, tube), other in latest.items()
        if by_tube[tube]
    ]
    return _agreement(repeats), _agreement(between)


def read_station(campaign: Campaign, station: str) -> StationView:
    with campaign.database.read() as connection:
        if station not in _names(connection):
            raise NotFoundError(f"station: there is no station {station!r}")
        outline = _outline(connection, station, waiting_by_station(connection))
        calibrations = latest_calibrations(connection, station)
        changes = led_changes_of(connection, station)
        light = _campaign.station_light(connection, station, campaign.config.light)
        shown = level_rows.last_scans(connection, station, _SHOWN)
        elsewhere = level_rows.scans_elsewhere(connection, station, {each.tube for each in shown})
        named = select(scans.c.id, pmts.c.serial, scans.c.name).join_from(pmts, scans)
        rows = connection.execute(named.where(scans.c.id.in_(each.scan_id for each in shown)))
        names = {scan_id: (serial, name) for scan_id, serial, name in rows}
    repeats, between_stations = _agreements(shown, elsewhere, names)
    return StationView(
        **dict(outline),
        history=[
            ScanReading(
                pmt=names[scan.scan_id][0],
                scan=names[scan.scan_id][1],
                taken_at=scan.taken_at,
                reference=scan.found.reference,
                in_doubt=scan.hold is not None,
                leds=leds,
            )
            for scan, leds in zip(shown, _deviations(light, shown), strict=True)
        ],
        calibrations=calibrations,
        light=list(_curves(light, shown)) if shown else [],
        led_changes=changes,
        repeats=repeats,
        between_stations=between_stations,
    )
