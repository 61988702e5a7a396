"""Sixteen stations that post histograms at once to two workers, with no pause."""

import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

from benchmarks.service.rig import Caller, Json, Rig, simulated_scan

_STATIONS = 16


def run(rig: Rig, options: Namespace) -> None:
    scans = [simulated_scan(f"S{seed}", seed, "histogram") for seed in range(_STATIONS)]
    errors: list[Exception] = []
    with rig.pecal(workers=2) as pecal:

        def station(scan: tuple[Json, list[Json]]) -> list[float]:
            dark, points = scan
            times = []
            with closing(Caller(pecal.server, pecal.key)) as caller:
                caller.put_dark(points[0]["pmt"], dark)
                for point in points:
                    try:
                        times.append(caller.post(point))
                    except (RuntimeError, OSError) as error:
                        errors.append(error)
            return times

        started = time.perf_counter()
        with ThreadPoolExecutor(_STATIONS) as stations:
            times = np.concatenate(list(stations.map(station, scans)))
        rate = times.size / (time.perf_counter() - started)
        pecal.require_estimates()
    median, p99 = 1000 * np.percentile(times, [50, 99])
    figure = f"{len(errors)} errors, {rate:.0f} points/s, median {median:.0f} ms, p99 {p99:.0f} ms"
    rig.report("16 stations posting histograms to 2 workers", figure, "no errors", not errors)
