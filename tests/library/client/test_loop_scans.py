"""The closed loop: the order of points, the test of LEDs, calibrated ranges and joint scans."""

from types import SimpleNamespace

import numpy as np
import pytest

from pecal import Histogram, LedLimits, estimate, pool
from pecal.client import Client, DeadLedError, LightLeakError, ScanError, run_scan, scan_points
from pecal.simulate import Station, Tube

ZENITHS_DEG = [13, 28, 41, 55, 66, 79, 85]
BY_AZIMUTH = scan_points(ZENITHS_DEG, by_azimuth=True)


class MemoryClient:
    """Pools a point's runs as the service does, and keeps what it was sent."""

    def __init__(self, ranges=None):
        self.sent, self.pools, self.ranges = [], {}, ranges or {}

    def calibrated_ranges(self):
        return self.ranges

    def submit_dark(self, pmt, scan, dark):
        self.dark = dark
        return SimpleNamespace(status="delivered")

    def submit(self, pmt, scan, point, signal, *, accumulate, target_precision, **fields):
        self.sent.append(SimpleNamespace(point=point, triggers=signal.total, **fields))
        self.pools[point] = pool([self.pools[point], signal]) if accumulate else signal
        result = estimate(self.pools[point], self.dark, target_precision=target_precision)
        return SimpleNamespace(result=result)


def scan(client, station, pmt="A", **options):
    usual = {
        "points": BY_AZIMUTH,
        "set_led": station.set_led,
        "move_to": station.move_to,
        "take": station.take_counts,
        "start": 3000,
        "limits": station.limits,
    }
    return run_scan(client, pmt, "s", **usual | options)


def test_points_are_taken_in_their_order_with_one_turn_of_the_arm():
    station, client = Station(seed=4), MemoryClient()
    report = scan(client, station)
    assert list(dict.fromkeys(sent.point for sent in client.sent)) == [p.point for p in BY_AZIMUTH]
    assert station.moves == 23
    assert (report.imprecise, report.unstable_leds, report.untested_leds) == ([], {}, [])
    assert report.triggers == station.triggers < 1.07 * 168 * 15_442
    truth = np.array([station.true_mu(p, report.settings[p.channel]) for p in BY_AZIMUTH])
    errors = np.array([result.mu for result in report.results.values()]) / truth - 1
    assert abs(errors.mean()) < 3 * 0.01 / np.sqrt(168)


@pytest.mark.parametrize("efficiency", [0, 0.25, 0.6])
def test_a_weak_patch_at_the_first_azimuths_does_not_set_the_level(efficiency):
    class Patched(Tube):
        def pde(self, zenith_deg, azimuth_deg):
            return super().pde(zenith_deg, azimuth_deg) * (efficiency if azimuth_deg < 40 else 1)

    client = MemoryClient()
    points = [point for point in BY_AZIMUTH if point.channel < 2]
    report = scan(client, Station(Patched()), points=points, target_precision=0.02)
    normal = [report.results[point.point].mu for point in points[6:]]
    assert normal == pytest.approx([1.6] * 42, rel=0.25)
    last_sent = {sent.point: sent.led.setting for sent in client.sent}
    assert last_sent == {point.point: report.settings[point.channel] for point in points}


def test_a_faint_leak_is_found_long_before_the_last_azimuth():
    station = Station()

    def leak(point, result):
        station.tube.dark_rate_hz += 1e6 * (point.point == 5)

    client = MemoryClient()
    with pytest.raises(LightLeakError):
        scan(client, station, progress=leak)
    assert len(client.pools) < 36 + 25


def mirrored(station):
    """Negative pulses, on an axis with an offset."""
    return lambda triggers: 500 - 40 * np.array(station.take_charges(triggers).charges)


def without_overflow(station):
    return lambda triggers: np.histogram(station.take_charges(triggers).charges, 400, (-1, 24))


def first_points(station, take, **options):
    """The first point of each LED, in a joint scan's share of triggers."""

    def stop(point, result):
        if point.channel == 6:
            raise InterruptedError

    client = MemoryClient()
    take = getattr(station, take) if isinstance(take, str) else take(station)
    with pytest.raises(InterruptedError):
        scan(
            client,
            station,
            take=take,
            joint=True,
            target_precision=0.0124,
            progress=stop,
            **options,
        )
    return {sent.led.channel for sent in client.sent if sent.flags}


