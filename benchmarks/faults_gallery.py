"""Unhealthy runs with a known mu. Charges are in units of the main photoelectron peak."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Bench(NamedTuple):
    """A healthy tube in steady light, for a fault to spoil."""

    charges: Callable[[float, int, np.random.Generator], np.ndarray]
    mu: float
    triggers: int
    rng: np.random.Generator

    def steady(self) -> np.ndarray:
        return self.charges(self.mu, self.triggers, self.rng)

    def lit_by(self, light: np.ndarray) -> np.ndarray:
        """Each trigger's flash is `light` times the usual one, to the nearest twentieth."""
        levels, charges = np.rint(20 * light) / 20, np.empty(self.triggers)
        for level in np.unique(levels):
            at = levels == level
            # A mu of exactly 0 would ask for the dark run, whose baseline may differ.
            charges[at] = self.charges(max(level * self.mu, 1e-9), int(at.sum()), self.rng)
        return charges

    @property
    def time(self) -> np.ndarray:
        return np.arange(self.triggers) / self.triggers

    def lots(self) -> np.ndarray:
        return self.rng.random(self.triggers)


def histogram(charges: np.ndarray, high: float = 9) -> dict:
    bins = round(40 * (high + 1))
    return {
        "counts": np.histogram(charges, bins, (-1, high))[0].tolist(),
        "low": -1,
        "high": high,
        "underflow": int(np.sum(charges < -1)),
        "overflow": int(np.sum(charges > high)),
    }


def flashes_vary(bench: Bench, size: float) -> np.ndarray:
    return bench.lit_by(bench.rng.gamma(size**-2, size**2, bench.triggers))


def bunches_missed(bench: Bench, size: float) -> np.ndarray:
    return bench.lit_by(np.repeat(bench.lots() > size, 5)[: bench.triggers])


def buffer_twice(bench: Bench, size: float) -> np.ndarray:
    charges, length = bench.steady(), round(size * bench.triggers)
    charges[-length:] = charges[-2 * length : -length]
    return charges


def empty_dropped(bench: Bench, size: float) -> np.ndarray:
    charges = bench.steady()
    return charges[(charges > 0.3) | (bench.lots() > size)]


def self_triggered(bench: Bench, size: float) -> np.ndarray:
    charges = bench.steady()
    return charges[charges > size]


def zero_suppressed(bench: Bench, size: float) -> np.ndarray:
    charges = bench.steady()
    return np.where(charges > size, charges, 0)


def dropped_but_counted(bench: Bench, size: float) -> dict:
    return histogram(empty_dropped(bench, size), 15) | {"triggers": bench.triggers}


def stuck_at(code: float) -> Callable[[Bench, float], np.ndarray]:
    return lambda bench, size: np.where(bench.lots() < size, code, bench.steady())


def led_stops(bench: Bench, size: float) -> np.ndarray:
    return bench.lit_by(bench.time < 1 - size)


def baseline_steps(bench: Bench, size: float) -> np.ndarray:
    return bench.steady() + size * (bench.time > 0.5)


class Fault(NamedTuple):
    spoil: Callable[[Bench, float], np.ndarray | dict]
    sizes: tuple[float, ...]
    # Sizes that one run does not show, or not on every tube. See docs/methods/spectra.md.
    hidden: tuple[float, ...] = ()
    # Whether the run is sent as a list in the order of its triggers, and not as a histogram.
    is_list: bool = False


def _listed(spoil: Callable[[Bench, float], np.ndarray], *sizes: float) -> Fault:
    return Fault(spoil, sizes, is_list=True)


FAULTS = {
    "LED stops, share": _listed(led_stops, 0.01, 0.05, 0.25),
    "LED pauses, share": _listed(lambda b, s: b.lit_by(abs(b.time - 0.4) > s / 2), 0.003, 0.03),
    "LED warms up from": _listed(lambda b, s: b.lit_by(1 - (1 - s) * np.exp(-10 * b.time)), 0, 0.5),
    "LED drifts by": _listed(lambda b, s: b.lit_by(1 + s * (b.time - 0.5)), 0.1, 0.5),
    "LED swings by": _listed(lambda b, s: b.lit_by(1 + s * np.sin(b.triggers * b.time / 1.7)), 0.3),
    "one flash missed in": _listed(lambda b, s: b.lit_by(np.arange(b.triggers) % s > 0), 2, 10, 64),
    "bunches missed, share": Fault(bunches_missed, (0.2,), hidden=(0.05,), is_list=True),
    "baseline steps, p.e.": _listed(baseline_steps, -0.35, 0.06, 0.15, 0.35, 1),
    "baseline drifts, p.e.": _listed(lambda b, s: b.steady() + s * b.time, 0.2, 0.6),
    "buffer read twice, share": _listed(buffer_twice, 0.05, 0.5),
    "saturated at, p.e.": _listed(lambda b, s: np.minimum(b.steady(), s), 0.7, 1.3, 2.5),
    "stuck below, share": _listed(stuck_at(-3), 0.002, 0.05),
    "stuck at zero, share": _listed(stuck_at(0), 0.02),
    "stuck above, share": _listed(stuck_at(40), 0.05),
    "zero-suppressed at, p.e.": _listed(zero_suppressed, 0.25, 0.5),
    "histogram saturated at": Fault(lambda b, s: np.minimum(b.steady(), s), (1.31, 2.51)),
    "range ends at, p.e.": Fault(lambda b, s: histogram(b.steady(), s) | {"overflow": 0}, (1.5, 3)),
    "self-triggered at, p.e.": Fault(self_triggered, (0.3, 0.5)),
    "empty dropped, share": Fault(empty_dropped, (0.8, 0.95), hidden=(0.2, 0.5)),
    "dropped but counted": Fault(dropped_but_counted, (0.2, 0.8)),
    "unseen baseline step": Fault(baseline_steps, (0.2, 0.35), hidden=(1,)),
    "random misses, share": Fault(
        lambda b, s: b.lit_by(b.lots() > s), (), hidden=(0.02, 0.1, 0.3, 0.5)
    ),
    "flashes vary by": Fault(flashes_vary, (), hidden=(0.2, 0.3, 0.6)),
}
