"""Storing counts, singly and in batches, against a bare insert."""

import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from benchmarks.service.rig import (
    POINTS,
    Caller,
    Json,
    Rig,
    median_ms,
    medians_ms,
    renamed,
    simulated_scan,
)

_EDGE = 24
_NOISE = 1.05

Scan = tuple[Json, list[Json]]


def _against_bare(rig: Rig, pecal: Caller, scans: list[Scan]) -> None:
    command = [sys.executable, str(Path(__file__).with_name("bare.py"))]
    pairs, batches = [], []
    with rig.server(rig.new_database(), command=command) as server, closing(Caller(server)) as bare:
        for number, (dark, points) in enumerate(scans):
            pecal.put_dark(f"S{number}", dark)
            pairs += [(pecal.post(each), bare.post(each)) for each in renamed(points, f"S{number}")]
            pecal.put_dark(f"B{number}", dark)
            batches.append(pecal.post_batch(renamed(points, f"B{number}")))

    single, insert = medians_ms(pairs)
    figure = f"{single:.2f} ms against {insert:.2f} ms: {single / insert:.2f} x"
    rig.report("one point of counts against a bare insert", figure, "2.5 x", single <= 2.5 * insert)
    batch_rate, single_rate = 1000 * POINTS / median_ms(batches), 1000 / single
    gain = batch_rate / single_rate
    figure = f"{batch_rate:.0f} against {single_rate:.0f} points/s: {gain:.1f} x"
    rig.report("a batch of 168 against single posts", figure, "at least 10 x", gain >= 10)


def _late_against_early(rig: Rig, pecal: Caller, scans: list[Scan]) -> None:
    """One scan ends while another begins, point for point."""
    edges, ends = [], []
    for number, (dark, points) in enumerate(scans):
        early, late = renamed(points, f"E{number}"), renamed(points, f"L{number}")
        for serial in (f"E{number}", f"L{number}"):
            pecal.put_dark(serial, dark)
        pecal.post_batch(late[:-_EDGE])
        pairs = [(pecal.post(late[at - _EDGE]), pecal.post(early[at])) for at in range(_EDGE)]
        edges += pairs
        ends.append((pairs[-1][0], pairs[0][1]))
    for work, times in (
        (f"a scan's last {_EDGE} points against its first {_EDGE}", edges),
        ("its very last point, with the verdict, against its first", ends),
    ):
        last, first = medians_ms(times)
        figure = f"{last:.2f} ms against {first:.2f} ms: {last / first:.2f} x"
        rig.report(work, figure, "1 x, within 5 %", last <= _NOISE * first)


def run(rig: Rig, options: Namespace) -> None:
    scans = [simulated_scan("", seed) for seed in range(options.scans)]
    with rig.pecal() as pecal:
        _against_bare(rig, pecal, scans)
        _late_against_early(rig, pecal, scans)
