"""`pecal register`: the tubes of a delivery, from the vendor's sheet."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pecal_service._cli._terminal import AsJson, row_progress, say, warn
from pecal_service._cli.inputs.file_options import given
from pecal_service._cli.remote.options import Key, Url

_TIMEOUT_S = 600.0
# Fewer are stored before anyone wonders.
_MANY_TUBES = 1_000


def register(
    file: Annotated[Path, typer.Argument(metavar="FILE.csv", help="It needs a column serial.")],
    batch: Annotated[str | None, typer.Option(help="For rows that name none.")] = None,
    model: Annotated[str | None, typer.Option(help="For rows that name none.")] = None,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Register a delivery: all rows or none. Sending the sheet again updates its tubes."""
    from rich.console import Console

    from pecal.files._internal import open_vendor_sheet
    from pecal_service._cli.remote._asking import Service
    from pecal_service._recording import Registration

    service, size, tubes = Service(url, key, _TIMEOUT_S), file.stat().st_size, 0
    with (
        file.open("rb") as stream,
        open_vendor_sheet(stream, file.name) as sheet,
        row_progress("Reading") as advance,
    ):
        for _ in sheet:
            tubes += 1
            advance(stream.tell(), size)
    if tubes >= _MANY_TUBES:
        print(f"Read {tubes:,} rows. The service is checking and storing them.", file=sys.stderr)
    with file.open("rb") as stream, Console(stderr=True).status(f"Storing {tubes:,} tubes"):
        sent = {"data": given(batch=batch, model=model), "files": {"file": (file.name, stream)}}
        done = service.read(Registration, service.ask("POST", "/v1/deliveries", **sent))
    for note in done.notes:
        warn(note)
    if as_json:
        print(done.model_dump_json(indent=2))
        return
    say(f"Tubes: {done.tubes} ({done.new} new, {done.updated} updated, {done.unchanged} unchanged)")
    say(f"Batches: {', '.join(done.batches) or 'none named'}")
    say(f"Vendor's columns: {', '.join(done.columns) or 'none'}")
