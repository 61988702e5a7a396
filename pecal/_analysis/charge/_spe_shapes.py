"""Shapes of one photoelectron's charge, as transforms with their derivatives."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from pecal._analysis.charge._grid import Complexes, Grid
from pecal._analysis.charge._run import Floats

Values = Mapping[str, float]
Slopes = dict[str, Complexes]
Pulse = Callable[[Values], tuple[Complexes, Slopes]]

SMALL = ("tiny", "growing", "level", "fading", "bump")
# A peak that is relatively wider than this stays a gamma, so as to hold no negative charge.
_WIDEST_SYMMETRIC = 0.45
# In units of the main peak: the decay lengths of the small shapes and of the broad one's gamma,
# and where and how softly the level shape ends.
_TINY, _GROWING, _BUMP, _BROAD = 0.12, 0.3, 0.07, 0.45
_LEVEL_END, _LEVEL_EDGE = 0.8, 0.12
_CELLS = np.arange(1.0, 25)
_BOREL_FACTORS = np.exp((_CELLS - 1) * np.log(_CELLS) - special.gammaln(_CELLS + 1))


def _skewness(values: Values) -> tuple[float, float, float]:
    """The peak's skewness over a gamma's, and its slopes by "width" and "symmetry"."""
    broad = (math.exp(values["width"]) / _WIDEST_SYMMETRIC) ** 4
    room = 1 / (1 + broad)
    return 1 - values["symmetry"] * room, 4 * values["symmetry"] * broad * room**2, -room


def _gamma(grid: Grid, mean: float, width: float) -> tuple[Complexes, Complexes]:
    """Minus the logarithm of a gamma's transform, and its slope by the mean's logarithm."""
    scaled: Complexes = grid.s * (mean * width**2)
    base: Complexes = 1 + scaled
    return np.asarray(np.log(base)) / width**2, scaled / base / width**2


def main_peak(grid: Grid, size: float, values: Values) -> tuple[Complexes, Slopes]:
    """A shifted gamma, which "symmetry" takes from a gamma (0) to a Gaussian (1).

    Its mean is `size` exp("mean"), and its relative width exp("width").
    """
    mean, width = size * math.exp(values["mean"]), math.exp(values["width"])
    skew, by_width, by_symmetry = _skewness(values)
    log, ratio = _gamma(grid, mean / skew, width * skew)
    offset = grid.s * (mean * (1 / skew - 1))
    peak = np.exp(offset - log)
    by_skew = peak * (2 * log - ratio - grid.s * (mean / skew))
    return peak, {
        "mean": peak * (offset - ratio),
        "width": 2 * peak * (log - ratio) + by_skew * (by_width / skew),
        "symmetry": by_skew * (by_symmetry / skew),
    }


def most_likely_size(size: float, values: Values) -> float:
    width = math.exp(values["width"])
    return size * math.exp(values["mean"]) * (1 - width**2 * _skewness(values)[0])


def _small_shapes(grid: Grid, size: float) -> Complexes:
    """Under-amplified pulses, in the order of SMALL, which names how they near zero charge."""
    x = grid.sizes / size
    tiny, growing = np.exp(-x / _TINY), np.exp(-x / _GROWING)
    level = special.expit((_LEVEL_END - x) / _LEVEL_EDGE)
    shapes = np.array([tiny, growing, level, x * growing * level, x**3 * np.exp(-x / _BUMP)])
    shapes[:, 0] /= 2
    return grid.transform(shapes / shapes.sum(axis=1, keepdims=True))


def _with_small(grid: Grid, size: float, large: Pulse) -> Pulse:
    """`large`, for the share of the pulses that the small ones leave."""
    shapes = _small_shapes(grid, size)

    def pulse(values: Values) -> tuple[Complexes, Slopes]:
        shape, slopes = large(values)
        shares, instead = np.array([values[name] for name in SMALL]), shapes - shape
        rest = 1 - float(shares.sum())
        slopes = {name: rest * slope for name, slope in slopes.items()}
        return shape + shares @ instead, slopes | dict(zip(SMALL, instead, strict=True))

    return pulse


def open_mixture(grid: Grid, size: float) -> Pulse:
    """Parts whose shares need not add up to 1: the rest lies beyond the fitted window."""
    rising_tail = (1 + grid.s * (size * _BROAD)) ** -4
    parts = np.vstack([_small_shapes(grid, size), rising_tail])
    shapes = dict(zip((*SMALL, "broad"), parts, strict=True))

    def pulse(values: Values) -> tuple[Complexes, Slopes]:
        peak, slopes = main_peak(grid, size, values)
        # A "trailed" pulse has a small one on top, as from a SiPM's afterpulse.
        weight = values["main"] + values["trailed"] * shapes["fading"]
        total = weight * peak + np.array([values[name] for name in shapes]) @ parts
        slopes = {name: weight * slope for name, slope in slopes.items()}
        return total, slopes | shapes | {"main": peak, "trailed": peak * shapes["fading"]}

    return pulse


def photomultiplier(grid: Grid, size: float) -> Pulse:
    """The main peak, small pulses, and a share "tail" in a second and broader gamma."""

    def large(values: Values) -> tuple[Complexes, Slopes]:
        peak, slopes = main_peak(grid, size, values)
        share = values["tail"]
        mean, width = size * math.exp(values["tail_mean"]), math.exp(values["tail_width"])
        log, ratio = _gamma(grid, mean, width)
        tail = np.exp(-log)
        slopes = {name: (1 - share) * slope for name, slope in slopes.items()}
        return peak + share * (tail - peak), slopes | {
            "tail": tail - peak,
            "tail_mean": -share * tail * ratio,
            "tail_width": 2 * share * tail * (log - ratio),
        }

    return _with_small(grid, size, large)


def _cells_fired(cross_talk: float) -> tuple[Floats, Floats]:
    """The chance of 1, 2, ... cells, where each may fire any number of others, or just one."""
    mean = -math.log1p(-cross_talk)
    branching = _BOREL_FACTORS * mean ** (_CELLS - 1) * np.exp(-mean * _CELLS)
    chain = (1 - cross_talk) * cross_talk ** (_CELLS - 1)
    return branching / branching.sum(), chain / chain.sum()


def silicon(grid: Grid, size: float) -> Pulse:
    """A SiPM: cells that set each other off, and of which a share "trailed" has an afterpulse."""
    afterpulse = _small_shapes(grid, size)[SMALL.index("fading")] - 1

    def large(values: Values) -> tuple[Complexes, Slopes]:
        peak, slopes = main_peak(grid, size, values)
        trail = 1 + values["trailed"] * afterpulse
        powers = np.cumprod(np.tile(peak * trail, (len(_CELLS) + 1, 1)), axis=0)
        branching, chain = _cells_fired(values["cross_talk"])
        more_branching, more_chain = _cells_fired(values["cross_talk"] + 1e-6)
        weights = branching + values["chain"] * (chain - branching)
        more = more_branching + values["chain"] * (more_chain - more_branching)
        shape, by_cross_talk, by_chain = (
            np.array([weights, (more - weights) / 1e-6, chain - branching]) @ powers[:-1]
        )
        by_cell = weights[0] + (weights * _CELLS)[1:] @ powers[:-2]
        return shape, {name: by_cell * trail * slope for name, slope in slopes.items()} | {
            "trailed": by_cell * peak * afterpulse,
            "cross_talk": by_cross_talk,
            "chain": by_chain,
        }

    return _with_small(grid, size, large)
