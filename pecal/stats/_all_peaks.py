"""mu from the numbers of triggers with 0, 1, 2, ... photoelectrons."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from pecal._models import CONFIDENCE_LEVEL, InputError
from pecal.stats._checks import check_level
from pecal.stats._distributions import (
    highest_share,
    log_poisson,
    log_poisson_tail,
    tail_probability,
)
from pecal.stats._elementwise import elementwise
from pecal.stats._pedestal import pedestal_estimate, pedestal_limits
from pecal.stats._search import root
from pecal.stats._types import NO_MEAN, Limits, Mean

_SMALLEST_CELL = 5.0

T = TypeVar("T")


class _Tally(NamedTuple):
    """The sufficient statistics of a run whose peaks from `first_unlisted` on are one overflow."""

    listed: float
    photoelectrons: float
    first_unlisted: int
    overflow: float

    @property
    def triggers(self) -> float:
        return self.listed + self.overflow

    def score(self, mu: float) -> float:
        """d ln L / d mu."""
        hazard = _hazard(self.first_unlisted, mu)
        return self.photoelectrons / mu - self.listed + self.overflow * hazard

    def log_likelihood_ratio(self, mu: float, best: float) -> float:
        tail, best_tail = (log_poisson_tail(self.first_unlisted, mean) for mean in (mu, best))
        return (
            self.photoelectrons * math.log1p((mu - best) / best)
            - self.listed * (mu - best)
            + self.overflow * (tail - best_tail)
        )

    def most_likely(self) -> float:
        least = (self.photoelectrons + self.overflow * self.first_unlisted) / self.triggers
        return root(self.score, least / 2, factor=2.0)


def _hazard(first_unlisted: int, mu: float) -> float:
    """d ln P(overflow) / d mu."""
    return math.exp(log_poisson(first_unlisted - 1, mu) - log_poisson_tail(first_unlisted, mu))


def _listed_shares(first_unlisted: int, mu: float) -> NDArray[np.float64]:
    n = np.arange(first_unlisted, dtype=np.float64)
    return np.exp(special.xlogy(n, mu) - mu - special.gammaln(n + 1))


def censored_information(first_unlisted: int, mu: float) -> tuple[float, float]:
    """Sums of p'^2/p (Fisher's information of one trigger) and p'p''/p over peaks and overflow."""
    n = np.arange(first_unlisted)
    shares = _listed_shares(first_unlisted, mu)
    slope = n / mu - 1
    of_overflow = shares[-1] * _hazard(first_unlisted, mu)
    return (
        float(shares @ slope**2 + of_overflow),
        float(shares @ (slope**3 - slope * n / mu**2) + of_overflow * slope[-1]),
    )


def _counts(peaks: ArrayLike, overflow: ArrayLike) -> NDArray[np.float64]:
    counts, above = np.asarray(peaks, dtype=np.float64), np.asarray(overflow, dtype=np.float64)
    if counts.ndim == 0 or counts.shape[-1] == 0:
        raise InputError("peaks must be a list of counts")
    if not all(((values >= 0) & (values < np.inf)).all() for values in (counts, above)):
        raise InputError("peaks and overflow must be finite and not negative")
    if (counts.sum(axis=-1) + above < 1).any():
        raise InputError("peaks and overflow hold no triggers")
    return counts


def _per_run(formula: Callable[..., T], peaks: ArrayLike, overflow: ArrayLike, *more: float) -> T:
    counts = _counts(peaks, overflow)
    length = counts.shape[-1]
    return formula(counts.sum(axis=-1), counts @ np.arange(length), length, overflow, *more)


