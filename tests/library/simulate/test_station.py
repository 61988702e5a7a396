import math

import numpy as np
import pytest

from pecal import InputError
from pecal.simulate import Station, Tube

KINDS = ["dynode", "mcp", "sipm"]
ELECTRON_PC = 1.602176634e-7


def lit_station(tube, point=30, mu=1.6, **options):
    station = Station(tube, **options)
    place = station.points[point]
    setting = station.setting_for(place.channel, mu)
    station.move_to(place)
    station.set_led(place.channel, setting)
    return station, station.true_mu(place, setting)


def pde_map(tube):
    points = Station().points
    return np.array([tube.pde(p.zenith_deg, p.azimuth_deg) for p in points]).reshape(7, 24)


def gain_map(tube):
    return np.array([tube.gain_at(p.zenith_deg, p.azimuth_deg) for p in Station().points])


def test_points_run_ring_by_ring():
    points = Station().points
    assert [point.point for point in points] == list(range(168))
    assert points[2 * 24 + 5] == (53, 2, 41.0, 75.0)


@pytest.mark.parametrize("kind", KINDS)
def test_counts_follow_the_true_mu_and_dark_rate(kind):
    station, mu = lit_station(Tube(kind))
    empty = math.exp(-mu - station.tube.dark_rate_hz * 100e-9)
    counts = station.take_counts(10**8)
    assert counts.pedestal == pytest.approx(empty * 1e8, abs=4 * math.sqrt(empty * 1e8))
    assert station.triggers == 10**8


@pytest.mark.parametrize("kind", KINDS)
def test_mean_charge_is_mu_times_the_true_gain(kind):
    station, mu = lit_station(Tube(kind, seed=2))
    lit = np.mean(station.take_charges(200_000).charges)
    station.set_led(1, 0)
    dark = np.mean(station.take_charges(200_000).charges)
    gain = station.tube.gain_at(28, 90)
    assert (lit - dark) / mu == pytest.approx(gain * ELECTRON_PC, rel=0.008)


def test_the_gain_varies_over_the_surface_about_its_mean():
    healthy, patched = gain_map(Tube(seed=5)), gain_map(Tube(seed=5, fault="gain_patch"))
    assert healthy.mean() == pytest.approx(Tube(seed=5).gain)
    assert 0.03 < healthy.std() / healthy.mean() < 0.08
    assert set((patched / healthy).round(9)) == {0.85, 1}


@pytest.mark.parametrize(
    ("missed", "spread", "empty"),
    [(0.1, 0, 0.1 + 0.9 * math.exp(-2)), (0, 0.5, 1.5**-4)],
)
def test_an_unsteady_led_leaves_more_triggers_empty(missed, spread, empty):
    station, mu = lit_station(Tube("sipm"))
    station.tube.dark_rate_hz = 0
    led = station.leds[1]
    led.brightness, led.missed, led.spread = 2 / mu, missed, spread
    below_half_a_cell = np.array(station.take_charges(100_000).charges) < 0.4
    assert below_half_a_cell.mean() == pytest.approx(empty, abs=0.005)
    assert station.take_counts(10**8).pedestal / 1e8 == pytest.approx(empty, abs=2e-4)


def test_the_calibration_knows_nothing_of_a_faded_or_replaced_led():
    station = Station()
    point, photons = station.points[0], station.photons(0, 3000)
    fresh = station.true_mu(point, 3000)
    station.leds[0].brightness = 0.8
    assert station.true_mu(point, 3000) == pytest.approx(0.8 * fresh)
    station.replace_led(0)
    assert station.leds[0].brightness == 1
    assert station.true_mu(point, 3000) != pytest.approx(fresh, rel=0.01)
    assert station.true_mu(point, station.setting_for(0, 2)) == pytest.approx(2, rel=0.04)
    assert station.photons(0, 3000) == photons


