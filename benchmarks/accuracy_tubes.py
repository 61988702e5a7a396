"""Simulated photodetectors with a known mu, whose shapes are not those of pecal's model.

Charges are in units of the main photoelectron peak.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pecal.simulate._tube import DESIGNS

SHARED = Path(__file__).resolve().parents[2] / "shared"

Draw = Callable[[np.random.Generator, int], np.ndarray]


@dataclass(frozen=True)
class Detector:
    pulse: Draw
    noise: Draw
    dark: float = 0.0  # Dark pulses a trigger.
    shift: float = 0.0  # Of the lit run's pedestal.
    stretch: float = 1.0  # Of the lit run's noise.

    def charges(self, mu: float, triggers: int, rng: np.random.Generator) -> np.ndarray:
        """One charge a trigger. mu = 0 is the dark run."""
        ends = np.cumsum(rng.poisson(mu + self.dark, triggers))
        running = np.append(0, np.cumsum(self.pulse(rng, int(ends[-1]))))
        noise = self.noise(rng, triggers)
        return np.diff(running[ends], prepend=0) + (
            noise * self.stretch + self.shift if mu else noise
        )


def histogram(charges: np.ndarray, bins: int = 400, low: float = -1, high: float = 9) -> dict:
    return {
        "counts": np.histogram(charges, bins, (low, high))[0].tolist(),
        "low": low,
        "high": high,
        "underflow": int(np.sum(charges < low)),
        "overflow": int(np.sum(charges > high)),
    }


def mixed(main: Draw, *others: tuple[float, Draw]) -> Draw:
    def draw(rng, count):
        sizes, lot = main(rng, count), rng.random(count)
        for share, other in others:
            sizes = np.where((lot >= 0) & (lot < share), other(rng, count), sizes)
            lot -= share
        return sizes

    return draw


def gaussian(width: float) -> Draw:
    return lambda rng, count: rng.normal(0, width, count)


def bell(width: float) -> Draw:
    """A Gaussian peak, folded so as to hold no negative charge."""
    return lambda rng, count: np.abs(rng.normal(1, width, count))


def polya(width: float) -> Draw:
    return lambda rng, count: rng.gamma(width**-2, width**2, count)


def lognormal(width: float, size: float = 1.0) -> Draw:
    return lambda rng, count: size * rng.lognormal(-(width**2) / 2, width, count)


def falling(mean: float) -> Draw:
    return lambda rng, count: rng.exponential(mean, count)


def uniform(top: float) -> Draw:
    return lambda rng, count: rng.uniform(0, top, count)


def cascade(first: float, later: float, scattered: float) -> Draw:
    """Three dynodes. A back-scattered electron leaves only part of its energy on the first."""

    def draw(rng, count):
        energy = np.where(rng.random(count) < scattered, rng.random(count), 1)
        electrons = 1 + rng.poisson((first - 1) * energy)
        for _ in range(2):
            electrons = rng.poisson(later * electrons)
        return electrons / (first * later**2)

    return draw


def cells(cross_talk: float, width: float, afterpulses: float = 0.0) -> Draw:
    """A SiPM: a chain of cross-talk, and afterpulses from cells that have partly recovered."""

    def draw(rng, count):
        fired = rng.geometric(1 - cross_talk, count)
        late = (rng.random(count) < afterpulses * fired) * rng.beta(1.5, 2.5, count)
        return rng.normal(fired, width * np.sqrt(fired)) + late

    return draw


def student(width: float, freedom: float) -> Draw:
    return lambda rng, count: width * rng.standard_t(freedom, count)


def hum(width: float, amplitude: float) -> Draw:
    """Pickup of one frequency, at a random phase."""
    return lambda rng, count: (
        rng.normal(0, width, count) + amplitude * np.sin(rng.uniform(0, 2 * np.pi, count))
    )


def lopsided(width: float, tail: float) -> Draw:
    """An undershoot of earlier pulses, or with a positive `tail` their remains."""
    return lambda rng, count: rng.normal(0, width, count) + tail * (rng.exponential(1, count) - 1)


DETECTORS = {
    "bell": Detector(bell(0.35), gaussian(0.07)),
    "scatter": Detector(mixed(bell(0.27), (0.25, uniform(0.9))), gaussian(0.06), dark=0.002),
    "cascade": Detector(cascade(9, 4, 0.2), student(0.06, 5), dark=0.003),
    "polya": Detector(polya(0.6), gaussian(0.05)),
    "long-tail": Detector(
        mixed(lognormal(0.3), (0.3, lognormal(0.6, 2.2)), (0.06, falling(0.2))),
        gaussian(0.08),
        dark=0.01,
        shift=-0.03,
    ),
    "hum": Detector(mixed(polya(0.3), (0.12, falling(0.45))), hum(0.04, 0.1)),
    "undershoot": Detector(mixed(bell(0.3), (0.1, uniform(0.8))), lopsided(0.05, -0.06)),
    "led-pickup": Detector(
        mixed(polya(0.32), (0.1, falling(0.25))), gaussian(0.06), shift=0.12, stretch=1.2
    ),
    "low-gain": Detector(mixed(bell(0.33), (0.18, uniform(0.9))), gaussian(0.2), dark=0.003),
    "sipm-afterpulse": Detector(cells(0.15, 0.04, 0.1), gaussian(0.06), dark=0.05),
    "sipm-noisy": Detector(cells(0.3, 0.05), gaussian(0.17), dark=0.15),
}

# Written once the method was settled, and not used to choose anything in it.
HELD_OUT = {
    "triangle": Detector(lambda rng, count: rng.triangular(0, 1, 2.2, count), student(0.09, 3)),
    "prepulse": Detector(
        mixed(lambda rng, count: 1.1 * rng.weibull(3, count), (0.07, lognormal(0.35, 0.12))),
        lambda rng, count: rng.laplace(0, 0.035, count),
        dark=0.004,
    ),
    "two-stage": Detector(
        mixed(bell(0.22), (0.35, lognormal(0.2, 1.9)), (0.12, falling(0.35))),
        lambda rng, count: rng.normal(0, 0.05, count) + rng.choice([-0.08, 0.08], count),
        shift=0.02,
    ),
    "wander": Detector(
        mixed(cascade(14, 3, 0.3), (0.02, falling(6))),
        lambda rng, count: rng.normal(0, 0.09, count) + np.linspace(-0.15, 0.15, count),
        dark=0.02,
        stretch=0.93,
    ),
    "sipm-gated": Detector(
        mixed(cells(0.4, 0.09, 0.05), (0.06, uniform(1))), lopsided(0.09, 0.05), dark=0.2
    ),
}


def random_detector(rng: np.random.Generator) -> Detector:
    """Any tube that a lab might call healthy."""
    width = float(np.exp(rng.uniform(np.log(0.03), np.log(0.2))))
    noise = [
        gaussian(width),
        gaussian(width),
        student(0.85 * width, rng.uniform(4, 12)),
        hum(0.7 * width, width),
        lopsided(0.85 * width, rng.choice([-0.5, 0.5]) * width),
        mixed(gaussian(0.85 * width), (rng.uniform(0.02, 0.15), gaussian(2.2 * width))),
    ][rng.integers(6)]
    shift = rng.choice([0, 0, 0.1, 0.5]) * rng.normal() * width
    if rng.random() < 0.2:
        pulse = cells(rng.uniform(0, 0.35), rng.uniform(0.02, 0.1), rng.choice([0, 0.1]))
        return Detector(pulse, noise, rng.uniform(0, 0.15), shift)
    spread = rng.uniform(0.22, 0.45)
    peak = [bell(spread), polya(spread), lognormal(spread), cascade(1.3 / spread**2, 4, 0.1)]
    small = [falling(rng.uniform(0.15, 0.5)), uniform(rng.uniform(0.5, 1)), lognormal(0.5, 0.3)]
    pulse = mixed(
        peak[rng.integers(4)],
        (rng.uniform(0, 0.22), small[rng.integers(3)]),
        (rng.choice([0, 0, 0.15, 0.35]), lognormal(0.5, rng.uniform(1.5, 2.5))),
    )
    return Detector(pulse, noise, rng.choice([0, 0.002, 0.02]), shift)


class Source(NamedTuple):
    """A tube for the benchmarks. spefit is told the peak's width, and whether it is a SiPM."""

    charges: Callable[[float, int, np.random.Generator], np.ndarray]
    dark: float
    width: float = 0.3
    silicon: bool = False


def headline_sources() -> dict[str, Source]:
    """The tubes of pecal.simulate in a gate of 100 ns, and the reference tubes if at hand."""
    found = {}
    for kind, design in DESIGNS.items():
        tube = Detector(design.pulses, student(0.05, 30), design.dark_rate_hz * 100e-9)
        found[f"own-{kind}"] = Source(
            tube.charges, tube.dark, 0.05 if kind == "sipm" else 0.3, kind == "sipm"
        )
    if (SHARED / "tubes.py").exists():
        sys.path.append(str(SHARED))
        import tubes

        for name, tube in tubes.TUBES.items():
            found[name] = Source(
                partial(tubes.charges, tube), tube.dark, tube.width, tube.crosstalk > 0
            )
    return found
