import json

import numpy as np
import pytest

from tests.support import drs4
from tests.support.server import Server


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """One real server for a module. Each test takes a tube of its own."""
    with Server(tmp_path_factory.mktemp("server")) as server:
        yield server


@pytest.fixture
def counts_file(tmp_path):
    def write(pedestal, name="counts.json"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps({"triggers": 10000, "pedestal": pedestal}))
        return path

    return write


@pytest.fixture(scope="session")
def waveforms(tmp_path_factory):
    """A folder with a lit run at mu 1.2, the same cut short, and a dark run."""
    folder = tmp_path_factory.mktemp("waveforms")
    rng = np.random.default_rng(1)
    lit, _ = drs4.led_run(rng, 3000, 1.2)
    (folder / "lit.dat").write_bytes(lit)
    (folder / "cut.dat").write_bytes(lit[:-100])
    (folder / "dark.dat").write_bytes(drs4.led_run(rng, 1500, 0)[0])
    return folder
