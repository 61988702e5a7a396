"""What is expected of a parameter before the scan is seen."""

import math
from typing import NamedTuple

import numpy as np

from pecal._analysis.charge import Floats


class Prior(NamedTuple):
    """At `centre` +- `spread`, and kept from `low` to `high`."""

    centre: float
    spread: float
    low: float = -math.inf
    high: float = math.inf
    # What is usually within `spread`, but at times far off, has Student's tails with this freedom.
    freedom: float = math.inf


def stiffness_at(offset: Floats, spread: Floats, freedom: Floats | float) -> Floats:
    """The inverse variance of the Gaussian that pulls as hard as the prior does at `offset`."""
    return np.asarray(1 / (spread**2 + offset**2 / freedom))
