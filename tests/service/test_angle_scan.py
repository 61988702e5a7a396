import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.api import ok
from tests.support.shared import shared_path

SCRIPT = Path(__file__).parents[2] / "examples" / "angle_scan.py"
EXPECTED = [(1.11, 0.08)] * 5 + [(1.05, 0.08), (0.42, 0.035), (0.060, 0.012)]


def test_the_measured_scan_reads_back_after_a_restart(start_server, database_url):
    folder = shared_path("data/angle-scan")
    server = start_server(database_url)
    command = [sys.executable, SCRIPT, "--url", server.url]
    posted = subprocess.check_output([*command, folder], text=True)
    server.stop()
    server.start()

    assert subprocess.check_output(command, text=True) == posted
    scan = ok(server.http.get("/v1/pmts/SPEEX-1/scans/angles"))
    mus = [point["result"]["mu"] for point in scan["points"]]
    assert mus == [pytest.approx(mu, abs=tolerance) for mu, tolerance in EXPECTED]
    assert scan["status"] == "measured"
