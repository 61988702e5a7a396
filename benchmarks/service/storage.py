"""Bytes on disk for each point with a 400-bin histogram, indexes and free space included."""

from argparse import Namespace
from collections.abc import Callable

import numpy as np

from benchmarks.service.rig import POINTS, Caller, Json, Rig, renamed, simulated_scan
from pecal_service._storage.database import Database

_SCANS = 3
_TARGET = 4000


def _size(url: str) -> int:
    with Database(url) as database, database.connect() as connection:
        size: int = connection.exec_driver_sql(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            if database.file
            else "SELECT pg_database_size(current_database())"
        ).scalar_one()
    return size


def _with_edges(histogram: Json) -> Json:
    edges = np.linspace(histogram["low"], histogram["high"], len(histogram["counts"]) + 1)
    rest = {name: value for name, value in histogram.items() if name not in ("low", "high")}
    return rest | {"edges": edges.tolist()}


def _dark_first(pecal: Caller, dark: Json, points: list[Json]) -> None:
    pecal.put_dark(points[0]["pmt"], dark)
    pecal.post_batch(points)


def _edges(pecal: Caller, dark: Json, points: list[Json]) -> None:
    points = [point | {"signal": _with_edges(point["signal"])} for point in points]
    _dark_first(pecal, _with_edges(dark), points)


def _own_dark(pecal: Caller, dark: Json, points: list[Json]) -> None:
    own = {"dark": _with_edges(dark)}
    pecal.post_batch([point | own | {"signal": _with_edges(point["signal"])} for point in points])


def _dark_last(pecal: Caller, dark: Json, points: list[Json]) -> None:
    pecal.post_batch(points)
    pecal.put_dark(points[0]["pmt"], dark)


_WAYS: dict[str, Callable[[Caller, Json, list[Json]], None]] = {
    "`low` and `high`": _dark_first,
    "`edges`": _edges,
    "`edges` and its own dark run": _own_dark,
    "a late dark run, so two results": _dark_last,
}


def run(rig: Rig, options: Namespace) -> None:
    scans = [simulated_scan("", seed, "histogram") for seed in range(_SCANS)]
    url = rig.new_database()
    with rig.pecal(url) as pecal:
        # The first scan pays for the first pages of every table.
        _dark_first(pecal, scans[0][0], renamed(scans[0][1], "first"))
        pecal.await_joint("first")
        for way, (name, send) in enumerate(_WAYS.items()):
            before = _size(url)
            for number, (dark, points) in enumerate(scans):
                send(pecal, dark, renamed(points, f"S{way}-{number}"))
                pecal.await_joint(f"S{way}-{number}")
            size = (_size(url) - before) / (_SCANS * POINTS)
            rig.report(
                f"a stored point with {name}", f"{size / 1e3:.2f} kB", "4 kB", size <= _TARGET
            )
        pecal.require_estimates()
