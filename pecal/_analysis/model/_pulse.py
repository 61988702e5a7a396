"""The charge of one photoelectron, as a transform with its slopes.

There is one shape, and a kind of detector is a choice of its parameters:

    pulse = sum(share * part) + (1 - sum(share)) * avalanche

An avalanche is the main peak, with afterpulses and cross-talk where these are among the parameters.
Means and widths are logarithms, of sizes relative to the shape's `size`.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from pecal._analysis.model._lattice import Complexes, Lattice
from pecal._analysis.model._priors import Prior, Values
from pecal._models import Floats

Slopes = dict[str, Complexes]

# No photomultiplier has a peak of this relative width.
SILICON_WIDTH = 0.17

PEAK_PRIORS = {
    "mean": Prior(0.0, 0.3, -1.0, 1.0),
    "width": Prior(math.log(0.3), 0.7, math.log(0.015), 0.0),
    "symmetry": Prior(0.35, 0.4, -0.6, 0.95),
}
# The shares of under-amplified pulses, named for how they near zero charge.
SMALL_PRIORS = {
    "tiny": Prior(0.0, 0.015, 0.0, 0.5),
    "growing": Prior(0.057, 0.05, 0.0, 0.6, freedom=3),
    "level": Prior(0.0, 0.065, 0.0, 0.6),
    "fading": Prior(0.0, 0.03, 0.0, 0.5, freedom=2),
    "bump": Prior(0.0, 0.03, 0.0, 0.5, freedom=2),
}
# A SiPM's cell fires fully or not at all. Only a pulse that the gate cuts is small.
SIPM_SMALL_PRIORS = {
    "tiny": Prior(0.0, 0.003, 0.0, 0.02),
    "growing": Prior(0.0, 0.01, 0.0, 0.06, freedom=2),
    "level": Prior(0.0, 0.01, 0.0, 0.12, freedom=2),
    "fading": Prior(0.0, 0.0),
    "bump": Prior(0.0, 0.0),
}
# The share of avalanches that have a small pulse on top.
AFTERPULSE_PRIORS = {"afterpulse": Prior(0.0, 0.1, 0.0, 0.9)}
# The long tail of a microchannel plate, as a second and broader gamma.
SECOND_PEAK_PRIORS = {
    "second": Prior(0.1, 0.3, 0.0, 0.9),
    "second_mean": Prior(0.6, 0.5, -0.2, 2.5),
    "second_width": Prior(-0.6, 0.4, -1.6, 0.0),
}
# "crosstalk" is the chance that a cell fires others. "chain" takes their number from Borel's law,
# where each may fire any number (0), to the geometric law, where each fires at most one (1).
SIPM_PRIORS = {
    **SIPM_SMALL_PRIORS,
    **AFTERPULSE_PRIORS,
    "crosstalk": Prior(0.1, 0.3, 0.0, 0.6),
    "chain": Prior(0.0, 0.2, -0.5, 1.5, freedom=2),
}

# A peak that is relatively wider than this stays a gamma, so as to hold no negative charge.
_WIDEST_SYMMETRIC = 0.45
# In units of the main peak: the decay lengths of the small parts, and where and how softly the
# level one ends.
_TINY, _GROWING, _BUMP, _LEVEL_END, _LEVEL_EDGE = 0.12, 0.3, 0.07, 0.8, 0.12
_CELLS = np.arange(1.0, 25)
_BOREL_FACTORS = np.exp((_CELLS - 1) * np.log(_CELLS) - special.gammaln(_CELLS + 1))
_NUDGE = 1e-6


class PulseShape:
    """`more_parts` are transforms whose shares are further parameters."""

    def __init__(
        self, lattice: Lattice, size: float, more_parts: Mapping[str, Complexes] | None = None
    ) -> None:
        self.size, self._s = size, lattice.s * size
        x = lattice.sizes / size
        tiny, growing = np.exp(-x / _TINY), np.exp(-x / _GROWING)
        level = special.expit((_LEVEL_END - x) / _LEVEL_EDGE)
        small = np.array([tiny, growing, level, x * growing * level, x**3 * np.exp(-x / _BUMP)])
        small[:, 0] /= 2
        small = lattice.transform(small / small.sum(axis=1, keepdims=True))
        self.parts = dict(zip(SMALL_PRIORS, small, strict=True)) | dict(more_parts or {})
        self._stacked = np.array(list(self.parts.values()))

    def __call__(self, values: Values) -> tuple[Complexes, Slopes]:
        """The transform, and its slope by each parameter."""
        large, slopes = self._peak(values)
        if "afterpulse" in values:
            added = self.parts["fading"] - 1
            factor = 1 + values["afterpulse"] * added
            slopes = _scaled(slopes, factor) | {"afterpulse": large * added}
            large = large * factor
        if "crosstalk" in values:
            large, slopes = _with_crosstalk(large, slopes, values)
        if "second" in values:
            share = values["second"]
            log, ratio = self._gamma(*np.exp([values["second_mean"], values["second_width"]]))
            second = np.exp(-log)
            slopes = _scaled(slopes, 1 - share) | {
                "second": second - large,
                "second_mean": -share * second * ratio,
                "second_width": 2 * share * second * (log - ratio),
            }
            large = large + share * (second - large)
        shares, instead = np.array([values[name] for name in self.parts]), self._stacked - large
        slopes = _scaled(slopes, 1 - float(shares.sum()))
        return large + shares @ instead, slopes | dict(zip(self.parts, instead, strict=True))

    def _gamma(self, mean: float, width: float) -> tuple[Complexes, Complexes]:
        """Minus the logarithm of a gamma's transform, and its slope by the mean's logarithm."""
        scaled = self._s * (mean * width**2)
        base = 1 + scaled
        return np.asarray(np.log(base) / width**2, complex), scaled / base / width**2

    def _peak(self, values: Values) -> tuple[Complexes, Slopes]:
        """A shifted gamma, which "symmetry" takes from a gamma (0) to a Gaussian (1)."""
        mean, width = math.exp(values["mean"]), math.exp(values["width"])
        skew, by_width, by_symmetry = _skewness(values)
        log, ratio = self._gamma(mean / skew, width * skew)
        offset = self._s * (mean * (1 / skew - 1))
        peak = np.exp(offset - log)
        by_skew = peak * (2 * log - ratio - self._s * (mean / skew))
        return peak, {
            "mean": peak * (offset - ratio),
            "width": 2 * peak * (log - ratio) + by_skew * (by_width / skew),
            "symmetry": by_skew * (by_symmetry / skew),
        }


def most_likely_size(values: Values) -> float:
    """The main peak's mode, relative to the shape's `size`."""
    return math.exp(values["mean"]) * (1 - math.exp(2 * values["width"]) * _skewness(values)[0])


def _scaled(slopes: Slopes, factor: float | Complexes) -> Slopes:
    return {name: factor * slope for name, slope in slopes.items()}


def _skewness(values: Values) -> tuple[float, float, float]:
    """The peak's skewness over a gamma's, and its slopes by "width" and "symmetry"."""
    broad = (math.exp(values["width"]) / _WIDEST_SYMMETRIC) ** 4
    free = 1 / (1 + broad)
    return 1 - values["symmetry"] * free, 4 * values["symmetry"] * broad * free**2, -free


def _cells_fired(crosstalk: float, chain: float) -> tuple[Floats, Floats]:
    """The chance of 1, 2, ... cells, and its slope by "chain"."""
    mean = -math.log1p(-crosstalk)
    borel = _BOREL_FACTORS * mean ** (_CELLS - 1) * np.exp(-mean * _CELLS)
    geometric = (1 - crosstalk) * crosstalk ** (_CELLS - 1)
    borel, geometric = borel / borel.sum(), geometric / geometric.sum()
    return borel + chain * (geometric - borel), geometric - borel


def _with_crosstalk(cell: Complexes, slopes: Slopes, values: Values) -> tuple[Complexes, Slopes]:
    powers = np.cumprod(np.tile(cell, (len(_CELLS), 1)), axis=0)
    chances, by_chain = _cells_fired(values["crosstalk"], values["chain"])
    nudged, _ = _cells_fired(values["crosstalk"] + _NUDGE, values["chain"])
    shape, *moved = np.array([chances, (nudged - chances) / _NUDGE, by_chain]) @ powers
    by_cell = chances[0] + (chances * _CELLS)[1:] @ powers[:-1]
    return shape, _scaled(slopes, by_cell) | dict(zip(("crosstalk", "chain"), moved, strict=True))
