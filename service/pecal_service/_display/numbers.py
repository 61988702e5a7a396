"""Figures to the digits that their errors deserve."""

import math
import re
from collections.abc import Callable

from pecal import JointResult, Result

MOST_DECIMALS = 9
ABSENT = "\N{EN DASH}"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Only a number that stands alone: a serial such as A1e-3 stays as it is.
_EXPONENT = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?)e([+-]\d\d\d?)(?![\w'])")
_LARGEST_WRITTEN_OUT = 1e6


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


def signed_percent(change: float) -> str:
    return f"{100 * change:+z.1f} %"


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def with_powers(text: str) -> str:
    """Python's 1.2e+07 as a physicist writes it."""
    return _EXPONENT.sub(lambda e: f"{e[1]}\N{MULTIPLICATION SIGN}{power_of_ten(int(e[2]))}", text)


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return ABSENT
    if 10**digits <= abs(value) < _LARGEST_WRITTEN_OUT:
        return f"{value:,.0f}"
    return with_powers(f"{value:.{digits}g}")


def fixed(value: float | None, decimals: int, scale: float = 1) -> str:
    """For a column, whose figures should align."""
    if value is None or abs(scale * value) >= _LARGEST_WRITTEN_OUT:
        return number(value and scale * value)
    return f"{scale * value:z.{decimals}f}"


def set_point(value: float | None) -> str:
    """In full, since it is typed into the station."""
    return ABSENT if value is None else f"{value:.12g}"


def like_error(value: float, sigma: float | None) -> str:
    """As `to_error`, or else to four digits."""
    is_small = max(abs(value), sigma or 0) < _LARGEST_WRITTEN_OUT
    return (is_small and to_error(value, sigma)) or number(value)


def plus_minus(value: float | None, sigma: float | None, scale: float = 1) -> str:
    if value is None:
        return ABSENT
    error = scale * (sigma or 0)
    shown = like_error(scale * value, error)
    return f"{shown} ± {like_error(error, error)}" if error else shown


def mu_text(result: Result | JointResult, with_errors: Callable[[float], str]) -> str:
    """mu as `with_errors` writes it, or what is known in its place."""
    if result.mu is not None:
        return with_errors(result.mu)
    if result.candidates:
        return " or ".join(f"{candidate.mu:.4g}" for candidate in result.candidates)
    if result.interval and result.interval.high is None and result.interval.low > 0:
        return f"above {result.interval.low:.3g}"
    return "no estimate"
