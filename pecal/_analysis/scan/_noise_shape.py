"""The noise that a scan's runs share, in pedestal widths: a Gaussian and what departs from it."""

import numpy as np
from scipy import special

from pecal._analysis.charge import Floats
from pecal._analysis.scan._priors import Prior

_STEP, _REACH = 1 / 32, 20.0
_TABLE = np.arange(-_REACH, _REACH + _STEP, _STEP)
# Pairs of Gaussians to either side: their place, their width and the share that is plausible.
_PAIRS = ((0.0, 0.5, 0.1), (0.9, 0.55, 0.1), (2.0, 0.7, 0.05), (3.4, 1.1, 0.03), (6.0, 2.2, 0.01))
# Noise is usually symmetric. Without a dark run, that is all that tells it from small pulses.
_LOPSIDED = 0.06

_GAUSSIAN = special.ndtr(_TABLE)
_RIGHT, _LEFT = (
    np.array([special.ndtr((_TABLE - side * place) / width) for place, width, _ in _PAIRS])
    for side in (1, -1)
)
_DEPARTURES = np.vstack([(_RIGHT + _LEFT) / 2 - _GAUSSIAN, (_RIGHT - _LEFT)[1:] / 2])

NOISE_PRIORS = [
    *(Prior(0.0, share, freedom=4) for _, _, share in _PAIRS),
    *(Prior(0.0, _LOPSIDED * share, freedom=2) for _, _, share in _PAIRS[1:]),
]


def noise_table(values: Floats) -> Floats:
    """A column each for the share below a charge, its density, and its slopes by `values`."""
    below = _GAUSSIAN + values @ _DEPARTURES
    return np.column_stack([below, np.gradient(below, _STEP), _DEPARTURES.T])


def looked_up(table: Floats, charge: Floats) -> Floats:
    """The table's columns at each charge, along a new last axis."""
    place = np.clip((charge + _REACH) / _STEP, 0, len(_TABLE) - 1.001)
    row = place.astype(np.intp)
    before = table[row]
    return np.asarray(before + (place - row)[..., None] * (table[row + 1] - before))
