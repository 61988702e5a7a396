"""Means and spreads of values whose errors are partly shared."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pecal._models import Floats
from pecal_service._assessment.models import Figure

Indices = NDArray[np.intp]

# Below this many of its own errors a mean is too near zero to divide by.
_SIGNIFICANT = 3.0


def number_sources(sources: Sequence[Hashable]) -> Indices:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(source, len(numbers)) for source in sources], np.intp)


@dataclass(frozen=True)
class Sample:
    """Values and their errors by kind, as source and size. A source moves its values together."""

    values: Floats
    errors: tuple[tuple[Indices, Floats], ...]

    @classmethod
    def independent(cls, values: Floats, error: Floats) -> Self:
        return cls(values, ((np.arange(values.size), error),))

    def scaled(self, factor: Floats) -> Self:
        errors = tuple((source, error * factor) for source, error in self.errors)
        return type(self)(self.values * factor, errors)

    def sharing(self, source: Indices, error: Floats) -> Self:
        return type(self)(self.values, (*self.errors, (source, error)))

    def all_sharing(self, *errors: Floats) -> Self:
        """Each of the errors moves all values together."""
        source = np.zeros(self.values.size, np.intp)
        added = ((source, error) for error in errors if error.any())
        return type(self)(self.values, (*self.errors, *added))

    def _variance_along(self, gradient: Floats) -> float:
        moves = (np.bincount(source, gradient * error) for source, error in self.errors)
        return float(sum(move @ move for move in moves))

    def mean(self, weights: Floats) -> Figure:
        """The weights add up to one."""
        return Figure(
            value=float(weights @ self.values), sigma=math.sqrt(self._variance_along(weights))
        )

    def _scatter_by_source(self, weights: Floats, mean: float) -> Floats:
        """What each source's error adds, on average, to the squared relative spread."""
        ratio = self.values / mean
        parts = []
        for source, error in self.errors:
            weighted = weights * error / mean
            shift = np.bincount(source, weighted)
            parts.append(
                np.bincount(source, weighted * error / mean)
                - 2 * shift * np.bincount(source, weighted * ratio)
                + shift**2 * (weights @ ratio**2)
            )
        return np.concatenate(parts)

    def relative_spread(self, weights: Floats, mean: Figure) -> Figure | None:
        """Standard deviation over mean, less what the values' errors contribute."""
        if np.count_nonzero(weights) < 2 or mean.value <= _SIGNIFICANT * mean.sigma:
            return None
        deviation = self.values / mean.value - 1
        noise = self._scatter_by_source(weights, mean.value)
        observed = float(weights @ deviation**2)
        squared = max(0.0, observed - float(noise.sum()))
        gradient = 2 * weights * (deviation - observed) / mean.value
        # The gradient is taken at noisy values, which counts the noise's own scatter twice.
        noise_variance = 2 * float(noise @ noise)
        error = math.sqrt(max(self._variance_along(gradient) - noise_variance, noise_variance))
        # From the wider side at two sigma, since the root's slope diverges for a uniform tube.
        low, spread, high = (math.sqrt(max(0.0, squared + step * error)) for step in (-2, 0, 2))
        return Figure(value=spread, sigma=max(spread - low, high - spread) / 2)
