"""The precision to expect, the light that makes it best, and the triggers that it takes."""

import math
from collections.abc import Callable
from functools import lru_cache

from scipy import special

from pecal._models import InputError
from pecal.stats._all_peaks import censored_information
from pecal.stats._checks import check_branch, check_non_negative, check_peak, check_positive
from pecal.stats._distributions import log_poisson
from pecal.stats._elementwise import elementwise, exp_or_inf
from pecal.stats._search import minimum, root_between
from pecal.stats._types import Branch, Optimum

# The pedestal's relative error grows as e^(lambda/2), and must stay a finite number.
MAX_LAMBDA = 1000.0

Band = tuple[float, float]


def _log_variance(mean: float, peak: int) -> float:
    """ln of N Var(mean), as estimated from one peak: (1/p - 1) mean^2 / (mean - n)^2."""
    if mean == 0:
        return -math.inf
    if mean == peak:
        return math.inf
    log_share = log_poisson(peak, mean)
    log_odds = math.log(-math.expm1(log_share)) - log_share
    return log_odds + 2 * (math.log(mean) - math.log(abs(mean - peak)))


def _log_dark_variance(lam: float, ratio: float, dark_peak: int) -> float:
    return math.log(ratio) + _log_variance(lam, dark_peak) if ratio else -math.inf


def _log_cost(mu: float, log_lit: float, log_dark: float) -> float:
    """ln of N (sigma/mu)^2."""
    smaller, larger = sorted((log_lit, log_dark))
    rest = math.log1p(math.exp(smaller - larger)) if smaller < larger else math.log(2)
    return larger + rest - 2 * math.log(mu)


def _peak_cost(lam: float, ratio: float, peak: int, dark_peak: int) -> Callable[[float], float]:
    log_dark = _log_dark_variance(lam, ratio, dark_peak)
    return lambda mu: _log_cost(mu, _log_variance(mu + lam, peak), log_dark)


def _ratio(triggers: float, dark_triggers: float | None) -> float:
    """r = N/D."""
    check_positive("triggers", triggers)
    if dark_triggers is None:
        return 1.0
    if not dark_triggers > 0:
        raise InputError(f"dark_triggers must be positive, not {dark_triggers}")
    return triggers / dark_triggers


def _check_setup(lam: float, peak: int, dark_peak: int) -> None:
    check_non_negative("lambda", lam)
    if lam > MAX_LAMBDA:
        raise InputError(f"lambda must be at most {MAX_LAMBDA:g}, not {lam}")
    check_peak("peak", peak)
    check_peak("dark_peak", dark_peak)
    if lam == dark_peak > 0:
        raise InputError(f"dark peak {dark_peak} cannot measure a lambda of {lam}; use another")


def _pedestal_optimum(lam: float, ratio: float) -> float:
    noise_term = math.exp(-lam) + ratio * math.expm1(-lam)
    return 2 + float(special.lambertw(-2 * math.exp(-2) * noise_term).real)


def _valley(cost: Callable[[float], float], lam: float, peak: int, branch: Branch) -> Band:
    """A range of mu on one side of the peak that holds the least cost there."""
    if branch == "high":
        start, width = max(peak - lam, 0.0), 100 + 20 * math.sqrt(peak)
        while cost(start + width) < cost(start + width / 2):
            width *= 2
        return start, start + width
    if lam >= peak:
        raise InputError(f"peak {peak} has no low branch when lambda is {lam}")
    return 0.0, peak - lam


@lru_cache(maxsize=1024)
def _best_mu(lam: float, ratio: float, peak: int, dark_peak: int, branch: Branch) -> float:
    if peak == dark_peak == 0 and branch == "high":
        return _pedestal_optimum(lam, ratio)
    cost = _peak_cost(lam, ratio, peak, dark_peak)
    return minimum(cost, *_valley(cost, lam, peak, branch))


@elementwise
def relative_error(
    mu: float,
    triggers: float,
    *,
    lam: float = 0.0,
    dark_triggers: float | None = None,
    peak: int = 0,
    dark_peak: int = 0,
) -> float:
    """The expected sigma/mu from peak n of N lit triggers and peak m of D dark ones.

        sigma^2 = V_n(mu + lambda)/N + V_m(lambda)/D,  V_n(x) = (1/P(n|x) - 1) x^2/(x - n)^2

    For the pedestal V_0(x) = e^x - 1. `dark_triggers` is N by default; `math.inf` means that
    lambda is known exactly. Infinite at mu = 0 and at mu + lambda = n.
    Source: arXiv:1802.05437, sections 3.2, 3.3 and 4, with S_n = 1.
    """
    check_non_negative("mu", mu)
    _check_setup(lam, peak, dark_peak)
    cost = _peak_cost(lam, _ratio(triggers, dark_triggers), peak, dark_peak)
    return exp_or_inf((cost(mu) - math.log(triggers)) / 2) if mu else math.inf


