"""The lit spectrum as the noise, shifted and stretched, plus a Poisson number of pulses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pecal._analysis.charge._grid import Complexes, Grid
from pecal._analysis.charge._noise_shape import NoiseShape
from pecal._analysis.charge._run import Floats
from pecal._analysis.charge._spe_shapes import Pulse, Values

# Without a dark run, a share "wide" of the triggers may have this many times the noise.
WIDE = 2.8
_OF_NOISE = {"shift": 1, "stretch": 2, "wide": 3, "skew": 4, "kurtosis": 5}


class Prediction(NamedTuple):
    # Triggers in each cell: all, those without light, and the slopes of all by each parameter.
    counts: Floats
    pedestal: Floats
    slopes: Floats
    # Shares in each step of the grid: of the noise, and of the lit run, damped.
    noise_steps: Floats
    damped_steps: Floats
    # Transforms: of one pulse, and of the light in a trigger.
    pulse: Complexes
    light: Complexes


@dataclass(frozen=True)
class Model:
    """Its transform is the noise's times exp(mu (pulse - 1)), so its pedestal holds exp(-mu)."""

    grid: Grid
    noise: NoiseShape
    pulse: Pulse
    triggers: int
    # The row of each parameter's slope in `_noise_steps`.
    of_noise: ClassVar[dict[str, int]] = _OF_NOISE

    def _noise_steps(self, values: Values) -> Floats:
        """The noise's share in each step of the grid, then its slopes."""
        scale = math.exp(-values["stretch"])
        place = (self.grid.nodes - values["shift"]) * scale
        rows = np.empty((3 if self.noise.run else 6, len(place)))
        rows[0], density = self.noise.share_below(place), self.noise.density_at(place)
        if self.noise.run is None:
            # A Gaussian, a wide one, and the first two terms of Edgeworth's series.
            square = place**2
            cubic, quartic = place * (square - 3), square * (square - 6) + 3
            wide, skew, kurtosis = values["wide"], values["skew"], values["kurtosis"]
            rows[3] = self.noise.share_below(place / WIDE) - rows[0]
            rows[4], rows[5] = density * (1 - square) / 6, density * cubic / -24
            rows[0] += np.array([wide, skew, kurtosis]) @ rows[3:]
            density *= 1 - wide + skew / 6 * cubic + kurtosis / 24 * quartic
            density += wide / WIDE * self.noise.density_at(place / WIDE)
        rows[1], rows[2] = -scale * density, -place * density
        rows[:, 0] = 0
        return rows[:, 1:] - rows[:, :-1]

    def predict(self, values: Values, names: Sequence[str]) -> Prediction:
        """`names` are the parameters whose slopes are wanted."""
        grid, mu = self.grid, values["mu"]
        pulse, slopes = self.pulse(values)
        steps, added = self._noise_steps(values), pulse - 1
        light = np.exp(mu * added)
        lit = grid.transform(steps) * light
        rows = np.array([slopes.get(name, added) for name in ("", *names)]) * (mu * lit[0])
        rows[0] = lit[0]
        for row, name in enumerate(names, 1):
            if name in self.of_noise:
                rows[row] = lit[self.of_noise[name]]
            elif name == "mu":
                rows[row] = lit[0] * added
        damped = grid.damped(rows)
        cells = damped @ grid.to_cells * self.triggers
        cells[0, -1] += self.triggers
        pedestal = (steps[0] * grid.damping) @ grid.to_cells
        pedestal[-1] += 1
        pedestal *= self.triggers * math.exp(-mu)
        return Prediction(cells[0], pedestal, cells[1:], steps[0], damped[0], pulse, light)

    def dark_variance(self, prediction: Prediction, influence: Floats) -> float:
        """The variance that the dark run's chance gives to sum(influence * counts)."""
        if self.noise.run is None:
            return 0.0
        grid = self.grid
        # What one dark trigger in each step adds, once the light has spread it upwards.
        effect = grid.damped(np.fft.rfft(grid.to_cells @ influence) * prediction.light.conj())
        effect *= grid.damping * self.triggers
        shares = np.maximum(prediction.noise_steps, 0)
        return max(float(shares @ effect**2 - (shares @ effect) ** 2), 0) / self.noise.run.triggers

    def share_passing(self, prediction: Prediction, cut: float) -> float:
        """Of single pulses, with the noise on them."""
        grid = self.grid
        single = grid.damped(grid.transform(prediction.noise_steps) * prediction.pulse)
        return 1 - float(np.interp(cut, grid.nodes[1:], np.cumsum(single / grid.damping)))


@dataclass(frozen=True)
class Truncated(Model):
    """Only the triggers in the cells `seen` were all recorded. The other cells say nothing."""

    seen: slice

    def predict(self, values: Values, names: Sequence[str]) -> Prediction:
        whole, seen = super().predict(values, names), self.seen
        counts, slopes = self.grid.counts.copy(), np.zeros_like(whole.slopes)
        shares = whole.counts[seen] / whole.counts[seen].sum()
        scale = counts[seen].sum() / whole.counts[seen].sum()
        counts[seen] = scale * whole.counts[seen]
        of_total = np.outer(whole.slopes[:, seen].sum(axis=1), shares)
        slopes[:, seen] = scale * (whole.slopes[:, seen] - of_total)
        return whole._replace(counts=counts, slopes=slopes)


class WithMissedFlashes(Model):
    """A share "missed" of the triggers holds the noise alone."""

    def predict(self, values: Values, names: Sequence[str]) -> Prediction:
        lit, missed = super().predict(values, names), values["missed"]
        unlit = lit.pedestal * math.exp(values["mu"])
        slopes = (1 - missed) * lit.slopes
        slopes[names.index("missed")] = unlit - lit.counts
        for name, steps in zip(_OF_NOISE, self._noise_steps(values)[1:], strict=False):
            cells = (steps * self.grid.damping) @ self.grid.to_cells
            slopes[names.index(name)] += missed * self.triggers * cells
        counts, pedestal = (each + missed * (unlit - each) for each in (lit.counts, lit.pedestal))
        return lit._replace(counts=counts, pedestal=pedestal, slopes=slopes)


class WithBaselineStep(Model):
    """A share "stepped" of the triggers has its baseline higher by "step"."""

    of_noise: ClassVar[dict[str, int]] = _OF_NOISE | {"stepped": -2, "step": -1}

    def _noise_steps(self, values: Values) -> Floats:
        low, share = super()._noise_steps(values), values["stepped"]
        high = super()._noise_steps({**values, "shift": values["shift"] + values["step"]})
        return np.vstack([low + share * (high - low), high[0] - low[0], share * high[1]])
