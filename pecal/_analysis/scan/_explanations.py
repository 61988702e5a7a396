"""A point that does not fit its scan, fitted again under each explanation that it might have."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pecal._analysis.scan._borrowing import Borrowing
from pecal._analysis.scan._pooled_fit import FITTED
from pecal._analysis.scan._spectrum_model import (
    GAIN,
    MISSED,
    OWN,
    PULSES,
    SMALL,
    SPREAD,
    TAIL,
    WIDTH,
    Prediction,
)
from pecal._models import Floats

# What each explanation sets free. All else stays as near the neighbours as the scan allows.
_FREED = {
    "nothing": [],
    "gain": [GAIN],
    "shape": [GAIN, SMALL, WIDTH, TAIL],
    "missed": [MISSED],
    "spread": [SPREAD],
    "gain_and_missed": [GAIN, MISSED],
    "gain_and_spread": [GAIN, SPREAD],
}
_FREE, _HELD = 1.0, 1e10
_LONGEST_STEP = np.array([0.7, 0.5, 0.2, 0.15, 0.15, 0.3, 0.15, 0.15, 0.15])
_MOST_MISSED = 0.95
_MOST_STEPS, _TOLERANCE = 16, 0.3


class Explanations(NamedTuple):
    """The deviance that each explanation leaves, and the share of flashes that would be missed."""

    nothing: float
    gain: float
    shape: float
    missed: float
    spread: float
    gain_and_missed: float
    gain_and_spread: float
    missed_share: float
    missed_share_with_gain: float


def explanations_of(borrowing: Borrowing, rows: NDArray[np.intp]) -> list[Explanations]:
    """All are fitted at once, as runs of a scan whose shared parameters are known."""
    if not rows.size:
        return []
    each, fit = np.repeat(rows, len(_FREED)), borrowing.fit
    centre = np.pad(borrowing.predicted_parameters[each], ((0, 0), (0, OWN - MISSED)))
    stiffness = np.full_like(centre, _HELD)
    centre[:, :GAIN], stiffness[:, :GAIN] = (prior[each, :GAIN] for prior in fit.own_prior)
    for at, surface_map in borrowing.maps.items():
        stiffness[:, at] = 1 / (surface_map.predicted_variances[each] + 1 / _HELD)
    own = centre.copy()
    own[:, :GAIN] = fit.prediction.own[each, :GAIN]
    for place, freed in enumerate(_FREED.values()):
        stiffness[place :: len(_FREED), freed] = _FREE
        if GAIN in freed:
            own[place :: len(_FREED), :FITTED] = fit.prediction.own[rows, :FITTED]
    start = replace(fit.prediction, cells=fit.prediction.cells.of_lit(each), own=own)
    own, cost = _fitted(start, centre, stiffness)
    missed = own[:, MISSED].reshape(len(rows), -1)[
        :, [MISSED in freed for freed in _FREED.values()]
    ]
    return [Explanations(*row) for row in np.hstack([cost.reshape(len(rows), -1), missed]).tolist()]


def _fitted(now: Prediction, centre: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
    """Fisher scoring, in which each run shortens its own steps where they fail."""

    def cost_of(trial: Prediction) -> Floats:
        return np.asarray(trial.deviances + np.sum(stiffness * (trial.own - centre) ** 2, axis=1))

    cost, reach = cost_of(now), np.ones(len(centre))
    for _ in range(_MOST_STEPS):
        slopes = now.slopes[..., :OWN]
        weighted = (slopes / now.variances[..., None]).mT
        pull = (weighted @ (now.cells.counts - now.counts)[..., None])[..., 0]
        pull -= stiffness * (now.own - centre)
        curvature = weighted @ slopes + stiffness[:, None] * np.eye(OWN)
        # Flashes cannot vary by less than nothing.
        curvature[:, SPREAD, SPREAD] += _HELD * (now.own[:, SPREAD] <= 0) * (pull[:, SPREAD] < 0)
        step = np.linalg.solve(curvature, pull[..., None])[..., 0]
        if np.max(reach * np.sum(step * pull, axis=1)) < _TOLERANCE:
            break
        share = reach / np.maximum(np.max(np.abs(step) / _LONGEST_STEP, axis=1), 1)
        own = now.own + share[:, None] * step
        own[:, [PULSES, SPREAD]] = np.maximum(own[:, [PULSES, SPREAD]], 0)
        own[:, MISSED] = np.minimum(own[:, MISSED], _MOST_MISSED)
        trial = cost_of(replace(now, own=own))
        is_lower = trial < cost
        now = replace(now, own=np.where(is_lower[:, None], own, now.own))
        cost = np.where(is_lower, trial, cost)
        reach = np.where(is_lower, np.minimum(2 * reach, 1), reach / 5)
    return now.own, cost
