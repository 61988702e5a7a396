"""What ordinary tubes say against the light, where no later observation vouches for it.

    ln PDE = its model's mean + its delivery's offset + its own scatter + trouble

Trouble is a step or a ramp of the light that begins at some scan, and is rarely mended unrecorded.
Every such shape is weighed against none, and against a poor delivery, by its marginal likelihood.
The outcome only widens the light's bounds. It never moves the estimate.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from pecal._models import Floats

Labels = NDArray[np.intp]

# The tubes of a usual delivery, and the chance that a delivery is a poor one.
_DELIVERY, _POOR_DELIVERY = 20, 0.02
# The deliveries' scatter is tried at these multiples of the configured one, with these weights.
_DELIVERY_SIZES = {0.25: 0.3, 1.0: 0.7}
# Against a drop of the light: how common a ramp is, a rise, and trouble that ends by itself.
_RAMP, _RISE, _MENDED = 0.5, 0.2, 0.01
# A tube counts as no further than this many scatters from its neighbours: it may be faulty.
_OUTLIER, _NEIGHBOURS = 2.0, 5
# The configured scatter weighs as much as this many tubes.
_PRIOR_TUBES = 6
_LEAST_TROUBLE, _MOST_ENDS, _REACH_SIGMAS = 0.04, 3, 2.5
_FEWEST_TUBES = 3
# How much a second scan of a tube tells for or against trouble in its first.
_WITNESS = 300.0


class Tubes(NamedTuple):
    """A station's scans in their order. `numbers` counts them, and may skip some."""

    numbers: Floats
    models: Labels
    # -1 where it is not known.
    batches: Labels
    # The stretch of unvouched light that a scan lies in; -1 for none.
    stretches: Labels
    # By another scan of the same tube, the light was too dim (-1), right (1), or who knows (0).
    witnesses: Floats
    # 1 unless the tube met a limit on its PDE.
    maybe_poor: Floats


class Trouble(NamedTuple):
    """Rows for dim and for bright light, with a column for each scan."""

    chance: Floats
    # In the logarithm, if there is such trouble: how large it is, and may be.
    size: Floats
    reach: Floats


class _Shapes(NamedTuple):
    values: Floats
    # The prior of each as the light's trouble, and as a poor delivery.
    of_light: Floats
    of_delivery: Floats


def trouble_in(
    levels: Floats,
    tubes: Tubes,
    *,
    scatter: float,
    deliveries: float,
    jump: float,
    rate: float,
    poor_deliveries: bool,
) -> Trouble:
    """`levels` is NaN where a scan says nothing. `rate` is the chance of trouble in one scan."""
    found = Trouble(*np.zeros((3, 2, len(levels))))
    usable = np.isfinite(levels)
    if usable.sum() < _FEWEST_TUBES:
        return found
    levels, trend, scatter = _cleaned(levels, tubes.models, scatter)
    for label in np.unique(tubes.stretches[usable & (tubes.stretches >= 0)]):
        members = np.flatnonzero(usable & (tubes.stretches == label))
        if np.nanmax(np.abs(trend[members])) < _LEAST_TROUBLE / 2:
            continue
        known = Tubes._make(each[usable] for each in tubes)
        inside = np.flatnonzero(known.stretches == label)
        shapes = _shapes(known, inside, trend[members], rate)
        covered = (shapes.values > 0) @ known.witnesses[inside]
        shapes = shapes._replace(
            of_light=shapes.of_light * _WITNESS ** -np.sign(covered),
            of_delivery=shapes.of_delivery * poor_deliveries,
        )
        weights, sizes, errors = _weighed(
            levels[usable], known, inside, shapes, scatter, deliveries, jump
        )
        scans = np.flatnonzero(tubes.stretches == label)
        # A scan that says nothing shares the fate of the next that does.
        nearest = np.minimum(members.searchsorted(scans), len(members) - 1)
        for row, sign in enumerate((-1, 1)):
            chosen = weights * (sign * sizes > _LEAST_TROUBLE)
            chance = chosen.sum(axis=0) @ (shapes.values > 0)
            mean = (chosen * sign * sizes).sum(axis=0) @ shapes.values / (chance + 1e-300)
            square = (chosen * (sizes**2 + errors**2)).sum(axis=0) @ shapes.values**2
            spread = np.sqrt(np.maximum(square / (chance + 1e-300) - mean**2, 0))
            reach = np.maximum(
                mean + _REACH_SIGMAS * spread, sign * trend[members] * (chance > 0.5)
            )
            for whole, part in zip(found, (chance, mean, reach), strict=True):
                whole[row, scans] = part[nearest]
        # Scans in trouble are no measure for later ones.
        usable &= found.chance.sum(axis=0) < 0.5
    return found


