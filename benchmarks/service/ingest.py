"""Storing counts, singly and in batches, against a bare insert."""

import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from benchmarks.service.rig import POINTS, Caller, Rig, median_ms, renamed, simulated_scan

_EDGE = 24


def run(rig: Rig, options: Namespace) -> None:
    command = [sys.executable, str(Path(__file__).with_name("bare.py"))]
    singles: list[list[float]] = []
    inserts, batches = [], []
    with (
        rig.pecal() as pecal,
        rig.server(rig.new_database(), command=command) as bare_server,
        closing(Caller(bare_server)) as bare,
    ):
        for seed in range(options.scans + 1):
            dark, points = simulated_scan(f"S{seed}", seed)
            pecal.put_dark(f"S{seed}", dark)
            pairs = [(pecal.post(point), bare.post(point)) for point in points]
            pecal.put_dark(f"B{seed}", dark)
            batch = pecal.post_batch(renamed(points, f"B{seed}"))
            # The first scan only warms both servers up.
            if seed:
                singles.append([ours for ours, _ in pairs])
                inserts += [theirs for _, theirs in pairs]
                batches.append(batch)

    def points_ms(chosen: slice) -> float:
        return median_ms([seconds for scan in singles for seconds in scan[chosen]])

    single, insert = points_ms(slice(None)), median_ms(inserts)
    figure = f"{single:.2f} ms against {insert:.2f} ms: {single / insert:.2f} x"
    rig.report("one point of counts against a bare insert", figure, "2.5 x", single <= 2.5 * insert)
    for work, early, late in (
        (f"a scan's last {_EDGE} points against its first", slice(_EDGE), slice(-_EDGE, None)),
        ("the very last point, with the verdict, against the first", slice(1), slice(-1, None)),
    ):
        first, last = points_ms(early), points_ms(late)
        figure = f"{last:.2f} ms against {first:.2f} ms: {last / first:.2f} x"
        rig.report(work, figure, "1 x, within 5 %", last <= 1.05 * first)
    batch_rate, single_rate = 1000 * POINTS / median_ms(batches), 1000 / single
    gain = batch_rate / single_rate
    figure = f"{batch_rate:.0f} against {single_rate:.0f} points/s: {gain:.1f} x"
    rig.report("a batch of 168 against single posts", figure, "at least 10 x", gain >= 10)
