"""Fits of the whole spectrum: for the method "fit", and to compare hypotheses."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pecal._analysis import model
from pecal._analysis.charge.fit.cells import PEDESTAL_END, PULSE_CELL, grid_for, pedestal_edges
from pecal._analysis.charge.fit.pedestal import MAY_BE_SILICON, Fit, shared_priors
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.model import Grid, Prior, Solution, Values
from pecal._models import Floats

_KINDS = {
    "dynode": model.SMALL_PRIORS,
    "mcp": model.SMALL_PRIORS | model.SECOND_PEAK_PRIORS,
    "sipm": model.SIPM_PRIORS,
}
# Below 0, empty triggers were dropped.
_MISSED = {"missed": Prior(0.0, 3.0, -10.0, 0.99)}
# The relative width of the main peak below which nothing but a SiPM is tried.
_IS_SILICON = 0.12
# A tail's three parameters must lower the deviance by this. Another kind's weight in the
# systematic error falls by e over as much.
_WORTH_A_TAIL = 8.0
# A right hypothesis needs only the fewer steps of the lattice to show that it is right.
_MOST_STEPS, _STEPS_TO_COMPARE, _TRIALS_TO_COMPARE = 1536, 640, 25
_MOST_CELLS = 160
# The cells end between these numbers of photoelectrons, and no nearer than this many widths.
_FEWEST_PHOTOELECTRONS, _MOST_PHOTOELECTRONS, _NEAREST_END = 1.5, 60, 6.0
# The open cell at the top takes this many triggers, this share, or this many times those clipped.
_OPEN_TRIGGERS, _OPEN_SHARE, _OPEN_CLIPPED = 10, 0.002, 1.2
# A cell spans at most this share of a peak's width, and else of a photoelectron or of its charge.
_CELL_OF_WIDTH, _CELL_OF_SIZE, _CELL_OF_CHARGE = 0.7, 1 / 12, 1 / 16
# A fit that takes the lowest peak for a higher one starts with this much more mu for each.
_MU_OF_HIDDEN_PEAK = 0.5
_LIGHTS = np.geomspace(0.1, 8, 30)


class WholeSpectrum(NamedTuple):
    """A run with the fit of its pedestal, from which the other fits start."""

    runs: AlignedRuns
    pedestal: Fit
    clipped: int

    def fitted(self) -> tuple[str, Fit, float]:
        """The simplest kind of detector that describes it, its fit, and how far that is in doubt.

        The last is the part of its distance from the pedestal's own mu that chance does not give.
        """
        pedestal, grid = self.pedestal, grid_for(self.runs.lit, self._edges(), _MOST_STEPS)
        solutions = dict(self._solutions(grid, pedestal.values, self._kinds()))
        costs = {
            kind: solution.cost + _WORTH_A_TAIL * (kind != "dynode")
            for kind, solution in solutions.items()
        }
        kind = min(costs, key=costs.__getitem__)
        fit = Fit.of(solutions[kind])
        # Another kind that fits nearly as well might be the true one.
        of_others = max(
            abs(solution.values["mu"] - fit.mu)
            * math.exp((costs[kind] - costs[other]) / _WORTH_A_TAIL)
            for other, solution in solutions.items()
        )
        chance = max(pedestal.sigma**2 - fit.sigma**2, pedestal.sigma**2 / 4)
        gap = math.sqrt(max((fit.mu - pedestal.mu) ** 2 - chance, 0))
        return kind, fit._replace(sigma_syst=math.hypot(fit.sigma_syst, of_others, gap)), gap

    def misfit(self) -> float:
        """The deviance beyond chance."""
        if not math.isfinite(self.pedestal.sigma):
            return math.nan
        grid = grid_for(self.runs.lit, self._edges(), _STEPS_TO_COMPARE)
        return self._best(grid, self.pedestal.values)[0]

    def misfit_if_self_triggered(self, hidden: int) -> float:
        """If the lowest peak is that of `hidden` photoelectrons, and none below was kept."""
        pedestal, edges = self.pedestal, self._edges()
        below = hidden * pedestal.peak - pedestal.centre
        edges = np.append(-PEDESTAL_END, edges[edges >= pedestal.centre - pedestal.width] + below)
        lit = self.runs.lit.rescaled(-below, 1.0).from_charge(-PEDESTAL_END)
        start = {"mu": pedestal.mu + hidden * _MU_OF_HIDDEN_PEAK, "width": pedestal.values["width"]}
        return self._best(grid_for(lit, edges, _STEPS_TO_COMPARE), start, first_recorded=2)[0]

    def with_free_pedestal(self) -> tuple[float, Values]:
        """The misfit and the parameters, if the pedestal may hold any number of triggers."""
        pedestal, grid = self.pedestal, grid_for(self.runs.lit, self._edges(), _STEPS_TO_COMPARE)
        empty = math.exp(-pedestal.mu)
        # The light that would give as many single photoelectrons among the triggers with a pulse.
        singles = empty * pedestal.mu * pedestal.singles / (1 - empty)
        mu = float(np.interp(-singles, -_LIGHTS / np.expm1(_LIGHTS), _LIGHTS))
        missed = 1 + (1 - empty) / math.expm1(-mu)
        start = {"mu": mu, "missed": missed, "second": 0.0, "crosstalk": 0.01}
        return self._best(grid, {**pedestal.values, **start})

    def _kinds(self) -> list[str]:
        width = self.pedestal.peak_width
        return ["dynode", "mcp"] * (width > _IS_SILICON) + ["sipm"] * (width < MAY_BE_SILICON)

    def _best(self, grid: Grid, start: Values, first_recorded: int = 0) -> tuple[float, Values]:
        # A tube with a tail holds one without, which so needs no fit of its own.
        kinds = [kind for kind in self._kinds() if kind != "dynode"]
        last = -1 if self.runs.lit.lost_share else None
        recorded = slice(first_recorded, last) if first_recorded or last else None
        solutions = self._solutions(grid, start, kinds, recorded, most_steps=_TRIALS_TO_COMPARE)
        found = [(each.deviance - each.freedom, each.values) for _, each in solutions]
        finite = (each for each in found if math.isfinite(each[0]))
        return min(finite, key=lambda each: each[0], default=(math.nan, start))

    def _solutions(
        self, grid: Grid, start: Values, kinds: list[str], recorded: slice | None = None, **how: int
    ) -> Iterator[tuple[str, Solution]]:
        runs, size = self.runs, self.pedestal.peak
        pulse = model.PulseShape(grid.lattice, size)
        spectrum = model.SpectrumModel(grid, runs.noise, pulse, runs.lit.triggers, recorded)
        cells = model.Likelihood(grid.counts, spectrum.borrowed_variance(self.pedestal.mu))
        shared = shared_priors(runs, start["mu"], size) | (_MISSED if "missed" in start else {})
        for kind in kinds:
            priors = shared | _KINDS[kind]
            yield kind, model.solve(spectrum, priors, {**start, "mean": 0}, likelihood=cells, **how)

    def _edges(self) -> Floats:
        """The last few triggers, and any that were clipped, share the open cell at the top."""
        lit, pedestal, size = self.runs.lit, self.pedestal, self.pedestal.peak
        spared = max(_OPEN_TRIGGERS, _OPEN_SHARE * lit.triggers, _OPEN_CLIPPED * self.clipped)
        top = min(float(lit.quantile(lit.triggers - spared)), _MOST_PHOTOELECTRONS * size)
        top = max(top, _FEWEST_PHOTOELECTRONS * size, _NEAREST_END)
        peak_width = math.hypot(1, size * pedestal.peak_width)
        edges = [PEDESTAL_END]
        while edges[-1] < top:
            wanted = max(_CELL_OF_SIZE * size, _CELL_OF_CHARGE * edges[-1], PULSE_CELL)
            step = min(_CELL_OF_WIDTH * peak_width, wanted)
            edges.append(edges[-1] + max(step, top / _MOST_CELLS))
        near = pedestal_edges(self.runs, pedestal.mu, PEDESTAL_END, size)
        return np.concatenate([near, edges[:-1], [top]])
