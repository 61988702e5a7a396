"""What the parts share: servers, a light client, and simulated scans."""

import http.client
import json
import statistics
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from pecal.simulate import Station, Tube
from pecal_service._access.keys import create_key
from pecal_service._roles import Role
from pecal_service._storage.backup import back_up
from pecal_service._storage.database import Database
from tests.support.postgres import Cluster
from tests.support.server import Server

Json = dict[str, Any]

POINTS = 168
TRIGGERS = 10_000
CONFIG = """
[scan]
zenith_deg = [13, 28, 41, 55, 66, 79, 85]
[limits]
min_pde = 0.24
max_non_uniformity = 0.2
max_dark_rate_hz = 50_000
"""


class Caller:
    """One kept-alive connection. A heavier client would add its own time to both sides."""

    def __init__(self, server: Server, key: str = "") -> None:
        self.server, self.key = server, key
        self._connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=600)
        self._headers = {"Content-Type": "application/json", "Authorization": f"Bearer {key}"}
        self._last_used = 0.0

    def open(self, method: str, path: str, body: bytes | None = None) -> http.client.HTTPResponse:
        self._connection.request(method, path, body, self._headers)
        reply = self._connection.getresponse()
        if reply.status >= 300:
            raise RuntimeError(f"{method} {path}: {reply.status} {reply.read().decode()}")
        return reply

    def time(self, method: str, path: str, document: Json | bytes | None = None) -> float:
        """Seconds until the whole reply is read."""
        body = json.dumps(document).encode() if isinstance(document, dict) else document
        if time.monotonic() - self._last_used > 2:
            # The server closes idle connections.
            self._connection.close()
            self._connection.connect()
        started = time.perf_counter()
        self.open(method, path, body).read()
        self._last_used = time.monotonic()
        return time.perf_counter() - started

    def post(self, measurement: Json | bytes) -> float:
        return self.time("POST", "/v1/measurements", measurement)

    def post_batch(self, measurements: list[Json]) -> float:
        return self.time("POST", "/v1/measurements/batch", {"measurements": measurements})

    def put_dark(self, serial: str, dark: Json) -> float:
        return self.time("PUT", f"/v1/pmts/{serial}/scans/first/dark", dark)

    def await_joint(self, serial: str) -> Json:
        """The tube's scan, once its joint results are in."""
        scan: Json = {"joint_pending": True}
        while scan["joint_pending"]:
            self._connection.close()
            scan = json.load(self.open("GET", f"/v1/pmts/{serial}/scans/first"))
        return scan

    def require_estimates(self) -> None:
        """A failed analysis is quick and small, and would flatter the figures."""
        self._connection.close()
        if json.load(self.open("GET", "/v1/results?quality=unusable&limit=1"))["items"]:
            raise RuntimeError("some of the points got no estimate")

    def close(self) -> None:
        self._connection.close()


@dataclass
class Rig:
    """Scratch databases of one kind."""

    kind: str
    folder: Path
    cluster: Cluster | None

    def new_database(self) -> str:
        if self.cluster:
            return str(self.cluster.new_database())
        return f"sqlite:///{self.folder / uuid.uuid4().hex}.db"

    def copy_database(self, url: str) -> str:
        if self.cluster:
            return str(self.cluster.new_database(template=url.rpartition("/")[2]))
        copy = self.new_database()
        back_up(url, Path(copy.removeprefix("sqlite:///")))
        return copy

    def server(self, url: str, **options: Any) -> Server:
        return Server(self.folder / uuid.uuid4().hex, url, **options)

    @contextmanager
    def pecal(self, url: str | None = None, *, workers: int = 1) -> Iterator[Caller]:
        """A real server with limits to judge by, which requires a key."""
        url = url or self.new_database()
        with Database(url) as database:
            key = create_key(database, uuid.uuid4().hex, Role.STATION)
        with ExitStack() as running:
            server = self.server(url, config=CONFIG, options=["--workers", str(workers)])
            yield running.enter_context(closing(Caller(running.enter_context(server), key)))

    def report(self, work: str, figure: str, target: str = "", met: bool | None = None) -> None:
        verdict = "" if met is None else "met" if met else "MISSED"
        print(f"| {work} | {self.kind} | {figure} | {target} | {verdict} |", flush=True)


def simulated_scan(
    serial: str, seed: int, shape: str = "counts", triggers: int = TRIGGERS
) -> tuple[Json, list[Json]]:
    """A dark run and 168 points as a station sends them: `counts`, `histogram` or `charges`."""
    station = Station(Tube(fault="low_pde" if seed % 20 == 19 else None, seed=seed), seed=seed)

    def take() -> Json:
        run: Json = getattr(station, f"take_{shape}")(triggers).model_dump(exclude_unset=True)
        return run

    dark, points = take(), []
    settings = [station.setting_for(channel, 1.6) for channel in range(len(station.settings))]
    for number, point in enumerate(station.points):
        setting = settings[point.channel]
        station.move_to(point)
        station.set_led(point.channel, setting)
        photons = station.photons(point.channel, setting)
        points.append(
            {
                "id": uuid.uuid4().hex,
                "pmt": serial,
                "scan": "first",
                "point": number,
                "station": f"station-{seed % 16}",
                "zenith_deg": point.zenith_deg,
                "azimuth_deg": point.azimuth_deg,
                "window_ns": station.window_ns,
                "led": {"channel": point.channel, "setting": setting, "photons": photons},
                "signal": take(),
            }
        )
        station.set_led(point.channel, 0)
    return dark, points


def renamed(points: list[Json], serial: str) -> list[Json]:
    return [point | {"pmt": serial, "id": uuid.uuid4().hex} for point in points]


def median_ms(seconds: Sequence[float]) -> float:
    return 1000 * statistics.median(seconds)


def medians_ms(rounds: Sequence[Sequence[float]]) -> list[float]:
    """For each of the things that were timed in turns."""
    return [median_ms(times) for times in zip(*rounds, strict=True)]


def memory_mb(server: Server, *, peak: bool) -> float:
    """Resident memory as Linux counts it, now or at its highest."""
    if not peak:
        return float(psutil.Process(server.process.pid).memory_info().rss / 1e6)
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
