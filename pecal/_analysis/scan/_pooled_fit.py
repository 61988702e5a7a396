"""The likelihood of all runs, with one shape and each run's own light and gain."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pecal._analysis.model import bounded_step, stiffness_at
from pecal._analysis.scan._cells import Cells
from pecal._analysis.scan._pulse_shape import SharedPulse
from pecal._analysis.scan._spectrum_model import (
    GAIN,
    LIT_PEDESTAL,
    OWN,
    PULSES,
    SHIFT,
    STRETCH,
    Prediction,
    shared_priors,
)
from pecal._models import Floats

Mask = NDArray[np.bool_]

# Of a run's own parameters, the fit moves the first so many.
FITTED = GAIN + 1
_PEDESTAL = slice(SHIFT, STRETCH + 1)
_MOST_STEPS, _MOST_HALVINGS = 25, 6
# The fit stops when a further step promises to lower the deviance by less than this.
_TOLERANCE, _STILL_CONVERGED = 1.5, 50.0
# How far a run's own parameters may lie from their start, and how far one step may move them.
_LOOSE, _LONGEST_STEP = np.array([30.0, 1.0, 0.3, 0.5]), np.array([0.7, 0.5, 0.2, 0.15])
# The least scatter of the pedestals' places and log widths, and the tails of that scatter.
_STEADIEST, _PEDESTAL_FREEDOM = np.array([0.02, 0.01]), 3.0


@dataclass(frozen=True)
class PooledFit:
    """The likelihood around one prediction. Only the `members` among the runs shape it."""

    prediction: Prediction
    members: Mask
    # How far the lit runs' pedestals scatter in place and in log width, once that is known.
    pedestal_scatter: Floats | None = None

    @classmethod
    def starting(cls, cells: Cells, lit_members: Mask) -> "PooledFit":
        shape = SharedPulse.around(cells.lattice, cells.peak_width, cells.valley)
        shared = np.array([prior.centre for prior in shared_priors(shape, cells)])
        own = np.pad(cells.start, ((0, 0), (0, OWN - FITTED)))
        shared[LIT_PEDESTAL.start] = np.median(own[cells.is_lit, SHIFT])
        own[cells.is_lit, SHIFT] -= shared[LIT_PEDESTAL.start]
        start = cls(Prediction(cells, shape, shared, own), np.ones(len(own), np.bool_))
        return start.among(lit_members)

    def among(self, lit_members: Mask) -> "PooledFit":
        """A dark run is a member as long as one of its lit runs is."""
        cells = self.prediction.cells
        members = np.isin(np.arange(len(cells.edges)), cells.dark_row[lit_members])
        members[cells.is_lit] = lit_members
        return replace(self, members=members)

    def solved(self) -> "PooledFit":
        """By Fisher scoring, as far as that gets."""
        fit = self
        for _ in range(_MOST_STEPS):
            shared, own, promise = fit.step
            if promise < _TOLERANCE:
                return fit
            now = fit.prediction
            before = fit._cost(now)
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = replace(now, shared=now.shared + share * shared, own=now.own + share * own)
                if (gained := before - fit._cost(trial)) > 0:
                    break
            if not gained > _TOLERANCE / 2:
                # The slopes are not exact, which limits how finely the cost can be followed.
                break
            fit = replace(fit, prediction=trial)
        return fit

    @property
    def has_converged(self) -> bool:
        return self.step[2] < _STILL_CONVERGED

    def with_steady_pedestals(self) -> "PooledFit":
        """Hold the pedestals together as closely as this fit, which left them free, found them."""
        lit = self.members & self.prediction.cells.is_lit
        found = self.prediction.own[lit, _PEDESTAL]
        chance = self.own_covariance.diagonal(axis1=1, axis2=2)[lit, _PEDESTAL]
        excess = np.mean((found - np.median(found, axis=0)) ** 2 - chance, axis=0)
        # Few points cannot show that the scatter is small.
        unseen = np.median(chance, axis=0) * math.sqrt(2 / len(found))
        return replace(self, pedestal_scatter=np.sqrt(np.maximum(excess, unseen) + _STEADIEST**2))

    @cached_property
    def own_prior(self) -> tuple[Floats, Floats]:
        """Centres and stiffnesses. A dark run has too few pulses for a gain of its own."""
        cells, own = self.prediction.cells, self.prediction.own[:, :FITTED]
        centre, stiffness = cells.start.copy(), np.tile(_LOOSE**-2, (len(own), 1))
        centre[:, _PEDESTAL] = 0
        scatter = _LOOSE[_PEDESTAL] if self.pedestal_scatter is None else self.pedestal_scatter
        scatter = np.where(cells.is_lit[:, None], scatter, _STEADIEST / 4)
        stiffness[:, _PEDESTAL] = stiffness_at(own[:, _PEDESTAL], scatter, _PEDESTAL_FREEDOM)
        stiffness[~cells.is_lit, GAIN] *= 25
        return centre, stiffness

    @cached_property
    def _shared_prior(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Centres, stiffnesses and bounds."""
        priors = shared_priors(self.prediction.shape, self.prediction.cells)
        centre, spread, low, high, freedom = np.array(priors).T
        return centre, stiffness_at(self.prediction.shared - centre, spread, freedom), low, high

    @cached_property
    def expansion(self) -> tuple[Floats, Floats]:
        """Each run's score and information for all parameters, with the priors of its own."""
        now = self.prediction
        errors = np.sqrt(now.variances)
        weighted = now.slopes / errors[..., None]
        score = (((now.cells.counts - now.counts) / errors)[:, None] @ weighted)[:, 0]
        information = weighted.mT @ weighted
        centre, stiffness = self.own_prior
        score[:, :FITTED] -= stiffness * (self.prediction.own[:, :FITTED] - centre)
        information[:, range(FITTED), range(FITTED)] += stiffness
        return score, information

    @cached_property
    def own_covariance(self) -> Floats:
        """Of each run's fitted parameters, if the shared ones were known."""
        return np.asarray(np.linalg.inv(self.expansion[1][:, :FITTED, :FITTED]))

    @cached_property
    def _shared_expansion(self) -> tuple[Floats, Floats]:
        """The score and the information that remain when each run adjusts its own parameters."""
        score, information = (each[self.members] for each in self.expansion)
        coupling = information[:, :FITTED, OWN:]
        follows = (self.own_covariance[self.members] @ coupling).reshape(-1, coupling.shape[-1])
        centre, stiffness, _, _ = self._shared_prior
        pull = score[:, OWN:].sum(axis=0) - score[:, :FITTED].ravel() @ follows
        curvature = information[:, OWN:, OWN:].sum(axis=0)
        curvature -= coupling.reshape(follows.shape).T @ follows
        return pull - stiffness * (self.prediction.shared - centre), curvature + np.diag(stiffness)

    def shared_covariances(self) -> tuple[Floats, Floats]:
        """Of the shared parameters: what chance leaves open, and what only the priors settle."""
        total = np.linalg.inv(self._shared_expansion[1])
        of_priors = total * self._shared_prior[1] @ total
        return total - of_priors, of_priors

    @cached_property
    def step(self) -> tuple[Floats, Floats, float]:
        """Newton's, in the shared and the own parameters, and the deviance that it promises."""
        (pull, curvature), (score, information) = self._shared_expansion, self.expansion
        now, (_, _, low, high) = self.prediction, self._shared_prior
        shared = bounded_step(curvature, pull, low - now.shared, high - now.shared)
        alone = (self.own_covariance @ score[:, :FITTED, None])[..., 0]
        follows = self.own_covariance @ (information[:, :FITTED, OWN:] @ shared)[..., None]
        own = np.zeros_like(now.own)
        own[:, :FITTED] = np.clip(alone - follows[..., 0], -_LONGEST_STEP, _LONGEST_STEP)
        own[:, PULSES] = np.maximum(own[:, PULSES], -now.own[:, PULSES] - 0.01)
        # A run's last small step of its own is taken later, with its neighbours' gains.
        of_own = np.max((alone * score[:, :FITTED]).sum(axis=1)[self.members]) / 4
        return shared, own, float(shared @ (2 * pull - curvature @ shared) + of_own)

    @cached_property
    def misfit(self) -> tuple[Floats, Floats]:
        """Each lit run's deviance and its freedom, to which nearly empty cells add little."""
        now = self.prediction
        cells = -np.expm1(-np.maximum(now.counts, 0)).sum(axis=1)
        return now.deviances[now.cells.is_lit], np.maximum(cells - FITTED + 1, 1)[now.cells.is_lit]

    @cached_property
    def overdispersion(self) -> float:
        """By how much the typical run's deviance exceeds chance, as that of a very long one may."""
        deviance, freedom = (
            each[self.members[self.prediction.cells.is_lit]] for each in self.misfit
        )
        chance = 2 * math.sqrt(math.pi / freedom.sum())
        return max(float(np.median(deviance / freedom)) - chance, 1.0)

    def _cost(self, trial: Prediction) -> float:
        centre, stiffness = self.own_prior
        runs = trial.deviances + np.sum(stiffness * (trial.own[:, :FITTED] - centre) ** 2, axis=1)
        centre, stiffness, _, _ = self._shared_prior
        return float(runs[self.members].sum() + stiffness @ (trial.shared - centre) ** 2)
