"""A voltage series gives a tube its operating voltage, and displaces nothing."""

import pytest

from pecal.simulate import Station, Tube
from tests.support.api import ok, post

CONFIG = "scan.expected_points = 1\nlimits.min_pde = 0.2\nvoltage.target_gain = 1e7\n"


def send_series(api, scan="hv", shares=(0.92, 0.96, 1.0, 1.04)):
    station = Station(Tube(seed=3), seed=3)
    station.move_to(station.points[0])
    setting = station.setting_for(0, 1.6)
    for point, share in enumerate(shares):
        station.set_voltage(volts := round(share * station.tube.rated_voltage_v))
        station.set_led(0, 0)
        dark = station.take_histogram(5000).model_dump(exclude_none=True)
        station.set_led(0, setting)
        signal = station.take_histogram(10_000).model_dump(exclude_none=True)
        fields = {"signal": signal, "dark": dark, "high_voltage_v": volts, "purpose": "voltage"}
        assert post(api, point, scan=scan, **fields)["warnings"] == []
    return station.tube


def status(api):
    return ok(api.get("/v1/pmts/EA1"))


@pytest.mark.parametrize("scan", ["hv", "s"])
def test_a_series_gives_the_voltage_and_leaves_the_scan(open_api, scan):
    api = open_api(CONFIG)
    post(api, led={"photons": 5}, high_voltage_v=1000)
    tube = send_series(api, scan)
    found = status(api)
    assert (found["status"], found["scan"]) == ("passed", "s")
    volts = found["operating_voltage"]["value"]
    assert tube.gain_at(13, 0) * (volts / tube.voltage_v) ** tube.exponent == pytest.approx(
        1e7, rel=0.03
    )
    assert found["exponent"]["value"] == pytest.approx(tube.exponent, abs=0.5)
    assert "The scan was taken at 1000 V" in " ".join(found["reasons"])
    assert ok(api.get("/v1/pmts/EA1/voltage"))["voltage_v"] == volts
    assert ok(api.get("/v1/pmts"))["items"][0]["operating_voltage_v"] == volts
    assert "Gain against voltage" in api.get("/pmts/EA1").text
    assert api.get(f"/pmts/EA1/scans/{scan}/points/0").status_code == 200


def test_the_voltage_can_have_a_limit_and_a_series_can_be_set_aside(open_api):
    api = open_api(CONFIG + "limits.figures.operating_voltage.max = 1200")
    send_series(api)
    assert status(api)["status"] == "failed"
    send_series(api, "begun", shares=(1.0,))
    assert status(api)["operating_voltage"] is not None
    ok(api.post("/v1/pmts/EA1/scans/hv/set-aside", json={"reason": "Wrong base."}))
    assert (status(api)["status"], status(api)["operating_voltage"]) == ("in_progress", None)
    assert "two voltages" in ok(api.get("/v1/pmts/EA1/voltage"))["reason"]
