"""Which points and rings disagree with their scan, and whether the light is at fault."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pecal._analysis.scan import _flags
from pecal._analysis.scan._borrowing import Borrowing
from pecal._analysis.scan._explanations import Explanations, explanations_of
from pecal._analysis.scan._spectrum_model import GAIN, MISSED, SMALL
from pecal._models import Flag

# By how much an explanation must lower the deviance to be believed. By chance, about one healthy
# scan of 168 points in a hundred has a point whose light is doubted.
_LIGHT = 16.0
# More gain or a longer tail looks much like a fault of the light. Where they come close the light
# is doubted: that costs a repeat, and the other mistake a wrong mu. Less gain looks like dropped
# triggers, which are rare.
_MORE_GAIN, _LESS_GAIN, _SHAPE, _DROPPED, _TWO_FAULTS = 19.0, 8.0, 35.0, 26.0, 12.0
# Explanations are fitted for a point that is at least this far off, or whose fit is this unlikely.
_SUSPECT, _POOR_FIT = 11.0, 1e-4
_MISFIT = 3e-7
# A ring's shape may well be its own, so a fault of its light must fit better by this much.
_RING_SHAPE = 2.0
_FEWEST_IN_RING = 4


class Disagreement(NamedTuple):
    chi2: float
    flag: Flag


def disagreements(borrowing: Borrowing) -> dict[int, Disagreement]:
    """By the rows of the lit runs. A gain or a shape that the maps can follow is none."""
    rows, fit = _suspects(borrowing), borrowing.fit
    judged = {
        row: _judged(costs, fit.misfit[1][row], fit.overdispersion)
        for row, costs in zip(rows.tolist(), explanations_of(borrowing, rows), strict=True)
    }
    return {row: found for row, found in judged.items() if found} | _of_rings(borrowing)


def _suspects(borrowing: Borrowing) -> NDArray[np.intp]:
    """Those that seem, to first order, to have a fault or a shape of their own, or fit poorly."""
    residuals, errors = borrowing.measured.copy(), borrowing.errors.copy()
    for at, each in borrowing.maps.items():
        residuals[:, at] -= each.predicted
        errors[:, at] = np.sqrt(errors[:, at] ** 2 + each.predicted_variances)
    pulls = (residuals / errors)[:, None, GAIN:]
    faults = (borrowing.factor * (borrowing.errors / errors)[..., None])[:, GAIN:, MISSED:]
    explained = np.max((pulls @ faults)[:, 0] ** 2 / np.sum(faults**2, axis=1), axis=1)
    (deviance, freedom), scale = borrowing.fit.misfit, borrowing.fit.overdispersion
    is_poor = special.chdtrc(freedom, deviance / scale) < _POOR_FIT
    is_odd = np.sum(pulls[:, 0, 1:] ** 2, axis=1) > 2 * _SUSPECT * scale
    return np.flatnonzero((explained > _SUSPECT * scale) | is_poor | is_odd)


def _judged(costs: Explanations, freedom: float, scale: float) -> Disagreement | None:
    is_extra = costs.missed_share > 0
    of_gain = min(costs.nothing, costs.gain + scale * (_MORE_GAIN if is_extra else _LESS_GAIN))
    of_shape = costs.shape + scale * _SHAPE

    def price(share: float) -> float:
        return _LIGHT if share > 0 else _DROPPED

    alone, with_gain = costs.missed_share, costs.missed_share_with_gain
    of_light, share = min(
        (costs.missed + scale * price(alone), alone),
        (costs.spread + scale * _LIGHT, max(alone, 0.01)),
        (costs.gain_and_missed + scale * (price(with_gain) + _TWO_FAULTS), with_gain),
        (costs.gain_and_spread + scale * (_LIGHT + _TWO_FAULTS), max(with_gain, 0.01)),
    )
    if of_light < min(of_gain, of_shape):
        flag = _flags.too_many_empty(share) if share > 0 else _flags.TOO_FEW_EMPTY
        return Disagreement(costs.gain - of_light + scale * _DROPPED, flag)
    has_own_shape = of_shape < min(of_gain, costs.gain + scale * _LESS_GAIN)
    if has_own_shape or special.chdtrc(freedom, costs.shape / scale) < _MISFIT:
        return Disagreement(costs.gain - freedom, _flags.SHAPE_DIFFERS)
    return None


def _of_rings(borrowing: Borrowing) -> dict[int, Disagreement]:
    """One LED lights a ring, so its faults would pass for a gain and a shape of that ring."""
    pulls, rings = (borrowing.measured / borrowing.errors)[:, SMALL:], borrowing.surface.rings
    shapes = MISSED - SMALL
    found: dict[int, Disagreement] = {}
    for ring in np.unique(rings[rings >= 0]):
        rows = rings == ring
        if min(rows.sum(), (~rows).sum()) < _FEWEST_IN_RING:
            continue
        # A median's variance is pi/2 times a mean's.
        variance = math.pi / 2 * (1 / rows.sum() + 1 / (~rows).sum()) * borrowing.fit.overdispersion
        typical = np.median(pulls[rows], axis=0) - np.median(pulls[~rows], axis=0)
        faults = np.median(borrowing.factor[rows, SMALL:, MISSED:], axis=0)
        light = max(*typical @ faults / np.linalg.norm(faults, axis=0), 0) ** 2 / variance
        if light > max(_LIGHT, typical[:shapes] @ typical[:shapes] / variance + _RING_SHAPE):
            of_ring = Disagreement(light, _flags.RING_TOO_MANY_EMPTY)
            found |= dict.fromkeys(np.flatnonzero(rows).tolist(), of_ring)
    return found