def _cleaned(levels: Floats, models: Labels, scatter: float) -> tuple[Floats, Floats, float]:
    """Without single outliers; their running median over the first tubes'; and their scatter."""
    running, trend, steps = levels.copy(), levels.copy(), []
    for model in np.unique(models[np.isfinite(levels)]):
        own = np.flatnonzero((models == model) & np.isfinite(levels))
        running[own] = median_filter(levels[own], _NEIGHBOURS, mode="mirror")
        trend[own] = running[own] - np.median(levels[own[: max(min(len(own) // 3, _DELIVERY), 1)]])
        steps += np.abs(np.diff(levels[own])).tolist()
    # The median of a difference of two Gaussians is 0.954 of their scatter.
    seen = len(steps) * (np.median(steps) / 0.954) ** 2 if steps else 0.0
    scatter = math.sqrt((seen + _PRIOR_TUBES * scatter**2) / (len(steps) + _PRIOR_TUBES))
    limit = _OUTLIER * scatter
    return running + np.clip(levels - running, -limit, limit), trend, scatter


def _shapes(tubes: Tubes, inside: Labels, trend: Floats, rate: float) -> _Shapes:
    """Steps and ramps from each scan of a stretch, to its end or to where the level turns."""
    numbers, batches, count = tubes.numbers[inside], tubes.batches[inside], len(inside)
    gaps = np.diff(tubes.numbers, prepend=tubes.numbers[0] - 1)[inside]
    turns = np.abs(np.diff(trend))
    ends = [
        count,
        *(at + 1 for at in np.argsort(-turns)[:_MOST_ENDS] if turns[at] > _LEAST_TROUBLE),
    ]
    is_first = np.diff(tubes.batches, prepend=-2)[inside] != 0
    begins = np.where(batches < 0, 1 / _DELIVERY, is_first) + (inside == 0)
    parts = []
    for end in ends:
        starts = np.arange(end)
        steps = 1.0 * ((np.arange(count) >= starts[:, None]) & (np.arange(count) < end))
        ramps = steps * (numbers - (numbers - gaps)[starts, None])
        prior = rate * gaps[starts] * (1 if end == count else _MENDED)
        is_delivery = (batches[starts] == batches[end - 1]) & (
            (batches[starts] >= 0) | (end - starts <= 2 * _DELIVERY)
        )
        # Tubes that all passed were no poor delivery, so the light has risen after them.
        is_delivery &= (end == count) | (steps @ tubes.maybe_poor[inside] > 0)
        parts.append((steps, prior, _POOR_DELIVERY * begins[starts] * is_delivery))
        # Ramps from neighbouring scans are alike, so every third stands for the others.
        ramps = ramps[::3] / ramps[::3].max(axis=1, keepdims=True)
        parts.append((ramps, _RAMP * np.add.reduceat(prior, starts[::3]), np.zeros(len(ramps))))
    return _Shapes(*map(np.concatenate, zip(*parts, strict=True)))


def _weighed(
    levels: Floats,
    tubes: Tubes,
    inside: Labels,
    shapes: _Shapes,
    scatter: float,
    deliveries: float,
    jump: float,
) -> tuple[Floats, Floats, Floats]:
    """By the deliveries' size and the shape: its posterior as trouble, its size and its error."""
    unknown = tubes.batches < 0
    alike = np.exp(-np.abs(tubes.numbers - tubes.numbers[:, None]) / (0.75 * _DELIVERY))
    alike = np.where(unknown & unknown[:, None], alike, tubes.batches == tubes.batches[:, None])
    # A variance of 1 leaves each model's mean free.
    fixed = scatter**2 * np.eye(len(levels)) + (tubes.models == tubes.models[:, None])
    levels, rows = levels - np.median(levels), []
    for size, weight in _DELIVERY_SIZES.items():
        covariance = fixed + (size * deliveries) ** 2 * alike
        precision = np.linalg.inv(covariance)
        pulls = precision @ levels
        null = math.log(weight) - (pulls @ levels + np.linalg.slogdet(covariance)[1]) / 2
        information = np.sum(shapes.values @ precision[np.ix_(inside, inside)] * shapes.values, 1)
        errors = 1 / np.sqrt(information)
        sizes = shapes.values @ pulls[inside] / information
        # The size has a Cauchy prior, taken at the estimate.
        width = np.hypot(jump, errors)
        density = errors * math.sqrt(2 / math.pi) * width / (width**2 + sizes**2)
        rows.append((null + (sizes / errors) ** 2 / 2 + np.log(density), sizes, errors, null))
    evidence, sizes, errors = (np.array([row[at] for row in rows]) for at in range(3))
    nulls = np.array([row[3] for row in rows])
    top = max(evidence.max(), nulls.max())
    likelihood = np.exp(evidence - top)
    of_light = likelihood * shapes.of_light * np.where(sizes > 0, _RISE, 1)
    of_delivery = likelihood * shapes.of_delivery * (sizes < 0)
    return (
        of_light / (of_light.sum() + of_delivery.sum() + np.exp(nulls - top).sum()),
        sizes,
        errors,
    )
