"""Taking the dark pulses, lambda, out of the lit run's mean, xi = mu + lambda."""

import numpy as np

from pecal.stats._checks import check_non_negative
from pecal.stats._elementwise import elementwise
from pecal.stats._types import Limits, Mean


@elementwise
def dark_mean(rate_hz: float, window_ns: float) -> float:
    """lambda = R tau, the mean dark pulses in the window (arXiv:1802.05437, section 4)."""
    check_non_negative("rate_hz", rate_hz)
    check_non_negative("window_ns", window_ns)
    return rate_hz * window_ns / 1e9


def subtract_dark(lit: Mean, dark: Mean) -> Mean:
    """mu = xi - lambda and sigma^2 = sigma_xi^2 + sigma_lambda^2, from any two estimators.

    mu may come out negative. Cov(mu, lambda) is -sigma_lambda^2.
    Source: arXiv:1802.05437, section 4.
    """
    sigma = (lit.sigma**2 + dark.sigma**2) ** 0.5
    return Mean(lit.mu - dark.mu, sigma, lit.raw - dark.raw, lit.bias - dark.bias)


def subtract_dark_limits(xi: float, lit: Limits, lam: float, dark: Limits) -> Limits:
    """The interval of xi - lambda, from each one's estimate and interval.

    The distances to the limits add in quadrature, each on its own side, which keeps the asymmetry
    of small counts (the method of variance estimates recovery). The result is not cut off at 0.
    """
    return Limits(
        xi - lam - np.hypot(xi - lit.low, dark.high - lam),
        xi - lam + np.hypot(lit.high - xi, lam - dark.low),
    )
