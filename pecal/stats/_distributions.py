"""The Poisson and binomial facts that the estimators share."""

import math

from scipy import special

# With this many events on both sides the normal limits differ from the exact ones by less than
# 0.001 standard deviations, and the incomplete beta function grows slow.
_NORMAL_FROM = 1e7
# Below this share the binomial's limits follow from the Poisson's to eight digits. SciPy's inverse
# beta function is not safe there: in 1.17, betaincinv(1000, 1e9, 0.025) is off by a factor.
_RARE_SHARE = 1e-4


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
    others = triggers - count + 1
    if min(count, others) >= _NORMAL_FROM:
        share = count / triggers
        return share + float(special.ndtri(tail)) * math.sqrt(share * (1 - share) / triggers)
    if count < _RARE_SHARE * triggers:
        return _rare_quantile(count, others, tail)
    if others < _RARE_SHARE * triggers:
        return 1 - _rare_quantile(others, count, 1 - tail)
    return float(special.betaincinv(count, others, tail))


def _rare_quantile(few: float, many: float, probability: float) -> float:
    """A quantile of the beta distribution, from the gamma distribution's."""
    return -math.expm1(-float(special.gammaincinv(few, probability)) / (many + (few - 1) / 2))


def highest_share(count: float, triggers: float, tail: float) -> float:
    """The p at which `count` or fewer of `triggers` has probability `tail`."""
    return 1.0 if count == triggers else lowest_share(count + 1, triggers, 1 - tail)
