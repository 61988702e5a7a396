"""Schemathesis against the OpenAPI document. FUZZ_EXAMPLES and FUZZ_SEED give a longer run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

CHECKS = "not_a_server_error,status_code_conformance,response_schema_conformance"


@pytest.mark.study
def test_no_request_gives_a_server_error(start_server, database_url, tmp_path):
    server, examples = start_server(database_url), os.getenv("FUZZ_EXAMPLES")
    run = subprocess.run(
        [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            f"--checks={CHECKS}",
            f"--seed={os.getenv('FUZZ_SEED', '1')}",
            f"--max-examples={examples or 5}",
            f"--phases=examples,fuzzing{',coverage,stateful' if examples else ''}",
            "--generation-database=none",
            "--suppress-health-check=all",
            "--no-shrink",
        ],
        cwd=tmp_path,
        env=os.environ | {"NO_PROXY": "127.0.0.1"},
        capture_output=True,
        text=True,
        timeout=3600,
        check=False,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Traceback" not in server.log
    assert len(re.findall(r" [24]\d\d ", server.log)) > 100
    assert "POST /v1/measurements 201" in server.log, "the run never reached the database"
