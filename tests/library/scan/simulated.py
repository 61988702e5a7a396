"""Scans with a known truth. The pulses are not of the kind that the fit is built from."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pecal import Histogram, PointRun, estimate

RINGS, AZIMUTHS = 6, 12
POINTS = RINGS * AZIMUTHS
RING = np.repeat(np.arange(RINGS), AZIMUTHS)
ZENITH = 15.0 + 14 * RING
AZIMUTH = np.tile(np.arange(AZIMUTHS) * 30.0, RINGS)
SMOOTH = np.exp(0.08 * np.sin(np.radians(ZENITH)) * np.cos(np.radians(AZIMUTH)) - 0.02 * RING)


@dataclass(frozen=True)
class Tube:
    small: float = 0.12
    tail: float = 0.0
    width: float = 0.27
    cross_talk: float = 0.0
    dark: float = 0.002

    def charges(self, mu, triggers, rng, gain=1.0):
        """`mu` may differ from trigger to trigger."""
        pulses = rng.poisson(mu + self.dark, triggers)
        count = pulses.sum()
        cells = rng.geometric(1 - self.cross_talk, count)
        size, lot = np.abs(rng.normal(cells, self.width * np.sqrt(cells))), rng.random(count)
        size = np.where(lot < self.small, rng.triangular(0, 0, 1, count), size)
        size = np.where(lot > 1 - self.tail, 1 + rng.exponential(1.2, count), size)
        signal = np.bincount(np.repeat(np.arange(triggers), pulses), size, triggers)
        return gain * signal + rng.normal(0, 0.06, triggers)


DYNODE, MCP = Tube(), Tube(small=0.05, tail=0.3)
SIPM = Tube(small=0, width=0.06, cross_talk=0.2, dark=0.1)


def histogram(charges, high=15.0):
    counts = np.histogram(charges, round(30 * (high + 1)), (-1, high))[0]
    overflow = np.count_nonzero(charges > high)
    return Histogram(counts=counts.tolist(), low=-1, high=high, overflow=overflow)


@dataclass(frozen=True)
class Scan:
    points: list
    dark: object
    mu: np.ndarray

    def pulls(self, results):
        return np.array([(each.mu - mu) / each.sigma for each, mu in self._with_truth(results)])

    def errors(self, results):
        return np.array([each.mu / mu - 1 for each, mu in self._with_truth(results)])

    def covered(self, results):
        pairs = self._with_truth(results)
        return np.array([each.interval.low < mu < each.interval.high for each, mu in pairs])

    def _with_truth(self, results):
        return zip(results, self.mu, strict=True)

    def measured_again(self, charges):
        """With other charges at some points."""
        points = [
            point_at(at, histogram(charges[at]), self.dark) if at in charges else point
            for at, point in enumerate(self.points)
        ]
        return Scan(points, self.dark, self.mu)


def point_at(at, signal, dark):
    return PointRun(
        signal=signal,
        zenith_deg=ZENITH[at],
        azimuth_deg=AZIMUTH[at],
        led={"channel": RING[at]},
        result=estimate(signal, dark),
    )


def scan_of(tube=DYNODE, *, gains=SMOOTH, mu=2.7, seed=0, spectrum=histogram, dark=True):
    """`tube` may be a list, with one for each ring."""
    rng = np.random.default_rng(seed)
    tubes = tube if isinstance(tube, list) else [tube] * RINGS
    light = mu * rng.lognormal(0, 0.05, POINTS)
    dark_run = spectrum(tubes[0].charges(0, 30_000, rng)) if dark else None
    points = [
        point_at(at, spectrum(tubes[ring].charges(light[at], 4400, rng, gains[at])), dark_run)
        for at, ring in enumerate(RING)
    ]
    return Scan(points, dark_run, light)


@cache
def healthy(seed=0):
    return scan_of(seed=seed)
