"""Gain against voltage, on simulated detectors and measured series."""

import json

import numpy as np
import pytest

from pecal import estimate_voltage
from pecal.simulate import Station, Tube
from tests.support.command import pecal_in_process
from tests.support.shared import shared_path


def series(kind, seed):
    station = Station(Tube(kind, seed=seed), seed=seed)
    rated, setting = station.tube.rated_voltage_v, station.setting_for(0, 1.6)
    runs = []
    for step in np.linspace(-1, 1, 5):
        station.set_voltage(volts := rated + step * (1 if kind == "sipm" else 120))
        station.set_led(0, 0)
        dark = station.take_charges(5000)
        station.set_led(0, setting)
        runs.append({"high_voltage_v": volts, "signal": station.take_charges(10_000), "dark": dark})
    return station.tube, runs


@pytest.mark.parametrize("seeds", [2, pytest.param(12, marks=pytest.mark.study)])
@pytest.mark.parametrize("kind", ["dynode", "mcp", "sipm"])
def test_the_found_voltage_gives_the_gain(kind, seeds):
    errors, pulls = [], []
    for seed in range(100, 100 + seeds):
        tube, runs = series(kind, seed)
        tube.voltage_v = tube.rated_voltage_v
        target = tube.gain_at(13, 0)
        found = estimate_voltage(runs, target_gain=target)
        assert (found.quality, found.law) == ("good", "linear" if kind == "sipm" else "power")
        pulls.append((found.voltage_v - tube.rated_voltage_v) / found.voltage_sigma_v)
        tube.voltage_v = found.voltage_v
        errors.append(tube.gain_at(13, 0) / target - 1)
    assert np.sqrt(np.mean(np.square(errors))) < 0.015
    assert np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_what_gives_no_sure_voltage_says_why():
    _, runs = series("dynode", 1)
    one = estimate_voltage(runs[:1], target_gain=1e7)
    assert (one.voltage_v, [flag.code for flag in one.flags]) == (None, ["too_few_runs"])
    far = estimate_voltage(runs, target_gain=1e8)
    assert (far.quality, "extrapolated" in [flag.code for flag in far.flags]) == ("doubtful", True)
    runs[2]["signal"] = runs[4]["signal"]
    assert [point.used for point in estimate_voltage(runs).points] == [1, 1, 0, 1, 1]


def voltage(folder, pattern, *options):
    code, out, err = pecal_in_process(
        "voltage", shared_path(f"data/{folder}"), "--pattern", pattern, "--json", *options
    )
    assert code == 0, err
    return json.loads(out)


def test_a_measured_sipm_gives_its_authors_spacings(tmp_path):
    found = voltage("bias-series", "{voltage}v.CSV", "--of", "peak", "--plot", tmp_path / "a.png")
    spacings = [158.1, 194.3, 230.4, 266.0, 302.0, 336.2, 371.0]
    assert [point["charge"] for point in found["points"]] == pytest.approx(spacings, rel=0.015)
    assert found["breakdown_v"] == pytest.approx(51.80, abs=0.1)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_measured_tube_s_spoilt_run_is_left_out():
    options = ("--of", "peak", "--target-charge", 200)
    found = voltage("hv-series", "PMT_NB0090_HV{voltage}.root", *options)
    assert [point["used"] for point in found["points"]] == [True] * 4 + [False]
    assert found["exponent"] == pytest.approx(7.8, abs=0.4)
    assert found["voltage_v"] == pytest.approx(1532, abs=15)
