"""The lit spectrum as the noise, shifted and stretched, plus a Poisson number of pulses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pecal._analysis.model._lattice import Complexes, Lattice
from pecal._analysis.model._noise import NOISE_DEPARTURES, NoiseShape, looked_up
from pecal._analysis.model._priors import Values
from pecal._analysis.model._pulse import PulseShape
from pecal._models import Floats

_NOISE_ROWS = {name: row for row, name in enumerate(("shift", "stretch", *NOISE_DEPARTURES), 1)}
_NOISE_ROWS |= {"stepped": -2, "step": -1}


def compound_poisson(mu: float | Floats, pulse: NDArray[Any]) -> NDArray[Any]:
    """The transform of the light in a trigger, from one pulse's. Its pedestal holds exp(-mu)."""
    return np.asarray(np.exp(mu * (pulse - 1)))


@dataclass(frozen=True)
class Grid:
    """The cells that a fit compares, on a lattice that begins at `start`.

    One cell holds all below the first edge, and one all above the last.
    """

    lattice: Lattice
    start: float
    edges: Floats
    counts: Floats

    @cached_property
    def borders(self) -> Floats:
        """Of the lattice's steps."""
        return np.asarray(self.start + self.lattice.step * np.arange(self.lattice.nodes + 1))

    @property
    def centres(self) -> Floats:
        return self.borders[:-1] + self.lattice.step / 2

    @cached_property
    def summing(self) -> Floats:
        """Takes masses in steps to cells. The last cell gets minus what the others hold."""
        covered = np.zeros((len(self.edges) + 2, self.lattice.nodes))
        covered[1:-1] = (self.edges[:, None] - self.borders[:-1]) / self.lattice.step
        covered = np.minimum(np.maximum(covered, 0), 1)
        return covered[1:] - covered[:-1]

    @cached_property
    def _from_transforms(self) -> Floats:
        """The same from transforms, whose real and imaginary parts alternate."""
        weights = np.fft.rfft(self.summing / self.lattice.damping) * (2 / self.lattice.nodes)
        weights[:, [0, -1]] /= 2
        return weights.view(np.float64).T

    def cells(self, transforms: Complexes) -> Floats:
        """The share in each cell, from a first row, and its slopes from the others."""
        shares: Floats = transforms.view(np.float64) @ self._from_transforms
        shares[0, -1] += 1
        return shares


class Prediction(NamedTuple):
    # The triggers in each cell, and their slopes by each parameter.
    counts: Floats
    slopes: Floats
    # The noise's share in each step.
    noise: Floats
    # Transforms: of one pulse, and of the light in a trigger.
    pulse: Complexes
    light: Complexes


@dataclass(frozen=True)
class SpectrumModel:
    """Its transform is noise(s) exp(mu (pulse(s) - 1)), with charges in pedestal widths.

    Faults are further parameters. A share "missed" of the triggers had no flash; below 0, empty
    triggers were dropped. A share "stepped" had its baseline higher by "step".
    """

    grid: Grid
    noise: NoiseShape
    pulse: PulseShape
    triggers: int
    # The cells whose triggers were all recorded, if not all. The others then say nothing.
    recorded: slice | None = None

    def predict(self, values: Values, names: Sequence[str]) -> Prediction:
        """`names` are the parameters whose slopes are wanted."""
        mu, missed = values["mu"], values.get("missed", 0.0)
        pulse, of_pulse = self.pulse(values)
        steps = self._noise_steps(values)
        strays, steps = steps[:, 0], steps[:, 1:]
        noise = self.grid.lattice.transform(steps)
        fired = compound_poisson(mu, pulse)
        light = fired + missed * (1 - fired) if missed else fired
        by_mu = (1 - missed) * fired * noise[0]
        rows = np.array([of_pulse.get(name, pulse) for name in ("", *names)]) * (mu * by_mu)
        lit = noise * light
        rows[0] = lit[0]
        far = np.zeros(len(rows))
        far[0] = strays[0]
        for row, name in enumerate(names, 1):
            if name in _NOISE_ROWS:
                rows[row], far[row] = lit[_NOISE_ROWS[name]], strays[_NOISE_ROWS[name]]
            elif name == "mu":
                rows[row] = by_mu * (pulse - 1)
            elif name == "missed":
                rows[row] = noise[0] * (1 - fired)
        cells = self.grid.cells(rows)
        cells[:, 0] += far
        cells[:, -1] -= far
        cells *= self.triggers
        if self.recorded:
            cells = self._given_recorded(cells, self.recorded)
        return Prediction(cells[0], cells[1:], steps[0], pulse, light)

    def _noise_steps(self, values: Values) -> Floats:
        """The noise's share in each step, then its slopes in the order of _NOISE_ROWS.

        A first column holds the strays, which lie too far below for light to carry them back.
        """
        borders = self.grid.borders.copy()
        borders[0] -= self.pulse.size
        table, scale = self.noise.at(values).table, math.exp(-values["stretch"])

        def steps(shift: float) -> Floats:
            place = (borders - shift) * scale
            share, density, *_ = columns = looked_up(table, place).T
            rows = np.concatenate([[share, -scale * density, -place * density], columns[2:]])
            rows[:, 1:] -= rows[:, :-1]
            return rows

        low = steps(values["shift"])
        if "step" not in values:
            return low
        high, share = steps(values["shift"] + values["step"]), values["stepped"]
        return np.vstack([low + share * (high - low), high[0] - low[0], share * high[1]])

    def _given_recorded(self, cells: Floats, recorded: slice) -> Floats:
        given, part = np.zeros_like(cells), cells[:, recorded]
        given[0] = self.grid.counts
        totals = part.sum(axis=1, keepdims=True)
        scale = given[0, recorded].sum() / totals[0]
        given[0, recorded] = scale * part[0]
        given[1:, recorded] = scale * (part[1:] - totals[1:] * part[0] / totals[0])
        return given

    def borrowed_variance(self, mu: float) -> Floats:
        """Roughly what each cell's prediction has from the chance in the dark run."""
        if not self.noise.triggers:
            return np.zeros(len(self.grid.counts))
        empty = self.triggers * math.exp(-mu)
        shares = np.diff(looked_up(self.noise.table, self.grid.edges)[:, 0], prepend=0, append=1)
        return np.asarray(empty / self.noise.triggers * (empty * shares + 1))

    def dark_variance(self, prediction: Prediction, influence: Floats) -> float:
        """The variance that the dark run's chance gives to sum(influence * counts)."""
        if not self.noise.triggers:
            return 0.0
        lattice = self.grid.lattice
        # What one dark trigger in each step adds, once the light has spread it upwards.
        of_steps = np.fft.rfft(influence @ self.grid.summing / lattice.damping)
        effect = np.fft.irfft(of_steps * prediction.light.conj()) * lattice.damping * self.triggers
        shares = np.maximum(prediction.noise, 0)
        return max(float(shares @ effect**2 - (shares @ effect) ** 2), 0) / self.noise.triggers

    def steps(self, prediction: Prediction, added: Complexes) -> Floats:
        """The share in each step of the noise with `added` on it: the light, or one pulse."""
        lattice = self.grid.lattice
        return lattice.masses(lattice.transform(prediction.noise) * added)
