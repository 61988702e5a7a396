"""How badly a reading explains the whole spectrum: chi^2 less its freedom."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pecal._analysis.charge._aligned_runs import AlignedRuns
from pecal._analysis.charge._full_fit import DECAY, KINDS, PADDING, likely_kinds, whole_edges
from pecal._analysis.charge._grid import Grid, grid_for
from pecal._analysis.charge._pedestal_fit import PEDESTAL_END, Fit, shared_priors
from pecal._analysis.charge._priors import MISSED
from pecal._analysis.charge._range_checks import lost_share
from pecal._analysis.charge._run import Floats, Run
from pecal._analysis.charge._solver import solve
from pecal._analysis.charge._spe_shapes import Values
from pecal._analysis.charge._spectrum_model import Model, Truncated, WithMissedFlashes

# A right reading needs no more steps of the grid, or of the solver, to show that it is right.
_GRID_STEPS, _SOLVER_STEPS = 640, 20
# A fit that takes the lowest peak for a higher one starts with this much more mu for each.
_MU_OF_HIDDEN_PEAK = 0.5
_LIGHTS = np.geomspace(0.1, 8, 30)
# One reading leads another by this much chi^2, and by this share of what neither explains.
_LEAD, LEAD_SHARE = 12.0, 0.3
# A reading describes the spectrum up to this misfit: four standard deviations for a hundred cells.
DESCRIBES = 60.0


def leads(misfit: float, other: float) -> bool:
    """Readings have different cells, so a misfit below none is only luck."""
    return other > _LEAD + (1 + LEAD_SHARE) * max(misfit, 0)


def whole_misfit(runs: AlignedRuns, pedestal: Fit, clipped: int) -> float:
    if not math.isfinite(pedestal.sigma):
        return math.nan
    grid = _grid(runs.lit, whole_edges(runs, pedestal, clipped))
    model = partial(Truncated, seen=slice(0, -1)) if lost_share(runs.lit) else Model
    return _best(runs, grid, model, pedestal, pedestal.values)[0]


def self_triggered_misfit(runs: AlignedRuns, pedestal: Fit, clipped: int, hidden: int) -> float:
    """If the supposed pedestal is the peak of `hidden` photoelectrons, and none below was kept."""
    below = hidden * pedestal.peak - pedestal.centre
    edges = whole_edges(runs, pedestal, clipped)
    edges = np.append(-PEDESTAL_END, edges[edges >= pedestal.centre - pedestal.width] + below)
    grid = _grid(runs.lit.rescaled(-below, 1.0).from_charge(-PEDESTAL_END), edges)
    model = partial(Truncated, seen=slice(2, -1 if lost_share(runs.lit) else None))
    start = {"mu": pedestal.mu + hidden * _MU_OF_HIDDEN_PEAK, "width": pedestal.values["width"]}
    return _best(runs, grid, model, pedestal, start)[0]


def altered_pedestal_misfit(
    runs: AlignedRuns, pedestal: Fit, clipped: int
) -> tuple[float, float, float]:
    """If the pedestal may hold any number of triggers; then the share added to it, and mu."""
    grid = _grid(runs.lit, whole_edges(runs, pedestal, clipped))
    empty = math.exp(-pedestal.mu)
    # The light that would give as many single photoelectrons among the triggers with a pulse.
    singles = empty * pedestal.mu * (pedestal.values["main"] + pedestal.small_share) / (1 - empty)
    mu = float(np.interp(-singles, -_LIGHTS / np.expm1(_LIGHTS), _LIGHTS))
    start = {**pedestal.values, "mu": mu, "missed": 1 + (1 - empty) / math.expm1(-mu), "tail": 0.0}
    misfit, values = _best(runs, grid, WithMissedFlashes, pedestal, start)
    return misfit, values["missed"], values["mu"]


def _grid(lit: Run, edges: Floats) -> Grid:
    return grid_for(lit, edges, padding=PADDING, decay=DECAY, most_steps=_GRID_STEPS)


def _best(
    runs: AlignedRuns, grid: Grid, model: Callable[..., Model], pedestal: Fit, start: Values
) -> tuple[float, Values]:
    """Of the kind of detector that fits best."""
    shared = shared_priors(runs, start["mu"]) | (MISSED if "missed" in start else {})
    found = []
    # A tube with a tail holds one without, which so needs no fit of its own.
    for shape, priors in (KINDS[kind] for kind in likely_kinds(pedestal) if kind != "dynode"):
        detector = model(grid, runs.noise, shape(grid, pedestal.peak), runs.lit.triggers)
        solution = solve(detector, shared | priors, {**start, "mean": 0.0}, _SOLVER_STEPS)
        chi2, freedom = solution.goodness()
        if math.isfinite(chi2):
            found.append((chi2 - freedom, solution.values))
    return min(found, key=lambda each: each[0], default=(math.nan, start))
