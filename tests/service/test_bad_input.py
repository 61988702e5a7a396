import json

import pytest

from tests.support.api import COUNTS, in_process, measurement, ok, post, refused

HISTOGRAM = {"edges": [0, 1, 2], "counts": [5, 3]}
UHI = {
    "uhi_schema": 1,
    "axes": [
        {
            "type": "regular",
            "lower": 0,
            "upper": 2,
            "bins": 2,
            "underflow": False,
            "overflow": True,
            "circular": False,
        }
    ],
}

# What replaces part of a good measurement, and what the refusal must name.
CASES = [
    ({"signal": {"triggers": 10, "pedestal": 11}}, "signal: pedestal (11) is above triggers (10)"),
    ({"signal": {"triggers": 10, "pedestal": -1}}, "signal.pedestal: must be greater than or"),
    ({"signal": {"triggers": 10, "pedestal": 1.5}}, "signal.pedestal: must be a whole number"),
    ({"signal": {"triggers": 10, "pedestal": True}}, "signal.pedestal"),
    ({"signal": {"triggers": 10, "pedestal": float("nan")}}, "signal.pedestal"),
    ({"signal": {"triggers": 0, "pedestal": 0}}, "signal.triggers"),
    ({"signal": {"triggers": 10**400, "pedestal": 0}}, "signal.triggers"),
    ({"signal": {"triggers": 10, "pedestl": 1}}, "did you mean 'pedestal'?"),
    ({"signal": {"triggers": 10, "peak": 1, "count": 11}}, "count (11) is above triggers"),
    ({"signal": {"peaks": [0, 0]}}, "peaks are all zero"),
    ({"signal": {"peaks": [3, -1]}}, "signal.peaks[1]"),
    ({"signal": HISTOGRAM | {"edges": [0, 2, 1]}}, "edges must increase"),
    ({"signal": HISTOGRAM | {"edges": [0, 1]}}, "2 counts need 3 edges"),
    ({"signal": HISTOGRAM | {"edges": [0, 1, float("inf")]}}, "signal.edges[2]"),
    ({"signal": HISTOGRAM | {"counts": [0.6, 0.4]}}, "normalised"),
    ({"signal": HISTOGRAM | {"counts": [5, -3]}}, "signal.counts[1]"),
    ({"signal": HISTOGRAM | {"triggers": 7}}, "above triggers (7)"),
    ({"signal": {"low": 1, "high": 1, "counts": [4]}}, "must be above low"),
    ({"signal": {"counts": [4]}}, "counts need edges"),
    ({"signal": {"charges": [0.1, float("nan")]}}, "signal.charges[1]"),
    ({"signal": {"charges": []}}, "signal.charges"),
    ({"signal": UHI | {"storage": {"type": "double", "values": [1, 2]}}}, "signal"),
    ({"signal": UHI | {"storage": {"type": "double", "values": [1, -2, 0]}}}, "signal"),
    ({"signal": [1, 2]}, "signal: must be an object"),
    ({"dark": {"triggers": 5, "pedestal": 6}}, "dark: pedestal (6)"),
    ({"dark_rate_hz": 100}, "dark_rate_hz needs window_ns"),
    ({"led": {"photons": 0}}, "led.photons"),
    ({"method": "best"}, "method: must be 'auto'"),
    ({"method": "fit"}, "method"),
    ({"target_precision": 0}, "target_precision"),
    ({"acumulate": True}, "did you mean 'accumulate'?"),
    ({"point": -1}, "point"),
    ({"point": 1.5}, "point: must be a whole number"),
    ({"pmt": " "}, "pmt"),
    ({"pmt": "a\0b"}, "pmt: must not hold control characters"),
    ({"pmt": "\ud800"}, "pmt"),
    ({"scan": "2026/12/20"}, "scan: is part of a URL"),
    ({"zenith_deg": 181}, "zenith_deg"),
    ({"taken_at": "2026-12-20T10:00:00"}, "taken_at: has no time zone"),
    ({"taken_at": "0001-01-01T00:00:00+05:00"}, "taken_at"),
    ({"metadata": {"hv": float("nan")}}, "metadata: holds nan"),
    ({"metadata": {"note": "a\0b"}}, "metadata: text must not hold a NUL"),
]


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    """A refusal comes before any SQL that differs between the databases."""
    with in_process(f"sqlite:///{tmp_path_factory.mktemp('refusals') / 'empty.db'}") as api:
        yield api


@pytest.mark.parametrize(("change", "named"), CASES, ids=[named for _, named in CASES])
def test_bad_input_is_named_and_nothing_is_stored(empty, change, named):
    sent = empty.post("/v1/measurements", content=json.dumps(measurement(**change)))
    assert named in refused(sent)
    assert ok(empty.get("/v1/pmts", params={"changed_since": 0}))["items"] == []


def test_only_a_field_that_belongs_there_is_suggested(empty):
    """`station` and `setting` are fields too, but not of a spectrum."""
    for misplaced in ("staton", "seting", "dark"):
        sent = empty.post("/v1/estimate", json={"signal": COUNTS | {misplaced: 1}})
        assert refused(sent) == f"signal.{misplaced}: unknown field"


@pytest.mark.parametrize(
    ("body", "status", "named"),
    [
        (b'{"signal": ', 400, "not valid JSON"),
        (b"\xff\xfe{", 400, "not valid JSON"),
        (b"[]", 422, "body"),
        (b"", 422, "body"),
        (b"{}", 422, "signal: is required"),
    ],
)
def test_a_body_that_is_no_request(empty, body, status, named):
    assert named in refused(empty.post("/v1/estimate", content=body), status)


@pytest.mark.parametrize(
    ("path", "status", "named"),
    [
        ("/v1/optimum?lambda=-1", 422, "lambda"),
        ("/v1/optimum?lambda=nan", 422, "lambda"),
        ("/v1/optimum?lamda=1", 422, "did you mean 'lambda'?"),
        ("/v1/pmts?status=good", 422, "status"),
        ("/v1/pmts?staton=a", 422, "did you mean 'station'?"),
        ("/v1/pmts?limit=0", 422, "limit"),
        ("/v1/pmts?cursor=%21", 422, "cursor"),
        ("/v1/results?format=csv&cursor=abc", 422, "cursor"),
        ("/v1/results?since=yesterday", 422, "since"),
        ("/v1/pmts/a%00b", 422, "pmt"),
        ("/v1/nothing", 404, "Not Found"),
        ("/v1/estimate", 405, "Method Not Allowed"),
    ],
)
def test_a_bad_address(empty, path, status, named):
    assert named in refused(empty.get(path), status)


def test_awkward_but_valid_input_is_taken(api):
    serial = "Å 17%?#&'\";-- <b>"
    counts = {"triggers": 1e4, "pedestal": 2019.0}
    receipt = post(api, pmt=f" {serial}\r\n", scan=7, signal=counts, dark=None, led=None)
    assert (receipt["pmt"], receipt["scan"]) == (serial, "7")
    assert ok(api.get("/v1/pmts/%C3%85 17%25%3F%23&'\";-- <b>/scans/7"))["pmt"] == serial
