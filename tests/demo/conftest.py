import os
import signal
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import httpx
import pytest

from pecal.simulate._campaign import CAMPAIGN
from tests.support.server import PECAL
from tests.support.stored import Stored


@contextmanager
def running_demo(folder):
    """`pecal demo`, on a machine whose PECAL_* variables belong to a real campaign."""
    environment = {
        "TMPDIR": str(folder),
        "PECAL_DATABASE": f"sqlite:///{folder / 'real.db'}",
        "PECAL_SPOOL": str(folder / "real-spool"),
        "PECAL_REQUIRE_KEYS": "1",
    }
    with subprocess.Popen(
        [PECAL, "demo", "--port", "0"],
        env=os.environ | environment,
        cwd=folder,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            banner, dashboard, _ = (process.stdout.readline() for _ in range(3))
            url = dashboard.removeprefix("Dashboard: ").strip()
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
                yield SimpleNamespace(
                    process=process, banner=banner, url=url, http=http, stored=Stored(http)
                )
        finally:
            process.send_signal(signal.SIGTERM)


@pytest.fixture
def fresh_demo(tmp_path):
    with running_demo(tmp_path) as running:
        yield running


@pytest.fixture(scope="package")
def demo(tmp_path_factory):
    """With the whole campaign sent."""
    with running_demo(tmp_path_factory.mktemp("demo")) as running:
        for scan in CAMPAIGN:
            assert f"sent {scan.pmt} {scan.scan}" in running.process.stdout.readline()
        yield running
