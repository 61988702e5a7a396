"""Time and memory of turning DRS4 waveforms into charges.

    python benchmarks/drs4.py [--events N] [--large N]

Needs 1 GB of scratch space for the large file.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from pecal.files import read
from tests.support.drs4 import HEADER_BYTES, led_run

REPEATS = 31
TIME_TARGET = 10
MEMORY_TARGET_MB = 300
_DISTINCT_EVENTS = 2000

_PEAK_MEMORY = """
import pathlib, re, sys, time
from pecal.files import read
start = time.perf_counter()
reading = read(sys.argv[1])
seconds = time.perf_counter() - start
if sys.argv[2:]:
    import pecal
    pecal.estimate(reading.signal)
status = pathlib.Path("/proc/self/status").read_text()
print(reading.signal.total, seconds, int(re.search(r"VmHWM:\\s*(\\d+)", status)[1]) * 1024 / 1e6)
"""


def write(path: Path, events: int) -> None:
    data, _ = led_run(np.random.default_rng(1), _DISTINCT_EVENTS, 1.6)
    body = data[HEADER_BYTES:]
    whole, rest = divmod(events, _DISTINCT_EVENTS)
    with path.open("wb") as file:
        file.write(data[:HEADER_BYTES])
        file.writelines([body] * whole)
        file.write(body[: rest * len(body) // _DISTINCT_EVENTS])


def compare_times(path: Path, events: int) -> bool:
    works = {
        "NumPy reads and sums": lambda: np.fromfile(path, np.uint16).sum(),
        "pecal, gate proposed": lambda: read(path),
        "pecal, gate given": lambda: read(path, gate=(285, 315)),
    }
    seconds: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(REPEATS):
        for name, work in works.items():
            start = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - start)
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    bare = medians["NumPy reads and sums"]
    print(f"{events:,} events, median of {REPEATS} interleaved runs; target {TIME_TARGET} x")
    for name, median in medians.items():
        print(f"  {name:22} {1000 * median:7.1f} ms  {median / bare:4.1f} x")
    return max(medians.values()) <= TIME_TARGET * bare


def measure_memory(path: Path, events: int) -> bool:
    print(f"{events:,} events, peak of a whole fresh process; target {MEMORY_TARGET_MB} MB")
    peaks = []
    for name, arguments in (("charges", []), ("charges and mu", ["estimate"])):
        command = [sys.executable, "-c", _PEAK_MEMORY, str(path), *arguments]
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        total, seconds, peak_mb = map(float, output.split())
        print(f"  {name:22} {peak_mb:7.0f} MB  {total:,.0f} charges read in {seconds:.1f} s")
        peaks.append(peak_mb)
    return max(peaks) < MEMORY_TARGET_MB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=10_000)
    parser.add_argument("--large", type=int, default=500_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.dat")
        write(path, options.events)
        is_fast = compare_times(path, options.events)
        write(path, options.large)
        is_small = measure_memory(path, options.large)
    return 0 if is_fast and is_small else 1


if __name__ == "__main__":
    sys.exit(main())
