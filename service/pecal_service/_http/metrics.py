"""Prometheus metrics. Requests are labelled by route template, so that labels stay few."""

import collections
import os
from collections.abc import Iterable
from contextlib import suppress

from prometheus_client import (
    REGISTRY,
    CollectorRegistry,
    Counter,
    Histogram,
    generate_latest,
    multiprocess,
)
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pecal_service import _incidents, _stations
from pecal_service._campaign import Campaign
from pecal_service._errors import UnavailableError

SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

_REQUESTS = Counter("pecal_requests", "HTTP requests.", ["method", "route", "status"])
_SECONDS = Histogram("pecal_request_seconds", "Time to answer.", ["method", "route"])
_STORED = Counter("pecal_measurements", "Measurements stored.", ["quality"])
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    method = method if method in _METHODS else "other"
    _REQUESTS.labels(method, route, status).inc()
    _SECONDS.labels(method, route).observe(seconds)


def count_stored(qualities: Iterable[str]) -> None:
    for quality, count in collections.Counter(qualities).items():
        _STORED.labels(quality).inc(count)


def _of_all_workers() -> CollectorRegistry:
    if SHARED_FOLDER_VARIABLE not in os.environ:
        return REGISTRY
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return registry


class _CampaignState(Collector):
    """Read from the database each time, so that every worker gives the same."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign

    def collect(self) -> Iterable[Metric]:
        incidents = GaugeMetricFamily("pecal_open_incidents", "Open incidents.", labels=["kind"])
        with self._campaign.database.read() as connection:
            for kind, count in _incidents.count_open(connection).items():
                incidents.add_metric([kind], count)
            waiting = _incidents.count_waiting(connection)
        state = GaugeMetricFamily(
            "pecal_station_status", "1 for a station's status.", labels=["station", "status"]
        )
        rejudging = GaugeMetricFamily(
            "pecal_scans_to_judge_again", "Scans that wait for it.", labels=["station"]
        )
        for station in _stations.list_stations(self._campaign).items:
            rejudging.add_metric([station.station], station.rejudging)
            for status in ("ok", "suspect", "unknown"):
                state.add_metric([station.station, status], int(station.status == status))
        return [
            state,
            rejudging,
            incidents,
            GaugeMetricFamily("pecal_waiting_alerts", "Alerts not yet delivered.", waiting),
        ]


def exposition(campaign: Campaign) -> bytes:
    """While the database is away, the counts of requests are still wanted."""
    counted = generate_latest(_of_all_workers())
    with suppress(UnavailableError):
        return counted + generate_latest(_CampaignState(campaign))
    return counted