@pytest.mark.parametrize(
    ("kind", "take", "spread"),
    [
        ("mcp", "take_charges", 0.2),
        ("sipm", mirrored, 0.2),
        ("dynode", without_overflow, 0.2),
        # A range of 9.5 photoelectrons does not always show 20 %; the benchmark gives the rate.
        ("dynode", "take_histogram", 0.3),
    ],
)
def test_only_the_leds_that_miss_or_vary_are_accused(kind, take, spread):
    station = Station(Tube(kind, seed=6), seed=6)
    station.leds[1].spread, station.leds[4].missed = spread, 0.02
    station.leds[5].spread = 0.03
    assert first_points(station, take) == {1, 4}


@pytest.mark.parametrize("take", ["take_counts", "take_histogram"])
@pytest.mark.parametrize("missed", [0.02, 0.1, 0.3])
def test_missed_flashes_are_caught_even_if_the_led_never_seems_bright(take, missed):
    station = Station(seed=7)
    station.leds[2].missed = missed
    assert first_points(station, take) == {2}


@pytest.mark.parametrize("take", ["take_counts", "take_histogram"])
@pytest.mark.parametrize("most_mu", [1.2, 3, 4.5])
def test_a_healthy_led_is_not_accused_of_its_limit(take, most_mu):
    station = Station(seed=8)
    limits = LedLimits(max_setting=station.setting_for(0, most_mu))
    assert first_points(station, take, limits=limits, start=2400) == set()


def test_no_good_point_of_an_unstable_led_reaches_the_service(service, spool, pmt, stored):
    station = Station()
    station.leds[1].missed = 0.02
    with Client(service, spool=spool) as client:
        report = scan(client, station, pmt, points=BY_AZIMUTH[:42])
    assert list(report.unstable_leds) == [1]
    assert "LED 1 misses about" in report.unstable_leds[1]
    assert 0 < report.led_test_triggers <= 0.03 * report.triggers
    points = stored.get(f"/v1/pmts/{pmt}/scans/s")["points"]
    doubted = [point["point"] for point in points if point["result"]["quality"] != "good"]
    assert doubted == list(range(24, 30))


@pytest.mark.parametrize("precision", [0.2, 0.05, 0.02])
def test_a_short_scan_gives_the_test_no_more_than_its_share(precision):
    station = Station()
    for led in station.leds:
        led.missed = 0.005
    report = scan(MemoryClient(), station, target_precision=precision, dark_triggers=2000)
    assert report.led_test_triggers <= 0.03 * report.triggers


def test_the_test_of_leds_can_be_left_out():
    report = scan(MemoryClient(), Station(), points=BY_AZIMUTH[:14], test_leds=False)
    assert (report.led_test_triggers, report.untested_leds) == (0, list(range(7)))


def test_noise_that_hides_the_photoelectron_is_not_called_a_leak():
    station, rng = Station(), np.random.default_rng(0)

    def take(triggers):
        return np.array(station.take_charges(triggers).charges) + rng.normal(0, 4, triggers)

    with pytest.raises(ScanError) as raised:
        scan(MemoryClient(), station, take=take)
    assert not isinstance(raised.value, LightLeakError)


@pytest.mark.parametrize("dark_rate_hz", [2e5, 8e5, 1.1e6, 3e6])
def test_a_sipms_dark_pulses_are_not_called_a_flood(dark_rate_hz):
    station = Station(Tube("sipm"), fault="dead_led")
    station.tube.dark_rate_hz = dark_rate_hz
    with pytest.raises(DeadLedError):
        scan(MemoryClient(), station, points=station.points[72:74], take=station.take_histogram)


def test_tuning_comes_back_from_a_step_that_saturates_the_digitiser():
    station = Station(Tube("sipm"))
    station.leds[0].brightness = 5
    options = {"take": station.take_charges, "start": station.setting_for(0, 0.03)}
    report = scan(MemoryClient(), station, points=station.points[:1], **options)
    assert report.results[0].mu == pytest.approx(1.6, rel=0.25)