@elementwise
def _estimate(listed: float, photoelectrons: float, first_unlisted: int, overflow: float) -> Mean:
    tally = _Tally(listed, photoelectrons, first_unlisted, overflow)
    if overflow == 0:
        mu = photoelectrons / listed
        return Mean(mu, math.sqrt(photoelectrons or 1) / listed, mu, 0.0)
    if first_unlisted == 1:
        return pedestal_estimate(tally.triggers, listed)
    if listed < 1:
        return NO_MEAN
    raw = tally.most_likely()
    information, skew = censored_information(first_unlisted, raw)
    bias = -skew / (2 * tally.triggers * information**2)
    information, _ = censored_information(first_unlisted, raw - bias)
    return Mean(raw - bias, 1 / math.sqrt(tally.triggers * information), raw, bias)


@elementwise
def _limits(
    listed: float, photoelectrons: float, first_unlisted: int, overflow: float, level: float
) -> Limits:
    tally = _Tally(listed, photoelectrons, first_unlisted, overflow)
    if overflow == 0:
        tail = tail_probability(level, one_sided=photoelectrons == 0)
        low = float(special.gammaincinv(photoelectrons, tail)) if photoelectrons else 0.0
        return Limits(low / listed, float(special.gammainccinv(photoelectrons + 1, tail)) / listed)
    if first_unlisted == 1:
        return pedestal_limits(tally.triggers, listed, level=level)
    if listed < 1:
        most_listed = highest_share(0, tally.triggers, tail_probability(level, one_sided=True))
        return Limits(float(special.gammainccinv(first_unlisted, most_listed)), math.inf)
    best = tally.most_likely()
    drop = float(special.chdtri(1, 1 - level)) / 2

    def margin(mu: float) -> float:
        return tally.log_likelihood_ratio(mu, best) + drop

    return Limits(root(margin, best, factor=0.5), root(margin, best, factor=2.0))


def all_peaks_estimate(peaks: ArrayLike, overflow: ArrayLike = 0) -> Mean:
    """The mean from `peaks` = N_0, N_1, ... along the last axis, and the triggers above them.

        mu = sum(n N_n)/N,  sigma^2 = mu/N,  no bias    (arXiv:1802.05437, section 3.1)

    An overflow enters the likelihood as "more than the last peak". Its maximum is then found
    numerically, sigma comes from Fisher's information I = sum(p'^2/p), and the first-order bias
    -sum(p'p''/p)/(2 N I^2) is removed. All triggers in the overflow give NaN. All in the pedestal
    give 0, with the sigma of one event.
    """
    return _per_run(_estimate, peaks, overflow)


def all_peaks_limits(
    peaks: ArrayLike, overflow: ArrayLike = 0, *, level: float = CONFIDENCE_LEVEL
) -> Limits:
    """The exact central interval of the Poisson total sum(n N_n) (Garwood), over N.

    With an overflow it is the likelihood-ratio interval. The limit is exact and one-sided where
    all triggers are in the pedestal, or all in the overflow.
    """
    check_level(level)
    return _per_run(_limits, peaks, overflow, level)


def poisson_p_value(peaks: list[int], overflow: int, mu: float) -> float:
    """How likely Poisson counts of the fitted mean `mu` > 0 are to look this wrong.

    Pearson's test sees the shape, but not a few events far out, which pull the mean all the same.
    So the highest peak seen is tested too, and the smaller p-value is doubled.
    """
    observed = np.array([*peaks, overflow], dtype=np.float64)
    triggers = float(observed.sum())
    beyond = math.exp(log_poisson_tail(len(peaks), mu))
    expected = triggers * np.append(_listed_shares(len(peaks), mu), beyond)
    starts = np.flatnonzero(expected >= _SMALLEST_CELL)
    if overflow == 0 and len(starts) > 3:
        # Senders often count a short tail into their last peak.
        starts = starts[starts < len(peaks)]
    of_shape = 1.0
    if len(starts) > 2:
        starts[0] = 0
        seen, due = np.add.reduceat(observed, starts), np.add.reduceat(expected, starts)
        of_shape = float(special.chdtrc(len(starts) - 2, np.sum((seen - due) ** 2 / due)))
    highest = int(np.flatnonzero(observed)[-1])
    of_highest = triggers * math.exp(log_poisson_tail(highest, mu))
    return min(1.0, 2 * of_shape, 2 * of_highest)
