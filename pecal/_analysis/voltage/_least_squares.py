"""Linear least squares whose errors keep apart what the data share and what they do not."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pecal._models import Floats

# How often each test of a series may fail by chance, and the same in standard deviations.
FALSE_ALARM = 1e-3
SIGNIFICANT = float(special.ndtri(1 - FALSE_ALARM / 2))


class LinearFit(NamedTuple):
    values: Floats
    # Covariances of `values`: from chance, and from the systematic errors.
    own: Floats
    shared: Floats
    chi2: float


def fitted(design: Floats, seen: Floats, own: Floats, shared: Floats) -> LinearFit:
    """`seen` is `design @ values`, with the two covariances."""
    weights = np.linalg.inv(own + shared)
    influence = np.linalg.solve(design.T @ weights @ design, design.T @ weights)
    values = influence @ seen
    residuals = seen - design @ values
    return LinearFit(
        values,
        influence @ own @ influence.T,
        influence @ shared @ influence.T,
        float(residuals @ weights @ residuals),
    )


def nested(errors: Floats) -> Floats:
    """The covariance of systematic errors of one cause: two runs share the smaller one's whole.

    So no average of runs is better than the best of them. With full correlation, a fit could
    extrapolate from unequal errors to none at all.
    """
    return np.asarray(np.minimum.outer(errors, errors) ** 2)
