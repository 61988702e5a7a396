"""`pecal demo`: the service with a simulated campaign."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

# Not the service's own port, lest a station's spool deliver real points to a scratch database.
_PORT = 8001


def demo(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = _PORT,
) -> None:
    """Serve a simulated campaign from a scratch database, until Ctrl-C."""
    from pecal.client import Client
    from pecal.client._internal import exit_on_stop_signals
    from pecal_service._app import BANNER, play_campaign, scratch_server

    with (
        suppress(KeyboardInterrupt),
        exit_on_stop_signals(),
        tempfile.TemporaryDirectory(prefix="pecal-demo-") as folder,
        scratch_server(Path(folder), port) as url,
        Client(url, key="", spool=Path(folder) / "spool") as client,
    ):
        print(f"{BANNER}\nDashboard: {url}", flush=True)
        print("A live scan adds a point each second. Ctrl-C stops the demo.", flush=True)
        for scan in play_campaign(client):
            print(f"  sent {scan.pmt} {scan.scan}: {scan.kind}, {scan.story}", flush=True)
