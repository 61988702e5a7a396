"""Reading how the stations stand."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from statistics import fmean

from pydantic import Field
from sqlalchemy import Connection, select

from pecal._models import Reply
from pecal_service import _campaign
from pecal_service._campaign import Campaign
from pecal_service._errors import NotFoundError
from pecal_service._stations import reading_rows
from pecal_service._stations.calibrations import StoredCalibration, latest_calibrations
from pecal_service._stations.condition import LedState, StationOutline
from pecal_service._stations.health import Health
from pecal_service._stations.readings import Reading
from pecal_service._stations.review import health_of, stored_health
from pecal_service._stations.settling import station_names
from pecal_service._storage.tables import pmts, scans, stations

# By the scan's id: its tube's serial, and its name.
_Names = Mapping[int, tuple[str, str]]


class StationList(Reply):
    items: list[StationOutline]


class LedDeviation(Reply):
    channel: int
    deviation: float = Field(
        description="A fraction. Of a tube: its efficiency against the norm of its model. Of a "
        "reference scan: the light against that of the first reference scan shown."
    )
    sigma: float = Field(description="Counting error.")


class ScanReading(Reply):
    pmt: str
    scan: str
    taken_at: datetime
    reference: bool
    in_doubt: bool = Field(description="Whether the light holds its verdict back.")
    leds: list[LedDeviation]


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
    repeats: Agreement = Field(description="Each scan against the tube's previous one here.")
    between_stations: Agreement = Field(description="A tube's latest scans here and elsewhere.")


def _names(connection: Connection) -> list[str]:
    return sorted({*station_names(connection), *connection.scalars(select(stations.c.name))})


def _outline(connection: Connection, station: str) -> StationOutline:
    stored = stored_health(connection, station)
    outline = (
        StationOutline.model_validate_json(stored) if stored else StationOutline(station=station)
    )
    calibrated = [c for c in _campaign.led_histories(connection, station) if c >= 0]
    states = {channel: LedState(channel=channel) for channel in calibrated}
    states |= {led.channel: led for led in outline.leds}
    leds = [
        led.model_copy(
            update={"calibrated_range": _campaign.calibrated_range(connection, station, channel)}
        )
        for channel, led in sorted(states.items())
    ]
    return outline.model_copy(update={"leds": leds})


def list_stations(campaign: Campaign) -> StationList:
    with campaign.database.read() as connection:
        return StationList(items=[_outline(connection, name) for name in _names(connection)])


def _deviations(health: Health, first: int) -> Iterator[list[LedDeviation]]:
    column = {channel: at for at, channel in enumerate(health.deviations.channels)}
    drifted: dict[int, float] = {}
    for at in range(first, len(health.readings)):
        found, shown = health.readings[at].found, []
        for led in found.leds:
            if found.reference and led.trusted:
                step = led.drift.value if led.drift and led.channel in drifted else 0.0
                drifted[led.channel] = value = drifted.get(led.channel, 0.0) + step
            else:
                value = health.deviations.against_norm[at, column[led.channel]]
            if math.isfinite(value):
                deviation = math.expm1(value)
                shown.append(
                    LedDeviation(channel=led.channel, deviation=deviation, sigma=led.error)
                )
        yield shown


def _pair(one: Reading, other: Reading, names: _Names, other_station: str | None) -> ScanPair:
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


def _is_comparable(reading: Reading) -> bool:
    """A reference scan calibrates itself, and so agrees with every other."""
    found = reading.found
    return (found.pde or 0.0) > 0 and not found.reference and not found.dead


def _agreements(
    here: Sequence[Reading], elsewhere: Sequence[tuple[str, Reading]], names: _Names
) -> tuple[Agreement, Agreement]:
    by_tube: dict[int, list[Reading]] = defaultdict(list)
    repeats = []
    for reading in filter(_is_comparable, here):
        if earlier := by_tube[reading.tube]:
            repeats.append(_pair(reading, earlier[-1], names, None))
        earlier.append(reading)
    latest = {(name, each.tube): each for name, each in elsewhere if _is_comparable(each)}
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
        outline = _outline(connection, station)
        calibrations = latest_calibrations(connection, station)
        history = reading_rows.load_history(connection, station)
        health = health_of(connection, station, history)
        first = max(len(history.readings) - reading_rows.WINDOW, 0)
        shown = history.readings[first:]
        named = select(scans.c.id, pmts.c.serial, scans.c.name).join_from(pmts, scans)
        rows = connection.execute(named.where(scans.c.id.in_(each.scan_id for each in shown)))
        names = {scan_id: (serial, name) for scan_id, serial, name in rows}
    repeats, between_stations = _agreements(shown, history.elsewhere, names)
    return StationView(
        **dict(outline),
        history=[
            ScanReading(
                pmt=names[reading.scan_id][0],
                scan=names[reading.scan_id][1],
                taken_at=reading.taken_at,
                reference=reading.found.reference,
                in_doubt=hold is not None,
                leds=leds,
            )
            for reading, hold, leds in zip(
                shown, history.holds[first:], _deviations(health, first), strict=True
            )
        ],
        calibrations=calibrations,
        repeats=repeats,
        between_stations=between_stations,
    )
