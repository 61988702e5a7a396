"""A form that lacks its end is refused, wherever it was cut."""

import json

import httpx

from pecal_service._http.bodies import _ClosingBoundary
from tests.operations.helpers import histogram, results
from tests.support.api import ok, refused


def test_a_cut_upload_stores_nothing(api):
    files = {"file": histogram(), "dark": histogram(lit=False)}
    form = httpx.Request(
        "POST",
        "http://127.0.0.1",
        data={"pmt": "A", "scan": "s", "point": 0},
        files={name: (f"{name}.json", json.dumps(run).encode()) for name, run in files.items()},
    )
    body, headers = form.read(), {"Content-Type": form.headers["Content-Type"]}

    def send(length):
        return api.post("/v1/measurements/upload", content=body[:length], headers=headers)

    dark_part = body.index(b'name="dark"')
    for length in (0, 100, *range(dark_part - 80, dark_part + 200, 20), -100, -6, -4, -3):
        assert "closing boundary" in refused(send(length), 400)
    assert results(api) == []
    assert ok(send(-2), 201)["result"]["noise"], "the last line break is optional"


def test_the_boundary_is_found_across_chunks():
    ending = _ClosingBoundary('multipart/form-data; boundary="a b"')
    for byte in b"--a b\r\n\r\nx--a b--\r\n--a b--":
        assert not ending.seen
        ending.watch(bytes([byte]))
    assert ending.seen
