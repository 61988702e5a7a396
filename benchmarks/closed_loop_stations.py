"""Stations for benchmarks/closed_loop.py: the simulator's, and one built on ../shared/scans.py."""

import sys
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from pecal import Charges, Histogram
from pecal.client import ScanPoint
from pecal.simulate import Station, Tube

SHARED = Path(__file__).resolve().parents[2] / "shared"
OWN_TUBES = ("dynode", "mcp", "sipm")
BINS, RANGE = 400, (-1.0, 9.0)


@cache
def shared(name: str) -> ModuleType:
    sys.path.append(str(SHARED))
    return import_module(name)


class SharedStation(Station):
    """The simulator's LEDs and arm, with a tube of tubes.py and a gain map of scans.py."""

    def __init__(self, tube: str, surface: str, seed: int) -> None:
        super().__init__(Tube("sipm", seed=seed), seed=seed)
        self.rng = np.random.default_rng([seed, 2])
        self.pulses, self.surface = shared("tubes").TUBES[tube], surface
        self.gains = shared("scans").gains(surface, self.rng)
        self.roughness = self.rng.lognormal(0, 0.05, len(self.points))
        self.point = self.points[0]

    def move_to(self, point: ScanPoint) -> None:
        super().move_to(point)
        self.point = point

    def true_mu(self, point: ScanPoint, setting: float) -> float:
        return super().true_mu(point, setting) * self.roughness[point.point]

    def take_charges(self, triggers: int) -> Charges:
        return Charges(charges=self.charges(triggers).tolist())

    def take_histogram(self, triggers: int) -> Histogram:
        charges, (low, high) = self.charges(triggers), RANGE
        return Histogram(
            counts=np.histogram(charges, BINS, RANGE)[0].tolist(),
            low=low,
            high=high,
            underflow=int((charges < low).sum()),
            overflow=int((charges > high).sum()),
        )

    def charges(self, triggers: int) -> np.ndarray:
        self.triggers += triggers
        channel, draw = self.point.channel, shared("tubes").charges
        mu = min(self.true_mu(self.point, self.settings[channel]), 100)
        if not mu:
            return draw(self.pulses, 0, triggers, self.rng)
        gain = self.gains[self.point.point]
        low = self.pulses.low + (0.02 * channel if self.surface == "edge" else 0)
        tube = replace(self.pulses, noise=self.pulses.noise / gain, low=low)
        # Its `charges` takes one mu, and adds the dark pulses to it.
        flashes = mu * self.leds[channel].flashes(self.rng, triggers)
        return gain * draw(replace(tube, dark=tube.dark + flashes - mu), mu, triggers, self.rng)


def station_of(name: str, seed: int) -> Station:
    """`name` is a kind of the simulator, or TUBE/SURFACE of ../shared."""
    if "/" in name:
        return SharedStation(*name.split("/"), seed)
    return Station(Tube(name, seed=seed), seed=seed)
