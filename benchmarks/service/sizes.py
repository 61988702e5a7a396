"""Time and memory of one request at ten times the usual size, and what the largest cost others."""

import json
import uuid
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.service.rig import (
    Caller,
    Rig,
    median_ms,
    medians_ms,
    memory_mb,
    renamed,
    simulated_scan,
)
from pecal.simulate import Station

_REPEATS = 5
# Linear would be 10; the rest is room for noise.
_LINEAR = 12

Request = tuple[str, str, bytes | None]


def _charges(triggers: int) -> tuple[list[float], list[float]]:
    station = Station()
    dark = station.take_charges(triggers).charges
    station.set_led(0, station.setting_for(0, 1.6))
    return station.take_charges(triggers).charges, dark


def _point(**fields: object) -> Request:
    place = {"pmt": uuid.uuid4().hex, "scan": "first", "point": 0}
    return "POST", "/v1/measurements", json.dumps(place | fields).encode()


def _histogram(times: int) -> Request:
    signal, dark = (
        {"low": -1, "high": 19, "counts": np.histogram(run, 400 * times, (-1, 19))[0].tolist()}
        for run in _charges(10_000)
    )
    return _point(signal=signal, dark=dark)


def _charge_list(times: int) -> Request:
    signal, dark = ({"charges": run} for run in _charges(10_000 * times))
    return _point(signal=signal, dark=dark)


def _metadata(times: int) -> Request:
    readings = {f"sensor-{number}": number / 7 for number in range(100 * times)}
    return _point(signal={"triggers": 10_000, "pedestal": 2019}, metadata=readings)


def _batch(times: int) -> Request:
    _, points = simulated_scan("", 0)
    scans = [point for _ in range(times) for point in renamed(points, uuid.uuid4().hex)]
    return "POST", "/v1/measurements/batch", json.dumps({"measurements": scans}).encode()


def _page(times: int) -> Request:
    return "GET", f"/v1/results?limit={1000 * times}", None


# The batches come before the pages, which they fill.
_REQUESTS: dict[str, Callable[[int], Request]] = {
    "4,000 bins against 400": _histogram,
    "100,000 charges against 10,000": _charge_list,
    "metadata of 1,000 values against 100": _metadata,
    "a batch of 1,680 against 168": _batch,
    "a page of 10,000 results against 1,000": _page,
}


def _growth_mb(pecal: Caller, request: Request) -> float:
    Path(f"/proc/{pecal.server.process.pid}/clear_refs").write_text("5")  # Forget the last peak.
    before = memory_mb(pecal.server, peak=False)
    pecal.time(*request)
    return memory_mb(pecal.server, peak=True) - before


def _beside_heavy_work(rig: Rig) -> None:
    _, points = simulated_scan("fits", 0, "histogram")
    fits = json.dumps({"measurements": [point | {"method": "fit"} for point in points]}).encode()
    works = [[("POST", "/v1/measurements/batch", fits)], [_charge_list(75)] * 3]
    _, counts = simulated_scan("counts", 0)
    with rig.pecal() as pecal, ThreadPoolExecutor() as stations:

        def send(requests: list[Request]) -> None:
            with closing(Caller(pecal.server, pecal.key)) as caller:
                for request in requests:
                    caller.time(*request)

        heavy, times = [stations.submit(send, work) for work in works], []
        while not all(work.done() for work in heavy):
            point = renamed(counts[:1], uuid.uuid4().hex)[0]
            times.append((pecal.post(point), pecal.time("GET", "/healthz")))
        for work in heavy:
            work.result()
        peak = memory_mb(pecal.server, peak=True)
    for name, seconds in zip(("counts", "`/healthz`"), zip(*times, strict=True), strict=True):
        figure = f"median {median_ms(seconds):.0f} ms, longest {1000 * max(seconds):.0f} ms"
        rig.report(f"{name} beside 168 fits and three 30 MB bodies", figure)
    rig.report("the worker's memory meanwhile", f"{peak:.0f} MB at most")


def run(rig: Rig, options: Namespace) -> None:
    _beside_heavy_work(rig)
    url = rig.new_database()
    for name, request in _REQUESTS.items():
        # A new server, which holds no freed memory from the last kind.
        with rig.pecal(url) as pecal:
            pecal.time(*request(1))
            growth = _growth_mb(pecal, request(10))
            pairs = [[pecal.time(*request(times)) for times in (1, 10)] for _ in range(_REPEATS)]
            pecal.require_estimates()
        usual, tenfold = medians_ms(pairs)
        figure = (
            f"{tenfold:.0f} ms against {usual:.0f} ms: {tenfold / usual:.1f} x, {growth:+.0f} MB"
        )
        rig.report(name, figure, f"linear (at most {_LINEAR} x)", tenfold <= _LINEAR * usual)
