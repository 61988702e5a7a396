import pytest

from pecal_service._access import keys
from pecal_service._roles import Role
from tests.support.api import COUNTS, measurement, ok, post, refused
from tests.support.server import Server, run_pecal

ROLES = ["reader", "station", "operator"]
ABOVE_READER = {"storing": "station", "operating": "operator"}


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def new_key(api, role):
    return bearer(keys.create_key(api.campaign.database, role, Role(role)))


def test_every_route_needs_its_role(api):
    headers = {role: new_key(api, role) for role in ROLES}
    paths = ok(api.get("/openapi.json"))["paths"]
    assert ok(api.get("/healthz")) == {"status": "ok"}
    assert api.head("/healthz").status_code == 200
    del paths["/healthz"]
    for path, methods in paths.items():
        for method, operation in methods.items():
            needed = ROLES.index(ABOVE_READER.get(operation["tags"][0], "reader"))
            assert needed or method == "get" or path.endswith(("/estimate", "/preview"))
            for missing_or_wrong in ({}, bearer("pecal_wrong")):
                reply = api.request(method, path, headers=missing_or_wrong)
                assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
            for rank, role in enumerate(ROLES):
                status = api.request(method, path, headers=headers[role]).status_code
                assert (status in (401, 403)) == (rank < needed), (method, path, role)


def test_each_write_records_its_key(api):
    api.headers.update(new_key(api, "station"))
    post(api, id="m")
    api.headers.update(new_key(api, "operator"))
    assert ok(api.get("/v1/measurements/m"))["key"] == "station"
    assert (
        ok(api.post("/v1/pmts/EA1/notes", json={"text": "x"}), 201)["log"][0]["key"] == "operator"
    )


def test_anonymous_reading_is_an_option(open_api):
    api = open_api(anonymous_read=True)
    new_key(api, "station")
    ok(api.get("/v1/pmts"))
    ok(api.post("/v1/estimate", json={"signal": COUNTS}))
    refused(api.post("/v1/measurements", json=measurement()), 401)


def test_keys_can_be_required_before_one_exists(open_api):
    assert "pecal keys create" in refused(open_api(require_keys=True).get("/v1/pmts"), 401)


def test_no_foreign_page_writes_to_an_open_service(api):
    for headers, named in [
        ({"Origin": "https://elsewhere.example"}, "Origin"),
        ({"Origin": "null"}, "Origin"),
        ({"Origin": "http://127.0.0.1:3000"}, "Origin"),
        ({"Sec-Fetch-Site": "cross-site"}, "Origin"),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, "Host"),
        ({"Host": "localhost.example"}, "Host"),
        ({"X-Forwarded-For": "192.0.2.1"}, "Host"),
    ]:
        sent = api.post("/v1/measurements", json=measurement(), headers=headers)
        assert refused(sent, 403).startswith(named)
    assert ok(api.get("/v1/pmts"))["items"] == []
    own = {"Host": "localhost:8000", "Origin": "http://localhost:8000"}
    ok(api.post("/v1/measurements", json=measurement(), headers=own), 201)


def test_only_the_configured_origins_may_read(open_api):
    api = open_api(cors_origins="https://grafana.example/, https://lab.example")

    def allowed(origin):
        return api.get("/v1/summary", headers={"Origin": origin}).headers.get(
            "access-control-allow-origin"
        )

    assert allowed("https://grafana.example") == "https://grafana.example"
    assert allowed("https://elsewhere.example") is None
    asking = {"Access-Control-Request-Method": "GET", "Origin": "https://lab.example"}
    asking["Access-Control-Request-Headers"] = "authorization"
    assert api.options("/v1/summary", headers=asking).status_code == 200


def test_the_life_of_a_key_on_a_running_server(start_server, database_url):
    server = start_server(database_url)
    post(server.http)
    key = server.create_key("bench", "station")
    refused(server.http.get("/v1/pmts"), 401)
    ok(server.http.get("/v1/pmts", headers=bearer(key)))

    assert run_pecal("keys", "revoke", "bench", "--database", database_url).returncode == 0
    assert "revoked" in refused(server.http.get("/v1/pmts", headers=bearer(key)), 401)
    listed = run_pecal("keys", "list", env={"PECAL_DATABASE": database_url}).stdout
    assert listed.split()[:2] == ["bench", "station"]
    assert "revoked" in listed
    server.stop()
    refused(server.start().http.get("/v1/pmts"), 401)
    assert key not in listed + server.log


def test_a_key_is_stored_only_as_a_hash(tmp_path):
    made = run_pecal("keys", "create", "bench", "--role", "reader", cwd=tmp_path)
    (key,) = made.stdout.split()
    stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert b"bench" in stored
    assert key.encode() not in stored


def test_it_refuses_to_listen_beyond_loopback_without_keys(tmp_path):
    server = Server(tmp_path, options=["--host", "0.0.0.0"])
    with pytest.raises(RuntimeError, match=r"refusing to listen on \S+ with no API key"):
        server.start()
    server.close()
