import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[3] / "examples"


def run(*command, url):
    environment = os.environ | {"PECAL_URL": url}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_python_script_scans_a_tube(service, pmt, stored):
    out = run(sys.executable, EXAMPLES / "acquire.py", pmt, "--precision", "0.02", url=service)
    tube = stored.get(f"/v1/pmts/{pmt}")
    assert out.count(" triggers  good\n") == 168
    assert tube["status"] == "measured"
    assert tube["scans"][0]["summary"]["pde"]["value"] == pytest.approx(0.26, abs=0.02)


def test_the_curl_script_scans_a_tube(service, pmt, stored):
    out = run("sh", EXAMPLES / "acquire.sh", pmt, "s", url=service + "/")
    assert '"status":"measured"' in out
    assert stored.ids(pmt, "s", 167) == [f"{pmt}:s:167"]
    assert stored.result(pmt, "s", 0).mu == pytest.approx(1.6077, abs=1e-4)
