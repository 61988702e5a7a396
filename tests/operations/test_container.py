"""The container's own commands and variables, run outside it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from sqlalchemy import make_url

from tests.support.api import measurement, post, refused
from tests.support.postgres import PASSWORD
from tests.support.server import PECAL, run_pecal

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def arguments_of(instruction):
    return json.loads(re.search(rf"^{instruction}.*?(\[.*\])$", DOCKERFILE, re.MULTILINE)[1])[1:]


def test_no_secret_is_shipped_and_nothing_runs_as_root():
    database, pecal = (SERVICES[name]["environment"] for name in ("database", "pecal"))
    assert database["POSTGRES_PASSWORD"].startswith("${POSTGRES_PASSWORD:?")
    assert pecal["PGPASSWORD"] == database["POSTGRES_PASSWORD"]
    url = make_url(pecal["PECAL_DATABASE"])
    assert (url.username, url.password) == (database["POSTGRES_USER"], None)
    assert (url.host, url.database) == ("database", database["POSTGRES_DB"])
    assert int(re.search(r"^USER (\d+)$", DOCKERFILE, re.MULTILINE)[1]) > 0


@pytest.mark.study
def test_the_first_start(start_server, postgres):
    url = re.sub(r":[^:@]+@", "@", postgres.new_database())
    env = SERVICES["pecal"]["environment"] | {"PECAL_DATABASE": url, "PGPASSWORD": PASSWORD}
    command = [PECAL, *arguments_of("CMD")]
    server = start_server(command=command, options=["--host", "127.0.0.1"], env=env)

    def is_healthy():
        check = [sys.executable, *arguments_of("HEALTHCHECK")]
        port = {"PECAL_PORT": str(server.port)}
        return not subprocess.run(check, env=os.environ | port, capture_output=True).returncode

    assert is_healthy()
    refused(server.http.post("/v1/measurements", json=measurement()), 401)
    key = run_pecal("keys", "create", "admin", "--role", "operator", env=env).stdout.strip()
    server.http.headers.update({"Authorization": f"Bearer {key}", "Host": "pecal.example.org"})
    post(server.http)
    server.stop()
    assert not is_healthy()
