"""Words, times and addresses as the pages show them."""

import json
import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from urllib.parse import quote, urlencode

from markupsafe import Markup, escape

from pecal import Advice, JointResult, Result
from pecal_service import _display
from pecal_service._assessment import Figure, Quantity
from pecal_service._campaign import UNNAMED_STATION
from pecal_service._stations import Reference

_NUMBER = r"-?\d+(?:[.,]\d+)*(?:\N{MULTIPLICATION SIGN}10[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)?"
_MEASURE = rf"{_NUMBER}(?: (?:%|(?:[kM]?Hz|m?V|ns|pC)\b))?"
# A date, a range of points, or a figure with its unit and its error.
_INSEPARABLE = re.compile(rf"(?<![\w.-])(\d+(?:-\d+){{1,2}}|{_MEASURE}(?: ± {_MEASURE})?)(?!\w)")
_LONGEST_INSEPARABLE = 32
_AGE_UNITS = (("days", timedelta(days=1)), ("h", timedelta(hours=1)), ("min", timedelta(minutes=1)))


def prose(sentence: str) -> Markup:
    """A sentence in which no line breaks inside a figure."""
    parts = _INSEPARABLE.split(_display.with_powers(sentence))
    return Markup().join(
        Markup('<span class="whole">{}</span>').format(part)
        if at % 2 and not part.isdigit() and len(part) <= _LONGEST_INSEPARABLE
        else escape(part)
        for at, part in enumerate(parts)
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def whole_error(result: Result | JointResult) -> float:
    return math.hypot(result.sigma or 0, result.sigma_syst or 0)


def mu_text(result: Result | JointResult) -> str:
    return _display.mu_text(result, lambda mu: _display.plus_minus(mu, whole_error(result)))


def limit_reached(advice: Advice, setting: float | None) -> str | None:
    """The problem of an LED whose light should change, while its set point cannot."""
    should_change = advice.action in ("increase", "decrease")
    return (
        "at_limit" if should_change and setting is not None and advice.setting == setting else None
    )


def volts(voltage: Figure | None) -> str | None:
    return f"{_display.plus_minus(voltage.value, voltage.sigma)} V" if voltage else None


def heading(quantity: Quantity) -> str:
    return f"{quantity.label} ({quantity.unit.strip()})" if quantity.unit else quantity.label


def options(names: Iterable[str]) -> list[tuple[str, str]]:
    return [(name, name) for name in names]


def known_pde(reference: Reference) -> str:
    rings = [_display.plus_minus(*reference.at(ring), 100) for ring in range(reference.rings or 1)]
    return ", ".join(f"{pde} %" for pde in rings) + (" by ring" if reference.rings else "")


def degrees(angle: float | None) -> str:
    return _display.ABSENT if angle is None else f"{round(angle, 1):g}°"


def moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M}"


def time_of_day(time: datetime, now: datetime) -> str:
    """With its date, unless that is today's."""
    return moment(time).removeprefix(f"{now.astimezone(UTC):%Y-%m-%d} ")


def age(time: datetime, now: datetime) -> tuple[int, str]:
    """A count and its unit: the largest of which two have passed."""
    passed = max(now - time, timedelta())
    counts = ((passed // unit, name) for name, unit in _AGE_UNITS if passed >= 2 * unit)
    return next(counts, (passed.seconds, "s"))


def as_typed(value: object) -> str:
    """A value of the sender's metadata."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def address(*segments: object, **query: object) -> str:
    """A path of this service. Users' names stay within their segment or parameter."""
    path = "/" + "/".join(quote(str(segment), safe="") for segment in segments)
    stated = {name: value for name, value in query.items() if value not in (None, "", [])}
    return f"{path}?{urlencode(stated, doseq=True)}" if stated else path


def station_address(station: str | None) -> str:
    # A browser resolves these segments, even when they are escaped.
    if station in (".", ".."):
        return address("stations", name=station)
    return address("stations", station or UNNAMED_STATION)


def point_address(pmt: str, scan: str, point: int, **query: object) -> str:
    return address("pmts", pmt, "scans", scan, "points", point, **query)
