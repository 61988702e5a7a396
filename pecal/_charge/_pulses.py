"""Shapes of one photoelectron's charge, as transforms with their derivatives."""

from collections.abc import Callable, Mapping

import numpy as np

from pecal._charge._grid import Complexes, Grid

Values = Mapping[str, float]
Slopes = dict[str, Complexes]
Pulse = Callable[[Values], tuple[Complexes, Slopes]]

# Mean sizes, relative to the main peak.
_LOW_MEAN = 0.3
_TINY_MEAN = 0.1
# A peak that is relatively wider than this stays a gamma, so as to hold no negative charge.
_WIDEST_SYMMETRIC = 0.45


def _skewness(values: Values) -> tuple[float, float, float]:
    """The peak's skewness over a gamma's, and its slopes by "width" and "symmetry"."""
    broad = (np.exp(values["width"]) / _WIDEST_SYMMETRIC) ** 4
    room = 1 / (1 + broad)
    return 1 - values["symmetry"] * room, 4 * values["symmetry"] * broad * room**2, -room


def main_peak(grid: Grid, size: float, values: Values) -> tuple[Complexes, Slopes]:
    """A shifted gamma, which "symmetry" takes from a gamma (0) to a Gaussian (1).

    Its mean is `size` exp("mean"), and its relative width exp("width").
    """
    mean, width = size * np.exp(values["mean"]), np.exp(values["width"])
    skew, by_width, by_symmetry = _skewness(values)
    order = 1 / (width * skew) ** 2
    scaled = grid.s * (mean * width**2 * skew)
    log, ratio = order * np.log(1 + scaled), order * scaled / (1 + scaled)
    offset = grid.s * (mean * (1 / skew - 1))
    peak = np.exp(offset - log)
    by_skew = (2 * log - ratio - grid.s * (mean / skew)) / skew
    return peak, {
        "mean": peak * (offset - ratio),
        "width": peak * (2 * (log - ratio) + by_width * by_skew),
        "symmetry": peak * (by_symmetry * by_skew),
    }


def most_likely_size(size: float, values: Values) -> float:
    width = np.exp(values["width"])
    return float(size * np.exp(values["mean"]) * (1 - width**2 * _skewness(values)[0]))


def fixed_shapes(grid: Grid, size: float) -> Slopes:
    """Under-amplified pulses of three kinds, and the broad rise of an MCP's tail."""
    x = grid.sizes / size
    shapes = np.stack(
        [
            np.exp(-x / _LOW_MEAN),
            np.exp(-x / _TINY_MEAN),
            1 / (1 + np.exp(np.minimum((x - 0.9) / 0.12, 50))),
        ]
    )
    shapes /= (shapes.sum(axis=1, keepdims=True) - shapes[:, :1] / 2) * grid.step
    low, tiny, flat = grid.pulse_transform(shapes)
    return {"low": low, "tiny": tiny, "flat": flat, "broad": (1 + grid.s * (size * 0.45)) ** -4}


def open_mixture(grid: Grid, size: float) -> Pulse:
    """Parts whose shares need not add up to 1: the rest lies beyond the fitted window."""
    shapes = fixed_shapes(grid, size)
    parts = np.array(list(shapes.values()))

    def pulse(values: Values) -> tuple[Complexes, Slopes]:
        peak, slopes = main_peak(grid, size, values)
        main = values["main"]
        total = main * peak + np.array([values[name] for name in shapes]) @ parts
        return total, {name: main * slope for name, slope in slopes.items()} | shapes | {
            "main": peak
        }

    return pulse