@elementwise
def optimum(
    lam: float = 0.0,
    *,
    triggers: float = 10000,
    dark_triggers: float | None = None,
    peak: int = 0,
    dark_peak: int = 0,
    branch: Branch = "high",
) -> Optimum:
    """The minimum of `relative_error`, whose arguments these are.

    For the pedestal, with r = N/D:

        mu_opt = 2 + W_0(-2 e^(-2 - lambda) (1 - r (e^lambda - 1)))

    A peak n > 0 has a minimum on either side of n, found numerically; the high one is the deeper.
    Source: arXiv:1802.05437, table 1 and figure 4.
    """
    _check_setup(lam, peak, dark_peak)
    check_branch(branch)
    ratio = _ratio(triggers, dark_triggers)

    def best(noise: float) -> tuple[float, float]:
        mu = _best_mu(noise, ratio, peak, dark_peak, branch)
        return mu, _peak_cost(noise, ratio, peak, dark_peak)(mu)

    (mu_opt, cost), (_, noiseless) = best(lam), best(0.0)
    return Optimum(
        mu_opt, exp_or_inf((cost - math.log(triggers)) / 2), exp_or_inf((cost - noiseless) / 2)
    )


@elementwise
def triggers_for(
    precision: float,
    *,
    mu: float | None = None,
    lam: float = 0.0,
    dark_triggers: float | None = None,
    peak: int = 0,
    dark_peak: int = 0,
) -> int:
    """The fewest lit triggers at which `relative_error` is at most `precision`.

        N = V_n(mu + lambda) / ((precision mu)^2 - V_m(lambda)/D)

    `mu` is by default the light that needs fewest, and the dark run as long as the lit one.
    Raises InputError where no number of triggers would do.
    """
    if not 0 < precision < 1:
        raise InputError(f"precision must lie between 0 and 1 (0.01 is 1 %), not {precision}")
    _check_setup(lam, peak, dark_peak)
    if dark_triggers is None:
        ratio, dark_variance = 1.0, 0.0
    else:
        log_dark = _log_dark_variance(lam, _ratio(1, dark_triggers), dark_peak)
        ratio, dark_variance = 0.0, exp_or_inf(log_dark)
    cost = _peak_cost(lam, ratio, peak, dark_peak)

    def log_triggers(light: float) -> float:
        room = precision**2 - dark_variance / light**2
        return cost(light) - math.log(room) if room > 0 else math.inf

    if mu is None:
        low, high = _valley(cost, lam, peak, "high")
        dimmest = max(low, math.sqrt(dark_variance) / precision)
        mu = minimum(log_triggers, dimmest, high) if dimmest < high else high
    check_positive("mu", mu)
    if dark_variance >= (precision * mu) ** 2:
        raise InputError(
            f"a dark run of {dark_triggers} triggers is too short for a precision of {precision}"
        )
    needed = exp_or_inf(log_triggers(mu))
    if needed >= 2**63:
        raise InputError(f"no practical number of triggers gives a precision of {precision} there")
    return max(1, math.ceil(needed))


@elementwise
def seconds_for(triggers: float, trigger_rate_hz: float, *, points: int = 1) -> float:
    """The time to take `triggers` at each of `points`, without dark runs or moving the LED."""
    check_non_negative("triggers", triggers)
    check_positive("trigger_rate_hz", trigger_rate_hz)
    check_positive("points", points)
    return points * triggers / trigger_rate_hz


_NOISELESS_OPTIMUM = _pedestal_optimum(0.0, 0.0)


def scaled_band(mu_opt: float) -> Band:
    """The paper's flat range, mu = 1 to 2, moved in proportion to the optimum."""
    scale = mu_opt / _NOISELESS_OPTIMUM
    return scale, 2 * scale


@lru_cache(maxsize=1024)
def peak_target(
    lam: float, ratio: float, peak: int, dark_peak: int, branch: Branch = "high"
) -> tuple[float, Band]:
    """mu_opt and the range that is nearly as good, for the pedestal or for one peak."""
    lam = min(lam, MAX_LAMBDA)
    if lam == dark_peak:  # The dark peak's variance diverges here; the pedestal's stands in.
        dark_peak = 0
    if lam >= peak:  # The noise alone carries the lit run past the peak.
        branch = "high"
    mu_opt = _best_mu(lam, ratio, peak, dark_peak, branch)
    if peak == 0:  # Noise moves the pedestal's valley and hardly changes its shape.
        shift = mu_opt - _NOISELESS_OPTIMUM
        return mu_opt, (1 + shift, 2 + shift)
    # A peak's valley is narrower. Its band ends at the loss that the pedestal has at mu = 1.
    noiseless = _peak_cost(0.0, 0.0, 0, 0)
    cost = _peak_cost(lam, ratio, peak, dark_peak)
    ceiling = cost(mu_opt) + noiseless(1.0) - noiseless(_NOISELESS_OPTIMUM)
    low, high = _valley(cost, lam, peak, branch)

    def edge(limit: float) -> float:
        end = limit + 1e-6 * (mu_opt - limit)  # The cost may be infinite at the limit itself.
        return (
            root_between(lambda mu: cost(mu) - ceiling, mu_opt, end) if cost(end) > ceiling else end
        )

    return mu_opt, (edge(low), edge(high))


@lru_cache(maxsize=1024)
def censored_optimum(first_unlisted: int, lam: float, ratio: float, highest: float) -> float:
    """The best mu up to `highest` when the peaks from `first_unlisted` on are one overflow."""
    lam = min(lam, MAX_LAMBDA)
    log_dark = math.log(ratio * lam) if ratio * lam else -math.inf

    def cost(mu: float) -> float:
        information, _ = censored_information(first_unlisted, mu + lam)
        return _log_cost(mu, -math.log(max(information, 1e-300)), log_dark)

    return min(highest, minimum(cost, 0.0, highest), key=cost)
