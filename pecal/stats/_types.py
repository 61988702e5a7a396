"""What the formulas return."""

import math
from typing import Literal, NamedTuple

Branch = Literal["low", "high"]


class Mean(NamedTuple):
    """An estimate of a Poisson mean, mu = mu_raw - bias. Every field is NaN where none exists."""

    mu: float
    sigma: float
    mu_raw: float
    bias: float


class Limits(NamedTuple):
    """A confidence interval. `high` is infinite for a lower limit."""

    low: float
    high: float


class Optimum(NamedTuple):
    """The best light level, sigma/mu there, and its ratio F to that without noise."""

    mu_opt: float
    rel_sigma: float
    noise_factor: float


NO_MEAN = Mean(math.nan, math.nan, math.nan, math.nan)
