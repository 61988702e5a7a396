"""Means and spreads of values whose errors are partly shared."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pecal_service._assessment.models import Figure

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Below this many of its own errors a mean is too near zero to divide by.
_SIGNIFICANT = 3.0


def number_sources(sources: Sequence[Hashable]) -> Indices:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(source, len(numbers)) for source in sources], np.intp)


@dataclass(frozen=True)
class Sample:
    """Values, their own variances, and errors that all values of one source have in common."""

    values: Floats
    own_variance: Floats
    shared: tuple[tuple[Indices, Floats], ...]

    def scaled(self, factor: Floats) -> Self:
        shared = tuple((source, error * factor) for source, error in self.shared)
        return type(self)(self.values * factor, self.own_variance * factor**2, shared)

    def sharing(self, source: Indices, error: Floats) -> Self:
        return type(self)(self.values, self.own_variance, (*self.shared, (source, error)))

    def _variance_along(self, gradient: Floats) -> float:
        variance = gradient**2 @ self.own_variance
        for source, error in self.shared:
            moves = np.bincount(source, gradient * error)
            variance += moves @ moves
        return float(variance)

    def mean(self, weights: Floats) -> Figure:
        """The weights add up to one."""
        return Figure(
            value=float(weights @ self.values), sigma=math.sqrt(self._variance_along(weights))
        )

    def relative_spread(self, weights: Floats, mean: Figure) -> Figure | None:
        """Standard deviation over mean, less what the values' own errors contribute."""
        if np.count_nonzero(weights) < 2 or mean.value <= _SIGNIFICANT * mean.sigma:
            return None
        deviation = self.values / mean.value - 1
        noise = weights * self.own_variance / mean.value**2
        observed = float(weights @ deviation**2)
        squared = max(0.0, observed - float(noise @ (1 - weights)))
        gradient = 2 * weights * (deviation - observed) / mean.value
        # The gradient is taken at noisy values, which counts the noise's own scatter twice.
        noise_variance = 2 * float(noise @ noise)
        error = math.sqrt(max(self._variance_along(gradient) - noise_variance, noise_variance))
        # A difference, since the derivative of the root diverges for a uniform tube.
        spread = math.sqrt(squared)
        return Figure(value=spread, sigma=math.sqrt(squared + error) - spread)
