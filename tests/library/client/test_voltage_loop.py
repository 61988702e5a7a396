"""The loop that moves real high voltage."""

from contextlib import suppress

import numpy as np
import pytest

from pecal import Histogram
from pecal.client import Client, ScanError, VoltageLimits, find_voltage
from pecal.simulate import Station, Tube
from tests.support.server import Server

LIMITS = VoltageLimits(min_v=1000, max_v=1900, max_step_v=150, safe_v=0)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("voltage")
    with (
        Server(folder, config="voltage.target_gain = 1e7") as server,
        Client(server.url, spool=folder / "spool") as client,
    ):
        yield client


def loop(client, serial, station, volts, take=None, start_v=1350):
    def set_voltage(value):
        volts.append(value)
        station.set_voltage(value)

    return find_voltage(
        client,
        serial,
        "hv",
        set_voltage=set_voltage,
        set_led=station.set_led,
        take=take or station.take_histogram,
        start=3000,
        limits=station.limits,
        start_v=start_v,
        voltage_limits=LIMITS,
        target_gain=1e7,
    )


def assert_safe(volts):
    working = [value for value in volts if value != LIMITS.safe_v]
    assert all(LIMITS.min_v <= value <= LIMITS.max_v for value in working)
    assert np.abs(np.diff(working)).max(initial=0) <= LIMITS.max_step_v + 1e-9


def test_the_loop_finds_the_gain_and_the_service_agrees(client):
    station, volts = Station(Tube(seed=5), seed=5), []
    report = loop(client, "found", station, volts)
    assert station.tube.gain_at(13, 0) == pytest.approx(1e7, rel=0.04)
    assert (volts[-1], len(report.result.points) <= 5) == (report.voltage_v, True)
    assert client.operating_voltage("found") == pytest.approx(report.voltage_v, abs=5)
    assert_safe(volts)


def test_no_signal_never_raises_the_voltage(client):
    station, volts = Station(Tube(seed=5)), []
    station.leds[0].brightness = 0
    with pytest.raises(ScanError):
        loop(client, "dark", station, volts)
    assert (max(volts), volts[-1]) == (1350, 0)


def test_ctrl_c_returns_to_the_safe_voltage(client):
    station, volts = Station(Tube(seed=5)), []

    def take(triggers):
        if len(set(volts)) > 1:
            raise KeyboardInterrupt
        return station.take_histogram(triggers)

    with pytest.raises(KeyboardInterrupt):
        loop(client, "stopped", station, volts, take)
    assert volts[-1] == 0


@pytest.mark.parametrize("seed", range(8))
def test_nonsense_readings_keep_the_bounds(client, seed):
    rng, station, volts = np.random.default_rng(seed), Station(Tube(seed=seed)), []

    def take(triggers):
        """A gain that has nothing to do with the voltage, and now and then no spectrum at all."""
        if rng.random() < 0.03:
            return Histogram(low=-1, high=9, counts=rng.poisson(50, 100).tolist(), unit="pC")
        draws = np.random.default_rng([seed, int(volts[-1])])
        station.tube.voltage_v = draws.uniform(1200, 1800)
        return station.take_histogram(triggers)

    with suppress(ScanError):
        loop(client, f"nonsense{seed}", station, volts, take, start_v=rng.uniform(1000, 1900))
    assert volts
    assert_safe(volts)
