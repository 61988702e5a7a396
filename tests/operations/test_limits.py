"""Past a limit the refusal is clear, stores nothing, and costs little memory."""

import gzip
import http.client
import json
import socket
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import anyio
import pytest
from fastapi import HTTPException, Request
from pydantic import TypeAdapter

from pecal._models._fields import MAX_BINS, MAX_CHARGES, MAX_JSON_DEPTH
from pecal._models._request import MAX_BATCH, MAX_METADATA_BYTES
from pecal_service._campaign.filters import MAX_PAGE
from pecal_service._http import bodies
from pecal_service._http.bodies import MAX_JSON_BYTES, MAX_UPLOAD_BYTES, MIB
from pecal_service._recording import derivation
from tests.operations.helpers import at_once, eventually, results
from tests.support.api import measurement, ok, post, post_batch, refused
from tests.support.server import Server

PLACE = {"pmt": "EA1", "scan": "s", "point": 0}
MULTIPART = "multipart/form-data; boundary=B"
FILE_PART = b'--B\r\nContent-Disposition: form-data; name="file"; filename="run.txt"\r\n\r\n'


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def growth_mib(server):
    """How far the server's memory has risen at its highest since the test began."""
    if sys.platform != "linux":
        pytest.skip("peak memory is read from /proc")
    process = Path(f"/proc/{server.process.pid}")

    def peak():
        return int((process / "status").read_text().partition("VmHWM:")[2].split()[0]) / 1024

    (process / "clear_refs").write_text("5")
    before = peak()
    return lambda: peak() - before


