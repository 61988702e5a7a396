import os
import signal
from types import SimpleNamespace

import numpy as np
import pytest

from pecal import InputError, LedLimits, estimate, pool
from pecal.client import Client, DeadLedError, LightLeakError, ScanError, run_scan
from pecal.simulate import Station, Tube

ALL_OFF = [0] * 7


def scan(client, station, pmt="A", **options):
    usual = {
        "points": station.points,
        "set_led": station.set_led,
        "move_to": station.move_to,
        "take": station.take_counts,
        "start": 3000,
        "limits": station.limits,
    }
    return run_scan(client, pmt, "s", **usual | options)


def ring(station, channel, step=4):
    return station.points[24 * channel : 24 * (channel + 1) : step]


def pulls(station, report):
    truth = {
        point.point: station.true_mu(point, report.settings[point.channel])
        for point in station.points
        if point.point in report.results
    }
    return np.array(
        [
            (result.mu - truth[point]) / np.hypot(result.sigma, result.sigma_syst)
            for point, result in report.results.items()
        ]
    )


def when_finished(last_point, action):
    return lambda point, result: action() if point.point == last_point else None


def test_a_scan_on_counts_meets_one_percent_within_the_budget(service, spool, pmt, stored):
    station = Station(Tube(seed=1), seed=1)
    levels = [0.1, 8, 0.3, 5, 1.05, 1.95, 0.1]
    start = {channel: station.setting_for(channel, mu) for channel, mu in enumerate(levels)}
    with Client(service, spool=spool) as client:
        report = scan(client, station, pmt, start=start, photons=station.photons, window_ns=100)

    assert max(result.rel_sigma for result in report.results.values()) <= 0.01
    assert (len(report.results), report.imprecise) == (168, [])
    assert report.triggers == station.triggers <= 1.1 * 168 * 15_442
    assert 0 < report.tuning_triggers < 0.03 * report.triggers
    assert abs(pulls(station, report).mean()) < 3 / np.sqrt(168)
    assert pulls(station, report).std() == pytest.approx(1, abs=0.17)
    assert station.settings == ALL_OFF

    record = stored.get(f"/v1/pmts/{pmt}/scans/s")
    assert [point["result"]["mu"] for point in record["points"]] == [
        result.mu for result in report.results.values()
    ]
    assert len(record["leds"]) == 7
    for ring_summary in record["summary"]["rings"]:
        assert ring_summary["mu"]["value"] == pytest.approx(1.6, rel=0.25)


class PoolingClient:
    """Adds up a point's counts in memory, which allows thousands of points."""

    def submit_dark(self, pmt, scan, dark):
        self.dark = dark
        return SimpleNamespace(status="delivered")

    def submit(self, pmt, scan, point, signal, *, accumulate, target_precision, **fields):
        self.counts = pool([self.counts, signal]) if accumulate else signal
        result = estimate(self.counts, self.dark, target_precision=target_precision)
        return SimpleNamespace(result=result)


def test_stopping_early_does_not_bias_mu():
    """At 5 % a bias from stopping would be 25 times what it is at 1 %."""
    station, repeats = Station(Tube(seed=2), seed=2), 2500
    first = station.points[0]
    points = [first._replace(point=number) for number in range(repeats)]
    report = scan(PoolingClient(), station, points=points, target_precision=0.05)
    truth = station.true_mu(first, report.settings[0])
    errors = np.array([result.mu / truth - 1 for result in report.results.values()])
    assert len({result.triggers for result in report.results.values()}) > 1
    assert abs(errors.mean()) < 3 * 0.05 / np.sqrt(repeats)
    assert errors.std() < 0.052


def test_without_tuning_the_given_set_point_is_held(offline):
    station, tried = Station(), set()
    given = station.setting_for(1, 0.7)

    def set_led(channel, setting):
        tried.add(setting)
        station.set_led(channel, setting)

    options = {"set_led": set_led, "start": given, "limits": None, "tune": False}
    report = scan(offline, station, points=ring(station, 1), **options)
    assert (tried, report.settings, report.imprecise) == ({0, given}, {1: given}, [])
    assert type(report.settings[1]) is int
    assert np.abs(pulls(station, report)).max() < 3.5
    with pytest.raises(DeadLedError, match="up to set point 1000"):
        scan(offline, station, points=ring(station, 1), **options | {"start": 1000})


@pytest.mark.parametrize(("kind", "start_mu"), [("dynode", 8), ("mcp", 0.1), ("sipm", 4)])
def test_a_scan_on_spectra_works_without_the_service(offline, kind, start_mu):
    station = Station(Tube(kind, seed=3), seed=3)
    report = scan(
        offline,
        station,
        points=ring(station, 6),
        take=station.take_histogram,
        start=station.setting_for(6, start_mu),
    )
    assert report.imprecise == []
    assert {result.quality for result in report.results.values()} == {"good"}
    assert np.abs(pulls(station, report)).max() < 3.5
    for result in report.results.values():
        assert result.mu == pytest.approx(result.advice.mu_opt, rel=0.35)


