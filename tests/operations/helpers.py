"""What the tests of operations share."""

import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import httpx
import numpy as np
from sqlalchemy import select

from pecal.simulate import Station
from pecal_service._storage.database import Database
from pecal_service._storage.tables import metadata
from tests.support.api import ok


def connect(server):
    """A connection of its own, so that several workers can get one each."""
    return httpx.Client(base_url=server.url, trust_env=False, timeout=120, verify=False)


def at_once(server, count, work):
    """`work(http, number)` in `count` threads that start together."""
    start = Barrier(count)

    def run(number):
        with connect(server) as http:
            start.wait()
            return work(http, number)

    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(run, range(count)))


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return outcome


def histogram(seed=0, *, lit=True):
    station = Station(seed=seed)
    station.set_led(0, station.setting_for(0, 1.6) if lit else 0)
    return station.take_histogram(10_000).model_dump(exclude_unset=True)


def with_edges(spectrum):
    edges = np.linspace(spectrum["low"], spectrum["high"], len(spectrum["counts"]) + 1)
    return {"counts": spectrum["counts"], "edges": edges.tolist()}


def results(http, **query):
    return ok(http.get("/v1/results", params={"limit": 10_000} | query))["items"]


def table_rows(url):
    with Database(url, create=False) as database, database.read() as connection:
        return {
            name: sorted(connection.execute(select(table)), key=repr)
            for name, table in metadata.tables.items()
        }


def every_view(http):
    """All that the API says about the campaign, by address."""
    views = {}

    def view(path):
        views[path] = ok(http.get(path))
        return views[path]

    for path in ("/v1/summary", "/v1/led-calibrations", "/v1/results?changed_since=0"):
        view(path)
    view("/v1/stations")
    for tube in view("/v1/pmts?include_set_aside=true")["items"]:
        for scan in view(f"/v1/pmts/{tube['pmt']}")["scans"]:
            path = f"/v1/pmts/{tube['pmt']}/scans/{scan['scan']}"
            if scan["has_dark"]:
                view(f"{path}/dark")
            for point in view(path)["points"]:
                for item in view(f"{path}/points/{point['point']}")["history"]:
                    view(f"/v1/measurements/{item['id']}")
    return views
