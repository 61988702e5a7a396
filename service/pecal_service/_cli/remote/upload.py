"""`pecal upload`: send one file, or a scan's folder, to the service."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from pecal import InputError
from pecal._models import Purpose
from pecal.files._internal import is_vendor_sheet, split_name
from pecal_service._cli._terminal import AsJson, say
from pecal_service._cli.inputs.file_options import FileOptions, LedSetting, given, with_file_options
from pecal_service._cli.inputs.scan_folder import FOLDER_PANEL, Pattern, PointFile, points_in
from pecal_service._cli.remote.options import Key, Spool, Url

_TIMEOUT_S = 60.0
_FOLDER, _RECORD = FOLDER_PANEL, "The record"


@with_file_options
def upload(
    options: FileOptions,
    file: Annotated[
        str, typer.Argument(metavar="FILE[:NAME]|FOLDER", help="One point's file, or a scan's.")
    ],
    scan: Annotated[str, typer.Option(help="Name of the scan.")],
    pmt: Annotated[str | None, typer.Option(help="Serial of the tube.")] = None,
    channel_map: Annotated[
        Path | None,
        typer.Option(
            metavar="MAP.csv",
            help="In place of --pmt: the columns channel and pmt, and perhaps led and photons.",
        ),
    ] = None,
    point: Annotated[
        int | None, typer.Option(min=0, help="The file's point; with --in-order, the first one.")
    ] = None,
    url: Url = None,
    key: Key = None,
    spool: Spool = None,
    pattern: Pattern = None,
    table: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE.csv",
            help="By point or by the LED's channel: zenith, azimuth, channel, setting, photons. "
            "It may be given twice.",
            rich_help_panel=_FOLDER,
        ),
    ] = None,
    in_order: Annotated[
        bool,
        typer.Option("--in-order", help="Number the files by name.", rich_help_panel=_FOLDER),
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Show each file's point only.", rich_help_panel=_FOLDER),
    ] = False,
    station: Annotated[
        str | None, typer.Option(help="Name of the station.", rich_help_panel=_RECORD)
    ] = None,
    zenith_deg: Annotated[
        float | None, typer.Option(help="The point's angle from the top.", rich_help_panel=_RECORD)
    ] = None,
    azimuth_deg: Annotated[
        float | None, typer.Option(help="Its angle around the axis.", rich_help_panel=_RECORD)
    ] = None,
    led_channel: Annotated[
        int | None, typer.Option(help="Which LED of the station.", rich_help_panel=_RECORD)
    ] = None,
    led_photons: Annotated[
        float | None, typer.Option(help="Photons per flash, for the PDE.", rich_help_panel=_RECORD)
    ] = None,
    expected_points: Annotated[
        int | None, typer.Option(help="Points in the whole scan.", rich_help_panel=_RECORD)
    ] = None,
    purpose: Annotated[
        Purpose | None,
        typer.Option(
            help="A check gives no status; voltage marks a series' run.", rich_help_panel=_RECORD
        ),
    ] = None,
    high_voltage_v: Annotated[
        float | None, typer.Option(help="The tube's voltage.", rich_help_panel=_RECORD)
    ] = None,
    joint: Annotated[
        bool,
        typer.Option(
            "--joint", help="Advise for the scan's joint analysis.", rich_help_panel=_RECORD
        ),
    ] = False,
    accumulate: Annotated[
        bool,
        typer.Option("--accumulate", help="Pool with the point's counts.", rich_help_panel=_RECORD),
    ] = False,
    id: Annotated[
        str | None,
        typer.Option(help="Default: derived from what is sent.", rich_help_panel=_RECORD),
    ] = None,
    led_setting: LedSetting = None,
    as_json: AsJson = False,
) -> None:
    """Send a file, its channels or a scan's folder. Sending it again adds nothing."""
    from pecal.client import Client
    from pecal.client._internal import http_client
    from pecal_service._cli.inputs.tables import read_channel_map, with_tables
    from pecal_service._cli.remote._bench_upload import send_channels
    from pecal_service._cli.remote._sending import Uploader

    is_folder = Path(file).is_dir()
    mapped = channel_map and read_channel_map(channel_map)
    if (pmt is None) == (channel_map is None):
        raise InputError("give --pmt for one tube, or --channel-map for many")
    if mapped:
        if is_folder or table or pattern or id or led_channel is not None:
            raise InputError("--channel-map goes with one file, and without --id or --led-channel")
        point, expected_points = point or 0, expected_points or 1
    elif options.wants_all_channels(file):
        raise InputError("several channels need --channel-map, which names each one's tube")
    if is_folder:
        if id is not None or (point is not None and not in_order):
            raise InputError("--id and --point go with one file; a folder takes --pattern")
        first = (point or 0) if in_order else None
        points = points_in(Path(file), pattern=pattern, first=first, dark=options.dark_file)
    elif not split_name(file)[0].exists():
        raise InputError(f"there is no file or folder {file}")
    elif is_vendor_sheet(split_name(file)[0]):
        raise InputError(f"{file} lists tubes by serial, and is no spectrum: use `pecal register`")
    elif point is None or pattern is not None or in_order:
        raise InputError("one file needs --point; --pattern and --in-order go with a folder")
    else:
        points = [PointFile(Path(file), point)]
    points = with_tables(points, table) if table else points
    if dry_run and mapped:
        for channel, each in mapped.items():
            say(f"channel {channel}  {each.pmt}  LED {each.led['channel']}")
        return
    if dry_run:
        for found in points:
            angles = "".join(f"  {angle} {value:g}" for angle, value in found.angles.items())
            led = "" if found.channel is None else f"  LED {found.channel}"
            led += "".join(f"  {name} {value:g}" for name, value in found.light.items())
            say(f"point {found.point:3}  {found.path.name}{angles}{led}")
        return

    record = given(
        pmt=pmt,
        scan=scan,
        id=id,
        station=station,
        zenith_deg=zenith_deg,
        azimuth_deg=azimuth_deg,
        expected_points=expected_points,
        purpose=purpose,
        high_voltage_v=high_voltage_v,
        joint=joint,
        accumulate=accumulate,
        led=given(channel=led_channel, setting=led_setting, photons=led_photons) or None,
    )
    # The report says all that the client would log.
    logging.getLogger("pecal.client").setLevel(logging.ERROR)
    with (
        Client(url, key=key, spool=spool, timeout=_TIMEOUT_S) as client,
        http_client(client.url, key, _TIMEOUT_S) as http,
    ):
        uploader = Uploader(client, http, options, record, as_json=as_json)
        if mapped:
            raise typer.Exit(send_channels(uploader, file, point or 0, mapped, as_json=as_json))
        code = uploader.send_folder(points) if is_folder else uploader.send_file(points[0])
    raise typer.Exit(code)
