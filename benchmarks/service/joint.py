"""How soon a scan of histograms has its joint results, and what other stations notice."""

import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from benchmarks.service.rig import Caller, Json, Rig, median_ms, renamed, simulated_scan

_SCANS = 3
_TRIGGERS = 4_400
_PAUSE_SECONDS = 0.05


def _seconds_to_verdict(caller: Caller, last: Json) -> float:
    started = time.perf_counter()
    caller.post(last)
    if not all(point["joint"] for point in caller.await_joint(last["pmt"])["points"]):
        raise RuntimeError("some of the points got no joint result")
    return time.perf_counter() - started


def run(rig: Rig, _options: Namespace) -> None:
    _, counts = simulated_scan("", 0)
    waits, calm, busy = [], [], []
    with (
        rig.pecal() as pecal,
        closing(Caller(pecal.server, pecal.key)) as other,
        ThreadPoolExecutor(1) as thread,
    ):
        for seed in range(_SCANS):
            dark, (*points, last) = simulated_scan(f"J{seed}", seed, "histogram", _TRIGGERS)
            pecal.put_dark(f"J{seed}", dark)
            pecal.post_batch(points)
            calm += [other.post(point) for point in renamed(counts[:20], "calm")]
            verdict = thread.submit(_seconds_to_verdict, pecal, last)
            while not verdict.done():
                busy += [other.post(point) for point in renamed(counts[:1], "busy")]
                time.sleep(_PAUSE_SECONDS)
            waits.append(verdict.result())
    figure = f"{max(waits):.1f} s at most"
    rig.report("from a scan's last histogram to its joint results", figure, "10 s", max(waits) < 10)
    figure = f"{median_ms(busy):.0f} ms against {median_ms(calm):.0f} ms; longest {max(busy):.2f} s"
    rig.report("another station's point meanwhile", figure)
