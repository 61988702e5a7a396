"""A throwaway server for simulated data, which shares nothing with a real campaign."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx

from pecal import InputError, ServiceError
from pecal.client import Client
from pecal.simulate._internal import (
    CAMPAIGN,
    CONFIG,
    PlannedScan,
    live_scans,
    send_scan,
    vendor_sheet,
)
from pecal_service._settings import ENV_PREFIX, Settings

BANNER = "Demo: all data here are simulated, and are deleted when the demo stops."
_HOST = "127.0.0.1"
_START_TIMEOUT_S = 120.0
_STOP_TIMEOUT_S = 10.0
_SECONDS_PER_LIVE_POINT = 1.0


def _free_port(port: int) -> int:
    """Whatever already listens on the port might be a real campaign."""
    try:
        with socket.create_server((_HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"port {port} cannot be used ({cause}); give another --port") from None


@contextmanager
def scratch_server(folder: Path, port: int = 0) -> Iterator[str]:
    """Serve from a database in `folder`, in a process of its own, and give the URL."""
    port = _free_port(port)
    config = folder / "pecal.toml"
    config.write_text(CONFIG, encoding="utf-8")
    settings = Settings.model_construct(
        host=_HOST,
        port=port,
        database=f"sqlite:///{folder / 'demo.db'}",
        config=config,
        banner=BANNER,
    )
    inherited = {
        name: value for name, value in os.environ.items() if not name.upper().startswith(ENV_PREFIX)
    }
    url, log_path = f"http://{_HOST}:{port}", folder / "server.log"
    with (
        log_path.open("wb") as log,
        subprocess.Popen(
            [sys.executable, "-m", __name__],
            env=inherited | settings.as_environment() | {"TMPDIR": str(folder)},
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            # Ctrl-C must reach the sender first, or it would report an outage.
            start_new_session=True,
        ) as server,
    ):
        try:
            if not _becomes_healthy(url, server):
                output = log_path.read_text(errors="replace").strip()
                raise ServiceError(f"the demo's server did not start: {output[-1000:]}")
            yield url
        finally:
            server.terminate()
            with suppress(subprocess.TimeoutExpired):
                server.wait(_STOP_TIMEOUT_S)
            server.kill()


def _becomes_healthy(url: str, server: subprocess.Popen[bytes]) -> bool:
    deadline = time.monotonic() + _START_TIMEOUT_S
    with httpx.Client(trust_env=False) as http:
        while server.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if http.get(f"{url}/healthz").is_success:
                    return True
            time.sleep(0.05)
    return False


def play_campaign(client: Client) -> Iterator[PlannedScan]:
    """Run a live scan without end. Meanwhile send the earlier scans, and yield each when done."""
    _operate("POST", f"{client.url}/v1/deliveries", files={"file": ("vendor.csv", vendor_sheet())})
    live = live_scans(client)
    next(live)  # Its dark run.
    due = 0.0
    for scan in CAMPAIGN:
        if scan.is_reference:
            _operate("PUT", f"{client.url}/v1/pmts/{scan.pmt}/reference", json=scan.reference())
        for _ in send_scan(client, scan):
            if time.monotonic() >= due:
                due = time.monotonic() + _SECONDS_PER_LIVE_POINT
                next(live)
        yield scan
    for _ in live:
        time.sleep(_SECONDS_PER_LIVE_POINT)


def _operate(method: str, url: str, **request: Any) -> None:
    try:
        reply = httpx.request(method, url, timeout=_START_TIMEOUT_S, trust_env=False, **request)
        reply.raise_for_status()
    except httpx.HTTPError as error:
        raise ServiceError(f"the demo could not be set up: {error}") from None


def _stop_with_parent() -> None:
    """The parent holds our standard input open for as long as it lives."""
    os.read(sys.stdin.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    from pecal_service._app.server import serve

    threading.Thread(target=_stop_with_parent, daemon=True).start()
    serve(Settings())
