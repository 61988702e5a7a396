"""Every line of the log names its request, and none a secret."""

import logging
import re

import pytest

from pecal import PecalError
from pecal_service import _queries as tube_list
from pecal_service._http.log_lines import LogFormatter
from pecal_service._storage.database import Database
from pecal_service._storage.engines import parse_url
from tests.support.api import measurement, ok, refused
from tests.support.postgres import PASSWORD
from tests.support.server import free_port

SECRET = PASSWORD.partition("%")[0]


def test_a_request_is_found_by_its_id_and_no_secret_is_logged(start_server, postgres):
    server = start_server(postgres.new_database())
    key, http = server.create_key("bench", "station"), server.http
    http.headers["Authorization"] = f"Bearer {key}"
    stored = http.post("/v1/measurements", json=measurement())
    own = http.get("/v1/pmts", headers={"X-Request-ID": "daq-7"})
    odd = http.get("/v1/pmts/a%0Ab%1B", headers={"X-Request-ID": "two words"})
    for misplaced in (f"/v1/pmts?key={key}", f"/v1/pmts/{key}", f"/?token={key[6:]}"):
        http.get(misplaced, headers={"X-Request-ID": key})
    server.stop()

    assert f"[{stored.headers['x-request-id']}] POST /v1/measurements 201" in server.log
    assert own.headers["x-request-id"] == "daq-7"
    assert "[daq-7] GET /v1/pmts 200" in server.log
    assert re.fullmatch(r"\w+", odd.headers["x-request-id"])
    assert all(re.match(r"[\dT:-]+Z [A-Z]+ \[\S+\] ", line) for line in server.log.splitlines())
    assert key[6:] not in server.log
    assert SECRET not in server.log


def test_an_unexpected_error_tells_the_log_and_not_the_caller(api, monkeypatch, caplog):
    def fault(*arguments):
        raise RuntimeError(f"inner workings {PASSWORD}")

    monkeypatch.setattr(tube_list, "list_tubes", fault)
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    monkeypatch.setattr(caplog.handler, "formatter", LogFormatter(parse_url("pecal.db")))
    with caplog.at_level(logging.ERROR):
        reply = api.get("/v1/pmts")
    detail, request = refused(reply, 500), reply.headers["x-request-id"]
    assert request in detail
    assert "inner workings" not in detail
    assert f"[{request}] unexpected error" in caplog.text
    assert "inner workings ***" in caplog.text
    ok(api.get("/healthz"))


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://pecal:{secret}@127.0.0.1:{port}/pecal",
        "postgresql://pecal@127.0.0.1:{port}/pecal?password={secret}",
        "postgresql://pecal:p@{secret}@127.0.0.1:{port}/pecal",
        "postgresql://pecal:{secret}/pecal",
        "postgresql:/pecal:{secret}@127.0.0.1:{port}/pecal",
        "mysql://pecal:{secret}@127.0.0.1:{port}/pecal",
        "host=127.0.0.1 password={secret}",
    ],
)
def test_no_error_repeats_the_password(url):
    with pytest.raises(PecalError) as refusal:
        Database(url.format(secret=SECRET, port=free_port()))
    assert SECRET not in str(refusal.value)
