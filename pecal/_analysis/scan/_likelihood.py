"""How far the counts lie from a prediction."""

import numpy as np

from pecal._analysis.charge import CUSHION, Floats
from pecal._analysis.scan._spectrum_model import Prediction

# No shape is true to better than this share of a cell, and very long runs must not fail for that.
_SHAPE_TOLERANCE = 0.003


def _allowance(counts: Floats) -> Floats:
    return CUSHION + (_SHAPE_TOLERANCE * counts) ** 2


def variances(prediction: Prediction) -> Floats:
    """Of each cell. One that the model has all but emptied must not outweigh the others."""
    counts = prediction.cells.counts
    return np.asarray(np.maximum(prediction.counts, counts / 8) + _allowance(counts))


def deviances(prediction: Prediction) -> Floats:
    """Poisson's, for each run."""
    counts = prediction.cells.counts
    seen = counts + _allowance(counts)
    due = np.maximum(prediction.counts + _allowance(counts), 0.01)
    return np.asarray(2 * np.sum(due - seen + seen * np.log(seen / due), axis=1))
