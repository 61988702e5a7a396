"""Prometheus metrics. Labels hold route templates, never users' text."""

import collections
import os
from collections.abc import Iterable

from prometheus_client import (
    REGISTRY,
    CollectorRegistry,
    Counter,
    Histogram,
    generate_latest,
    multiprocess,
)

SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

_REQUESTS = Counter("pecal_requests", "HTTP requests.", ["method", "route", "status"])
_SECONDS = Histogram("pecal_request_seconds", "Time to answer.", ["method", "route"])
_STORED = Counter("pecal_measurements", "Measurements stored.", ["quality"])
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "OPTIONS"}


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    method = method if method in _METHODS else "other"
    _REQUESTS.labels(method, route, status).inc()
    _SECONDS.labels(method, route).observe(seconds)


def count_stored(qualities: Iterable[str]) -> None:
    for quality, count in collections.Counter(qualities).items():
        _STORED.labels(quality).inc(count)


def exposition() -> bytes:
    """The figures of all workers together."""
    if SHARED_FOLDER_VARIABLE not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
