"""The tables that go with an upload: a scan's angles and set points, and a bench's channel map."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pecal import InputError
from pecal.client._internal import check_serials, light_channels
from pecal.files._internal import open_sheet
from pecal_service._cli._terminal import warn
from pecal_service._cli.inputs.file_options import given
from pecal_service._cli.inputs.scan_folder import PointFile

_OF_POINTS = {
    "point": ("pt",),
    "channel": ("led", "led_channel"),
    "zenith_deg": ("zenith", "theta"),
    "azimuth_deg": ("azimuth", "phi"),
    "setting": ("set point", "led_setting"),
    "photons": ("led_photons",),
}
_WHOLE = re.compile(r"(\d+)([.,]0+)?")
_OF_MAP = {"channel": ("ch", "name"), "pmt": ("serial", "tube")}


def with_tables(points: list[PointFile], tables: list[Path]) -> list[PointFile]:
    """A row with a point describes that point. One with only a channel describes that LED's."""
    rows: dict[tuple[str, int | None], dict[str, Any]] = {}
    for table in tables:
        _read_into(rows, table)
    described = []
    for file in points:
        own = rows.get(("point", file.point), {})
        if not own and any(kind == "point" for kind, _ in rows):
            raise InputError(
                f"--table has no row for point {file.point}, which is {file.path.name}"
            )
        channel = own.get("channel", file.channel)
        if channel is None and any(kind == "channel" for kind, _ in rows):
            raise InputError(
                f"--table describes LEDs, but nothing says which lit point {file.point}. Give "
                "{channel} in --pattern, or a table with the columns point and channel"
            )
        fields = rows.get(("channel", channel), {}) | own
        angles = {name: fields[name] for name in fields if name.endswith("_deg")}
        light: dict[str, Any] = {
            name: fields[name] for name in ("setting", "photons") if name in fields
        }
        described.append(replace(file, angles=file.angles | angles, channel=channel, light=light))
    return described


def _read_into(rows: dict[tuple[str, int | None], dict[str, Any]], table: Path) -> None:
    with open_sheet(table, {}, _OF_POINTS) as sheet:
        if not sheet.places.keys() & {"point", "channel"}:
            raise sheet.error("needs a column point or channel")
        seen = set()
        for row in sheet:
            kind = "point" if row.text("point") else "channel"
            if (number := row.whole(kind)) is None or (kind, number) in seen:
                raise row.error(f"its {kind} is {'missing' if number is None else 'listed twice'}")
            seen.add((kind, number))
            numbers = {name: row.number(name) for name in list(_OF_POINTS)[2:]}
            rows.setdefault((kind, number), {}).update(
                given(channel=row.whole("channel"), **numbers)
            )
        for note in sheet.notes:
            warn(note)


class MappedChannel(NamedTuple):
    pmt: str
    led: dict[str, Any]


def read_channel_map(path: Path) -> dict[str, MappedChannel]:
    """A row without a serial is an empty channel."""
    serials: dict[int | str, str] = {}
    leds = {}
    with open_sheet(path, _OF_MAP, {"led": ("led_channel",), "photons": ()}) as sheet:
        for row in sheet:
            channel, pmt = row.text("channel"), row.serial("pmt")
            channel = str(int(whole[1])) if (whole := _WHOLE.fullmatch(channel)) else channel
            if pmt and (not channel or channel in serials):
                raise row.error(
                    f"the channel of {pmt} is {'listed twice' if channel else 'missing'}"
                )
            if pmt:
                serials[channel] = pmt
                leds[channel] = given(channel=row.whole("led"), photons=row.number("photons"))
        for note in sheet.notes:
            warn(note)
        if not serials:
            raise sheet.error("names no tube")
    check_serials(serials)
    numbers = light_channels([name for name, led in leds.items() if "channel" not in led])
    return {
        name: MappedChannel(serials[name], {"channel": numbers.get(name)} | led)
        for name, led in leds.items()
    }
