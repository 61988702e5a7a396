"""Poisson maximum likelihood with bounds and priors, by Fisher scoring."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from pecal._analysis.charge._run import Floats
from pecal._analysis.charge._spe_shapes import Values
from pecal._analysis.charge._spectrum_model import Model, Prediction

_MOST_STEPS = 60
# The fit stops when a further step promises to lower the deviance by less than this.
_TOLERANCE = 0.03
# Added to the data and the model alike, so that a stray trigger cannot rule an empty cell.
CUSHION = 0.3
# No shape is true to better than this share of a cell, and very long runs must not fail for that
# alone. It is larger where the noise is assumed.
_SHAPE_TOLERANCE, _ASSUMED_SHAPE_TOLERANCE = 0.01, 0.02
# Levenberg and Marquardt's damping: its first value, the most that a converged fit may have, and
# the factors by which it falls after a step that kept this share of its promise, or else rises.
_FIRST_DAMPING, _SETTLED_DAMPING, _EASING, _KEPT_PROMISE, _STIFFENING = 0.01, 0.1, 5, 0.25, 6
# The dark run's roughness limits how finely the cost can be followed.
_ROUGH_TOLERANCE = 10 * _TOLERANCE
# A parameter at its bound is held there by a curvature this many times its own.
_HELD = 1e4
_ANSCOMBE = 3 / 8
# A cell in which n triggers are expected adds about 1 - exp(-this n) to chi^2.
_CELL_FILLING = 1.3


class Parameter(NamedTuple):
    """Expected at `centre` +- `spread`, and kept from `low` to `high`. A spread of 0 fixes it."""

    centre: float
    spread: float
    low: float = -math.inf
    high: float = math.inf
    # What is usually within `spread`, but at times far off, has Student's tails with this freedom.
    freedom: float = math.inf


class Errors(NamedTuple):
    """Standard deviations of mu from the lit run, from the dark run, and from the priors."""

    lit: float
    dark: float
    prior: float

    @property
    def total(self) -> float:
        return math.hypot(*self)


@dataclass(frozen=True)
class Solution:
    model: Model
    values: Values
    free: list[str]
    converged: bool
    # The deviance with the priors' penalty, by which models of one grid compare.
    cost: float
    prediction: Prediction
    variance: Floats
    stiffness: Floats
    at_bound: NDArray[np.bool_]

    @cached_property
    def _curvature(self) -> Floats:
        return _curvature(self.prediction.slopes, self.variance, self.stiffness)

    @cached_property
    def _covariance(self) -> Floats:
        return _solved(self._curvature, np.eye(len(self.free)))

    @cached_property
    def _expected(self) -> Floats:
        return np.maximum(self.prediction.counts, 0)

    @cached_property
    def influence(self) -> Floats:
        """How far one more trigger in each cell would move mu. What is at a bound stays there."""
        curvature = self._curvature + np.diag(_HELD * self.at_bound * self._curvature.diagonal())
        row = _solved(curvature, np.eye(len(self.free))[self.free.index("mu")])
        return np.asarray(row @ self.prediction.slopes / self.variance)

    def sigma(self, name: str) -> float:
        at = self.free.index(name)
        return math.sqrt(abs(self._covariance[at, at]))

    def errors(self) -> Errors:
        influence, expected = self.influence, self._expected
        of_lit = expected @ (influence - expected @ influence / expected.sum()) ** 2
        return Errors(
            math.sqrt(of_lit),
            math.sqrt(self.model.dark_variance(self.prediction, influence)),
            math.sqrt(self._covariance[self.free.index("mu")] ** 2 @ self.stiffness),
        )

    @cached_property
    def misfit(self) -> float:
        """The error of mu from cells that miss their counts by more than chance."""
        influence = self.influence
        beyond_chance = (self.model.grid.counts - self._expected) ** 2 - 2 * self.variance
        return math.sqrt(max((influence - influence[-1]) ** 2 @ beyond_chance, 0))

    def goodness(self) -> tuple[float, int]:
        """chi^2, on a square-root scale that tames nearly empty cells, and its freedom."""
        return self._goodness

    @cached_property
    def _goodness(self) -> tuple[float, int]:
        expected, counts = self._expected, self.model.grid.counts
        weights = 4 * (expected + CUSHION) / self.variance
        chi2 = weights @ (np.sqrt(counts + _ANSCOMBE) - np.sqrt(expected + _ANSCOMBE)) ** 2
        fitted = len(self.free) - self._covariance.diagonal() @ self.stiffness
        cells = -np.expm1(-_CELL_FILLING * expected).sum()
        freedom = cells - 1 - fitted
        return float(chi2), max(round(freedom), 1) if math.isfinite(freedom) else 1


def solve(
    model: Model, parameters: Mapping[str, Parameter], start: Values, most_steps: int = _MOST_STEPS
) -> Solution:
    free = [name for name, parameter in parameters.items() if parameter.spread]
    fixed = {name: each.centre for name, each in parameters.items() if not each.spread}
    centre, spread, low, high, freedom = np.array([parameters[name] for name in free]).T
    counts, dark = model.grid.counts, model.noise.run
    floor = CUSHION + (counts * (_SHAPE_TOLERANCE if dark else _ASSUMED_SHAPE_TOLERANCE)) ** 2
    floor[-1] = CUSHION
    # The pedestal is drawn from the dark run, and so is uncertain itself.
    dark_weight = model.triggers / dark.triggers if dark else 0.0

    def named(point: Floats) -> Values:
        return fixed | dict(zip(free, point.tolist(), strict=True))

    def cost(point: Floats, prediction: Prediction) -> float:
        seen, due = counts + extra, np.maximum(prediction.counts + extra, 1e-3)
        deviance = 2 * ((due - seen).sum() + seen @ np.log(seen / due))
        return float(deviance + stiffness @ (point - centre) ** 2)

    point = np.clip([start.get(name, parameters[name].centre) for name in free], low, high)
    now = model.predict(named(point), free)
    converged, damping = False, 0.0
    for _ in range(most_steps):
        borrowed = dark_weight * math.exp(-point[free.index("mu")])
        extra = floor + borrowed * (np.maximum(now.pedestal, 0) + 1)
        variance, off = np.maximum(now.counts, 0) + extra, point - centre
        stiffness = 1 / (spread**2 + off**2 / freedom)
        curvature = _curvature(now.slopes, variance, stiffness)
        pull = now.slopes @ ((counts - now.counts) / variance) - stiffness * off
        damped = curvature + np.diag(damping * curvature.diagonal()) if damping else curvature
        step = _bounded_step(damped, pull, low - point, high - point)
        promise = float(step @ (2 * pull - curvature @ step))
        if converged := 0 <= promise < _TOLERANCE and damping < _SETTLED_DAMPING:
            # So small a step needs no new prediction.
            point, now = point + step, now._replace(counts=now.counts + step @ now.slopes)
            break
        trial = model.predict(named(point + step), free)
        gain = cost(point, now) - cost(point + step, trial)
        if gain > 0:
            point, now = point + step, trial
        if converged := gain < _TOLERANCE and 0 <= promise < _ROUGH_TOLERANCE:
            break
        is_kept = gain > _KEPT_PROMISE * abs(promise)
        damping = damping / _EASING if is_kept else max(damping * _STIFFENING, _FIRST_DAMPING)
    at_bound = (point <= low + 1e-9) | (point >= high - 1e-9)
    return Solution(
        model, named(point), free, converged, cost(point, now), now, variance, stiffness, at_bound
    )


def _curvature(slopes: Floats, variance: Floats, stiffness: Floats) -> Floats:
    curvature: Floats = (slopes / variance) @ slopes.T
    curvature.flat[:: len(stiffness) + 1] += stiffness
    return curvature


def _solved(matrix: Floats, right: Floats) -> Floats:
    # For matrices this small, numpy.linalg's checks take longer than the solving.
    solution: Floats = lapack.dgesv(matrix, right)[2]
    return solution


def _bounded_step(curvature: Floats, pull: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Newton's step, with each parameter that would leave its range held at the bound."""
    held = ((lowest >= 0) & (pull < 0)) | ((highest <= 0) & (pull > 0))
    step, identity = np.zeros(len(pull)), np.eye(len(pull))
    while True:
        wanted = _solved(np.where(held[:, None], identity, curvature), np.where(held, step, pull))
        step = np.minimum(np.maximum(wanted, lowest), highest)
        beyond = (step != wanted) & ~held
        if not beyond.any():
            return step
        held |= beyond
