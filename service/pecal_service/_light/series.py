"""One series of the light's logarithm over time: a Gaussian process with rare jumps.

    observation = level + trend(t) + wander(t) + jumps(t) + mounting + stated error

The estimate is averaged over a grid of the parts' sizes and over which intervals hold a jump, each
case weighted by its prior and its marginal likelihood. docs/methods/light.md has the equations.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pecal._models import Floats
from pecal_service._config import LightModel

# Each size is tried at these multiples of the configured one, with these prior weights.
_MOUNTING = {0.4: 0.25, 0.8: 0.35, 1.4: 0.3, 2.5: 0.1}
_WANDER = {0.1: 0.4, 1.0: 0.3, 2.2: 0.25, 5.0: 0.05}
_FADE = {0.05: 0.6, 1.0: 0.33, 5.0: 0.06, 20.0: 0.01}
# In usual gaps between observations: how long wander and a slope persist, and how far beyond the
# observations a slope is trusted.
_WANDER_GAPS, _TREND_GAPS, _HORIZON_GAPS = 0.8, 120.0, 2.4
# As a variance this says nothing, yet leaves ten digits for the rest.
FREE = 25.0
# Smaller steps pass for wander. Of the larger ones, so many are tried in all combinations.
LEAST_JUMP = 0.025
_MOST_CANDIDATES = 3
# People calibrate an LED because they have changed it.
_JUMP_AT_CALIBRATION = 0.2
_NEGLIGIBLE = 1e-3
# The light lies beyond each of its bounds with this probability.
BEYOND = 0.01


class Series(NamedTuple):
    """Observations in the order of their `ages`, in usual gaps between them."""

    ages: Floats
    values: Floats
    # The covariance of their stated errors.
    stated: Floats
    # 1 where a tube was mounted for it, and 0 for a stated calibration.
    mounted: Floats
    # Rows of age and variance: jumps that are known to have been possible just before that age.
    breaks: Floats = np.empty((0, 2))


class Estimate(NamedTuple):
    value: Floats
    # With the stated errors, and the mounting of the tube that is measured.
    sigma: Floats
    # The same without the stated errors.
    drift: Floats
    # How far the light may have been below and above `value` but for the stated errors.
    dimmer: Floats
    brighter: Floats
    # The probabilities of an unrecorded jump between the observations around, and of one at the
    # later of them, which then says nothing of the light before it.
    jump: float = 0.0
    cut_off: float = 0.0


def _size_grid(model: LightModel, scale: float) -> tuple[Floats, Floats]:
    """Rows of mounting, wander and fade, and their prior weights."""
    cases = np.array(list(itertools.product(_MOUNTING.items(), _WANDER.items(), _FADE.items())))
    sizes = cases[..., 0] * scale * np.array([model.mounting, model.wander, model.fade])
    return sizes, cases[..., 1].prod(axis=1)


def _kernel(sizes: Floats, one: Floats, other: Floats, breaks: Floats) -> Floats:
    """By size, age in `one` and age in `other`."""
    distance = np.abs(one[:, None] - other)
    far = math.sqrt(3) * distance / _TREND_GAPS
    trend = _TREND_GAPS**2 / 3 * (1 + far) * np.exp(-far)
    wander = np.exp(-distance / _WANDER_GAPS)
    jumps = ((one[:, None] >= breaks[:, 0]) * breaks[:, 1]) @ (other >= breaks[:, :1])
    kernel: Floats = np.tensordot(sizes[:, 1:] ** 2, [wander, trend], 1) + jumps + FREE
    return kernel


def _jump_cases(series: Series, model: LightModel, around: int) -> tuple[Floats, Floats]:
    """Rows of 1 for each observation that follows a jump, and the logarithms of their priors."""
    steps = np.diff(series.values, prepend=series.values[0])
    # A recorded change explains the step across it.
    explained = np.searchsorted(series.ages, series.breaks[:, 0])
    large = np.setdiff1d(np.flatnonzero(np.abs(steps) > LEAST_JUMP), explained)
    tried = sorted(large, key=lambda at: (at != around, -abs(steps[at])))[:_MOST_CANDIDATES]
    cases = np.zeros((2 ** len(tried) + (len(tried) < large.size), steps.size))
    cases[-1, large] = 1
    cases[: 2 ** len(tried), tried] = list(itertools.product((0, 1), repeat=len(tried)))
    spans = np.diff(series.ages, prepend=series.ages[0]) + 0.04
    odds = np.where(series.mounted, np.minimum(spans * model.jump_chance, 1), _JUMP_AT_CALIBRATION)
    # A jump's size is left free, so its Cauchy prior is taken at the step that was seen.
    density = model.jump / math.pi / (model.jump**2 + steps**2)
    return cases, cases @ np.log(odds * density * math.sqrt(2 * math.pi * FREE))


def _lower_bound(weights: Floats, means: Floats, sigmas: Floats) -> Floats:
    """The quantile `BEYOND` of a mixture of Gaussians, which lie along the first axis."""
    low, high = (means - 4 * sigmas).min(axis=0), means.max(axis=0)
    for _ in range(14):
        middle: Floats = (low + high) / 2
        below = (weights * ndtr((middle - means) / sigmas)).sum(axis=0) < BEYOND
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return middle


def estimate(series: Series, ages: Floats, model: LightModel, scale: float = 1.0) -> Estimate:
    """The light at `ages`, which all lie between the same two observations, or beyond one end.

    `scale` multiplies the configured sizes.
    """
    known, count = series.ages, series.ages.size
    after = int(np.searchsorted(known, ages[0], "right"))
    inside = 0 < after < count
    values = series.values - series.values[max(after - 1, 0)]
    cases, log_prior = _jump_cases(series, model, after)
    # By case, jump and observation: whether that jump has moved it.
    moved = cases[:, :, None] * np.triu(np.ones((count, count)))

    sizes, prior = _size_grid(model, scale)
    noise = sizes[:, 0, None, None] ** 2 * np.diag(series.mounted) + 1e-9 * np.eye(count)
    smooth = _kernel(sizes, known, known, series.breaks) + noise + series.stated
    covariance = smooth + FREE * (moved.transpose(0, 2, 1) @ moved)[:, None]
    misfit = np.linalg.solve(covariance, values) @ values + np.linalg.slogdet(covariance)[1]
    log_weights = log_prior[:, None] + np.log(prior) - misfit / 2
    weights = np.exp(log_weights - log_weights.max())
    case, size = np.nonzero(weights > _NEGLIGIBLE)
    weights = weights[case, size] / weights[case, size].sum()
    covariance, sizes = covariance[case, size], sizes[size]

    nearest = ages if inside else np.clip(ages, known[0], known[-1])
    reached = nearest + _HORIZON_GAPS * np.tanh((ages - nearest) / _HORIZON_GAPS)
    cross = _kernel(sizes, known, reached, np.empty((0, 2)))
    passed = (ages >= series.breaks[:, :1]) * series.breaks[:, 1:]
    cross += (known[:, None] >= series.breaks[:, 0]) @ passed
    variance = sizes[:, 1:] ** 2 @ [1, _TREND_GAPS**2 / 3] + FREE
    jumped = cases[:, after][case] if inside else np.zeros(case.size)
    # A jump in this interval came before an age with a probability that grows evenly. That at a
    # stated calibration comes with it.
    anywhere = inside and bool(series.mounted[after])
    gone = (ages - known[after - 1]) / (known[after] - known[after - 1]) if anywhere else 0 * ages
    sides = [(after, 1 - jumped[:, None] * gone), (after + 1, jumped[:, None] * gone)]
    parts = []
    for stop, share in sides[: 1 + (anywhere and bool(jumped.any()))]:
        towards = cross + FREE * moved[case, :stop].sum(axis=1)[:, :, None]
        gains = np.linalg.solve(covariance, towards)
        whole = (variance + FREE * cases[case, :stop].sum(axis=1))[:, None] + passed.sum(axis=0)
        whole -= (gains * towards).sum(axis=1)
        stated = (gains * (series.stated @ gains)).sum(axis=1)
        parts.append([weights[:, None] * share, values @ gains, whole, whole - stated])
    shares, means, wholes, drifts = np.concatenate(parts, axis=1)

    mean = (shares * means).sum(axis=0)
    mounting = weights @ sizes[:, 0] ** 2
    spread = (shares * (wholes + (means - mean) ** 2)).sum(axis=0) + mounting
    # The bounds follow the jumps; the sizes are pooled.
    sigmas = np.sqrt(np.maximum((shares * drifts).sum(axis=0), 0) + mounting)
    drift = np.sqrt(sigmas**2 + (shares * (means - mean) ** 2).sum(axis=0))
    if jumped.any():
        dimmer = mean - _lower_bound(shares, means, sigmas)
        brighter = -_lower_bound(shares, -means, sigmas) - mean
    else:
        dimmer = brighter = -ndtri(BEYOND) * drift
    jump = float(weights @ jumped)
    return Estimate(
        mean + series.values[max(after - 1, 0)],
        np.sqrt(spread),
        drift,
        dimmer,
        brighter,
        *((jump, 0.0) if anywhere else (0.0, jump)),
    )
