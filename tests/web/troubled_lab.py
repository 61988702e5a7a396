"""A campaign with all that can go wrong at its stations and in its record."""

from datetime import UTC, datetime, timedelta

import numpy as np

from pecal.simulate import Station, Tube
from tests.service import bench
from tests.support.api import measurement, ok, post, post_batch
from tests.web.odd_scans import MARKUP, charges, lit

CONFIG = f"""{bench.CONFIG}
[models.with-spectra]
serial_prefixes = ["G"]
limits = {{min_gain = 1.2e7, max_dark_rate_hz = 50e3, min_peak_to_valley = 2.5}}
"""
FADING, OTHER = "bench-1", f"hall/{MARKUP}"
FADED_LED, FADE, DEAD_LED = 2, 0.84, 5
GAIN_DEFECT = 9


def fill_stations(lab):
    """One LED fades after three reference scans, and one dies at the other station."""
    fading, other = bench.Bench(lab, FADING, "reference"), bench.Bench(lab, OTHER, "calibrations")
    for _ in range(2):
        sound = [fading.scan(lab.tube(), high_voltage_v=1650) for _ in range(6)]
        fading.scan_reference()
    lab.failed = fading.scan(lab.tube(0.17))
    for serial in sound[:3]:
        fading.scan(serial)
        other.scan(serial)
    fading.brightness[FADED_LED] = FADE
    lab.held = fading.scan(lab.tube(0.2535))
    fading.scan_tubes(7)
    other.brightness[DEAD_LED] = 0
    lab.unlit = other.scan(lab.tube())


def send_spectra(api, serial, azimuths=6):
    """One point has 15 % less gain than the others."""
    station = Station(Tube("dynode", seed=3), seed=3)
    sent = []
    for point in station.points[:: 24 // azimuths]:
        setting = station.setting_for(point.channel, 2.0)
        station.set_led(point.channel, setting)
        station.move_to(point)
        signal = station.take_histogram(6_000).model_dump(mode="json", exclude_none=True)
        station.set_led(point.channel, 0)
        if len(sent) == GAIN_DEFECT:
            signal |= {end: 0.85 * signal[end] for end in ("low", "high")}
        led = {"channel": point.channel, "setting": setting}
        sent.append(
            measurement(len(sent), pmt=serial, station="bench-3", signal=signal)
            | {"led": led | {"photons": station.photons(point.channel, setting)}}
            | {"zenith_deg": point.zenith_deg, "azimuth_deg": point.azimuth_deg}
            | {"expected_points": 7 * azimuths, "window_ns": station.window_ns}
            | {"dark_rate_hz": 20_000, "high_voltage_v": 1720}
        )
    post_batch(api, sent)


def send_running(api, serial, silent_for):
    """Five of 21 points, a minute apart."""
    last = datetime.now(UTC) - silent_for
    times = [(last - timedelta(minutes=4 - point)).isoformat() for point in range(5)]
    post_batch(
        api,
        (measurement(at, pmt=serial, station="bench-3", taken_at=t) for at, t in enumerate(times)),
    )
    return last


def fill_record(api):
    send_running(api, "T-STALLED", timedelta(hours=5))
    led = {"channel": 0, "setting": 3000}
    post(api, pmt="T-LEAK", signal=lit(3.1), dark=lit(1.5), led=led)
    post(api, pmt="T-CHECK", purpose="check")
    post(api, pmt="X-UNKNOWN")
    post(api, pmt="T-SLIP")
    post(api, 1, pmt="t-slip")
    post(api, pmt="T-SLIP", id="at-1500", purpose="check", high_voltage_v=1500)
    gap = np.append(charges(1.6, 1, 7_500), charges(0, 2, 2_500))
    post(api, pmt="T-GAP", signal={"charges": gap.tolist()}, led=led)
    ok(api.put("/v1/pmts/R-NEW/reference", json={"pde": 0.3, "pde_sigma": 0.005}))
