"""Waveforms with a known truth, written independently of pecal's own simulator."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter


def ringing(ns):
    return np.sin(ns / 2.5) * np.exp(-0.5 * (ns / 8) ** 2)


def bump(ns):
    return np.exp(-0.5 * (ns / 6) ** 2)


@dataclass(frozen=True)
class Pickup:
    """Its height is in those of one photoelectron, and so has the sign of the pulses."""

    after_light_ns: float
    height: float
    shape: object = ringing
    jitter_ns: float = 0.0
    spread: float = 0.0
    share: float = 1.0
    """Of the events that have it."""


@dataclass(frozen=True)
class Bench:
    mu: float = 1.2
    sample_ns: float = 1.0
    length: int = 512
    light_ns: float = 330.0
    flash_ns: float = 1.5
    rise_ns: float = 1.5
    fall_ns: float = 4.0
    height: float = -40.0
    """Of one photoelectron, in counts."""
    resolution: float = 0.3
    noise: float = 1.5
    baseline: float = 3000.0
    jumps: float = 5.0
    wander: float = 0.0
    hum: float = 0.0
    """A wave of 11 MHz with a phase of its own in each event."""
    dark_rate_hz: float = 0.0
    late: float = 0.0
    late_ns: float = 60.0
    afterpulses: float = 0.0
    undershoot: float = 0.0
    pickup: tuple = ()

    def _shape(self):
        ns = np.arange(-3 * self.rise_ns, 8 * self.fall_ns + 3 * self.rise_ns, self.sample_ns)
        keep = np.exp(-self.sample_ns / self.fall_ns)
        shape = lfilter([1], [1, -keep], np.exp(-0.5 * (ns / self.rise_ns) ** 2))
        return shape / shape.max()

    @property
    def photoelectron(self):
        """Its area in counts times ns."""
        return self.height * self._shape().sum() * self.sample_ns

    def waveforms(self, events, seed=0):
        """Whole counts, as floats."""
        rng = np.random.default_rng(seed)
        shape, span = self._shape(), self.length * self.sample_ns
        lead = len(shape) * self.sample_ns
        lit = np.repeat(np.arange(events), rng.poisson(self.mu, events))
        times = rng.normal(self.light_ns, self.flash_ns, len(lit))
        is_late = rng.random(len(lit)) < self.late
        times += is_late * (len(shape) * self.sample_ns + rng.uniform(0, self.late_ns, len(lit)))
        echo = rng.random(len(lit)) < self.afterpulses
        dark = rng.integers(
            0, events, rng.poisson(self.dark_rate_hz * 1e-9 * (span + lead) * events)
        )
        rows = np.concatenate([lit, lit[echo], dark])
        times = np.concatenate(
            [
                times,
                times[echo] + rng.uniform(50, 120, echo.sum()),
                rng.uniform(-lead, span, len(dark)),
            ]
        )
        k = self.resolution**-2
        sizes = self.height * rng.gamma(k, 1 / k, len(rows))
        places = (times - 3 * self.rise_ns) / self.sample_ns
        first, part = np.floor(places).astype(int), places % 1
        samples = np.zeros((events, self.length))
        for step, weight in ((0, 1 - part), (1, part)):
            columns = first[:, None] + step + np.arange(len(shape))
            inside = (columns >= 0) & (columns < self.length)
            flat = (rows[:, None] * self.length + columns)[inside]
            values = ((sizes * weight)[:, None] * shape)[inside]
            samples += np.bincount(flat, values, samples.size).reshape(samples.shape)
        if self.undershoot:
            keep = np.exp(-self.sample_ns / 100)
            samples -= lfilter([self.undershoot * (1 - keep)], [1, -keep], samples)
        return np.rint(samples + self._disturbances(rng, events))

    def _disturbances(self, rng, events):
        ns = np.arange(self.length) * self.sample_ns
        total = self.noise * rng.standard_normal((events, self.length), np.float32)
        total += rng.normal(self.baseline, self.jumps, (events, 1))
        if self.wander:
            steps = rng.standard_normal((events, self.length), np.float32)
            total += self.wander / np.sqrt(self.length) * steps.cumsum(axis=1)
        if self.hum:
            total += self.hum * np.sin(ns * 0.069 + rng.uniform(0, 2 * np.pi, (events, 1)))
        for pickup in self.pickup:
            at = self.light_ns + pickup.after_light_ns
            near = np.abs(ns - at) < 60
            sizes = rng.normal(1, pickup.spread, (events, 1)) * (
                rng.random((events, 1)) < pickup.share
            )
            shape = pickup.shape(ns[near] - rng.normal(at, pickup.jitter_ns, (events, 1)))
            total[:, near] += self.height * pickup.height * sizes * shape
        return total


BENCHES = {
    "plain": Bench(),
    "positive, 4 ns": Bench(sample_ns=4, length=128, height=60, baseline=200, rise_ns=3, fall_ns=8),
    "5 GS/s": Bench(sample_ns=0.2, length=1024, light_ns=150, rise_ns=0.6, fall_ns=1.5, noise=3),
    "8 bits": Bench(height=-12, noise=0.45, baseline=230, jumps=0.5),
    "noisy": Bench(noise=4.5),
    "SiPM": Bench(sample_ns=2, light_ns=700, fall_ns=30, height=25, resolution=0.1),
    "long flash": Bench(flash_ns=12),
    "wander": Bench(wander=2.0),
    "hum": Bench(hum=1.5),
    "undershoot, afterpulses": Bench(undershoot=0.3, afterpulses=0.03),
    "steady pickup before": Bench(pickup=(Pickup(-45, 2, bump), Pickup(-150, 3))),
    "steady pickup under": Bench(pickup=(Pickup(-3, -0.6, bump), Pickup(4, 1))),
    "jittering pickup before": Bench(pickup=(Pickup(-90, 2, jitter_ns=1),)),
    "jittering bump before": Bench(pickup=(Pickup(-90, 3, bump, jitter_ns=2, spread=0.05),)),
    "jittering pickup under": Bench(pickup=(Pickup(-10, 1, jitter_ns=1),)),
    "varying pickup under": Bench(pickup=(Pickup(0, -0.5, bump, spread=0.15),)),
    "pickup in some events": Bench(pickup=(Pickup(-60, 1, share=0.03),)),
}
