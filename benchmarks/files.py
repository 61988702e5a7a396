"""How uploads grow with their size, how fast they are refused, and whom they hold up.

python benchmarks/files.py
"""

import gzip
import io
import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from tests.support.drs4 import HEADER_BYTES, led_run
from tests.support.server import Server

PLACE = {"pmt": "EA1", "scan": "s", "point": 0}
COUNTS = PLACE | {"point": 1, "signal": {"triggers": 10000, "pedestal": 2019}}


def charges(events: int, kind: str) -> bytes:
    rng = np.random.default_rng(1)
    if kind == "DRS4":
        data, _ = led_run(rng, 2000, 1.6)
        return data[:HEADER_BYTES] + data[HEADER_BYTES:] * (events // 2000)
    values = rng.normal(rng.poisson(1.6, events), 0.15).round(5)
    if kind == "JSON":
        return json.dumps(values.tolist()).encode()
    buffer = io.BytesIO()
    np.save(buffer, values) if kind == "npy" else np.savetxt(buffer, values, "%.5f")
    return buffer.getvalue()


def uploads() -> Iterator[tuple[str, bytes]]:
    for kind, most in (("text", 10**6), ("JSON", 10**6), ("npy", 10**6), ("DRS4", 10**5)):
        for events in (most // 10, most):
            yield f"{kind}, {events:,} events", charges(events, kind)
    yield "gzip of 4 GB", gzip.compress(b"1\n" * 2**20) * 2000
    yield "text, 30,000,000 lines", b"1\n" * 30_000_000


def measure(name: str, content: bytes, folder: Path) -> None:
    """On a fresh server, while a station posts counts as fast as it is answered."""
    with Server(folder) as server, ThreadPoolExecutor(1) as pool:

        def upload(data: bytes) -> tuple[int, float]:
            start = time.perf_counter()
            sent = server.http.post("/v1/measurements/upload", data=PLACE, files={"file": data})
            return sent.status_code, time.perf_counter() - start

        upload(charges(2000, "npy"))
        process = psutil.Process(server.process.pid)
        idle = peak = process.memory_info().rss
        waits = []
        running = pool.submit(upload, content)
        while not waits or not running.done():
            start = time.perf_counter()
            server.http.post("/v1/measurements", json=COUNTS).raise_for_status()
            waits.append(1000 * (time.perf_counter() - start))
            peak = max(peak, process.memory_info().rss)
        status, seconds = running.result()
    print(
        f"{name:24} {len(content) / 1e6:5.0f} {status:6} {seconds:8.2f} {(peak - idle) / 1e6:8.0f}"
        f" {statistics.median(waits):10.0f} {max(waits):8.0f}",
        flush=True,
    )


def main() -> None:
    print(f"{'upload':24}    MB status  seconds  more MB  other posts, ms: median, longest")
    for name, content in uploads():
        with tempfile.TemporaryDirectory() as folder:
            measure(name, content, Path(folder))


if __name__ == "__main__":
    main()
