"""The pedestal's area, from a fit that reaches only just past the first photoelectron's peak.

Everything above is one cell, so neither the tube's tail nor the law of the higher peaks matters.
"""

import math
from typing import NamedTuple

import numpy as np

from pecal._analysis import model
from pecal._analysis._tolerances import HINT
from pecal._analysis.charge.fit.cells import PEDESTAL_END, PULSE_CELL, grid_for, pedestal_edges
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.charge.prepare.plain_counts import first_guess
from pecal._analysis.model import Errors, Prior, Priors, Solution, SpectrumModel, Values, solve

# The fit ends this many photoelectrons up, and at least this many widths past the first.
_WINDOW, _PAST_PEAK = 1.4, 2.5
_SMALLEST_SIZE, _LARGEST_SIZE = 2.0, 1e6
_MOST_PULSE_CELLS, _MOST_STEPS = 18, 512
# Hardly any photomultiplier has a peak of this relative width.
MAY_BE_SILICON = 0.24
# A fit starts as a SiPM below this relative width and above this size, but no narrower than this.
_SILICON_START_WIDTH, _SILICON_START_SIZE, _NARROWEST_START = 0.15, 8.0, 0.05
# A window with a smaller share of the pulses may have been set by a tail of the noise. The next
# is scaled to the charge with this share of them below it.
_FEW_SINGLES, _PAST_HALF = 0.7, 0.56
# A tail beyond this many widths and this share of a photoelectron may as well be pulses as not.
_CORE_END, _PLAUSIBLE_PULSE = 3.0, 0.2
# The shapes are scaled again where the peak's logarithm lies this far from their scale.
_RESCALE_BEYOND = 0.25
# The prior of the shift: this many errors of the pedestal's centre, and at most this many widths.
_SHIFT_ERRORS, _WIDEST_SHIFT_PRIOR = 1.5, 0.5
# Bins hide pulses beyond this many widths. Any tube is allowed this share of small pulses.
_HARMLESS_BIN, _LEAST_SMALL_SHARE = 1.5, 0.05
# The error of mu over the pulses so hidden, with a dark run and without.
_HIDDEN_WITH_DARK, _HIDDEN_WITHOUT_DARK = 0.7, 2.0
# The share of tiny pulses that may go unseen, as a polynomial in the share of small ones seen.
_UNSEEN = (0.45, 0.045, 0.003)

_MU = {"mu": Prior(1.0, 100.0, -1.0, 30.0)}
_DRIFT = {"shift": Prior(0.0, 0.03, -3, 3, freedom=2), "stretch": Prior(0.0, 0.015, -0.7, 0.7, 2)}
_UNKNOWN_PLACE = {"shift": Prior(0.0, 1.0, -3.0, 3.0), "stretch": Prior(0.0, 0.5, -1.3, 1.0)}
_BASELINE_STEP = {"stepped": Prior(0.3, 1.0, 0.0, 0.9), "step": Prior(4.0, 10.0, 1.0, 30.0)}
# The shares of pulses that rise towards the window's end, and that lie beyond it. The latter is
# negative where the pedestal is too small for its first peak.
_TUBE = {
    **model.SMALL_PRIORS,
    **model.AFTERPULSE_PRIORS,
    "broad": Prior(0.0, 0.2, 0.0, 2.0),
    "beyond": Prior(0.12, 0.3, -2.0, 1.0),
}
_SIPM = {**model.SIPM_PRIORS, "broad": Prior(0.0, 0.0), "beyond": Prior(0.0, 0.05, -2.0, 0.0, 2)}
# In photoelectrons, the scale of the broad part's gamma.
_BROAD = 0.45


class Fit(NamedTuple):
    solution: Solution
    errors: Errors
    sigma_syst: float

    @classmethod
    def of(cls, solution: Solution) -> "Fit":
        errors = solution.errors()
        sigma_syst = math.hypot(
            errors.prior, _unseen_pulses(solution), solution.misfit_error, _tail_as_pulses(solution)
        )
        return cls(solution, errors, sigma_syst)

    @property
    def values(self) -> Values:
        return self.solution.values

    @property
    def mu(self) -> float:
        return self.values["mu"]

    @property
    def sigma(self) -> float:
        """Statistical and systematic together."""
        return math.hypot(self.errors.chance, self.sigma_syst)

    @property
    def size(self) -> float:
        """The scale of the pulse's shape, near its main peak."""
        return self.solution.model.pulse.size

    @property
    def peak(self) -> float:
        """The main peak's mean."""
        return self.size * math.exp(self.values["mean"])

    @property
    def peak_width(self) -> float:
        """Relative to its mean, and without the noise."""
        return math.exp(self.values["width"])

    @property
    def is_silicon(self) -> bool:
        return "crosstalk" in self.values

    @property
    def small_share(self) -> float:
        return _small_share(self.values)

    @property
    def singles(self) -> float:
        """The share of the pulses at or below the first peak."""
        values = self.values
        large = (1 - self.small_share - values["beyond"] - values["broad"]) * values.get(
            "crosstalk", 0
        )
        return 1 - values["beyond"] - values["broad"] / 2 - large

    @property
    def tail_error(self) -> float:
        """How far mu depends on whether the noise has a tail, which only a dark run shows."""
        solution = self.solution
        return math.hypot(solution.from_priors_of(model.NOISE_TAILS), _tail_as_pulses(solution))

    @property
    def stretch(self) -> float:
        return math.exp(self.values["stretch"])

    @property
    def width(self) -> float:
        """The pedestal's."""
        return self.stretch * self.solution.noise.core[1]

    @property
    def centre(self) -> float:
        """The pedestal's."""
        return self.values["shift"] + self.stretch * self.solution.noise.core[0]


