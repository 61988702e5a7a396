"""The pedestal's area, from a fit that reaches only just past the first photoelectron's peak.

Everything above is one cell, so neither the tube's tail nor the law of the higher peaks matters.
"""

import math
from typing import NamedTuple

import numpy as np

from pecal._charge._grid import grid_for
from pecal._charge._model import Model
from pecal._charge._pulses import Values, open_mixture
from pecal._charge._run import Floats
from pecal._charge._scene import Scene
from pecal._charge._solver import Errors, Parameter, Parameters, Solution, solve

_WINDOW = 1.4
_SMALLEST_SIZE = 2.0

# What is known of tubes in general. It decides only what the spectrum leaves open, and how much
# it decided is the systematic error.
PULSE = {
    "mean": Parameter(0.0, 0.3, -1.0, 1.0),
    "width": Parameter(math.log(0.3), 0.7, math.log(0.015), 0.0),
    "symmetry": Parameter(0.3, 0.4, -0.6, 0.95),
    "main": Parameter(0.8, 0.3, 0.0, 3.0),
    "low": Parameter(0.08, 0.12, 0.0, 1.0),
    "flat": Parameter(0.02, 0.06, 0.0, 1.0),
    "broad": Parameter(0.0, 0.2, 0.0, 2.0),
    "tiny": Parameter(0.0, 0.0),
}
_MU = Parameter(1.0, 100.0, -1.0, 30.0)
_NOISE_OF_DARK_RUN = {
    "shift": Parameter(0.0, 0.3, -3.0, 3.0),
    "stretch": Parameter(0.0, 0.02, -0.7, 0.7),
    "wide": Parameter(0.0, 0.0),
}
_UNKNOWN_NOISE = {
    "shift": Parameter(0.0, 1.0, -3.0, 3.0),
    "stretch": Parameter(0.0, 0.5, -1.0, 1.0),
    "wide": Parameter(0.0, 0.1, 0.0, 0.6),
}


class Separation(NamedTuple):
    solution: Solution
    parameters: Parameters
    # The scale of the pulse shapes, near the main peak.
    size: float
    errors: Errors
    sigma_syst: float

    @property
    def values(self) -> Values:
        return self.solution.values

    @property
    def mu(self) -> float:
        return self.values["mu"]

    @property
    def peak(self) -> float:
        """The main peak's mean."""
        return self.size * math.exp(self.values["mean"])

    @property
    def width(self) -> float:
        return math.exp(self.values["stretch"])


def separate(scene: Scene, rough_mu: float) -> Separation:
    parameters = {"mu": _MU} | (_NOISE_OF_DARK_RUN if scene.dark else _UNKNOWN_NOISE) | PULSE
    size = median_pulse(scene, rough_mu, 0.0)
    start: Values = {"mu": rough_mu}
    solution = _fit(scene, size, parameters, start)
    values = solution.values
    again = median_pulse(scene, values["mu"], values["shift"])
    loosened = _loosened(parameters, solution) if scene.dark else {}
    if loosened or abs(math.log(again / size)) > 0.2:
        parameters |= loosened
        start = {**values, "mean": values["mean"] + math.log(size / again)}
        size, solution = again, _fit(scene, again, parameters, start)
    errors = solution.errors("mu")
    return Separation(solution, parameters, size, errors, _systematic(scene, solution, errors))


def _loosened(parameters: Parameters, solution: Solution) -> dict[str, Parameter]:
    """A pedestal is usually as in the dark run. Where it clearly is not, let it go."""
    changes = {}
    for name, spread in (("shift", 1.0), ("stretch", 0.2)):
        prior = parameters[name]
        room = prior.spread**2 - solution.sigma(name) ** 2
        if solution.values[name] ** 2 > 2.5**2 * room:
            changes[name] = prior._replace(spread=spread)
    return changes


def median_pulse(scene: Scene, mu: float, shift: float) -> float:
    """The charge below which lie the pedestal and half of the single photoelectrons."""
    lit, mu = scene.lit, max(mu, 1e-9)
    size = 4.0
    for _ in range(3):
        # Some pairs of small pulses lie below it too.
        of_noise = max(float(scene.noise.share_below(np.array(max(size * 0.6, 4.0)))), 0.05)
        count = lit.triggers * math.exp(-mu) * of_noise * (1 + mu / 2 + 0.04 * mu**2)
        size = max(float(lit.quantile(count)) - shift, _SMALLEST_SIZE)
    return min(size, 1e6)


def pedestal_edges(scene: Scene, mu: float, stop: float) -> Floats:
    """Cells of half a width or more, from where the pedestal starts to be seen."""
    pedestal = scene.lit.triggers * math.exp(-mu)
    step = 0.5 if pedestal > 300 else 0.8
    edges = np.arange(-8.0, stop, step)
    seen = pedestal * scene.noise.share_below(edges / (1 if scene.dark else 1.5)) > 3
    return edges[seen | (edges > -1.5)]


def _fit(scene: Scene, size: float, parameters: Parameters, start: Values) -> Solution:
    top = max(_WINDOW * size, size + 2.5)
    near = min(4.0, top - 1)
    beyond = np.linspace(near, top, min(18, math.ceil((top - near) / 0.6)) + 1)
    edges = np.concatenate([pedestal_edges(scene, start["mu"], near), beyond])
    grid = grid_for(scene.lit, edges, padding=2.0, decay=8.0, most_steps=512)
    model = Model(grid, scene.noise, open_mixture(grid, size), scene.lit.triggers)
    return solve(model, parameters, start)


def _systematic(scene: Scene, solution: Solution, errors: Errors) -> float:
    values = solution.values
    mu = abs(values["mu"])
    # Pulses far smaller than any that were seen: how many might there be, and how many are missed?
    slope = solution.model.counts(values, ["tiny"])[2]
    slope -= mu * solution.expected
    slope[-1] += mu * scene.lit.triggers
    missed = abs(mu - solution.influence("mu") @ slope)
    tiny = 0.003 + 0.08 * (values["low"] + values["flat"])
    chi2, freedom = solution.goodness()
    misfit = errors.total * math.sqrt(max(chi2 / freedom - 1.5, 0))
    return math.hypot(errors.prior, tiny * missed, misfit)
