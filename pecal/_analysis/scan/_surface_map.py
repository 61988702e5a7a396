"""A quantity that each point measures, as a Gaussian process over the surface with defects.

The map is a constant, a part for each kind of likeness, and a part that is each point's alone. The
size of each part is the one that makes the measurements most likely. A point that is far from what
the others predict is a defect: it keeps its own value, and does not move its neighbours.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pecal._analysis.scan._pooled_fit import Mask
from pecal._analysis.scan._surface import Surface
from pecal._models import Floats

# Variances here are in units of a typical point's measurement.
_OF_DEFECTS = np.array([0.0, 3.0**2, 10.0**2])
_ANY_CONSTANT, _LEFT_OUT = 1e4, 1e8
# The expected shares of defects count as much as this many points.
_WEIGHT_OF_EXPECTATION = 60
# n points cannot rule out a roughness of about this over n.
_UNSEEN_ROUGHNESS = 3.0
# The fine parts join late, so that a patch of defects is found before they can smear it out.
_BROAD_ROUNDS, _ROUNDS = 5, 16
_START, _FINE_START = 1.0, 0.03
_SIGNIFICANT = 2.7


class Expectation(NamedTuple):
    """Whether the quantity usually varies, and the shares of slight and of gross defects."""

    varies: bool
    defects: tuple[float, float]


@dataclass(frozen=True)
class SurfaceMap:
    values: Floats
    variances: Floats
    # What the other points predict for each one, if it is no defect.
    predicted: Floats
    predicted_variances: Floats
    defect_chances: Floats
    # How `values` follow the measurements, and the part of their covariance that points share.
    response: Floats
    shared_covariance: Floats


def mapped(
    measured: Floats, variances: Floats, surface: Surface, members: Mask, expected: Expectation
) -> SurfaceMap:
    """Points that are not `members` get a prediction, and have no say."""
    unit, centre = np.median(variances[members]), np.median(measured[members])
    seen, noise = (measured - centre) / np.sqrt(unit), variances / unit
    kernels = np.concatenate([np.eye(len(seen))[None], surface.broad, surface.fine])
    broad = 1 + len(surface.broad)
    varies = expected.varies or _shows_variation(seen, noise, kernels[: broad + 1], members)
    sizes = np.where(np.arange(len(kernels)) < broad, _START * varies, 0.0)
    floor = _UNSEEN_ROUGHNESS / members.sum() * (1 if expected.varies else 0.15)
    usual = np.array([1 - sum(expected.defects), *expected.defects])
    sizes[0] = max(sizes[0], floor)
    shares, extra = usual, np.where(members, 0, _LEFT_OUT)
    for done in range(_ROUNDS if varies else 3):
        if done == _BROAD_ROUNDS:
            sizes[broad:] = _FINE_START
        alone = noise + extra
        inverse = _inverse(np.tensordot(sizes, kernels, 1) + np.diag(alone) + _ANY_CONSTANT)
        pulls, total = inverse @ seen, 1 / inverse.diagonal()
        surprise, spread = pulls * total, total - extra
        widened = spread[:, None] + _OF_DEFECTS
        widened[:, -1] = np.maximum(widened[:, -1], surprise**2)
        logs = np.log(shares) - (np.log(widened) + surprise[:, None] ** 2 / widened) / 2
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
        rough = alone + sizes[0]

        shares = chances[members].sum(axis=0) + _WEIGHT_OF_EXPECTATION * usual
        shares /= shares.sum()
        extra = np.where(members, 1 / np.sum(chances / widened, axis=1) - spread, _LEFT_OUT)
        if varies:
            sizes = _likelier_sizes(sizes, kernels, inverse, pulls, floor)

    borrowed = noise[:, None] / widened
    share = np.sum(chances * borrowed, axis=1)
    indecision = surprise**2 * np.sum(chances * (borrowed - share[:, None]) ** 2, axis=1)
    return SurfaceMap(
        values=measured - np.sqrt(unit) * share * surprise,
        variances=unit * (noise * (1 - share) + indecision),
        predicted=measured - np.sqrt(unit) * surprise,
        predicted_variances=unit * np.maximum(spread - noise, 0),
        defect_chances=1 - chances[:, 0],
        response=np.eye(len(seen)) - noise[:, None] * inverse,
        shared_covariance=unit * noise[:, None] * (np.diag(1 / rough) - inverse) * noise,
    )


def _likelier_sizes(
    sizes: Floats, kernels: Floats, inverse: Floats, pulls: Floats, floor: float
) -> Floats:
    """A step up the marginal likelihood: MacKay's, but Fisher's for the part that is each point's.

    MacKay's is safe, but only creeps towards zero, where that part often belongs.
    """
    seen, due = kernels @ pulls @ pulls, kernels.reshape(len(kernels), -1) @ inverse.ravel()
    likelier: Floats = sizes * (seen + 1e-9) / (np.abs(due) + 1e-9)
    likelier[0] = max(sizes[0] + (seen[0] - due[0]) / np.sum(inverse**2), sizes[0] / 3, floor)
    return likelier


def _shows_variation(seen: Floats, noise: Floats, kernels: Floats, members: Mask) -> bool:
    """Rao's score test against a constant, for each kind of likeness. Defects are cut back."""
    weights = members / np.sqrt(noise)
    direction = weights / np.linalg.norm(weights)
    pulls = np.clip(seen * weights, -3, 3)
    centring = np.eye(len(seen)) - np.outer(direction, direction)
    centred = centring @ (weights[:, None] * kernels * weights) @ centring
    excess = centred @ pulls @ pulls - np.trace(centred, axis1=1, axis2=2)
    return bool(np.any(excess > _SIGNIFICANT * np.sqrt(2 * np.sum(centred**2, axis=(1, 2))) + 1e-9))


def _inverse(matrix: Floats) -> Floats:
    factor, failure = lapack.dpotrf(matrix, lower=True)
    if failure:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    lower = lapack.dpotri(factor, lower=True)[0]
    return np.asarray(lower + np.tril(lower, -1).T)
