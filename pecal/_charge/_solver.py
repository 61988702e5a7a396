"""Poisson maximum likelihood with bounds and Gaussian priors, by Fisher scoring."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pecal._charge._model import Model
from pecal._charge._pulses import Values
from pecal._charge._run import Floats

_MOST_STEPS = 40
# The fit stops when a further step promises to lower the deviance by less than this.
_TOLERANCE = 0.03
# Added to the data and the model alike, so that a stray trigger cannot rule an empty cell.
_CUSHION = 0.3
# No shape is true to better than this, and very long runs must not fail for that alone.
_SHAPE_TOLERANCE = 0.01


class Parameter(NamedTuple):
    """Expected at `centre` +- `spread`, and kept from `low` to `high`. A spread of 0 fixes it."""

    centre: float
    spread: float
    low: float = -math.inf
    high: float = math.inf
    # Usually within `spread`, but at times far off: the prior is Student's and not Gauss's.
    may_jump: bool = False


Parameters = Mapping[str, Parameter]


class Errors(NamedTuple):
    """Standard deviations from the lit run, from the dark run, and from the priors."""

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
    # The deviance with the priors' penalty, by which nested models compare.
    cost: float
    expected: Floats
    slopes: Floats
    variance: Floats
    stiffness: Floats
    at_bound: NDArray[np.bool_]

    @cached_property
    def _curvature(self) -> Floats:
        return np.asarray((self.slopes / self.variance) @ self.slopes.T + np.diag(self.stiffness))

    @cached_property
    def _covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self._curvature))

    @cached_property
    def influence(self) -> Floats:
        """How far one more trigger in each cell would move mu. What is at a bound stays there."""
        curvature = self._curvature + np.diag(1e4 * self.at_bound * np.diag(self._curvature))
        row = np.linalg.solve(curvature, np.eye(len(self.free))[self.free.index("mu")])
        return np.asarray(row @ self.slopes / self.variance)

    def sigma(self, name: str) -> float:
        at = self.free.index(name)
        return math.sqrt(abs(self._covariance[at, at]))

    def errors(self) -> Errors:
        influence, expected = self.influence, np.maximum(self.expected, 0)
        of_lit = expected @ influence**2 - (expected @ influence) ** 2 / self.model.triggers
        return Errors(
            math.sqrt(max(of_lit, 0)),
            math.sqrt(self.model.dark_variance(self.values, influence)),
            math.sqrt(self._covariance[self.free.index("mu")] ** 2 @ self.stiffness),
        )

    def misfit(self) -> float:
        """The error from cells that miss their counts by more than chance, by their influence."""
        influence = self.influence
        beyond_chance = (self.model.grid.counts - self.expected) ** 2 - 2 * self.variance
        return math.sqrt(max((influence - influence[-1]) ** 2 @ beyond_chance, 0))

    def goodness(self) -> tuple[float, int]:
        """chi^2, on a square-root scale that tames nearly empty cells, and its freedom."""
        expected, counts = np.maximum(self.expected, 0), self.model.grid.counts
        excess = self.variance / (expected + _CUSHION)
        chi2 = 4 * np.sum((np.sqrt(counts + 0.375) - np.sqrt(expected + 0.375)) ** 2 / excess)
        fitted = len(self.free) - np.diag(self._covariance) @ self.stiffness
        # A cell in which less than a trigger is expected adds less than one to chi^2.
        cells = -np.sum(np.expm1(-1.3 * expected))
        return float(chi2), max(round(cells - 1 - fitted), 1)


def solve(model: Model, parameters: Parameters, start: Values) -> Solution:
    free = [name for name, parameter in parameters.items() if parameter.spread]
    fixed = {name: each.centre for name, each in parameters.items() if not each.spread}
    centre, spread, low, high, jumps = np.array([parameters[name] for name in free]).T
    dark = model.noise.run
    # The pedestal is drawn from the dark run, and so is uncertain itself.
    dark_weight = model.triggers / dark.triggers if dark else 0.0
    counts = model.grid.counts

    def evaluate(point: Floats) -> Floats:
        return model.counts(fixed | dict(zip(free, point.tolist(), strict=True)), free)

    def cost(point: Floats, rows: Floats, extra: Floats) -> float:
        seen, due = counts + extra, np.maximum(rows[0] + extra, 1e-3)
        deviance = 2 * np.sum(due - seen + seen * np.log(seen / due))
        return float(deviance + stiffness @ (point - centre) ** 2)

    point = np.clip([start.get(name, parameters[name].centre) for name in free], low, high)
    rows = evaluate(point)
    converged, brake = False, 0.0
    for _ in range(_MOST_STEPS):
        borrowed = dark_weight * math.exp(-point[free.index("mu")])
        extra = _CUSHION + borrowed * (np.maximum(rows[1], 0) + 1)
        extra[:-1] += (_SHAPE_TOLERANCE * counts[:-1]) ** 2
        stiffness = 1 / (spread**2 + jumps * (point - centre) ** 2 / 2)
        slopes, variance = rows[2:], np.maximum(rows[0], 0) + extra
        weighted = slopes / variance
        curvature = weighted @ slopes.T + np.diag(stiffness)
        pull = weighted @ (counts - rows[0]) - stiffness * (point - centre)
        braked = curvature + np.diag(brake * np.diag(curvature)) if brake else curvature
        step = _bounded_step(braked, pull, low - point, high - point)
        promise = float(step @ (2 * pull - curvature @ step))
        if 0 <= promise < _TOLERANCE and brake < 0.1:
            converged = True
            break
        trial = point + step
        trial_rows = evaluate(trial)
        gain = cost(point, rows, extra) - cost(trial, trial_rows, extra)
        if gain > 0:
            point, rows = trial, trial_rows
        elif 0 <= promise < 10 * _TOLERANCE:
            # The dark run's roughness limits how finely the cost can be followed.
            converged = True
            break
        brake = brake / 5 if gain > 0.25 * abs(promise) else max(brake * 6, 0.01)
    return Solution(
        model=model,
        values=fixed | dict(zip(free, point.tolist(), strict=True)),
        free=free,
        converged=converged,
        cost=cost(point, rows, extra),
        expected=rows[0],
        slopes=rows[2:],
        variance=np.maximum(rows[0], 0) + extra,
        stiffness=stiffness,
        at_bound=(point <= low + 1e-9) | (point >= high - 1e-9),
    )


def _bounded_step(curvature: Floats, pull: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Newton's step, with each parameter that would leave its range held at the bound."""
    held = ((lowest >= 0) & (pull < 0)) | ((highest <= 0) & (pull > 0))
    step, identity = np.zeros(len(pull)), np.eye(len(pull))
    while True:
        system = np.where(held[:, None], identity, curvature)
        wanted = np.linalg.solve(system, np.where(held, step, pull))
        step = np.minimum(np.maximum(wanted, lowest), highest)
        beyond = (step != wanted) & ~held
        if not beyond.any():
            return step
        held |= beyond