def shared_priors(runs: AlignedRuns, mu: float, size: float) -> dict[str, Prior]:
    """Of the light, the noise and the main peak."""
    priors = _MU | model.PEAK_PRIORS
    if runs.dark is None:
        return priors | _UNKNOWN_PLACE | model.noise_priors(size)
    # A small pedestal could not prove a shift against a narrow prior, and would be held at none.
    shift, of_centre = _DRIFT["shift"], math.sqrt(math.exp(mu) / runs.lit.triggers)
    spread = max(shift.spread, min(_SHIFT_ERRORS * of_centre, _WIDEST_SHIFT_PRIOR))
    return priors | _DRIFT | {"shift": shift._replace(spread=spread)}


def fit_pedestal(runs: AlignedRuns) -> Fit:
    rough_mu, size, spread = first_guess(runs)
    size = min(max(size, _SMALLEST_SIZE), _LARGEST_SIZE)
    width = math.sqrt(max(spread**2 - 1, 0)) / size
    start, kind = {"mu": rough_mu}, _TUBE
    if width < _SILICON_START_WIDTH and size > _SILICON_START_SIZE:
        start, kind = start | {"width": math.log(max(width, _NARROWEST_START))}, _SIPM
    solution = _solve(runs, size, start, kind)
    off, found = solution.values["mean"], _kind_of(solution)
    if found is not kind or abs(off) > _RESCALE_BEYOND:
        better = max(size * math.exp(off), _SMALLEST_SIZE)
        start = {**solution.values, "mean": off + math.log(size / better)}
        solution = _solve(runs, better, start, found)
        if found is _TUBE and _kind_of(solution) is _SIPM:
            solution = _solve(runs, better, solution.values, _SIPM)
    fit = Fit.of(solution)
    if not (runs.dark or fit.is_silicon) and fit.singles < _FEW_SINGLES and 0 < fit.mu < 1:
        below = math.exp(-fit.mu) * (1 + _PAST_HALF * fit.mu * (fit.singles + fit.values["beyond"]))
        larger = float(runs.lit.quantile(runs.lit.triggers * below))
        if larger > fit.peak * math.exp(_RESCALE_BEYOND):
            other = Fit.of(_solve(runs, larger, {"mu": fit.mu}, _TUBE))
            fit = other if other.singles > fit.singles else fit
    return fit._replace(sigma_syst=math.hypot(fit.sigma_syst, _hidden_by_bins(runs, fit)))


def with_baseline_step(runs: AlignedRuns, fit: Fit, step: float) -> Solution:
    """On the same cells, with a second pedestal that starts `step` widths above the first."""
    priors = shared_priors(runs, fit.mu, fit.size) | (_SIPM if fit.is_silicon else _TUBE)
    start = {name: fit.values[name] for name in model.PEAK_PRIORS}
    start |= {"mu": fit.mu * (1 - fit.small_share), "step": step}
    solution = fit.solution
    return solve(solution.model, priors | _BASELINE_STEP, start, likelihood=solution.likelihood)


def _kind_of(solution: Solution) -> Priors:
    width = solution.values["width"]
    is_sure = width + HINT * solution.sigma("width") < math.log(MAY_BE_SILICON)
    return _SIPM if is_sure and width < math.log(model.SILICON_WIDTH) else _TUBE


def _solve(runs: AlignedRuns, size: float, start: Values, kind: Priors) -> Solution:
    top = max(_WINDOW * size, size + _PAST_PEAK)
    near = min(PEDESTAL_END, top - 1)
    count = min(_MOST_PULSE_CELLS, math.ceil((top - near) / PULSE_CELL))
    edges = [pedestal_edges(runs, start["mu"], near, size), np.linspace(near, top, count + 1)]
    grid = grid_for(runs.lit, np.concatenate(edges), _MOST_STEPS)
    s = grid.lattice.s
    parts = {"broad": (1 + s * (size * _BROAD)) ** -4, "beyond": np.zeros_like(s)}
    pulse = model.PulseShape(grid.lattice, size, parts)
    priors = shared_priors(runs, start["mu"], size) | dict(kind)
    return solve(SpectrumModel(grid, runs.noise, pulse, runs.lit.triggers), priors, start)


def _small_share(values: Values) -> float:
    return sum(values[name] for name in model.SMALL_PRIORS)


def _hidden_by_bins(runs: AlignedRuns, fit: Fit) -> float:
    """Bins wider than the pedestal leave open how many small pulses share them with it."""
    hidden = max(runs.lit.bin_width(0.0) - _HARMLESS_BIN * fit.width, 0) / fit.peak
    small = _LEAST_SMALL_SHARE + fit.small_share
    return abs(fit.mu) * small * hidden * (_HIDDEN_WITH_DARK if runs.dark else _HIDDEN_WITHOUT_DARK)


def _unseen_pulses(solution: Solution) -> float:
    """A tube with many small pulses may have more that are tiny. The error is those missed."""
    tiny = solution.prediction.slopes[solution.free.index("tiny")]
    missed = abs(solution.influence @ tiny)
    return float(missed * np.polyval(_UNSEEN, _small_share(solution.values)))


def _tail_as_pulses(solution: Solution) -> float:
    """Half of what mu would gain if the far part of the noise's tail were pulses."""
    values = solution.values
    if solution.noise.triggers:
        return 0.0
    peak = solution.model.pulse.size * math.exp(values["mean"] - values["stretch"])
    cut = max(_CORE_END, _PLAUSIBLE_PULSE * peak)
    without = solution.noise.at({**values, **dict.fromkeys(model.NOISE_TAILS, 0.0)})
    return abs(without.share_below(cut) - solution.noise.share_below(cut)) / 2
