import signal
import time

import httpx
import pytest

from pecal.simulate._campaign import CAMPAIGN, FADING_CHANNEL, REFERENCE_STATION
from tests.support.command import pecal_in_process
from tests.support.network import unanswered_url


def label(plan):
    return f"{plan.pmt} {plan.scan}"


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def scan_of(demo, plan):
    return demo.stored.get(f"/v1/pmts/{plan.pmt}/scans/{plan.scan}")


STEADY = [plan for plan in CAMPAIGN if plan.brightness in (None, 1)]


@pytest.mark.parametrize("plan", STEADY, ids=label)
def test_a_scan_gets_its_verdict_for_the_right_reason(demo, plan):
    scan = scan_of(demo, plan)
    failed = [check["name"] for check in scan["verdict"]["checks"] if check["outcome"] == "failed"]
    assert (scan["status"], scan["marginal"]) == (plan.status, False), scan["reasons"]
    assert failed == ([plan.failed_limit] if plan.failed_limit else [])
    redo = {None: [], "dead_led": range(72, 96), "light_leak": range(168)}[plan.station_fault]
    assert scan["verdict"]["redo_points"] == list(redo)


@pytest.mark.parametrize("plan", [plan for plan in STEADY if not plan.station_fault], ids=label)
def test_the_figures_are_the_tubes_true_ones(demo, plan):
    tube, scan = plan.tube(), scan_of(demo, plan)
    for point in scan["points"]:
        truth = tube.pde(point["zenith_deg"], point["azimuth_deg"])
        assert point["pde"] == pytest.approx(truth, abs=4 * point["pde_sigma"])
    dark_rate, gain = scan["summary"]["dark_rate_hz"], scan["summary"]["gain"]
    assert dark_rate["value"] == pytest.approx(tube.dark_rate_hz, abs=4 * dark_rate["sigma"])
    if plan.spectra:
        assert gain["value"] == pytest.approx(tube.gain, rel=0.03)


def test_a_fading_led_is_blamed_and_not_the_tube(demo):
    stations = {each["station"]: each for each in demo.stored.get("/v1/stations")["items"]}
    assert stations[REFERENCE_STATION]["status"] == "suspect"
    assert demo.stored.get("/v1/pmts/SIM-D011")["status"] == "passed"
    tube = demo.stored.get("/v1/pmts/SIM-D001")
    assert tube["status"] == "retest"
    assert f"LED {FADING_CHANNEL} " in " ".join(tube["reasons"])


def test_it_shows_a_campaign_s_office(demo):
    assert len(demo.stored.get("/v1/batches")["items"]) == 2
    assert "ok" in [each["status"] for each in demo.stored.get("/v1/stations")["items"]]
    assert "dead_led" in [each["kind"] for each in demo.stored.get("/v1/incidents")["items"]]
    tube = demo.stored.get("/v1/pmts/SIM-D010")
    assert {"tts", "operating_voltage"} <= tube["figures"].keys()


def test_the_joint_scan_shows_the_gain_map(demo):
    (plan,) = (plan for plan in CAMPAIGN if plan.joint)
    for point in scan_of(demo, plan)["points"]:
        truth = plan.tube().gain_at(point["zenith_deg"], point["azimuth_deg"])
        assert point["joint"]["gain"] == pytest.approx(truth, rel=0.07)


def test_the_later_scan_of_a_tube_counts(demo):
    tube = demo.stored.get("/v1/pmts/SIM-D002")
    assert (tube["status"], tube["scan"]) == ("passed", "scan-2")


def test_a_scan_fills_in_live(demo):
    def points():
        return len(demo.stored.get("/v1/results?prefix=SIM-L1&limit=1000")["items"])

    before = points()
    eventually(lambda: points() > before > 0)


def test_the_data_are_marked_as_simulated(demo):
    assert "simulated" in demo.banner
    assert demo.banner.strip() in demo.http.get("/").text


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=lambda stop: stop.name)
def test_the_server_ends_with_the_demo(fresh_demo, tmp_path, stop):
    def serving():
        try:
            return fresh_demo.http.get("/healthz").is_success
        except httpx.TransportError:
            return False

    assert serving()
    fresh_demo.process.send_signal(stop)
    code = fresh_demo.process.wait(60)
    eventually(lambda: not serving())
    if stop == signal.SIGINT:
        assert (code, list(tmp_path.iterdir())) == (0, [])


def test_a_port_in_use_is_left_alone():
    with unanswered_url(hang=True) as url:
        code, _, err = pecal_in_process("demo", "--port", url.rpartition(":")[2])
    assert (code, "give another --port" in err) == (2, True)
