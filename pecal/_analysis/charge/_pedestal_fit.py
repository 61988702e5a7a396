"""The pedestal's area, from a fit that reaches only just past the first photoelectron's peak.

Everything above is one cell, so neither the tube's tail nor the law of the higher peaks matters.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pecal._analysis.charge import _priors
from pecal._analysis.charge._aligned_runs import AlignedRuns
from pecal._analysis.charge._grid import grid_for
from pecal._analysis.charge._run import Floats
from pecal._analysis.charge._solver import Errors, Parameter, Solution, solve
from pecal._analysis.charge._spe_shapes import Values, open_mixture
from pecal._analysis.charge._spectrum_model import Model, WithBaselineStep
from pecal._analysis.charge._starting_values import first_guess

# The fit ends this many photoelectrons up, and at least this many widths past the first.
_WINDOW, _PAST_PEAK = 1.4, 2.5
_SMALLEST_SIZE, _LARGEST_SIZE = 2.0, 1e6
# In widths: the cells' lowest start, their highest start, and where the pedestal's cells end.
_FIRST_CELL, _LAST_START, PEDESTAL_END = -8.0, -1.5, 4.0
# In widths: the cells of a pedestal with more triggers than _FULL_PEDESTAL, of others, of pulses.
_FINE_CELL, _COARSE_CELL, PULSE_CELL = 0.5, 0.8, 0.6
_FULL_PEDESTAL, _FEWEST_IN_CELL, _MOST_PULSE_CELLS = 300, 3, 18
# Without a dark run the pedestal may be this much wider than it first seemed.
_UNKNOWN_WIDTH = 1.5
_PADDING, _DECAY, _MOST_STEPS = 2.0, 8.0, 512
# No photomultiplier has a peak of the first relative width, and hardly any of the second. A fit is
# sure of a SiPM this many errors below that.
_SILICON_WIDTH, MAY_BE_SILICON, _SURE = 0.17, 0.24, 1.5
# Peaks overlap when they are fewer widths apart than this.
_OVERLAPPING = 5.0
# A fit starts as a SiPM below this relative width and above this size, but no narrower than this.
_SILICON_START_WIDTH, _SILICON_START_SIZE, _NARROWEST_START = 0.15, 8.0, 0.05
# The shapes are scaled again where the peak's logarithm lies this far from their scale.
_RESCALE_BEYOND = 0.25
# The prior of the shift: this many errors of the pedestal's centre, and at most this many widths.
_SHIFT_ERRORS, _WIDEST_SHIFT_PRIOR = 1.5, 0.5
# Bins hide pulses beyond this many widths. Any tube is allowed this share of small pulses.
_HARMLESS_BIN, _LEAST_SMALL_SHARE = 1.5, 0.05
# The error of mu over the pulses so hidden, with a dark run and without.
_HIDDEN_WITH_DARK, _HIDDEN_WITHOUT_DARK = 0.7, 2.0
# The share of tiny pulses that may go unseen, as a polynomial in the share of small ones seen.
_UNSEEN_ALWAYS, _UNSEEN_LINEAR, _UNSEEN_QUADRATIC = 0.003, 0.045, 0.45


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
        return self.values["width"] < math.log(_SILICON_WIDTH)

    @property
    def is_surely_silicon(self) -> bool:
        widest = self.values["width"] + _SURE * self.solution.sigma("width")
        return self.is_silicon and widest < math.log(MAY_BE_SILICON)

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
    of_centre = math.sqrt(math.exp(mu) / runs.lit.triggers)
    spread = max(shift.spread, min(_SHIFT_ERRORS * of_centre, _WIDEST_SHIFT_PRIOR))
    return priors | _priors.NOISE_OF_DARK_RUN | {"shift": shift._replace(spread=spread)}


def fit_pedestal(runs: AlignedRuns) -> Fit:
    rough_mu, size, spread = first_guess(runs)
    size = min(max(size, _SMALLEST_SIZE), _LARGEST_SIZE)
    width = math.sqrt(max(spread**2 - 1, 0)) / size
    start = {"mu": rough_mu}
    if width < _SILICON_START_WIDTH and size > _SILICON_START_SIZE:
        # Starting as a SiPM saves steps.
        start |= {"width": math.log(max(width, _NARROWEST_START)), "growing": 0.0}
    solution = _solve(runs, size, start)
    if abs(off := solution.values["mean"]) > _RESCALE_BEYOND:
        better = max(size * math.exp(off), _SMALLEST_SIZE)
        start = {**solution.values, "mean": off + math.log(size / better)}
        size, solution = better, _solve(runs, better, start)
    fit = Fit.of(solution, size)
    if fit.is_surely_silicon and fit.peak < _OVERLAPPING * fit.width:
        # Between overlapping peaks the priors decide, so they must be those of a SiPM.
        fit = Fit.of(_solve(runs, size, solution.values, _priors.SMALL_IN_SILICON), size)
    return fit._replace(sigma_syst=math.hypot(fit.sigma_syst, _hidden_by_bins(runs, fit)))


def with_baseline_step(runs: AlignedRuns, fit: Fit, step: float) -> Solution:
    """On the same cells, with a second pedestal that starts `step` widths above the first."""
    plain = fit.solution.model
    model = WithBaselineStep(plain.grid, plain.noise, plain.pulse, plain.triggers)
    priors = shared_priors(runs, fit.mu) | _priors.WINDOW | _priors.BASELINE_STEP
    stepped = -math.expm1(-fit.mu * fit.small_share)
    start = {name: value for name, value in fit.values.items() if name not in _priors.SMALL}
    start |= {"mu": fit.mu * (1 - fit.small_share), "stepped": stepped, "step": step}
    return solve(model, priors, start)


def pedestal_edges(runs: AlignedRuns, mu: float, stop: float) -> Floats:
    """Cells of half a width or more, from where the pedestal starts to be seen."""
    pedestal = runs.lit.triggers * math.exp(-mu)
    edges = np.arange(_FIRST_CELL, stop, _FINE_CELL if pedestal > _FULL_PEDESTAL else _COARSE_CELL)
    below = pedestal * runs.noise.share_below(edges / (1 if runs.dark else _UNKNOWN_WIDTH))
    return edges[(below > _FEWEST_IN_CELL) | (edges > _LAST_START)]


def _solve(
    runs: AlignedRuns, size: float, start: Values, small: Mapping[str, Parameter] = _priors.SMALL
) -> Solution:
    top = max(_WINDOW * size, size + _PAST_PEAK)
    near = min(PEDESTAL_END, top - 1)
    beyond = np.linspace(
        near, top, min(_MOST_PULSE_CELLS, math.ceil((top - near) / PULSE_CELL)) + 1
    )
    edges = np.concatenate([pedestal_edges(runs, start["mu"], near), beyond])
    grid = grid_for(runs.lit, edges, padding=_PADDING, decay=_DECAY, most_steps=_MOST_STEPS)
    model = Model(grid, runs.noise, open_mixture(grid, size), runs.lit.triggers)
    return solve(model, shared_priors(runs, start["mu"]) | _priors.WINDOW | dict(small), start)


def _small_share(values: Values) -> float:
    return sum(values[name] for name in _priors.SMALL)


def _hidden_by_bins(runs: AlignedRuns, fit: Fit) -> float:
    """Bins wider than the pedestal leave open how many small pulses share them with it."""
    hidden = max(runs.lit.bin_width(0.0) - _HARMLESS_BIN * fit.width, 0) / fit.peak
    small = _LEAST_SMALL_SHARE + fit.small_share
    return abs(fit.mu) * small * hidden * (_HIDDEN_WITH_DARK if runs.dark else _HIDDEN_WITHOUT_DARK)


def _unseen_pulses(solution: Solution) -> float:
    """A tube with many small pulses may have more that are tiny. The error is those missed."""
    values = solution.values
    tiny = solution.prediction.slopes[solution.free.index("tiny")]
    missed = abs(solution.influence @ tiny)
    small = _small_share(values)
    return float(missed * (_UNSEEN_ALWAYS + _UNSEEN_LINEAR * small + _UNSEEN_QUADRATIC * small**2))
