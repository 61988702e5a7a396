"""Taking the dark pulses, lambda, out of the lit run's mean, xi = mu + lambda."""

from pecal.stats._checks import check_non_negative
from pecal.stats._elementwise import elementwise
from pecal.stats._types import Limits, Mean


@elementwise
def dark_mean(rate_hz: float, window_ns: float) -> float:
    """lambda = R tau, the mean dark pulses in the window (arXiv:1802.05437, section 4)."""
    check_non_negative("rate_hz", rate_hz)
    check_non_negative("window_ns", window_ns)
    return rate_hz * window_ns / 1e9


@elementwise
def exactly(lam: float) -> Mean:
    check_non_negative("lambda", lam)
    return Mean(lam, 0.0, lam, 0.0)


def subtract_dark(lit: Mean, dark: Mean | float) -> Mean:
    """mu = xi - lambda and sigma^2 = sigma_xi^2 + sigma_lambda^2, from any two estimators.

    `dark` is a dark run's estimate, or a lambda that is known exactly, as from `dark_mean`.
    mu may come out negative. Source: arXiv:1802.05437, section 4.
    """
    if not isinstance(dark, Mean):
        dark = exactly(dark)
    sigma = _in_quadrature(lit.sigma, dark.sigma)
    return Mean(lit.mu - dark.mu, sigma, lit.mu_raw - dark.mu_raw, lit.bias - dark.bias)


def dark_covariance(dark: Mean) -> float:
    """Cov(mu, lambda) = -sigma_lambda^2, for a mu from which `dark` was subtracted.

    arXiv:1802.05437, section 4, prints -sigma_xi^2, which is not the inverse of its own V^-1.
    """
    return 0.0 - dark.sigma**2  # A plain minus would give -0.0 for an exact lambda.


def subtract_dark_limits(lit: Mean, lit_limits: Limits, dark: Mean, dark_limits: Limits) -> Limits:
    """The interval of xi - lambda, from each one's estimate and interval.

    The distances to the limits add in quadrature, each on its own side, which keeps the asymmetry
    of small counts (the method of variance estimates recovery). The result is not cut off at 0,
    and is NaN where either run has no estimate.
    """
    xi, lam = lit.mu, dark.mu
    return Limits(
        xi - lam - _in_quadrature(xi - lit_limits.low, dark_limits.high - lam),
        xi - lam + _in_quadrature(lit_limits.high - xi, lam - dark_limits.low),
    )


def _in_quadrature(one: float, other: float) -> float:
    """Unlike either `hypot`, it keeps a float a float and an array an array."""
    total: float = (one**2 + other**2) ** 0.5
    return total