def test_the_next_tube_meets_the_same_leds():
    station, mu = lit_station(Tube(seed=1))
    station.tube = Tube(seed=1, pde_factor=0.5)
    assert -math.log(station.take_counts(10**7).pedestal / 1e7) == pytest.approx(mu / 2, rel=0.005)


def test_only_a_turn_of_the_arm_is_a_move():
    station = Station()
    for point in sorted(station.points, key=lambda point: point.azimuth_deg):
        station.move_to(point)
    assert station.moves == 23


def test_waveforms_hold_the_light_at_its_time_and_dark_pulses_before_it():
    station, mu = lit_station(Tube())
    station.tube.dark_rate_hz = 2e5
    waveforms = station.take_waveforms(8000)
    assert (waveforms.shape, station.triggers) == ((8000, 512), 8000)
    pulse_pc = station.tube.gain_at(28, 90) * ELECTRON_PC
    mean = waveforms.mean(axis=0, dtype=float)
    charge_pc = (mean[50:380].mean() - mean[390:470]).sum() * station.sample_ns / 50
    assert charge_pc == pytest.approx(mu * pulse_pc, rel=0.03)
    assert 0 < mean.argmin() * station.sample_ns - station.light_ns < 6
    early = waveforms[:, :380]
    with_pulse = (np.median(early, axis=1) - early.min(axis=1) > 2.7).mean()
    assert with_pulse == pytest.approx(-math.expm1(-2e5 * 380e-9), rel=0.15)


@pytest.mark.parametrize("mu", [0.0, 1.6, 8, 60])
def test_a_histogram_keeps_every_trigger(mu):
    station, _ = lit_station(Tube("mcp"), point=0, mu=min(mu, 20))
    if mu == 60:
        station.set_led(0, station.limits.max_setting)
    assert station.take_histogram(3000).total == 3000


def test_seeds_repeat_and_differ():
    def run(tube_seed, seed):
        return lit_station(Tube(seed=tube_seed), seed=seed)[0].take_histogram(500)

    assert run(1, 1) == run(1, 1)
    assert run(1, 2) != run(1, 1) != run(2, 1)


def test_leds_have_a_threshold_and_are_not_linear():
    station = Station(seed=3)
    for channel in range(7):
        assert station.photons(channel, 1400) == 0
        low, middle, high = (station.photons(channel, at) for at in (3000, 4000, 5000))
        assert high - middle > 1.05 * (middle - low) > 0


def test_a_dynode_tube_is_a_third_weaker_on_the_last_ring_and_varies_in_azimuth():
    pde = pde_map(Tube("dynode"))
    assert pde[6].mean() / pde[0].mean() == pytest.approx(2 / 3, abs=0.005)
    assert 1.05 < pde[6].max() / pde[6].min() < 1.3


def test_each_tube_fault_changes_only_its_own_property():
    def departures(fault):
        good, bad = Tube(seed=5), Tube(seed=5, fault=fault)
        weak_points = int((pde_map(bad) < 0.8 * pde_map(good)).sum())
        return weak_points, bad.gain < 0.6 * good.gain, bad.dark_rate_hz > 5 * good.dark_rate_hz

    assert departures("low_pde") == (168, False, False)
    assert departures("dead_patch") in [(15, False, False), (18, False, False)]
    assert departures("low_gain") == (0, True, False)
    assert departures("high_dark_rate") == (0, False, True)


def test_a_dead_led_gives_no_light_and_a_leak_gives_light_without_an_led():
    station, mu = lit_station(Tube(), point=3 * 24, fault="dead_led")
    assert mu == 0
    assert station.take_counts(1000).pedestal > 990
    assert Station(fault="light_leak").take_counts(1000).pedestal < 200


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Tube("pmt"), "kind must be one of 'dynode'"),
        (lambda: Tube(fault="light_leak"), "fault must be one of"),
        (lambda: Tube(pde_factor=-1), "pde_factor must be"),
        (lambda: Station(fault="low_pde"), "fault must be one of"),
        (lambda: Station().set_led(7, 3000), "channel must be"),
        (lambda: Station().set_led(0, 1e6), "setting must lie"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