def begin(server, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.putrequest("POST", path)
    for name, value in headers.items():
        connection.putheader(name.replace("_", "-"), value)
    connection.endheaders()
    return closing(connection)


def nested(depth):
    return {"in": nested(depth - 1)} if depth else 0


@pytest.mark.parametrize(
    ("fields", "limit", "named"),
    [
        (lambda n: {"signal": {"low": 0, "high": 1, "counts": [1] * n}}, MAX_BINS, "counts"),
        (lambda n: {"signal": {"charges": [1] * n}}, MAX_CHARGES, "charges"),
        (lambda n: {"metadata": {"": "x" * (n - 8)}}, MAX_METADATA_BYTES, "metadata"),
        (lambda n: {"metadata": nested(n)}, MAX_JSON_DEPTH, "metadata"),
    ],
    ids=["bins", "charges", "metadata", "nesting"],
)
def test_a_limit_is_taken_and_one_more_is_not(server, fields, limit, named):
    sent = measurement(id=f"{named}-{limit}", **fields(limit + 1))
    detail = refused(server.http.post("/v1/measurements", json=sent))
    assert named in detail
    assert str(limit) in detail
    post(server.http, **sent | fields(limit))
    record = ok(server.http.get(f"/v1/measurements/{sent['id']}"))
    assert record == record | fields(limit)


def test_the_length_of_a_batch_and_of_a_page(server):
    batch = [measurement(at, pmt="long") for at in range(MAX_BATCH + 1)]
    reply = server.http.post("/v1/measurements/batch", json={"measurements": batch})
    assert str(MAX_BATCH) in refused(reply)
    post_batch(server.http, batch[1:])
    assert len(results(server.http, pmt="long", limit=MAX_PAGE)) == MAX_BATCH
    assert str(MAX_PAGE) in refused(server.http.get(f"/v1/results?limit={MAX_PAGE + 1}"))


def test_the_size_of_a_pool(api, monkeypatch):
    monkeypatch.setattr(derivation, "MAX_POOL_BYTES", 25_000)
    burst = measurement(accumulate=True, metadata={"log": "x" * 10_000})
    post_batch(api, [burst, burst])
    assert "accumulate" in refused(api.post("/v1/measurements", json=burst))
    assert results(api)[0]["triggers"] == 20_000


@pytest.mark.parametrize(
    ("path", "kind", "limit"),
    [
        ("/v1/measurements", "application/json", MAX_JSON_BYTES),
        ("/v1/measurements/upload", MULTIPART, MAX_UPLOAD_BYTES),
    ],
    ids=["json", "upload"],
)
def test_a_body_that_is_too_large(server, growth_mib, path, kind, limit):
    with begin(server, path, Content_Type=kind, Content_Length=limit + 1) as unsent:
        assert unsent.getresponse().status == 413

    with begin(server, path, Content_Type=kind, Transfer_Encoding="chunked") as endless:
        for chunk in (FILE_PART, *[b"1" * MIB] * (limit // MIB)):
            endless.send(b"%x\r\n%b\r\n" % (len(chunk), chunk))
        reply = endless.getresponse()
        assert reply.status == 413
        assert f"{limit // MIB} MiB" in json.load(reply)["detail"]
    assert growth_mib() < 20


@pytest.mark.parametrize(
    ("start", "part", "status"),
    [(b"[", b"[],", 413), (b"[", b"0,", 413), (b"", b"[", 413), (b'{"pmt":', b"9", 400)],
)
def test_json_that_would_swell_when_parsed(server, growth_mib, start, part, status):
    body = start + part * ((MAX_JSON_BYTES - 10) // len(part))
    refused(server.http.post("/v1/measurements", content=body), status)
    assert growth_mib() < 150


def test_deep_nesting_in_a_small_body(server):
    # Well formed, since the depth at which Python's parser gives up depends on its version.
    deep = '{"signal": {"uhi_schema": 1, "axes": ' + "[" * 50_000 + "]" * 50_000 + "}}"
    assert "nested" in refused(server.http.post("/v1/estimate", content=deep))


@pytest.mark.study
def test_many_large_bodies_at_once(server, growth_mib):
    body = b'{"signal": {"charges": [' + b"0.123456789," * (MAX_CHARGES + 1) + b"0]}}"
    replies = at_once(server, 10, lambda http, _: http.post("/v1/estimate", content=body))
    assert all("charges" in refused(reply) for reply in replies)
    assert growth_mib() < 300


def test_what_is_compressed(server, growth_mib):
    packed = gzip.compress(b"1.5\n" * (MIB // 4)) * 1000
    upload = server.http.post("/v1/measurements/upload", data=PLACE, files={"file": packed})
    assert "unpacks to more than" in refused(upload)
    encoded = {"Content-Encoding": "gzip"}
    refused(server.http.post("/v1/measurements", content=packed, headers=encoded), 415)
    assert growth_mib() < 20


def test_a_header_without_end(server, growth_mib):
    with socket.create_connection(("127.0.0.1", server.port), 60) as peer:
        peer.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nX-Long: ")
        with suppress(ConnectionError):
            peer.sendall(b"x" * 40 * MIB)
            assert peer.recv(12) in (b"HTTP/1.1 400", b"")
    assert growth_mib() < 20


def test_a_client_that_offers_http_2_keeps_its_body(server):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AA"}
    ok(server.http.post("/v1/measurements", json=measurement(), headers=offer), 201)


def test_senders_that_stall_or_leave_hold_nobody_up(server):
    size, mark = 6 * MIB, len(server.log)
    with ExitStack() as stalled:
        for path, kind in (("", "application/json"), ("/upload", MULTIPART)) * 3:
            sender = begin(
                server, f"/v1/measurements{path}", Content_Type=kind, Content_Length=size
            )
            stalled.enter_context(sender).send(FILE_PART + b"1" * (size // 2))
        padded = json.dumps(measurement()).ljust(size)
        ok(server.http.post("/v1/measurements", content=padded, timeout=30), 201)
    eventually(lambda: server.log[mark:].count(" 400 ") == 6)
    assert "Traceback" not in server.log


def test_a_silent_sender_is_let_go(monkeypatch):
    async def silence():
        await anyio.sleep_forever()

    monkeypatch.setattr(bodies, "_SILENCE_SECONDS", 0.01)
    request = Request({"type": "http", "headers": []}, silence)
    with pytest.raises(HTTPException, match="408"):
        anyio.run(anext, bodies.LimitedRequest(request, TypeAdapter(dict)).stream())
