"""`pecal demo`: the service with a simulated campaign."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from pecal import ServiceError

# Not the service's own port, lest a station's spool deliver real points to a scratch database.
_PORT = 8001
_SECONDS_PER_LIVE_POINT = 1.0


def demo(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = _PORT,
) -> None:
    """Serve a simulated campaign from a scratch database, until Ctrl-C."""
    from pecal.client import Client
    from pecal.client._signals import exit_on_stop_signals
    from pecal.simulate._campaign import CAMPAIGN, fill_campaign, live_scans
    from pecal_service._demo import BANNER, scratch_server

    with (
        suppress(KeyboardInterrupt),
        exit_on_stop_signals(),
        tempfile.TemporaryDirectory(prefix="pecal-demo-") as folder,
        scratch_server(Path(folder), port) as url,
        Client(url, key="", spool=Path(folder) / "spool") as client,
    ):
        print(f"{BANNER}\nDashboard: {url}", flush=True)
        for scan in CAMPAIGN:
            fill_campaign(client, [scan])
            fault = (scan.tube_fault or scan.station_fault or "no fault").replace("_", " ")
            print(f"  sent {scan.pmt} {scan.scan}: {scan.kind}, {fault}", flush=True)
        print("A live scan now adds a point each second. Ctrl-C stops the demo.", flush=True)
        for delivery in live_scans(client):
            if delivery.status != "delivered":
                raise ServiceError(f"the demo's server has stopped: {delivery.problem}")
            time.sleep(_SECONDS_PER_LIVE_POINT)
