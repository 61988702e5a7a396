import json

import pytest

from pecal.client import Client
from tests.support.command import pecal_in_process
from tests.support.network import unanswered_url
from tests.support.server import Server

CONFIG = "[limits]\nmin_pde = 0.3\n[scan]\nzenith_deg = [20]\nazimuths = 3"
SERIAL = "EA 1?#%ü"


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """A service with keys, and a tube whose PDE is 1.6 / 8."""
    with Server(tmp_path_factory.mktemp("bench"), config=CONFIG) as server:
        with Client(server.url, spool=server.folder / "spool") as client:
            for serial, points in ((SERIAL, 3), ("unfinished", 1)):
                for point in range(points):
                    counts = {"triggers": 10000, "pedestal": 2019}
                    client.submit(serial, "s", point, counts, led={"photons": 8})
            client.submit("faint", "s", 0, {"triggers": 10**6, "pedestal": 999_900})
        note = {"text": "cracked\x1b[2J\x9b\u202e\nPASSED"}
        server.http.post("/v1/pmts/unfinished/notes", json=note).raise_for_status()
        server.key = server.create_key("reader", "reader")
        yield server


@pytest.fixture
def status(bench, monkeypatch):
    monkeypatch.setenv("PECAL_URL", bench.url)
    monkeypatch.setenv("PECAL_KEY", bench.key)
    return lambda *arguments: pecal_in_process("status", *arguments)


def test_the_verdict_comes_first_then_its_reasons_and_the_rings(status):
    code, out, _ = status(SERIAL)
    verdict, reason, *rest = out.splitlines()
    assert (code, verdict) == (0, f"{SERIAL}: FAILED")
    assert reason.startswith("  Mean PDE 20")
    assert "below the minimum of 30 %" in reason
    assert (out.count("Mean PDE"), out.count("Non-uniformity")) == (1, 1)
    assert "3 of 3 points, failed" in out
    assert rest[-1].split()[:6] == ["0", "20°", "3", "1.600", "±", "0.011"]


def test_a_faint_ring_shows_the_digits_of_its_error(status):
    # 100 pulses in a million triggers: 1e-4, known to a tenth.
    assert "0.000100 ± 0.000010" in status("faint")[1]


def test_an_unfinished_tube_shows_its_missing_points_and_its_notes_as_text(status):
    out = status("unfinished")[1]
    assert out.startswith("unfinished: IN PROGRESS\n  2 points are missing, of 3: 1-2.")
    assert out.endswith(r"cracked\x1b[2J\x9b\u202e\nPASSED" + "\n")


def test_json_is_the_services_own_reply(status, bench):
    out = status("unfinished", "--json")[1]
    reply = bench.http.get("/v1/pmts/unfinished", headers={"Authorization": f"Bearer {bench.key}"})
    assert json.loads(out) == reply.json()
    assert out.isascii()


def test_each_failure_has_its_cause_and_exit_code(status, bench):
    with unanswered_url() as away:
        for arguments, expected_code, cause in [
            (["EA2"], 2, "has no tube 'EA2'"),
            (["a/b"], 2, "serial: "),
            ([SERIAL, "--key", "wrong"], 4, "401"),
            ([SERIAL, "--url", bench.url + "/v1"], 4, "without /v1"),
            ([SERIAL, "--url", away], 4, "cannot reach"),
        ]:
            code, out, err = status(*arguments)
            assert (code, out) == (expected_code, "")
            assert cause in err
