"""Figures to the digits that their errors deserve."""

import math
from collections.abc import Callable

from pecal import Result

MOST_DECIMALS = 9


def error_decimals(sigma: float) -> int:
    """The decimals that show two digits of this error."""
    return max(1 - math.floor(math.log10(sigma)), 0)


def to_error(value: float, sigma: float | None) -> str | None:
    """The value to the second digit of its error; None where the error sets no digits."""
    if not sigma or (decimals := error_decimals(sigma)) > MOST_DECIMALS:
        return None
    return f"{value:z.{decimals}f}"


def percent(value: float) -> str:
    return f"{100 * value:.3g} %"


def mu_text(result: Result, with_errors: Callable[[float], str]) -> str:
    """mu as `with_errors` writes it, or what is known in its place."""
    if result.mu is not None:
        return with_errors(result.mu)
    if result.candidates:
        return " or ".join(f"{candidate.mu:.4g}" for candidate in result.candidates)
    if result.interval and result.interval.high is None and result.interval.low > 0:
        return f"above {result.interval.low:.3g}"
    return "no estimate"