def test_a_flood_of_light_in_a_wide_range_is_called_a_leak():
    station = Station()
    station.tube.dark_rate_hz = 3e8

    def take(triggers):
        counts, edges = np.histogram(station.take_charges(triggers).charges, 500, (-1, 99))
        return Histogram(counts=counts, edges=edges)

    with pytest.raises(LightLeakError):
        scan(MemoryClient(), station, take=take)


def test_tuning_keeps_to_the_calibrated_range(shared_server, spool, pmt, stored):
    station, http = Station(), shared_server.http
    low, high = (station.setting_for(0, mu) for mu in (0.6, 1.0))
    for setting in (low, high):
        calibration = {"station": pmt, "channel": 0, "setting": setting}
        photons = {"photons": station.photons(0, setting), "valid_from": "2020-01-01T00:00:00Z"}
        http.post("/v1/led-calibrations", json=calibration | photons).raise_for_status()
    with Client(shared_server.url, spool=spool, station=pmt) as client:
        kept = scan(client, station, pmt, points=station.points[:2])
        free = scan(client, station, pmt + "b", points=station.points[:2], keep_calibrated=False)
    assert kept.settings[0] == high < free.settings[0]
    first = stored.get(f"/v1/pmts/{pmt}/scans/s")["points"][0]
    assert first["pde"] == pytest.approx(station.tube.pde(13, 0), rel=0.04)


def test_an_led_without_light_in_its_calibrated_range_is_not_driven_harder():
    station, tried = Station(fault="dead_led"), []

    def set_led(channel, setting):
        tried.append(setting)
        station.set_led(channel, setting)

    client = MemoryClient({3: (2800, 3200)})
    with pytest.raises(DeadLedError, match=r"up to set point 3200.*keep_calibrated=False"):
        scan(client, station, points=station.points[72:96], set_led=set_led)
    assert max(tried) == 3200


def test_the_error_of_the_photons_the_purpose_and_the_voltage_are_sent():
    client, options = MemoryClient(), {"purpose": "check", "high_voltage_v": 1650}
    scan(client, Station(), points=BY_AZIMUTH[:1], photons=lambda *led: (5.0, 0.1), **options)
    sent = client.sent[0]
    assert (sent.led.photons, sent.led.photons_sigma) == (5, 0.1)
    assert (sent.purpose, sent.high_voltage_v) == ("check", 1650)


def test_a_joint_scan_meets_its_precision_in_half_the_time():
    station, client = Station(Tube(seed=9), seed=9), MemoryClient()
    report = scan(client, station, take=station.take_histogram, joint=True, target_precision=0.0124)
    assert report.triggers <= 840_000
    assert station.moves <= 60
    assert report.led_test_triggers <= 0.03 * report.triggers
    assert max(joint.rel_sigma for joint in report.joint.values()) <= 0.0124
    mu = np.array([report.joint[point.point].mu for point in BY_AZIMUTH])
    truth = np.array([station.true_mu(p, report.settings[p.channel]) for p in BY_AZIMUTH])
    assert 2.5 < truth.mean() < 3
    assert np.std(mu / truth) < 0.0124 * 1.15
    order = [sent.point for sent in client.sent]
    assert order.index(167) == len(order) - 1


def test_a_joint_scan_in_an_outage_ends_as_the_service_judges_it(offline, service, pmt, stored):
    station = Station(seed=10)
    points = [point for point in BY_AZIMUTH if point.channel == 1][::2]
    options = {"take": station.take_histogram, "joint": True, "target_precision": 0.02}
    report = scan(offline, station, pmt, points=points, expected_points=12, **options)
    assert report.imprecise == []
    with Client(service, spool=offline._root) as client:
        client.adopt(offline.url)
    for point in stored.get(f"/v1/pmts/{pmt}/scans/s")["points"]:
        local = report.joint[point["point"]]
        assert point["joint"]["rel_sigma"] == pytest.approx(local.rel_sigma, rel=1e-3)
        assert point["result"]["advice"]["mu_opt"] == 2.85


def test_counts_have_nothing_to_share_and_are_scanned_as_ever():
    report = scan(MemoryClient(), Station(), points=BY_AZIMUTH[:14], joint=True)
    assert (report.joint, report.imprecise) == ({}, [])
    assert [result.mu for result in report.results.values()] == pytest.approx([1.6] * 14, rel=0.2)
