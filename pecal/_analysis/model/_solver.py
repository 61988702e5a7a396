"""The most probable parameters of a spectrum, by Levenberg and Marquardt, and the errors of mu."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from pecal._analysis.model._likelihood import Likelihood
from pecal._analysis.model._noise import NoiseShape
from pecal._analysis.model._priors import Priors, Values, penalty_at, stiffness_at
from pecal._analysis.model._spectrum import Prediction, SpectrumModel
from pecal._models import Floats

_MOST_STEPS = 80
# A fit has converged when its next step gains less deviance than this, and moves mu by less than
# this share of a perfect count's error.
_SETTLED_COST, _SETTLED_MU = 0.03, 0.05
# The damping's first value, the most that a converged fit may have, and the factors by which it
# falls after a step that kept this share of its promise, or else rises.
_FIRST_DAMPING, _SETTLED_DAMPING, _EASING, _KEPT_PROMISE, _STIFFENING = 0.002, 0.05, 4, 0.25, 5
_MOST_ACTIVE_SETS = 8
# A parameter at its bound stays there, as by a curvature this many times its own.
_PINNED = 1e4
# A cell in which n triggers are expected adds about 1 - exp(-this n) to the deviance.
_CELL_FILLING = 1.3


class Errors(NamedTuple):
    """Standard deviations of mu: from the chance in each run, and from the priors."""

    lit: float
    dark: float
    prior: float

    @property
    def chance(self) -> float:
        return math.hypot(self.lit, self.dark)


@dataclass(frozen=True)
class Solution:
    model: SpectrumModel
    likelihood: Likelihood
    values: Values
    free: list[str]
    converged: bool
    deviance: float
    # The deviance with the priors' penalty, by which models on the same cells compare.
    cost: float
    prediction: Prediction
    stiffness: Floats
    at_bound: NDArray[np.bool_]

    @cached_property
    def noise(self) -> NoiseShape:
        """As fitted, before its shift and stretch."""
        return self.model.noise.at(self.values)

    @cached_property
    def _expected(self) -> Floats:
        return np.maximum(self.prediction.counts, 0)

    @cached_property
    def _variance(self) -> Floats:
        return np.maximum(self._expected, self.likelihood.counts / 8) + self.likelihood.allowance

    @cached_property
    def _whitening(self) -> Floats:
        return self.likelihood.whitening / np.sqrt(self._variance)

    @cached_property
    def _slopes(self) -> Floats:
        return self.prediction.slopes @ self._whitening.T

    @cached_property
    def _curvature(self) -> Floats:
        return _curvature(self._slopes, self.stiffness)

    @cached_property
    def _covariance(self) -> Floats:
        return _solved(self._curvature, np.eye(len(self.free)))

    def sigma(self, name: str) -> float:
        return self.sigma_of({name: 1.0})

    def sigma_of(self, weights: Values) -> float:
        """Of a weighted sum of parameters, with what the priors leave open."""
        vector = np.array([weights.get(name, 0.0) for name in self.free])
        return math.sqrt(abs(vector @ self._covariance @ vector))

    def from_priors_of(self, names: tuple[str, ...]) -> float:
        """The part of mu's error that the priors of these parameters make."""
        parts = self._covariance[self.free.index("mu")] ** 2 * self.stiffness
        return math.sqrt(parts @ [name in names for name in self.free])

    @cached_property
    def influence(self) -> Floats:
        """How far one more trigger in each cell would move mu. What is at a bound stays there."""
        curvature = self._curvature + np.diag(_PINNED * self.at_bound * self._curvature.diagonal())
        row = _solved(curvature, np.eye(len(self.free))[self.free.index("mu")])
        return np.asarray(row @ self._slopes @ self._whitening)

    def errors(self) -> Errors:
        influence, expected = self.influence, self._expected
        return Errors(
            math.sqrt(expected @ (influence - expected @ influence / expected.sum()) ** 2),
            math.sqrt(self.model.dark_variance(self.prediction, influence)),
            self.from_priors_of(tuple(self.free)),
        )

    @cached_property
    def _beyond_chance(self) -> Floats:
        """The square of each cell's miss, less what chance gives with some to spare."""
        return np.asarray((self.likelihood.counts - self._expected) ** 2 - 2 * self._variance)

    @cached_property
    def misfit_error(self) -> float:
        """How far mu moves if each cell's miss belongs to a neighbour, as errors of shape do."""
        across = np.diff(self.influence) ** 2
        lever = np.maximum(np.append(across, 0), np.append(0, across))
        return math.sqrt(max(lever @ self._beyond_chance, 0))

    @property
    def misplaced(self) -> float:
        """The share of the triggers below the last edge that the model has in another cell."""
        missed = np.sqrt(np.maximum(self._beyond_chance, 0)).sum() / 2
        return float(missed / max(self.likelihood.counts[:-1].sum(), 1))

    @cached_property
    def freedom(self) -> int:
        """The deviance that chance gives."""
        fitted = len(self.free) - self._covariance.diagonal() @ self.stiffness
        freedom = -np.expm1(-_CELL_FILLING * self._expected).sum() - 1 - fitted
        return max(round(freedom), 1) if math.isfinite(freedom) else 1


