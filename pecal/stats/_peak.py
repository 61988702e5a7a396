"""mu from the number of triggers with exactly n > 0 photoelectrons."""

import math

from scipy import special

from pecal._models import CONFIDENCE_LEVEL
from pecal.stats._checks import check_branch, check_level, check_peak, checked_count
from pecal.stats._distributions import highest_share, log_poisson, lowest_share, tail_probability
from pecal.stats._elementwise import elementwise
from pecal.stats._types import NO_MEAN, Branch, Limits, Mean

_ONE_SIGMA = math.erf(math.sqrt(0.5))


def largest_share(peak: int) -> float:
    """P(n|n): no Poisson mean puts more of the triggers into peak n."""
    return math.exp(log_poisson(peak, peak))


def near_turning_point(triggers: float, peak: int, count: float) -> bool:
    """Whether mu = n is compatible with the count, so that the two branches join."""
    tail = tail_probability(CONFIDENCE_LEVEL, one_sided=count == 0)
    return highest_share(count, triggers, tail) >= largest_share(peak)


def _mean_at(share: float, peak: int, branch: Branch) -> float:
    """Solve P(n|mu) = share."""
    if share == 0:
        return 0.0 if branch == "low" else math.inf
    depth = math.log(largest_share(peak) / share) / peak
    if depth <= 0:
        return float(peak)
    if depth < 1e-6:  # SciPy's W loses its digits at the branch point; its series there does not.
        step = math.sqrt(2 * depth) * (-1 if branch == "low" else 1)
        return peak * (1 + step + step**2 / 3)
    return -peak * float(special.lambertw(-math.exp(-1 - depth), 0 if branch == "low" else -1).real)


def _curvature(mu: float, triggers: float, peak: int, count: float) -> float:
    """-d^2 ln L / d mu^2 of the binomial likelihood."""
    share = math.exp(log_poisson(peak, mu))
    from_slope = (peak / mu - 1) ** 2 * share * (triggers - count) / (1 - share) ** 2
    return from_slope + peak / mu**2 * (count - triggers * share) / (1 - share)


def _checked(triggers: float, peak: int, count: float, branch: Branch) -> float:
    check_peak("peak", peak, lowest=1)
    check_branch(branch)
    return checked_count("count", count, triggers)


@elementwise
def peak_estimate(triggers: float, peak: int, count: float, *, branch: Branch) -> Mean:
    """The bias-corrected mean, below or above n = `peak`, from the share p = `count`/N.

        raw = -n W(-(p n!)^(1/n) / n),  on W_0 for "low" and W_-1 for "high"
        bias = (1/p - 1)/(2N) (n - (n - raw)^2) raw / (n - raw)^3
        1/sigma^2 = -d^2 ln L / d mu^2  at mu = raw - bias

    raw is n where p >= P(n|n). Both expansions diverge towards mu = n, so where the 95 % interval
    reaches n the bias is left at 0 and sigma is half the 68 % interval. An empty peak gives 0 on
    the low branch, with its 68 % limit as sigma; it gives NaN on the high one, or where the run is
    too short to exclude anything. Source: arXiv:1802.05437, section 3.3.
    """
    count = _checked(triggers, peak, count, branch)
    share = count / triggers
    raw = _mean_at(share, peak, branch)
    branches_join = near_turning_point(triggers, peak, count)
    if count == 0 and (branch == "high" or branches_join):
        return NO_MEAN
    if count == 0 or branches_join:
        low, high = peak_limits(triggers, peak, count, branch=branch, level=_ONE_SIGMA)
        return Mean(raw, (high - low) / 2 if count else high, raw, 0.0)
    gap = peak - raw
    bias = (1 / share - 1) / (2 * triggers) * (peak - gap**2) * raw / gap**3
    mu = raw - bias
    return Mean(mu, 1 / math.sqrt(_curvature(mu, triggers, peak, count)), raw, bias)


@elementwise
def peak_limits(
    triggers: float, peak: int, count: float, *, branch: Branch, level: float = CONFIDENCE_LEVEL
) -> Limits:
    """Neyman's construction for one peak: every mu whose acceptance region holds `count`.

    The regions are the central ones of the binomial with p = P(n|mu). The set has one piece on
    each branch, and `branch` picks one; where they join at mu = n both give the whole. A count
    above N P(n|n) gets the interval of that value, so that an upward fluctuation neither empties
    nor narrows it. An empty peak gives one-sided limits.
    """
    count = _checked(triggers, peak, count, branch)
    check_level(level)
    tail = tail_probability(level, one_sided=count == 0)
    top = largest_share(peak)
    least = lowest_share(min(count, triggers * top), triggers, tail)
    most = highest_share(count, triggers, tail)
    if most >= top:
        return Limits(_mean_at(least, peak, "low"), _mean_at(least, peak, "high"))
    return Limits(*sorted((_mean_at(least, peak, branch), _mean_at(most, peak, branch))))
