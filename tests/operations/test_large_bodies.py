"""A large body takes a parser of its own, which must read what the ordinary one reads."""

import json

import numpy as np
import pytest

from pecal._models import MAX_BINS, MAX_CHARGES, MAX_PEAKS
from pecal_service._http import bodies
from tests.support.api import COUNTS, in_process, measurement, ok, refused

LARGE = bodies._IN_MEMORY_BYTES + 1


def charges(count):
    rng = np.random.default_rng(0)
    pulses = rng.poisson(0.5, count)
    return rng.normal(pulses, np.sqrt(0.01 + 0.09 * pulses)).round(5)


def counts(bins):
    return np.histogram(charges(20_000), bins, (-1, 9))[0].tolist()


def uhi(bins):
    flags = dict.fromkeys(("underflow", "overflow", "circular"), False)
    axis = {"type": "regular", "lower": -1, "upper": 9, "bins": bins, **flags}
    return {"uhi_schema": 1, "axes": [axis], "storage": {"type": "int", "values": counts(bins)}}


# Each shape by its size, then a small size and the documented limit.
SHAPES = {
    "pedestal": (lambda n: {"triggers": n, "pedestal": n // 2}, 10_000, 10**12),
    "peak": (
        lambda n: {"triggers": n, "peak": 1, "count": n // 4, "branch": "low"},
        10_000,
        10**12,
    ),
    "peaks": (lambda n: {"peaks": [6065, 3033, 758, 126, 18] + [0] * (n - 5)}, 5, MAX_PEAKS),
    "range": (lambda n: {"low": -1, "high": 9, "counts": counts(n)}, 200, MAX_BINS),
    "edges": (
        lambda n: {"edges": np.linspace(-1, 9, n + 1).tolist(), "counts": counts(n)},
        200,
        MAX_BINS,
    ),
    "charges": (lambda n: {"charges": charges(n).tolist()}, 3000, MAX_CHARGES),
    "uhi": (uhi, 200, MAX_BINS),
}

ROUTES = {
    "estimate": lambda spectrum, pmt: ("POST", "/v1/estimate", {"signal": spectrum}),
    "store": lambda spectrum, pmt: (
        "POST",
        "/v1/measurements",
        measurement(pmt=pmt, signal=spectrum),
    ),
    "batch": lambda spectrum, pmt: (
        "POST",
        "/v1/measurements/batch",
        {"measurements": [measurement(pmt=pmt, signal=spectrum)]},
    ),
    "own dark run": lambda spectrum, pmt: (
        "POST",
        "/v1/measurements",
        measurement(pmt=pmt, signal=COUNTS if "pedestal" in spectrum else spectrum, dark=spectrum),
    ),
    "scan's dark run": lambda spectrum, pmt: ("PUT", f"/v1/pmts/{pmt}/scans/s/dark", spectrum),
}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with in_process(f"sqlite:///{tmp_path_factory.mktemp('bodies') / 'pecal.db'}") as api:
        yield api


def send(api, route, spectrum, pmt, size=0):
    method, path, body = ROUTES[route](spectrum, pmt)
    return api.request(method, path, content=json.dumps(body).ljust(size))


def outcome(api, route, spectrum, pmt, size=0):
    """The result, or for a dark run what was stored."""
    reply = send(api, route, spectrum, pmt, size)
    assert reply.is_success, reply.text
    if route == "scan's dark run":
        stored = ok(api.get(reply.request.url))
        assert stored == spectrum
        return stored
    answer = reply.json()["measurements"][0] if route == "batch" else reply.json()
    return answer.get("result", answer)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("shape", SHAPES)
def test_size_changes_neither_result_nor_refusal(api, route, shape):
    make, small, _ = SHAPES[shape]
    spectrum, pmt = make(small), f"{shape}-{list(ROUTES).index(route)}"
    below, above = (outcome(api, route, spectrum, f"{pmt}-{n}", n) for n in (LARGE - 1, LARGE))
    assert below == above
    wrong = spectrum | {"polarity": "up"}
    assert refused(send(api, route, wrong, pmt)) == refused(send(api, route, wrong, pmt, LARGE))


@pytest.mark.study
@pytest.mark.parametrize("shape", SHAPES)
def test_every_route_takes_a_spectrum_at_its_limit(api, shape):
    make, _, limit = SHAPES[shape]
    spectrum, too_large = make(limit), make(limit + 1)
    for number, route in enumerate(ROUTES):
        assert outcome(api, route, spectrum, f"limit-{shape}-{number}")
        assert str(limit) in refused(send(api, route, too_large, "refused"))


def test_every_other_json_route_reads_a_large_body_as_a_small_one(api):
    tried = 0
    for path, methods in ok(api.get("/openapi.json"))["paths"].items():
        for method, route in methods.items():
            content = route.get("requestBody", {}).get("content", {}).get("application/json", {})
            names = {each["name"]: "absent" for each in route.get("parameters", ())}
            for example in content.get("examples", {}).values():
                tried += 1
                url = path.format(**names | {"pmt": f"new{tried}", "id": 1, "action": "restore"})
                text = json.dumps(example["value"])
                small, large = (api.request(method, url, content=text.ljust(n)) for n in (0, LARGE))
                assert large.status_code == small.status_code or large.is_success, large.text
    assert tried > 10


def test_a_fault_of_the_parser_is_logged_and_not_blamed_on_the_sender(api, monkeypatch, caplog):
    monkeypatch.setattr(bodies, "validated", lambda kind, value: 1 / 0)
    assert "log" in refused(send(api, "estimate", COUNTS, "", LARGE), 500)
    assert "ZeroDivisionError" in caplog.text
