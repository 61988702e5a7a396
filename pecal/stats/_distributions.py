"""The Poisson and binomial facts that the estimators share."""

import math

from scipy import special

# With this many events on both sides the normal limits differ from the exact ones by less than
# 0.001 standard deviations, and the incomplete beta function grows slow.
_NORMAL_FROM = 1e7


def log_poisson(n: float, mean: float) -> float:
    """ln P(n|mean)."""
    if mean == 0:
        return -math.inf if n else 0.0
    return n * math.log(mean) - mean - math.lgamma(n + 1)


def log_poisson_tail(n: int, mean: float) -> float:
    """ln P(n or more|mean), for n > 0."""
    tail = float(special.gammainc(n, mean))
    if tail > 0.5:
        return math.log1p(-float(special.gammaincc(n, mean)))
    if tail > 1e-290:
        return math.log(tail)
    return log_poisson(n, mean) + math.log(special.hyp1f1(1, n + 1, mean))


def tail_probability(level: float, *, one_sided: bool) -> float:
    return 1 - level if one_sided else (1 - level) / 2


def lowest_share(count: float, triggers: float, tail: float) -> float:
    """The p at which `count` or more of `triggers` has probability `tail` (Clopper-Pearson)."""
    if count == 0:
        return 0.0
    if min(count, triggers - count) < _NORMAL_FROM:
        return float(special.betaincinv(count, triggers - count + 1, tail))
    share = count / triggers
    return share + float(special.ndtri(tail)) * math.sqrt(share * (1 - share) / triggers)


def highest_share(count: float, triggers: float, tail: float) -> float:
    """The p at which `count` or fewer of `triggers` has probability `tail`."""
    return 1.0 if count == triggers else lowest_share(count + 1, triggers, 1 - tail)
