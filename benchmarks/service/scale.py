"""A large campaign against a small one, its summary, and its export."""

import random
import shutil
import time
import uuid
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from datetime import timedelta

from benchmarks.service import fill
from benchmarks.service.rig import (
    POINTS,
    Caller,
    Rig,
    median_ms,
    medians_ms,
    memory_mb,
    renamed,
    simulated_scan,
)

_ROUNDS = 100
_BYTES_PER_TUBE = 400_000

Work = Callable[[Caller, int], float]


def _works() -> dict[str, Work]:
    """Each takes a server and the number of its tubes. Tubes are drawn from all of them."""
    draw = random.Random(1)
    _, points = simulated_scan("new", 0)
    sent: Counter[int] = Counter()

    def get(path: str) -> Work:
        def timed(caller: Caller, tubes: int) -> float:
            tube = draw.randrange(tubes)
            day = fill.START.date() + timedelta(tube // fill.TUBES * fill.DAYS)
            return caller.time("GET", path.format(serial=fill.serial_of(tube), day=day))

        return timed

    def post(caller: Caller, tubes: int) -> float:
        sent[tubes] += 1
        return caller.post(points[sent[tubes]])

    def finish(caller: Caller, tubes: int) -> float:
        """A scan's last point, which brings the verdict and a look at the station."""
        *others, last = renamed(points, f"done-{uuid.uuid4().hex}")
        caller.post_batch(others)
        return caller.post(last)

    return {
        "tube status": get("/v1/pmts/{serial}"),
        "scan": get("/v1/pmts/{serial}/scans/first"),
        "dashboard page of a tube": get("/pmts/{serial}"),
        "page of tubes": get("/v1/pmts"),
        "page of tubes, by status": get("/v1/pmts?status=failed&limit=10"),
        "page of tubes, by date": get("/v1/pmts?since={day}"),
        "page of tubes, by prefix": get("/v1/pmts?prefix={serial}"),
        "page of tubes, by part of a serial": get("/v1/pmts?search={serial}"),
        "page of tubes, sorted": get("/v1/pmts?sort=-dark_rate_hz"),
        "page of results": get("/v1/results"),
        "page of results, by station": get("/v1/results?station=station-7"),
        "page of results, by date": get("/v1/results?since={day}"),
        "page of results, by tube": get("/v1/results?pmt={serial}"),
        "page of results, changed": get("/v1/results?changed_since=1000"),
        "page of results, none matching": get("/v1/results?quality=doubtful"),
        "one point stored": post,
        "a scan's last point stored": finish,
    }


def _compare(rig: Rig, small: Caller, large: Caller, tubes: int) -> None:
    for name, work in _works().items():
        pairs = [(work(small, fill.TUBES), work(large, tubes)) for _ in range(_ROUNDS)]
        few, many = medians_ms(pairs)
        figure = f"{many:.1f} ms against {few:.1f} ms: {many / few:.2f} x"
        rig.report(f"{name}, {tubes} tubes against {fill.TUBES}", figure, "2 x", many <= 2 * few)


def _summary(rig: Rig, large: Caller, tubes: int) -> None:
    status_of = _works()["tube status"]
    statuses, summaries = [], []
    for _ in range(_ROUNDS // 5):
        statuses += [status_of(large, tubes) for _ in range(10)]
        summaries.append(large.time("GET", "/v1/summary"))
    status, summary = median_ms(statuses), median_ms(summaries)
    figure = f"{summary:.0f} ms against {status:.1f} ms: {summary / status:.0f} x"
    rig.report("campaign summary against a tube's status", figure, "50 x", summary <= 50 * status)


def _export(rig: Rig, large: Caller, tubes: int) -> None:
    started, rows, size = time.perf_counter(), -1, 0
    reply = large.open("GET", "/v1/results?format=csv&prefix=EA")
    while piece := reply.read(1 << 20):
        rows, size = rows + piece.count(b"\n"), size + len(piece)
    seconds, peak = time.perf_counter() - started, memory_mb(large.server, peak=True)
    if rows != tubes * POINTS:
        raise RuntimeError(f"the export has {rows} rows, not {tubes * POINTS}")
    figure = f"{size / 1e6:.0f} MB in {seconds:.0f} s; the server peaks at {peak:.0f} MB"
    rig.report(f"CSV of {rows} rows", figure, "300 MB", peak < 300)


def run(rig: Rig, options: Namespace) -> None:
    tubes = max(2, options.tubes // fill.TUBES) * fill.TUBES
    if shutil.disk_usage(rig.folder).free < 2 * _BYTES_PER_TUBE * tubes:
        raise SystemExit(f"{tubes} tubes need {2 * _BYTES_PER_TUBE * tubes / 1e9:.0f} GB free")
    small_url = fill.store_fortnight(rig)
    large_url = rig.copy_database(small_url)
    fill.multiply(large_url, tubes)
    with rig.pecal(small_url) as small, rig.pecal(large_url) as large:
        _compare(rig, small, large, tubes)
        _summary(rig, large, tubes)
        _export(rig, large, tubes)
