"""A station that sends simulated scans of counts, with LEDs that a test can dim or brighten."""

import itertools
from datetime import UTC, datetime, timedelta

import numpy as np

from tests.support.api import ok, post_batch

AZIMUTHS = 3
CONFIG = f"""
[scan]
azimuths = {AZIMUTHS}
zenith_deg = [13, 28, 41, 55, 66, 79, 85]
[limits]
min_pde = 0.25
max_non_uniformity = 0.12
[models.large]
serial_prefixes = ["L"]
limits.min_pde = 0.32
[models.small]
serial_prefixes = ["T", "R"]
"""
SHAPE = np.array([1.03, 1.03, 1.02, 1.01, 1.0, 0.98, 0.95])
REFERENCE = {"pde": (0.28 * SHAPE).tolist(), "pde_sigma": 0.004}
START = datetime(2026, 1, 1, tzinfo=UTC)
TRIGGERS = 80_000


def nominal_photons(setting):
    return 5.5 * ((setting - 1000) / 2000) ** 1.4


class Lab:
    """Tubes keep their PDE from scan to scan, and a scan takes an hour."""

    def __init__(self, api, seed=0):
        self.api, self.rng, self.now = api, np.random.default_rng(seed), START
        self.truth = {"REF": np.repeat(REFERENCE["pde"], AZIMUTHS).reshape(7, -1)}
        self._numbers = itertools.count()

    def tube(self, pde=None, rings=1.0, prefix="T"):
        """A good tube, unless told otherwise."""
        usual = 0.37 if prefix == "L" else 0.285
        pde = pde or usual * np.clip(self.rng.normal(1, 0.035), 0.92, 1.08)
        scatter = self.rng.normal(1, 0.015, (7, 1)) * self.rng.normal(1, 0.01, (7, AZIMUTHS))
        serial = f"{prefix}{next(self._numbers)}"
        self.truth[serial] = pde * (SHAPE * rings)[:, None] * scatter
        return serial

    def status(self, serial):
        return ok(self.api.get(f"/v1/pmts/{serial}"))["status"]

    def statuses(self, serials):
        """From the list, which must follow every change of a verdict."""
        rows = ok(self.api.get("/v1/pmts", params={"limit": 500}))["items"]
        return {row["status"] for row in rows if row["pmt"] in serials}

    def reasons(self, serial):
        return " ".join(ok(self.api.get(f"/v1/pmts/{serial}"))["reasons"])

    def summary(self, serial):
        return ok(self.api.get(f"/v1/pmts/{serial}"))["scans"][0]["summary"]

    def mark_reference(self, known=REFERENCE):
        return ok(self.api.put("/v1/pmts/REF/reference", json=known))


class Bench:
    """`light` says where its photons come from: "stated", "calibrations" or "reference"."""

    def __init__(self, lab, name="A", light="stated", *, channels=True):
        self.lab, self.name, self.light, self.channels = lab, name, light, channels
        self.brightness, self.stated, self.setting = np.ones(7), np.ones(7), 3000
        if light == "calibrations":
            self.calibrate()
        if light == "reference":
            self.scan_reference()

    def calibrate(self, channels=range(7)):
        for channel, setting in itertools.product(channels, (2500, 3000, 3500)):
            photons = nominal_photons(setting) * self.brightness[channel]
            body = {"channel": channel, "setting": setting, "photons": photons}
            body |= {"station": self.name, "valid_from": self.lab.now.isoformat()}
            ok(self.lab.api.post("/v1/led-calibrations", json=body), 201)

    def _led(self, channel):
        led = {"channel": channel, "setting": self.setting} if self.channels else {}
        if self.light == "stated":
            led["photons"] = nominal_photons(self.setting) * self.stated[channel]
        return led

    def scan(self, serial, **fields):
        lab = self.lab
        lab.now += timedelta(minutes=30)
        mus = lab.truth[serial] * nominal_photons(self.setting) * self.brightness[:, None]
        place = {"pmt": serial, "scan": f"{lab.now:%j-%H%M}", "taken_at": lab.now.isoformat()}
        post_batch(
            lab.api,
            (
                place
                | {"station": self.name, "point": point, "led": self._led(point // AZIMUTHS)}
                | {"signal": {"triggers": TRIGGERS, "pedestal": int(empty)}}
                | fields
                for point, empty in enumerate(lab.rng.binomial(TRIGGERS, np.exp(-mus.ravel())))
            ),
        )
        lab.now += timedelta(minutes=30)
        return serial

    def scan_tubes(self, count, *arguments, **options):
        return [self.scan(self.lab.tube(*arguments, **options)) for _ in range(count)]

    def scan_reference(self):
        self.lab.mark_reference()
        self.scan("REF")

    def health(self):
        return ok(self.lab.api.get(f"/v1/stations/{self.name or '(unnamed)'}"))

    def suspects(self):
        health = self.health()
        channels = [led["channel"] for led in health["leds"] if led["status"] == "suspect"]
        assert (health["status"] == "suspect") == bool(channels)
        return channels
