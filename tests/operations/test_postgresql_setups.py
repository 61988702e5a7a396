"""PostgreSQL as sites run it: behind a pooler, and with defaults of their own."""

import psycopg
import pytest

from pecal import PecalError
from pecal_service._storage import allow_long_work, engines
from pecal_service._storage.database import Database
from tests.operations.helpers import at_once, results
from tests.support.api import in_process, measurement, ok, post, refused

SITE_DEFAULTS = {
    "DateStyle": "SQL, DMY",
    "TimeZone": "Asia/Kathmandu",
    "client_encoding": "LATIN1",
    "bytea_output": "escape",
    "standard_conforming_strings": "off",
    "default_transaction_isolation": "serializable",
    "synchronous_commit": "off",
}
SERIAL, TIME = "李\\1", "2026-01-02T03:04:05.678901Z"


def assert_stores_exactly(api):
    sent = post(api, pmt=SERIAL, taken_at=TIME)
    [row] = results(api, pmt=SERIAL)
    assert (row["taken_at"], row["mu"]) == (TIME, sent["result"]["mu"])
    assert ok(api.get(f"/v1/measurements/{sent['id']}"))["result"] == sent["result"]
    ok(api.get("/v1/summary"))
    with api.campaign.database.write() as transaction:
        assert transaction.connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"


def test_a_sites_defaults_change_nothing(postgres):
    with in_process(postgres.new_database(extra_float_digits=-3, **SITE_DEFAULTS)) as api:
        assert_stores_exactly(api)


def test_a_sites_time_limit_is_lifted_only_for_long_work(postgres):
    with Database(postgres.new_database(statement_timeout="30s")) as database:
        with database.read() as connection:
            allow_long_work(connection)
            assert connection.exec_driver_sql("SHOW statement_timeout").scalar() == "0"
        with database.read() as connection:
            assert connection.exec_driver_sql("SHOW statement_timeout").scalar() == "30s"


def test_an_encoding_that_cannot_hold_every_name_is_refused_at_the_start(postgres):
    def database(encoding):
        return postgres.new_database("template0", f"ENCODING {encoding} LOCALE 'C'")

    with pytest.raises(PecalError, match=r"LATIN1.*createdb --encoding=UTF8"):
        Database(database("LATIN1"))
    with in_process(database("SQL_ASCII")) as api:
        assert_stores_exactly(api)


def test_pgbouncer_in_transaction_mode(postgres, start_server):
    with postgres.pgbouncer(postgres.new_database(**SITE_DEFAULTS)) as url:
        server = start_server(url)
        at_once(server, 6, lambda http, first: [post(http, at) for at in range(first, 120, 6)])
        assert [row["point"] for row in results(server.http)] == list(range(120))
        ok(server.http.get("/healthz"))
        with in_process(url) as api:
            assert_stores_exactly(api)
        with psycopg.connect(url) as neighbour:
            assert neighbour.execute("SHOW lock_timeout").fetchone() == ("0",)
    refused(server.http.get("/healthz"), 503)


def test_a_write_through_pgbouncer_does_not_wait_for_ever(postgres, monkeypatch):
    monkeypatch.setattr(engines, "LOCK_WAIT_SECONDS", 1)
    with (
        postgres.pgbouncer(postgres.new_database()) as url,
        in_process(url) as api,
        Database(url) as other,
        other.write(),
    ):
        refused(api.post("/v1/measurements", json=measurement()), 503)


def test_rounded_numbers_behind_pgbouncer_are_refused_at_the_start(postgres):
    with (
        postgres.pgbouncer(postgres.new_database(extra_float_digits=0)) as url,
        pytest.raises(PecalError, match="extra_float_digits"),
    ):
        Database(url)
