"""Numbers, times and addresses as the pages show them."""

import json
import math
import re
from datetime import UTC, datetime
from urllib.parse import quote, urlencode

from pecal import Result
from pecal_service import _display

ABSENT = "\N{EN DASH}"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_EXPONENT = re.compile(r"(?<=\d)e([+-]\d+)")
_LARGEST_WRITTEN_OUT = 1e6


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def with_powers(text: str) -> str:
    """Python's 1.2e+07 as a physicist writes it."""
    return _EXPONENT.sub(lambda e: "\N{MULTIPLICATION SIGN}" + power_of_ten(int(e[1])), text)


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return ABSENT
    if 10**digits <= abs(value) < _LARGEST_WRITTEN_OUT:
        return f"{value:,.0f}"
    return with_powers(f"{value:.{digits}g}")


def set_point(value: float | None) -> str:
    """In full, since it is typed into the station."""
    return ABSENT if value is None else f"{value:.12g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def like_error(value: float, sigma: float | None) -> str:
    """The value to the second digit of its error."""
    is_small = max(abs(value), sigma or 0) < _LARGEST_WRITTEN_OUT
    return (is_small and _display.to_error(value, sigma)) or number(value)


def plus_minus(value: float | None, sigma: float | None, scale: float = 1) -> str:
    if value is None:
        return ABSENT
    error = scale * (sigma or 0)
    shown = like_error(scale * value, error)
    return f"{shown} ± {like_error(error, error)}" if error else shown


def whole_error(result: Result) -> float:
    return math.hypot(result.sigma or 0, result.sigma_syst or 0)


def mu_text(result: Result) -> str:
    return _display.mu_text(result, lambda mu: plus_minus(mu, whole_error(result)))


def degrees(angle: float | None) -> str:
    return ABSENT if angle is None else f"{round(angle, 1):g}°"


def moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M}"


def as_typed(value: object) -> str:
    """A value of the sender's metadata."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def address(*segments: object, **query: object) -> str:
    """A path of this service. Users' names stay within their segment or parameter."""
    path = "/" + "/".join(quote(str(segment), safe="") for segment in segments)
    stated = {name: value for name, value in query.items() if value not in (None, "", [])}
    return f"{path}?{urlencode(stated, doseq=True)}" if stated else path


def point_address(pmt: str, scan: str, point: int, **query: object) -> str:
    return address("pmts", pmt, "scans", scan, "points", point, **query)
