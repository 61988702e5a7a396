"""Registering and searching many tubes, and judging many again, each beside few.

    python -m benchmarks.office [register] [rejudge] [--tubes N] [--scans N]

It starts real servers on SQLite. Needs the extra `dev`.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from statistics import median

import numpy as np
import psutil

from tests.support.server import Server

_CONFIG = "scan.expected_points = 1\nlimits.min_pde = 0.25"
_FEW_TUBES, _FEW_SCANS = 200, 30


def _server(stack: ExitStack) -> Server:
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    return stack.enter_context(Server(folder, config=_CONFIG))


def _seconds(server: Server, method: str, path: str, **request: object) -> float:
    started = time.perf_counter()
    server.http.request(method, path, timeout=600, **request).raise_for_status()
    return time.perf_counter() - started


def register(tubes: int) -> None:
    with ExitStack() as stack:
        servers = {count: _server(stack) for count in (_FEW_TUBES, tubes)}
        for count, server in servers.items():
            rows = (f"EA{at * 7919 % 100_003:06d};{at // 500};1,{at}e7\n" for at in range(count))
            sheet = {"file": ("vendor.csv", "serial;batch;gain\n" + "".join(rows))}
            seconds = _seconds(server, "POST", "/v1/deliveries", files=sheet)
            memory = psutil.Process(server.process.pid).memory_info().rss / 1e6
            print(f"{count} tubes registered in {seconds:.1f} s; the server has {memory:.0f} MB")
        for path in (
            "/v1/pmts?search=a007919",
            "/v1/pmts?batch=0",
            "/v1/pmts",
            "/v1/pmts/EA007919",
        ):
            rounds = [[_seconds(s, "GET", path) for s in servers.values()] for _ in range(100)]
            few, many = map(median, zip(*rounds, strict=True))
            print(f"{path}: {1e3 * many:.1f} ms against {1e3 * few:.1f} ms, {many / few:.1f} x")


def _point(serial: str, station: str, hour: int, mu: float) -> dict[str, object]:
    taken_at = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=hour)
    place = {"pmt": serial, "scan": f"s{hour}", "point": 0, "station": station}
    signal = {"triggers": 100_000, "pedestal": round(100_000 * np.exp(-mu))}
    light = {"channel": 0, "setting": 3000}
    return place | {"signal": signal, "led": light, "taken_at": taken_at.isoformat()}


def rejudge(scans: int) -> None:
    rng = np.random.default_rng(0)
    for count in (_FEW_SCANS, scans):
        with ExitStack() as stack:
            server = _server(stack)
            points = [
                _point(f"T{at}", "A", at, rng.normal(1.6, 0.08)) for at in range(1, count + 1)
            ]
            points.append(_point("REF", "A", 0, 1.6))
            for start in range(0, len(points), 100):
                batch = {"measurements": points[start : start + 100]}
                _seconds(server, "POST", "/v1/measurements/batch", json=batch)

            def other_station(first: int, server: Server = server) -> list[float]:
                bodies = (_point(f"O{at}", "B", at, 1.6) for at in range(first, first + 20))
                return [_seconds(server, "POST", "/v1/measurements", json=body) for body in bodies]

            usual = other_station(0)
            reply = _seconds(server, "PUT", "/v1/pmts/REF/reference", json={"pde": 0.28})
            meanwhile = other_station(20)
            waiting = server.http.get("/v1/stations").json()["items"][0]["rejudging"]
            server.kill()
            killed = time.perf_counter()
            server.start()
            start = time.perf_counter() - killed
            while server.http.get("/v1/stations").json()["items"][0]["rejudging"]:
                time.sleep(0.5)
            print(
                f"{count} scans: the reply {reply:.2f} s; another station's verdict "
                f"{1e3 * median(meanwhile):.0f} ms (usually {1e3 * median(usual):.0f}), at most "
                f"{1e3 * max(meanwhile):.0f}; after a kill with {waiting} waiting, the start "
                f"{start:.1f} s and the last verdict {time.perf_counter() - killed:.0f} s"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["register", "rejudge"])
    parser.add_argument("--tubes", type=int, default=20_000)
    parser.add_argument("--scans", type=int, default=3_000)
    options = parser.parse_args()
    if "register" in options.parts:
        register(options.tubes)
    if "rejudge" in options.parts:
        rejudge(options.scans)


if __name__ == "__main__":
    main()
