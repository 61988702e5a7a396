"""Sums and robust statistics of short rows, in the forms that NumPy is quick at."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import Floats

Samples = NDArray[np.float32]
Mask = NDArray[np.bool_]

MAD_TO_SIGMA = 1.4826
_VALUES_FOR_A_LEVEL = 15
_VALUES_FOR_A_WIDTH = 4096


def summed(samples: NDArray[Any], width: int) -> Samples:
    """Each row in stretches of `width` samples. What is left at its end is dropped."""
    count = samples.shape[1] // width
    whole = np.ascontiguousarray(samples[:, : count * width], np.float32)
    stretches = whole.reshape(-1, width)
    # For the shortest ones, adding columns is quicker than a matrix product.
    sums: Samples = stretches[:, 0].copy() if width < 5 else stretches @ np.ones(width, np.float32)
    for column in range(1, width if width < 5 else 0):
        sums += stretches[:, column]
    return sums.reshape(len(samples), count)


def row_levels(values: Samples) -> Samples:
    """The median of a few values from all over each row, as a column."""
    some = np.sort(values[:, :: max(1, values.shape[1] // _VALUES_FOR_A_LEVEL)], axis=1)
    length = some.shape[1]
    return (some[:, (length - 1) // 2, None] + some[:, length // 2, None]) / 2


def column_quantiles(values: Samples, *shares: float) -> Samples:
    """A row for each share. Sorting is several times faster than numpy.quantile."""
    ordered = values.T.copy()
    ordered.sort(axis=1)
    places = np.array(shares) * (len(values) - 1)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    return ((ordered[:, below] + ordered[:, above]) / 2).T


def width_of(values: NDArray[np.floating[Any]]) -> float:
    """The standard deviation of the noise in the values, whatever pulses they hold."""
    some = np.sort(values[:: max(1, values.size // _VALUES_FOR_A_WIDTH)], axis=None)
    distances = np.sort(np.abs(some - some[len(some) // 2]))
    return MAD_TO_SIGMA * float(distances[len(some) // 2])


def correlation(one: NDArray[Any], other: NDArray[Any]) -> float:
    """0 if either is constant."""
    one, other = (values - values.mean(dtype=np.float64) for values in (one, other))
    scale = math.sqrt(one @ one) * math.sqrt(other @ other)
    return float(one @ other / scale) if scale else 0.0


def peak_near(values: Floats, start: float, width: float) -> float:
    """The centre of the peak of that width which lies nearest to `start`."""
    for _ in range(4):
        near = values[np.abs(values - start) <= 2.5 * width]
        start = float(near.mean()) if near.size else start
    return start


def sums_around(values: NDArray[Any], by: int) -> Floats:
    return np.convolve(values, np.ones(2 * by + 1))[by : by + len(values)]


def widened(mask: Mask, by: int) -> Mask:
    return sums_around(mask, by) > 0


def stretches(mask: Mask) -> list[slice]:
    """Where the mask is true without a break."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
