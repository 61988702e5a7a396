"""The lit spectrum as the noise, shifted and stretched, plus a Poisson number of pulses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pecal._charge._grid import Grid
from pecal._charge._noise import NoiseShape
from pecal._charge._pulses import Pulse, Values
from pecal._charge._run import Floats

# Without a dark run, a share "wide" of the triggers may have this many times the noise.
_WIDE = 2.8
_OF_NOISE = ("shift", "stretch", "wide", "skew")


@dataclass(frozen=True)
class Model:
    """Its transform is the noise's times exp(mu (pulse - 1)), so its pedestal holds exp(-mu)."""

    grid: Grid
    noise: NoiseShape
    pulse: Pulse
    triggers: int

    def noise_steps(self, values: Values) -> Floats:
        """The noise's share in each step of the grid, then its slopes by _OF_NOISE."""
        scale = math.exp(-values["stretch"])
        place = (self.grid.nodes - values["shift"]) * scale
        rows = np.zeros((5, len(place)))
        rows[0], density = self.noise.share_below(place), self.noise.density_at(place)
        if self.noise.run is None:
            wide = values["wide"]
            rows[3] = self.noise.share_below(place / _WIDE) - rows[0]
            rows[4] = density * (1 - place**2) / 6
            rows[0] += wide * rows[3] + values["skew"] * rows[4]
            skewed = values["skew"] * density * place * (place**2 - 3) / 6
            density += wide * (self.noise.density_at(place / _WIDE) / _WIDE - density) + skewed
        rows[1], rows[2] = -scale * density, -place * density
        rows[:, 0] = 0
        return rows[:, 1:] - rows[:, :-1]

    def counts(self, values: Values, names: Sequence[str]) -> Floats:
        """The triggers expected in each cell, in the pedestal alone, and slopes by `names`."""
        grid, mu = self.grid, values["mu"]
        pulse, slopes = self.pulse(values)
        steps = self.noise_steps(values)
        lit = grid.transform(steps) * np.exp(mu * (pulse - 1))
        rows = np.empty((2 + len(names), len(pulse)), dtype=np.complex128)
        rows[:2], by_pulse = lit[0], mu * lit[0]
        for row, name in enumerate(names, 2):
            if name in _OF_NOISE:
                rows[row] = lit[1 + _OF_NOISE.index(name)]
            else:
                rows[row] = lit[0] * (pulse - 1) if name == "mu" else by_pulse * slopes[name]
        damped = grid.damped(rows)
        damped[1] = math.exp(-mu) * steps[0] * grid.damping
        shares = np.empty((len(rows), len(grid.counts)))
        shares[:, :-1] = damped @ grid.to_cells
        shares[:, -1] = -shares[:, :-1].sum(axis=1)
        shares[:2, -1] += 1, math.exp(-mu)
        return shares * self.triggers

    def spectrum(self, values: Values) -> tuple[Floats, Floats]:
        """The share of triggers in each step of the grid: of all, and of those without light."""
        mu, steps = values["mu"], self.noise_steps(values)[0]
        lit = self.grid.transform(steps) * np.exp(mu * (self.pulse(values)[0] - 1))
        return self.grid.damped(lit) / self.grid.damping, math.exp(-mu) * steps

    def dark_variance(self, values: Values, influence: Floats) -> float:
        """The variance that the dark run's chance gives to sum(influence * counts)."""
        if self.noise.run is None:
            return 0.0
        grid = self.grid
        on_steps = grid.to_cells @ (influence[:-1] - influence[-1])
        light = np.exp(values["mu"] * (self.pulse(values)[0] - 1))
        # What one dark trigger in each step adds, once the light has spread it upwards.
        effect = grid.damped(np.fft.rfft(on_steps) * light.conj()) * grid.damping * self.triggers
        shares = np.maximum(self.noise_steps(values)[0], 0)
        return max(float(shares @ effect**2 - (shares @ effect) ** 2), 0) / self.noise.run.triggers
