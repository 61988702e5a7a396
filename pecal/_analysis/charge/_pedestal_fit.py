"""The pedestal's area, from a fit that reaches only just past the first photoelectron's peak.

Everything above is one cell, so neither the tube's tail nor the law of the higher peaks matters.
"""

import math
from typing import NamedTuple

import numpy as np

from pecal._analysis.charge import _priors
from pecal._analysis.charge._aligned_runs import AlignedRuns
from pecal._analysis.charge._grid import grid_for
from pecal._analysis.charge._run import Floats
from pecal._analysis.charge._solver import Errors, Parameter, Solution, solve
from pecal._analysis.charge._spe_shapes import Values, open_mixture
from pecal._analysis.charge._spectrum_model import Model
from pecal._analysis.charge._starting_values import first_guess

_WINDOW = 1.4
_SMALLEST_SIZE, _LARGEST_SIZE = 2.0, 1e6


class Fit(NamedTuple):
    solution: Solution
    # The scale of the pulse shapes, near the main peak.
    size: float
    errors: Errors
    sigma_syst: float

    @classmethod
    def of(cls, solution: Solution, size: float) -> "Fit":
        errors = solution.errors()
        sigma_syst = math.hypot(errors.prior, _unseen_pulses(solution), solution.misfit)
        return cls(solution, size, errors, sigma_syst)

    @property
    def values(self) -> Values:
        return self.solution.values

    @property
    def mu(self) -> float:
        return self.values["mu"]

    @property
    def sigma(self) -> float:
        """Statistical and systematic together."""
        return math.hypot(self.errors.lit, self.errors.dark, self.sigma_syst)

    @property
    def peak(self) -> float:
        """The main peak's mean."""
        return self.size * math.exp(self.values["mean"])

    @property
    def is_silicon(self) -> bool:
        """No photomultiplier has so narrow a peak."""
        return self.values["width"] < math.log(0.17)

    @property
    def small_share(self) -> float:
        return _small_share(self.values)

    @property
    def width(self) -> float:
        """The pedestal's."""
        return self.stretch * self.solution.model.noise.width

    @property
    def stretch(self) -> float:
        return math.exp(self.values["stretch"])

    @property
    def centre(self) -> float:
        """The pedestal's."""
        return self.values["shift"] + self.stretch * self.solution.model.noise.centre


def shared_priors(runs: AlignedRuns, mu: float) -> dict[str, Parameter]:
    priors = _priors.MU | _priors.PEAK | _priors.SMALL
    if runs.dark is None:
        return priors | _priors.UNKNOWN_NOISE
    # A small pedestal could not prove a shift against a narrow prior, and would be held at none.
    shift = _priors.NOISE_OF_DARK_RUN["shift"]
    spread = max(shift.spread, min(1.5 * math.sqrt(math.exp(mu) / runs.lit.triggers), 0.5))
    return priors | _priors.NOISE_OF_DARK_RUN | {"shift": shift._replace(spread=spread)}


def separate(runs: AlignedRuns) -> Fit:
    rough_mu, size, spread = first_guess(runs)
    size = min(max(size, _SMALLEST_SIZE), _LARGEST_SIZE)
    width = math.sqrt(max(spread**2 - 1, 0)) / size
    start = {"mu": rough_mu}
    if width < 0.15 and size > 8:
        # Starting as a SiPM saves steps.
        start |= {"width": math.log(max(width, 0.05)), "growing": 0.0}
    solution = _solve(runs, size, start)
    if abs(off := solution.values["mean"]) > 0.25:
        better = max(size * math.exp(off), _SMALLEST_SIZE)
        start = {**solution.values, "mean": off + math.log(size / better)}
        size, solution = better, _solve(runs, better, start)
    fit = Fit.of(solution, size)
    return fit._replace(sigma_syst=math.hypot(fit.sigma_syst, _hidden_by_bins(runs, fit)))


def pedestal_edges(runs: AlignedRuns, mu: float, stop: float) -> Floats:
    """Cells of half a width or more, from where the pedestal starts to be seen."""
    pedestal = runs.lit.triggers * math.exp(-mu)
    edges = np.arange(-8.0, stop, 0.5 if pedestal > 300 else 0.8)
    seen = pedestal * runs.noise.share_below(edges / (1 if runs.dark else 1.5)) > 3
    return edges[seen | (edges > -1.5)]


def _solve(runs: AlignedRuns, size: float, start: Values) -> Solution:
    top = max(_WINDOW * size, size + 2.5)
    near = min(4.0, top - 1)
    beyond = np.linspace(near, top, min(18, math.ceil((top - near) / 0.6)) + 1)
    edges = np.concatenate([pedestal_edges(runs, start["mu"], near), beyond])
    grid = grid_for(runs.lit, edges, padding=2.0, decay=8.0, most_steps=512)
    model = Model(grid, runs.noise, open_mixture(grid, size), runs.lit.triggers)
    return solve(model, shared_priors(runs, start["mu"]) | _priors.WINDOW, start)


def _small_share(values: Values) -> float:
    return sum(values[name] for name in _priors.SMALL)


def _hidden_by_bins(runs: AlignedRuns, fit: Fit) -> float:
    """Bins wider than the pedestal leave open how many small pulses share them with it."""
    hidden = max(runs.lit.bin_width(0.0) - 1.5 * fit.width, 0) / fit.peak
    small = 0.05 + fit.small_share
    return abs(fit.mu) * small * hidden * (0.7 if runs.dark else 2.0)


def _unseen_pulses(solution: Solution) -> float:
    """A tube with many small pulses may have more that are tiny. The error is those missed."""
    values = solution.values
    tiny = solution.prediction.slopes[solution.free.index("tiny")]
    missed = abs(solution.influence @ tiny)
    small = _small_share(values)
    return float(missed * (0.003 + 0.045 * small + 0.45 * small**2))
