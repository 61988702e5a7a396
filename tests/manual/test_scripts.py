"""The examples that lead from a digitiser to verdicts, against a real server."""

import os
import subprocess
import sys

from tests.manual.pages import ROOT
from tests.support.server import Server


def run(folder, script, config):
    with Server(folder, options=("--config", ROOT / "examples" / config)) as server:
        command, env = [sys.executable, ROOT / "examples" / script], {"PECAL_URL": server.url}
        return subprocess.check_output(command, env=os.environ | env, text=True).splitlines()


def test_a_scanning_station_gets_from_waveforms_to_a_verdict(tmp_path):
    printed = run(tmp_path, "scanning_station.py", "pecal.toml")
    assert printed[0] == "EA3369: passed", printed
    assert any("Dark rate" in line for line in printed)


def test_a_bench_gets_36_verdicts(tmp_path):
    *verdicts, advice = run(tmp_path, "many_tubes.py", "bench.toml")
    assert verdicts == [f"EA{1000 + at} {'failed' if at == 7 else 'passed'}" for at in range(36)]
    assert advice == "The LED: keep"
