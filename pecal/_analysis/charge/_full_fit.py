"""The fit of all peaks at once, by the simplest kind of detector that describes them."""

import math
from typing import NamedTuple

import numpy as np

from pecal._analysis.charge import _priors
from pecal._analysis.charge._aligned_runs import AlignedRuns
from pecal._analysis.charge._grid import grid_for
from pecal._analysis.charge._pedestal_fit import (
    MAY_BE_SILICON,
    PEDESTAL_END,
    PULSE_CELL,
    Fit,
    pedestal_edges,
    shared_priors,
)
from pecal._analysis.charge._run import Floats
from pecal._analysis.charge._solver import solve
from pecal._analysis.charge._spe_shapes import photomultiplier, silicon
from pecal._analysis.charge._spectrum_model import Model

# The relative width of the main peak below which nothing but a SiPM is tried.
_IS_SILICON = 0.12
# A tail's three parameters must lower the deviance by this.
_WORTH_A_TAIL = 8.0
# A rival model's weight in the systematic error falls by e over this much deviance.
_RIVAL_DEVIANCE = 8.0
PADDING, DECAY, _MOST_STEPS = 1.6, 7.0, 1536
_MOST_CELLS = 240
KINDS = {
    "dynode": (photomultiplier, _priors.DYNODE),
    "mcp": (photomultiplier, _priors.MCP),
    "sipm": (silicon, _priors.SIPM),
}
# The cells end between these numbers of photoelectrons, and no nearer than this many widths.
_FEWEST_PHOTOELECTRONS, _MOST_PHOTOELECTRONS, _NEAREST_END = 1.5, 60, 6.0
# The open cell at the top takes this many triggers, this share, or this many times those clipped.
_OPEN_TRIGGERS, _OPEN_SHARE, _OPEN_CLIPPED = 10, 0.002, 1.2
# A cell spans at most this share of a peak's width, and else of a photoelectron or of its charge.
_CELL_OF_WIDTH, _CELL_OF_SIZE, _CELL_OF_CHARGE = 0.7, 1 / 12, 1 / 16


class FullFit(NamedTuple):
    kind: str
    fit: Fit
    # How far the pedestal's own mu lies from this one, in the errors expected of the difference.
    tension: float


def fit_all_peaks(runs: AlignedRuns, pedestal: Fit, clipped: int) -> FullFit:
    size = pedestal.peak
    grid = grid_for(
        runs.lit,
        whole_edges(runs, pedestal, clipped),
        padding=PADDING,
        decay=DECAY,
        most_steps=_MOST_STEPS,
    )
    solutions = {
        kind: solve(
            Model(grid, runs.noise, KINDS[kind][0](grid, size), runs.lit.triggers),
            shared_priors(runs, pedestal.mu) | KINDS[kind][1],
            {**pedestal.values, "mean": 0.0},
        )
        for kind in likely_kinds(pedestal)
    }
    costs = {
        kind: solution.cost + _WORTH_A_TAIL * (kind != "dynode")
        for kind, solution in solutions.items()
    }
    kind = min(costs, key=costs.__getitem__)
    fit = Fit.of(solutions[kind], size)
    # A rival that fits nearly as well might be the true one.
    of_rivals = max(
        abs(solution.values["mu"] - fit.mu)
        * math.exp((costs[kind] - costs[rival]) / _RIVAL_DEVIANCE)
        for rival, solution in solutions.items()
    )
    gap = abs(fit.mu - pedestal.mu)
    expected = math.sqrt(max(pedestal.sigma**2 - fit.sigma**2, pedestal.sigma**2 / 4))
    unexplained = math.sqrt(max(gap**2 - expected**2, 0))
    sigma_syst = math.hypot(fit.sigma_syst, of_rivals, unexplained)
    return FullFit(kind, fit._replace(sigma_syst=sigma_syst), gap / expected)


def likely_kinds(pedestal: Fit) -> list[str]:
    width = math.exp(pedestal.values["width"])
    return ["dynode", "mcp"] * (width > _IS_SILICON) + ["sipm"] * (width < MAY_BE_SILICON)


def whole_edges(runs: AlignedRuns, pedestal: Fit, clipped: int) -> Floats:
    """The last few triggers, and any that were clipped, share the open cell at the top."""
    lit, size = runs.lit, pedestal.peak
    spared = max(_OPEN_TRIGGERS, _OPEN_SHARE * lit.triggers, _OPEN_CLIPPED * clipped)
    top = min(float(lit.quantile(lit.triggers - spared)), _MOST_PHOTOELECTRONS * size)
    top = max(top, _FEWEST_PHOTOELECTRONS * size, _NEAREST_END)
    peak_width = math.hypot(1, size * math.exp(pedestal.values["width"]))
    edges = [PEDESTAL_END]
    while edges[-1] < top:
        wanted = max(_CELL_OF_SIZE * size, _CELL_OF_CHARGE * edges[-1], PULSE_CELL)
        step = min(_CELL_OF_WIDTH * peak_width, wanted)
        edges.append(edges[-1] + max(step, top / _MOST_CELLS))
    return np.concatenate([pedestal_edges(runs, pedestal.mu, PEDESTAL_END), edges[:-1], [top]])
