"""Starting a server twice, without its configuration, and after a kill."""

from itertools import filterfalse

import psutil
import pytest

from tests.operations.helpers import eventually, table_rows
from tests.support.api import ok, post
from tests.support.command import pecal_in_process

LIMITS = "[scan]\nexpected_points = 1\n[limits]\nmin_pde = 0.9\n"


def status_of_a_poor_tube(server, pmt):
    post(server.http, pmt=pmt, led={"photons": 5.5})
    return ok(server.http.get(f"/v1/pmts/{pmt}"))["status"]


def test_only_a_server_that_starts_with_a_configuration_changes_the_limits(start_server, tmp_path):
    first = start_server(config=LIMITS)
    assert status_of_a_poor_tube(first, "A") == "failed"
    before, empty = table_rows(first.database), tmp_path / "empty.toml"
    empty.touch()
    code, _, err = pecal_in_process(
        "serve", "--port", first.port, "--database", first.database, "--config", empty
    )
    assert (code, "is in use" in err) == (1, True)
    assert table_rows(first.database) == before

    second = start_server(first.database)
    assert "last configuration holds" in second.log
    assert status_of_a_poor_tube(second, "B") == "failed"
    assert pecal_in_process("recompute", "--verdicts-only", "--database", first.database)[0] == 0
    assert ok(first.http.get("/v1/pmts/A"))["status"] == "failed"


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.study
def test_workers_end_with_their_parent(start_server):
    server = start_server(options=["--workers", "2"])
    post(server.http)
    parent = server.process
    workers = psutil.Process(parent.pid).children(recursive=True)
    assert len(workers) >= 2
    try:
        parent.kill()
        parent.wait()
        eventually(lambda: all(map(is_gone, workers)))
    finally:
        for worker in filterfalse(is_gone, workers):
            worker.kill()
    post(server.start().http, 1)
