"""What is expected of a parameter before the spectrum is seen.

A prior decides only what the spectrum leaves open, and how much it decided is a systematic error.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pecal._models import Floats

# Student's distribution with this freedom is a Gaussian.
_GAUSSIAN = 1e6


class Prior(NamedTuple):
    """At `centre` +- `spread`, and kept from `low` to `high`. A spread of 0 fixes it."""

    centre: float
    spread: float
    low: float = -math.inf
    high: float = math.inf
    # What is usually within `spread`, but at times far off, has Student's tails with this freedom.
    freedom: float = _GAUSSIAN


Priors = Mapping[str, Prior]
Values = Mapping[str, float]


def penalty_at(offset: Floats, spread: Floats, freedom: Floats | float) -> Floats:
    """What lying `offset` from the centre adds to the deviance."""
    return np.asarray(freedom * np.log1p((offset / spread) ** 2 / freedom))


def stiffness_at(offset: Floats, spread: Floats, freedom: Floats | float) -> Floats:
    """The inverse variance of the Gaussian that pulls as hard as the prior does at `offset`."""
    return np.asarray(1 / (spread**2 + offset**2 / freedom))
