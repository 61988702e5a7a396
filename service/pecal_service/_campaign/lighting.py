"""Giving points their photons per flash from the stations' calibrations."""

import uuid
from collections import defaultdict
from collections.abc import Hashable, Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from pecal_service._assessment import clock_remark
from pecal_service._config import LightModel
from pecal_service._light import NO_CHANNEL, Calibration, LedChange, LedHistory, Light, StationLight
from pecal_service._storage import Prepared, Values
from pecal_service._storage.tables import led_calibrations, led_changes, scans, stations

UNNAMED_STATION = "(unnamed)"
# The columns of `points` that only a calibration fills.
UNCALIBRATED = dict.fromkeys(
    ("calibration_id", "reference_error", "sent_photons", "sent_photons_sigma", "clock_lag_s")
)

_STATION = stations.c.name == bindparam("station")
_TOKEN = Prepared(select(stations.c.calibrations_token).where(_STATION))
_INSERT_STATION = Prepared(insert(stations))
_UPDATE_STATION = Prepared(update(stations).where(_STATION))
_CALIBRATIONS = Prepared(
    select(led_calibrations, scans.c.pmt_id)
    .outerjoin_from(led_calibrations, scans, scans.c.id == led_calibrations.c.scan_id)
    .where(
        led_calibrations.c.station == bindparam("station"),
        led_calibrations.c.withdrawn_at.is_(None),
    )
    .order_by(led_calibrations.c.id)
)
_CHANGES = Prepared(
    select(led_changes.c.at, led_changes.c.channel).where(
        led_changes.c.station == bindparam("station"), led_changes.c.withdrawn_at.is_(None)
    )
)
_NO_HISTORY, _NO_LIGHT = LedHistory([]), StationLight({}, [], LightModel())
_STATIONS_REMEMBERED = 64


class _Known(NamedTuple):
    histories: dict[int, LedHistory]
    changes: list[LedChange]
    lights: dict[LightModel, StationLight]


# By token, which no other database or state of the calibrations shares.
_remembered: dict[str, _Known] = {}


def save_station(connection: Connection, station: str, **columns: object) -> None:
    if _TOKEN.first(connection, station=station) is None:
        row = {"name": station, "calibrations_token": uuid.uuid4().hex}
        _INSERT_STATION.write(connection, row | columns)
    elif columns:
        _UPDATE_STATION.write(connection, columns | {"station": station})


def note_new_calibrations(connection: Connection, station: str) -> None:
    save_station(connection, station, calibrations_token=uuid.uuid4().hex)


def _load_histories(connection: Connection, station: str) -> dict[int, LedHistory]:
    by_channel = defaultdict(list)
    for row in _CALIBRATIONS.all(connection, station=station):
        shared = row.reference_error or 0.0
        own = max((row.photons_sigma / row.photons) ** 2 - shared**2, 0) ** 0.5
        light = Light(row.photons, own, shared, row.id, row.pmt_id)
        by_channel[row.channel].append(
            Calibration(
                row.setting, light, row.valid_from, row.received_at, row.scan_id, row.sent_photons
            )
        )
    return {channel: LedHistory(known) for channel, known in by_channel.items()}


def _known(connection: Connection, station: str | None) -> _Known:
    """Years of calibrations cost a point one small read."""
    station = station or UNNAMED_STATION
    row = _TOKEN.first(connection, station=station)
    if row and (known := _remembered.get(row.calibrations_token)):
        return known
    changes = [LedChange(*each) for each in _CHANGES.all(connection, station=station)]
    known = _Known(_load_histories(connection, station), changes, {})
    if row:
        if len(_remembered) >= _STATIONS_REMEMBERED:
            _remembered.clear()
        _remembered[row.calibrations_token] = known
    return known


def led_histories(connection: Connection, station: str | None) -> dict[int, LedHistory]:
    """By channel."""
    return _known(connection, station).histories


def station_light(connection: Connection, station: str | None, model: LightModel) -> StationLight:
    histories, changes, lights = _known(connection, station)
    if model not in lights:
        lights[model] = StationLight(histories, changes, model)
    return lights[model]


def calibrated_range(
    connection: Connection, station: str | None, channel: int, at: datetime | None = None
) -> tuple[float, float] | None:
    """The lowest and highest set point of the LED's curve."""
    history = led_histories(connection, station).get(channel, _NO_HISTORY)
    nodes = history.at(at or datetime.now(UTC)).nodes
    return (nodes[0].setting, nodes[-1].setting) if nodes else None


def _calibrate(row: Values, station: StationLight, known: dict[Hashable, Light | None]) -> None:
    moment, channel = row["taken_at"], row["channel"]
    arrival = row.pop("received_at", None) or moment + timedelta(seconds=row["clock_lag_s"] or 0)
    if row["calibration_id"] is not None:
        sent = {"photons": row["sent_photons"], "photons_sigma": row["sent_photons_sigma"]}
        row.update(UNCALIBRATED | sent)
    history = station.histories.get(NO_CHANNEL if channel is None else channel)
    if history is None:
        return
    point = (channel, row["setting"], row["photons"], row["photons_sigma"] or 0.0)
    if history.lagging_clock(moment, arrival):
        later = station.believed(*point, arrival)
        if later and later != station.believed(*point, moment):
            moment, row["clock_lag_s"] = arrival, (arrival - moment).total_seconds()
    if (point, moment) not in known:
        known[point, moment] = station.light(*point, moment)[0]
    if light := known[point, moment]:
        row.update(
            sent_photons=row["photons"],
            sent_photons_sigma=row["photons_sigma"],
            calibration_id=light.calibration_id,
            photons=light.photons,
            photons_sigma=light.sigma,
            reference_error=light.reference_error or None,
        )


def calibrate(connection: Connection, rows: Iterable[Values], model: LightModel) -> None:
    """Give rows of `points` the light of the time when they were taken."""
    by_station = defaultdict(list)
    for row in rows:
        by_station[row["station"]].append(row)
    for name, lit in by_station.items():
        has_light = any(row["channel"] is not None or row["photons"] for row in lit)
        station = station_light(connection, name, model) if has_light else _NO_LIGHT
        known: dict[Hashable, Light | None] = {}
        for row in lit:
            _calibrate(row, station, known)


def clock_warning(rows: Iterable[Values]) -> str | None:
    lags = [row["clock_lag_s"] for row in rows if row["clock_lag_s"]]
    return clock_remark(lags) if lags else None
