"""Roots and minima in one dimension. SciPy's solvers are slow to import and seldom needed."""

from collections.abc import Callable


def root_between(function: Callable[[float], float], one: float, other: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, one, other, xtol=1e-300, rtol=1e-13, maxiter=500))


def root(function: Callable[[float], float], start: float, *, factor: float) -> float:
    """The zero of a function that is positive at `start`, searched in steps of `factor`."""
    while function(start * factor) > 0:
        start *= factor
    return root_between(function, start, start * factor)


def minimum(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-8})
    return float(found.x)
