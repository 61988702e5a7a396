"""How far counts lie from a prediction that is never quite true."""

import numpy as np
from scipy.linalg import lapack

from pecal._models import Floats

# Added to the data and the model alike, so that a stray trigger cannot rule an empty cell.
CUSHION = 0.3
# No shape is true: this share of the triggers at a border may belong on its other side.
SHAPE_TOLERANCE = 0.02
_FAR_BELOW = 20


def deviances(counts: Floats, expected: Floats, allowance: Floats | float = CUSHION) -> Floats:
    """Poisson's, for each cell. `allowance` is added to both, and so to the variance."""
    seen = counts + allowance
    excess = np.maximum(expected + allowance, 1e-3) / seen - 1
    return np.asarray(2 * seen * (excess - np.log1p(excess)))


class Likelihood:
    """Poisson's, widened by errors of shape that move triggers between neighbouring cells.

    Such errors keep a peak's area. So however long a run is, a detail of the pedestal's shape
    neither rules the fit nor loosens its hold on the number of empty triggers.
    """

    def __init__(self, counts: Floats, borrowed_variance: Floats) -> None:
        self.counts, self.allowance = counts, CUSHION + borrowed_variance
        # The triggers that may have crossed each border. The open last cell has no height.
        crossing = SHAPE_TOLERANCE * np.sqrt(counts[1:] * counts[:-1])
        crossing[-1] = SHAPE_TOLERANCE * min(counts[-2:])
        identity = np.eye(len(counts))
        moves = crossing[:, None] * np.diff(identity, axis=0) / np.sqrt(counts + self.allowance)
        self.whitening: Floats = lapack.dtrtri(
            lapack.dpotrf(identity + moves.T @ moves, lower=True)[0], lower=True
        )[0]

    def residuals(self, expected: Floats) -> tuple[Floats, Floats]:
        """Independent ones, whose squares add up to the deviance; and each cell's weight.

        The weight is the slope of the cell's own residual by the prediction.
        """
        seen = self.counts + self.allowance
        # Far below the counts the residual goes on as a line, so that a fit finds its way back.
        due = np.maximum(expected + self.allowance, seen / _FAR_BELOW)
        sizes = np.sqrt(np.abs(deviances(seen, due, 0.0)))
        # The small terms give the limit for a cell that fits exactly.
        weights = (np.abs(seen - due) / due + 1e-4 / np.sqrt(due)) / (sizes + 1e-4)
        residuals = np.copysign(sizes, seen - due) + weights * (due - expected - self.allowance)
        return self.whitening @ residuals, weights
