"""Two stations and their operator, who does what the service asks for and nothing cleverer."""

import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import quote

import httpx
import numpy as np

from benchmarks.campaign.world import REFERENCE_ERROR, Station, Tube, draw_led, draw_tube

Json = dict[str, Any]

_TRIGGERS_PER_RING = 240_000
_DARK_TRIGGERS = 50_000
_WINDOW_S = 27.5e-9
_SETTINGS = (2700, 3000, 3300)
_METER_ERROR = 0.01
_MOUNTING = 0.004


def path_of(serial: str) -> str:
    return f"/v1/pmts/{quote(serial, safe='')}"


class Lab:
    def __init__(self, http: httpx.Client, azimuths: int, seed: int) -> None:
        self.http, self.azimuths = http, azimuths
        self.rng = rng = np.random.default_rng([seed, 1])
        self.now = datetime.now(UTC) - timedelta(days=200)
        self.stations = [
            Station(name, name == "A", [draw_led(rng) for _ in range(7)]) for name in "AB"
        ]
        self.reference = draw_tube(rng, 9999, azimuths, sound=True)
        self.retests = Counter[str]()
        self._scans = 0
        for station in self.stations:
            for channel in range(7):
                self.calibrate(station, channel)
        known = self.reference.pde.mean(axis=1) * rng.normal(1, REFERENCE_ERROR)
        certificate = {"pde": known.tolist(), "pde_sigma": REFERENCE_ERROR * known.mean()}
        # Release 1.0.0 has no such route, and takes the reference for a tube like any other.
        http.put(f"{path_of(self.reference.serial)}/reference", json=certificate)

    def call(self, method: str, path: str, body: Json | None = None) -> Json:
        reply: Json = self.http.request(method, path, json=body).raise_for_status().json()
        return reply

    def calibrate(self, station: Station, channel: int, *, dated: bool = True) -> None:
        led = station.leds[channel]
        led.believed = led.brightness * self.rng.normal(1, _METER_ERROR)
        for setting in () if station.states_photons else _SETTINGS:
            photons = led.nominal(setting) * led.believed
            body = {"station": station.name, "channel": channel, "setting": setting}
            body |= {"photons": photons, "photons_sigma": _METER_ERROR * photons}
            body |= {"valid_from": self.now.isoformat()} if dated else {}
            self.call("POST", "/v1/led-calibrations", body)

    def dark_run(self, tube: Tube, more: float = 1) -> Json:
        triggers = round(_DARK_TRIGGERS * more)
        empty = self.rng.binomial(triggers, np.exp(-tube.dark_rate_hz * _WINDOW_S))
        return {"triggers": triggers, "pedestal": int(empty)}

    def measure(self, station: Station, tube: Tube, setting: float = 3000) -> list[Json]:
        """A scan's points, not yet sent. Set points are calibrated ones, which 1.0.0 needs."""
        self._scans += 1
        self.now += timedelta(minutes=30)
        station.age()
        triggers = _TRIGGERS_PER_RING // self.azimuths
        points = []
        for channel, led in enumerate(station.leds):
            photons = led.nominal(setting) * led.brightness * self.rng.normal(1, _MOUNTING)
            mus = tube.pde[channel] * photons + tube.dark_rate_hz * _WINDOW_S
            light = {"channel": channel, "setting": setting}
            if station.states_photons:
                stated = led.nominal(setting) * led.believed
                light |= {"photons": stated, "photons_sigma": _METER_ERROR * stated}
            points += [
                {"signal": {"triggers": triggers, "pedestal": int(empty)}, "led": light}
                for empty in self.rng.binomial(triggers, np.exp(-mus))
            ]
        place = {"pmt": tube.sent_as, "scan": f"s{self._scans}", "station": station.name}
        place["taken_at"] = self.now.isoformat()
        self.now += timedelta(minutes=1)
        return [point | place | {"point": number} for number, point in enumerate(points)]

    def send(self, tube: Tube, points: list[Json], more_dark: float = 1) -> set[str]:
        """Returns the codes of the warnings."""
        dark = f"{path_of(points[0]['pmt'])}/scans/{points[0]['scan']}/dark"
        self.call("PUT", dark, self.dark_run(tube, more_dark))
        receipts = self.call("POST", "/v1/measurements/batch", {"measurements": points})
        return {w["code"] for each in receipts["measurements"] for w in each.get("warnings") or ()}

    def scan(self, station: Station, tube: Tube, more_dark: float = 1) -> None:
        self.send(tube, self.measure(station, tube, self.rng.choice(_SETTINGS).item()), more_dark)
        if any(led.brightness == 0 for led in station.leds):
            self._mend(station, tube)

    def _mend(self, station: Station, tube: Tube) -> None:
        """A ring without light is noticed under either release, and its LED is replaced."""
        if self.standing(tube)["status"] == "retest":
            for channel, led in enumerate(station.leds):
                if led.brightness == 0:
                    station.leds[channel] = draw_led(self.rng)
                    station.leds[channel].brightness = self.rng.uniform(0.85, 1.15)
                    self.calibrate(station, channel)

    def scan_references(self) -> None:
        for station in self.stations:
            self.send(self.reference, self.measure(station, self.reference))

    def standing(self, tube: Tube) -> Json:
        reply = self.http.get(path_of(tube.sent_as))
        return reply.json() if reply.is_success else {"status": "in_progress", "reasons": []}

    def undecided(self, tubes: list[Tube]) -> list[Tube]:
        decided, cursor = set(), {}
        while True:
            page = self.http.get("/v1/pmts", params={"limit": 500} | cursor).json()
            decided |= {
                row["pmt"] for row in page["items"] if row["status"] in ("passed", "failed")
            }
            if not page["next"]:
                return [tube for tube in tubes if tube.sent_as not in decided]
            cursor = {"cursor": page["next"]}

    def retest(self, tubes: list[Tube]) -> int:
        """Each tube without a verdict once, at any station and with the triggers asked for."""
        done = 0
        for tube in self.undecided(tubes):
            standing = self.standing(tube)
            if standing["status"] in ("passed", "failed"):
                continue
            more = re.search(r"take (\d+) times as many dark", " ".join(standing["reasons"]))
            self.scan(self.stations[self.rng.integers(2)], tube, float(more[1]) if more else 1)
            self.retests[tube.serial] += 1
            done += 1
        return done

    def suspect_stations(self) -> dict[str, str]:
        items = self.http.get("/v1/stations").json().get("items", [])
        return {
            each["station"]: each["reasons"][0] for each in items if each["status"] == "suspect"
        }
