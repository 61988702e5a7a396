"""The set points at which a station's LEDs are calibrated, kept for when the service is away."""

from contextlib import suppress
from pathlib import Path

from pecal._models import Reply
from pecal.client._delivery import _disk
from pecal.client._delivery._spool_files import digest

Ranges = dict[int, tuple[float, float]]


class _Led(Reply):
    channel: int | None = None
    calibrated_range: tuple[float, float] | None = None


class StationLeds(Reply):
    """What the client needs of `GET /v1/stations/{station}`."""

    leds: list[_Led]


def _path(folder: Path, station: str | None) -> Path:
    return folder / f"station-{digest(station)}.json"


def keep_ranges(folder: Path, station: str | None, reply: StationLeds) -> None:
    with suppress(OSError):
        _disk.write(_path(folder, station), reply.model_dump_json())


def ranges_of(reply: StationLeds) -> Ranges:
    return {
        led.channel: led.calibrated_range
        for led in reply.leds
        if led.channel is not None and led.calibrated_range
    }


def kept_ranges(folder: Path, station: str | None) -> Ranges:
    try:
        return ranges_of(StationLeds.model_validate_json(_disk.read(_path(folder, station))))
    except (OSError, ValueError):
        return {}
