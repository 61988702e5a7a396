"""The LEDs of a simulated station, and the ways in which they go wrong."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pecal._models import InputError

_NOMINAL_SETTING = 3000


@dataclass(frozen=True)
class LightCurve:
    """Photons per flash against the set point: dark up to a threshold, then a power law."""

    threshold: float
    exponent: float
    nominal_photons: float

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> Self:
        return cls(rng.uniform(1500, 2300), rng.uniform(1.3, 2.1), rng.uniform(3, 10))

    def photons(self, setting: float) -> float:
        drive = max(setting - self.threshold, 0.0) / (_NOMINAL_SETTING - self.threshold)
        return self.nominal_photons * math.pow(drive, self.exponent)

    def setting(self, photons: float) -> float:
        drive = math.pow(photons / self.nominal_photons, 1 / self.exponent)
        return self.threshold + drive * (_NOMINAL_SETTING - self.threshold)


@dataclass(slots=True)
class StationLed:
    """One LED. Its condition may be changed at any time.

    `brightness` multiplies its light: below 1 it has faded, and at 0 it is dead. `missed` is the
    share of flashes that fail at random, and `spread` the relative scatter of the others.
    """

    curve: LightCurve
    brightness: float = 1.0
    missed: float = 0.0
    spread: float = 0.0

    def photons(self, setting: float) -> float:
        """The true mean of a flash that does not fail."""
        if not (self.brightness >= 0 and self.spread >= 0 and 0 <= self.missed <= 1):
            raise InputError(
                "an LED's brightness and spread must not be negative, and missed must lie from 0 "
                f"to 1, not {self.brightness}, {self.spread} and {self.missed}"
            )
        return self.brightness * self.curve.photons(setting)

    def flashes(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        """The light of each flash over that mean. It scatters as a gamma distribution."""
        sizes = np.ones(count)
        if self.spread:
            sizes *= rng.gamma(self.spread**-2, self.spread**2, count)
        if self.missed:
            sizes *= rng.random(count) >= self.missed
        return sizes

    def empty_share(self, mu: float) -> float:
        """How many of `flashes` give no photoelectron, if their mean is `mu`."""
        variance = self.spread**2
        seen = math.log1p(variance * mu) / variance if variance else mu
        return self.missed + (1 - self.missed) * math.exp(-seen)
