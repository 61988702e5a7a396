"""Which points disagree with their scan, and whether the light is at fault.

The gain is left free, so a gain defect cannot look like one of these.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pecal._analysis.charge import Floats
from pecal._analysis.scan import _flags
from pecal._analysis.scan._borrowing import Borrowing
from pecal._analysis.scan._pooled_fit import FITTED, Mask
from pecal._analysis.scan._spectrum_model import MISSED, SHAPE, SMALL
from pecal._models import Flag

# In chi^2. By chance, about one healthy scan of 168 points in a hundred has such a point.
_CERTAIN = 17.5
# A change of shape has three parameters to the light's one. This is how much better it must fit to
# clear a point's light, and how much worse for a whole ring, whose shape may well be its own.
_SHAPE_WINS, _RING_SHAPE_LOSES = 9.0, 2.0
# A ring's light is doubted only if its fault would move a point's mu by about its error.
_NOTICEABLE = 1.0
_FEWEST_IN_RING = 4
_MISFIT = 5.0
_SHAPES = MISSED - SMALL


class Disagreement(NamedTuple):
    chi2: float
    flag: Flag


class _Explanations(NamedTuple):
    """By how much a fault of the light and a change of shape would each lower chi^2."""

    light: float
    shape: float
    has_extra_pedestal: bool


def disagreements(borrowing: Borrowing, members: Mask) -> dict[int, Disagreement]:
    """Of all lit runs, by their row."""
    return _misfits(borrowing, members) | _of_points(borrowing, members) | _of_rings(borrowing)


def _of_points(borrowing: Borrowing, members: Mask) -> dict[int, Disagreement]:
    residuals, errors = borrowing.measured.copy(), borrowing.errors.copy()
    for at in range(SHAPE.start, SHAPE.stop):
        residuals[:, at] -= borrowing.maps[at].predicted
        errors[:, at] = np.sqrt(errors[:, at] ** 2 + borrowing.maps[at].predicted_variances)
    pulls = (residuals / errors)[:, SMALL:]
    pulls -= np.median(pulls[members], axis=0)
    pulls /= _overdispersion(pulls[members])
    directions = (borrowing.factor * (borrowing.errors / errors)[..., None])[:, SMALL:, SMALL:]
    found = {}
    for row in np.flatnonzero(np.sum(pulls**2, axis=1) > _CERTAIN).tolist():
        light, shape, has_extra = _explanations(pulls[row], directions[row])
        if light > max(_CERTAIN, shape - _SHAPE_WINS):
            flag = _flags.TOO_MANY_EMPTY if has_extra else _flags.TOO_FEW_EMPTY
            found[row] = Disagreement(light, flag)
    return found


def _of_rings(borrowing: Borrowing) -> dict[int, Disagreement]:
    """One LED lights a ring, so its faults would pass for a shape that neighbours share."""
    pulls = (borrowing.measured / borrowing.errors)[:, SMALL:]
    rings = borrowing.surface.rings
    found: dict[int, Disagreement] = {}
    for ring in np.unique(rings[rings >= 0]):
        rows = rings == ring
        if min(rows.sum(), (~rows).sum()) < _FEWEST_IN_RING:
            continue
        typical = np.median(pulls[rows], axis=0) - np.median(pulls[~rows], axis=0)
        # A median's variance is pi/2 times a mean's.
        weight = 2 / math.pi / (1 / rows.sum() + 1 / (~rows).sum())
        directions = np.median(borrowing.factor[rows, SMALL:, SMALL:], axis=0)
        light, shape, has_extra = _explanations(typical * math.sqrt(weight), directions)
        if has_extra and light > max(_CERTAIN, shape + _RING_SHAPE_LOSES, _NOTICEABLE * weight):
            found |= dict.fromkeys(
                np.flatnonzero(rows).tolist(), Disagreement(light, _flags.RING_TOO_MANY_EMPTY)
            )
    return found


def _misfits(borrowing: Borrowing, members: Mask) -> dict[int, Disagreement]:
    """The points that neither their gain nor any variation of the shape can explain."""
    chi2, cells = (each[: len(members)] for each in borrowing.fit.misfit())
    score = borrowing.fit.expansion[0][: len(members), :MISSED, None]
    explained = np.linalg.solve(borrowing.factor[:, :MISSED, :MISSED].mT, score)
    chi2 = np.maximum(chi2 - np.sum(explained**2, axis=(1, 2)), 0)
    freedom = np.maximum(cells - FITTED - _SHAPES, 1)
    scale = max(float(np.median((chi2 / freedom)[members])), 1.0)
    is_misfit = special.chdtrc(freedom, chi2 / scale) < special.ndtr(-_MISFIT)
    return {
        row: Disagreement(chi2[row] - freedom[row], _flags.SHAPE_DIFFERS)
        for row in np.flatnonzero(is_misfit).tolist()
    }


def _explanations(pulls: Floats, directions: Floats) -> _Explanations:
    of_light = directions[:, _SHAPES:]
    missed, spread = pulls @ of_light / np.linalg.norm(of_light, axis=0)
    # Flashes cannot vary by less than nothing, but a selection can drop empty triggers.
    light = missed if abs(missed) > spread else spread
    return _Explanations(light**2, float(pulls[:_SHAPES] @ pulls[:_SHAPES]), light > 0)


def _overdispersion(pulls: Floats) -> Floats:
    """How much more than by chance the points certainly scatter, as very long runs will."""
    scatter = np.median(np.abs(pulls), axis=0) / special.ndtri(0.75)
    return np.asarray(np.maximum(scatter * (1 - 2 / math.sqrt(len(pulls))), 1))
