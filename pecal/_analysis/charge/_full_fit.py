"""The fit of all peaks at once, by the simplest kind of detector that describes them."""

import math
from typing import NamedTuple

import numpy as np

from pecal._analysis.charge import _priors
from pecal._analysis.charge._aligned_runs import AlignedRuns
from pecal._analysis.charge._grid import grid_for
from pecal._analysis.charge._pedestal_fit import Fit, pedestal_edges, shared_priors
from pecal._analysis.charge._run import Floats
from pecal._analysis.charge._solver import Solution, solve
from pecal._analysis.charge._spe_shapes import photomultiplier, silicon
from pecal._analysis.charge._spectrum_model import Model

# The relative width of the main peak below which a SiPM is tried, and below which nothing else.
_MAY_BE_SILICON, _IS_SILICON = 0.24, 0.12
# A tail's three parameters must lower the deviance by this.
_WORTH_A_TAIL = 8.0
_MOST_CELLS = 240
_MOST_PHOTOELECTRONS = 60


class Choice(NamedTuple):
    kind: str
    fit: Fit
    # How far the pedestal's own mu lies from this one, in the errors expected of the difference.
    tension: float


def fit_all_peaks(runs: AlignedRuns, pedestal: Fit, clipped: int) -> Choice:
    size, width = pedestal.peak, math.exp(pedestal.values["width"])
    edges = _edges(runs, pedestal, clipped)
    grid = grid_for(runs.lit, edges, padding=1.6, decay=7.0, most_steps=1536)
    start = {**pedestal.values, "mean": 0.0}
    shared = shared_priors(runs, pedestal.mu)
    solutions: dict[str, Solution] = {}
    if width > _IS_SILICON:
        model = Model(grid, runs.noise, photomultiplier(grid, size), runs.lit.triggers)
        solutions["dynode"] = solve(model, shared | _priors.DYNODE, start)
        solutions["mcp"] = solve(model, shared | _priors.MCP, start)
    if width < _MAY_BE_SILICON:
        model = Model(grid, runs.noise, silicon(grid, size), runs.lit.triggers)
        solutions["sipm"] = solve(model, shared | _priors.SIPM, start)
    costs = {
        kind: solution.cost + _WORTH_A_TAIL * (kind != "dynode")
        for kind, solution in solutions.items()
    }
    kind = min(costs, key=costs.__getitem__)
    fit = Fit.of(solutions[kind], size)
    # A rival that fits nearly as well might be the true one.
    of_rivals = max(
        abs(solution.values["mu"] - fit.mu) * math.exp((costs[kind] - costs[rival]) / 8)
        for rival, solution in solutions.items()
    )
    gap = abs(fit.mu - pedestal.mu)
    expected = math.sqrt(max(pedestal.sigma**2 - fit.sigma**2, pedestal.sigma**2 / 4))
    unexplained = math.sqrt(max(gap**2 - expected**2, 0))
    sigma_syst = math.hypot(fit.sigma_syst, of_rivals, unexplained)
    return Choice(kind, fit._replace(sigma_syst=sigma_syst), gap / expected)


def _edges(runs: AlignedRuns, pedestal: Fit, clipped: int) -> Floats:
    """The last few triggers, and any that were clipped, share the open cell at the top."""
    lit, size = runs.lit, pedestal.peak
    spared = max(10, 0.002 * lit.triggers, 1.2 * clipped)
    top = min(float(lit.quantile(lit.triggers - spared)), _MOST_PHOTOELECTRONS * size)
    top = max(top, 1.5 * size, 6.0)
    peak_width = math.hypot(1, size * math.exp(pedestal.values["width"]))
    edges = [4.0]
    while edges[-1] < top:
        step = min(0.7 * peak_width, max(size / 12, edges[-1] / 16, 0.6))
        edges.append(edges[-1] + max(step, top / _MOST_CELLS))
    return np.concatenate([pedestal_edges(runs, pedestal.mu, 4.0), edges[:-1], [top]])