@pytest.mark.parametrize("efficiency", [0.0, 0.25])
def test_a_weak_patch_at_the_first_point_does_not_set_the_level(offline, efficiency):
    class Patched(Tube):
        def pde(self, zenith_deg, azimuth_deg):
            return super().pde(zenith_deg, azimuth_deg) * (efficiency if azimuth_deg == 0 else 1)

    station = Station(Patched())
    report = scan(offline, station, points=ring(station, 2), max_triggers=20_000)
    weak, *normal = report.results.values()
    assert report.imprecise == [48]
    assert weak.triggers == 20_000 if efficiency else weak.triggers < 20_000
    assert [result.mu for result in normal] == pytest.approx([1.6] * 5, rel=0.25)


def test_an_led_is_held_within_its_limits(offline):
    station, tried = Station(), []
    highest = station.setting_for(0, 0.6)

    def set_led(channel, setting):
        tried.append(setting)
        station.set_led(channel, setting)

    limits = LedLimits(min_setting=1000, max_setting=highest, max_step=1.2)
    report = scan(
        offline, station, points=ring(station, 0), set_led=set_led, start=1000, limits=limits
    )
    steps = np.array([setting for setting in tried if setting])
    assert report.settings == {0: highest}
    assert steps.max() == highest
    assert (steps[1:] / steps[:-1]).max() <= 1.2
    assert {type(setting) for setting in tried} == {int}
    assert report.imprecise == []


def test_an_led_driven_in_volts_is_tuned_from_a_round_value(offline):
    station = Station()
    report = scan(
        offline,
        station,
        points=ring(station, 0, 12),
        set_led=lambda channel, volts: station.set_led(channel, max(volts - 2.4, 0) * 6000),
        start=4.0,
        limits=LedLimits(max_setting=5, whole_settings=False),
    )
    assert [result.mu for result in report.results.values()] == pytest.approx([1.6] * 2, rel=0.2)


@pytest.mark.parametrize("take", ["take_counts", "take_histogram"])
class TestFaults:
    def run(self, client, station, take, error, **options):
        points = ring(station, 2, 6) + ring(station, 3, 6)
        with pytest.raises(error) as raised:
            scan(client, station, points=points, take=getattr(station, take), **options)
        assert station.settings == ALL_OFF
        return raised.value

    def test_a_dead_led(self, offline, take):
        error = self.run(offline, Station(fault="dead_led"), take, DeadLedError)
        assert error.channel == 3
        assert str(error).startswith("dead LED: channel 3 gives no light up to set point 16383")

    def test_an_led_that_dies_in_its_ring(self, offline, take):
        station = Station()
        die = when_finished(78, lambda: setattr(station, "fault", "dead_led"))
        error = self.run(offline, station, take, DeadLedError, progress=die)
        assert "channel 3 failed before point 84" in str(error)

    @pytest.mark.parametrize("photoelectrons", [0.7, 2.5, 7, 12, 30])
    def test_a_light_leak(self, offline, take, photoelectrons):
        station = Station()
        station.tube.dark_rate_hz = photoelectrons / (station.window_ns * 1e-9)
        error = self.run(offline, station, take, LightLeakError)
        assert "the dark box" in str(error)
        assert offline.queued() == 1, "the abort, and no run"

    @pytest.mark.parametrize("after", [54, 66])
    def test_a_leak_that_opens_during_the_scan(self, offline, take, after):
        station, queued = Station(), []

        def open_box():
            station.fault = "light_leak"
            queued.append(offline.queued())

        self.run(offline, station, take, LightLeakError, progress=when_finished(after, open_box))
        assert [offline.queued() - 1] == queued, "only the abort has followed"


def test_a_faint_leak_is_found_before_the_ring_is_complete(offline):
    station = Station()

    def leak():
        station.tube.dark_rate_hz += 1e6

    with pytest.raises(LightLeakError, match=r"at point 20.*points 0, 4, 8, 12, 16 again"):
        scan(offline, station, points=ring(station, 0), progress=when_finished(8, leak))


def test_an_led_that_cannot_be_dimmed_is_not_called_dead(offline):
    station = Station()
    limits = LedLimits(min_setting=station.setting_for(0, 15), max_setting=16383)
    with pytest.raises(ScanError, match="LED 0 is too bright") as raised:
        scan(offline, station, start=16000, limits=limits)
    assert type(raised.value) is ScanError


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("stop", "error"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (interrupt, KeyboardInterrupt),
        (lambda: os.kill(os.getpid(), signal.SIGTERM), SystemExit),
    ],
)
def test_the_led_goes_off_however_the_scan_ends(offline, stop, error):
    station = Station()
    station.set_led(5, 9000)
    with pytest.raises(error):
        scan(offline, station, progress=when_finished(1, stop))
    assert station.settings == ALL_OFF
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limits": LedLimits()}, "needs max_setting"),
        ({"limits": None}, "needs max_setting"),
        ({"start": 20000}, "outside the limits"),
        ({"start": {0: 3000}}, "no set point for LED 1"),
        ({"points": []}, "points is empty"),
        ({"points": Station().points[:1] * 2}, "listed twice"),
        ({"target_precision": 1}, "target_precision"),
        ({"pmt": "a/b"}, "pmt"),
    ],
)
def test_a_bad_plan_is_refused_before_any_trigger(offline, options, cause):
    station = Station()
    with pytest.raises(InputError, match=cause):
        scan(offline, station, **options)
    assert station.triggers == 0