def solve(
    model: SpectrumModel,
    priors: Priors,
    start: Values,
    *,
    likelihood: Likelihood | None = None,
    most_steps: int = _MOST_STEPS,
) -> Solution:
    """`priors` names every parameter. Those not in `start` begin at their centre."""
    free = [name for name, prior in priors.items() if prior.spread]
    fixed = {name: prior.centre for name, prior in priors.items() if not prior.spread}
    centre, spread, low, high, freedom = np.array([priors[name] for name in free]).T
    cells = likelihood or Likelihood(model.grid.counts, model.borrowed_variance(start["mu"]))
    of_count = math.sqrt((math.expm1(min(abs(start["mu"]), 30)) + 1e-3) / model.triggers)
    settled = np.where([name == "mu" for name in free], _SETTLED_MU * of_count, math.inf)

    def named(point: Floats) -> Values:
        return fixed | dict(zip(free, point.tolist(), strict=True))

    def tried(point: Floats) -> tuple[float, Prediction, Floats, Floats]:
        prediction = model.predict(named(point), free)
        residuals, weights = cells.residuals(prediction.counts)
        cost = residuals @ residuals + penalty_at(point - centre, spread, freedom).sum()
        return float(cost), prediction, residuals, weights

    point = np.clip([start.get(name, priors[name].centre) for name in free], low, high)
    cost, now, residuals, weights = tried(point)
    converged, damping = False, 0.0
    for _ in range(most_steps):
        stiffness = stiffness_at(point - centre, spread, freedom)
        slopes = (now.slopes * weights) @ cells.whitening.T
        curvature = _curvature(slopes, stiffness)
        pull = slopes @ residuals - stiffness * (point - centre)
        damped = curvature + np.diag(damping * curvature.diagonal()) if damping else curvature
        step = bounded_step(damped, pull, low - point, high - point)
        promise = float(step @ (2 * pull - curvature @ step))
        is_small = 0 <= promise < _SETTLED_COST and bool((np.abs(step) < settled).all())
        if converged := is_small and damping < _SETTLED_DAMPING:
            # So small a step needs no new prediction.
            point, now = point + step, now._replace(counts=now.counts + step @ now.slopes)
            break
        trial = tried(point + step)
        if (gain := cost - trial[0]) > 0:
            point, (cost, now, residuals, weights) = point + step, trial
        elif converged := is_small:
            break
        is_kept = gain > _KEPT_PROMISE * abs(promise)
        damping = damping / _EASING if is_kept else max(damping * _STIFFENING, _FIRST_DAMPING)
    at_bound = (point <= low + 1e-9) | (point >= high - 1e-9)
    # Cross-talk is never truly none, and mu must not profit from a fit that finds so.
    at_bound &= [name != "crosstalk" for name in free]
    deviance = float(residuals @ residuals)
    return Solution(
        model, cells, named(point), free, converged, deviance, cost, now, stiffness, at_bound
    )


def bounded_step(curvature: Floats, pull: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Newton's step between these limits, by the primal-dual active set method."""
    identity = np.eye(len(pull))
    pinned = ((lowest >= 0) & (pull < 0)) | ((highest <= 0) & (pull > 0))
    step = np.zeros(len(pull))
    for _ in range(_MOST_ACTIVE_SETS):
        matrix, right = np.where(pinned[:, None], identity, curvature), np.where(pinned, step, pull)
        wanted = np.where(pinned, step, _solved(matrix, right))
        step = np.minimum(np.maximum(wanted, lowest), highest)
        force = pull - curvature @ wanted
        pressed = np.where(pinned, np.where(step > lowest, force, -force) > 0, step != wanted)
        if (pressed == pinned).all():
            break
        pinned = pressed
    return step


def _curvature(slopes: Floats, stiffness: Floats) -> Floats:
    curvature: Floats = slopes @ slopes.T
    curvature.flat[:: len(stiffness) + 1] += stiffness
    return curvature


def _solved(matrix: Floats, right: Floats) -> Floats:
    # For matrices this small, numpy.linalg's checks take longer than the solving.
    solution: Floats = lapack.dgesv(matrix, right)[2]
    return solution
