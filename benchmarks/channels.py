"""Reading all 36 channels of one DRS4 file, beside NumPy reading and summing it.

    python -m benchmarks.channels [--events N ...]

Times are from the page cache, and the least of three. Memory is the peak of what Python allocates.
"""

import argparse
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from pecal.files import read_channels
from tests.support import drs4

_CHANNELS = [(board, channel) for board in range(1, 10) for channel in range(1, 5)]
_BLOCK = 500


def _write(path: Path, events: int) -> None:
    rng, widths, cells = np.random.default_rng(0), drs4.even_widths(), np.zeros(_BLOCK, int)
    times = drs4.sample_times(widths, cells)

    def samples() -> np.ndarray:
        charges = rng.gamma(9 * rng.poisson(1.2, _BLOCK), 1.6 / 9)
        return drs4.digitised(rng.normal(0, 0.4, times.shape) - drs4.pulses(times, charges))

    raw = {channel: samples() for channel in _CHANNELS}
    block = drs4.events(raw, {board: cells for board, _ in _CHANNELS})
    with path.open("wb") as file:
        file.write(drs4.header(dict.fromkeys(_CHANNELS, widths)))
        file.writelines([block] * (events // _BLOCK))


def _least_seconds(work) -> float:
    times = []
    for _ in range(3):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def _read_and_sum(path: Path) -> float:
    return np.fromfile(path, "<u2").sum(dtype=float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=[5_000, 20_000])
    for events in parser.parse_args().events:
        with tempfile.TemporaryDirectory() as folder:
            _write(path := Path(folder) / "run.dat", events)
            plain, own = (_least_seconds(partial(f, path)) for f in (_read_and_sum, read_channels))
            tracemalloc.start()
            runs = read_channels(path)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(
                f"{len(runs)} channels of {events} events ({path.stat().st_size / 1e6:.0f} MB): "
                f"{own:.2f} s against {plain:.2f} s, {own / plain:.1f} x; {peak:.0f} MB"
            )


if __name__ == "__main__":
    main()
