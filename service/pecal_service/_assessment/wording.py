"""Figures and lists of points in plain words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pecal_service._assessment.models import Check, Figure, split_limit
from pecal_service._display import to_error

_RANGES_SHOWN = 12
_LARGEST_WRITTEN_OUT = 1e4


class Quantity(NamedTuple):
    label: str
    needs: str
    # What to take more of, for a smaller error.
    counts: str = "triggers"
    unit: str = ""
    per_unit: float = 1

    def show(self, value: float) -> str:
        return _rounded(value, self.unit, self.per_unit)

    def with_error(self, figure: Figure) -> str:
        return with_error(figure, self.unit, self.per_unit)


def _rounded(value: float, unit: str, per_unit: float) -> str:
    return f"{value / per_unit:.4g}{unit}"


_PHOTONS = (
    "photons per flash at every point: send led.photons, or else the station, led.channel and "
    "led.setting of a light that a reference tube or an LED calibration has measured"
)

# By the field of the summary. A limit's key is that field behind min_ or max_.
QUANTITIES = {
    "pde": Quantity("Mean PDE", _PHOTONS, unit=" %", per_unit=0.01),
    "non_uniformity": Quantity(
        "Non-uniformity", f"several points, and {_PHOTONS}", unit=" %", per_unit=0.01
    ),
    "dark_rate_hz": Quantity(
        "Dark rate", "a dark run and window_ns", "dark triggers", " kHz", 1000
    ),
    "gain": Quantity("Gain", "charge spectra that state their unit"),
    "peak_to_valley": Quantity("Peak-to-valley ratio", "charge spectra that show a valley"),
}
_SERIES = "a voltage series"
# The figures that a voltage series gives a tube.
VOLTAGE_QUANTITIES = {
    "operating_voltage": Quantity(
        "Operating voltage", f"{_SERIES}, and a target in the configuration", unit=" V"
    ),
    "exponent": Quantity("Gain exponent", f"{_SERIES} of a PMT"),
    "breakdown_v": Quantity("Breakdown voltage", f"{_SERIES} of a SiPM", unit=" V"),
}


def tube_quantity(name: str, unit: str | None = None) -> Quantity:
    """Of a figure of the tube itself, which may have the name of one of a scan's."""
    own = Quantity(name, f"a value for the figure {name!r}", unit=f" {unit}" if unit else "")
    return VOLTAGE_QUANTITIES.get(name, own)


def quantity_of(name: str, unit: str | None = None) -> Quantity:
    return QUANTITIES[name] if name in QUANTITIES and not unit else tube_quantity(name, unit)


def checked_quantity(check: Check) -> Quantity:
    if check.is_of_scan:
        return QUANTITIES[check.quantity]
    return tube_quantity(check.quantity, check.unit)


def limit_in_words(key: str) -> str:
    """A key of `failed_limits`, as "Mean PDE too low"."""
    name, side = split_limit(key)
    return f"{quantity_of(name).label} too {'low' if side == 'min' else 'high'}"


def with_error(figure: Figure, unit: str = "", per_unit: float = 1) -> str:
    """Value and error, both to the second digit of the error."""
    value, sigma, exponent = figure.value / per_unit, figure.sigma / per_unit, ""
    if abs(value) >= _LARGEST_WRITTEN_OUT:
        power = math.floor(math.log10(abs(value)))
        value, sigma, exponent = value / 10**power, sigma / 10**power, f"e+{power:02}"
    if not sigma:
        return _rounded(figure.value, unit, per_unit)
    if to_error(value, sigma) is None:
        return " ± ".join(_rounded(part, unit, per_unit) for part in (figure.value, figure.sigma))
    return " ± ".join(f"{to_error(part, sigma)}{exponent}{unit}" for part in (value, sigma))


def show_figure(field: str, figure: Figure) -> str:
    return QUANTITIES[field].with_error(figure)


def point_ranges(points: Sequence[int]) -> str:
    """[3, 4, 5, 9] as "3-5, 9"."""
    runs: list[list[int]] = []
    for point in sorted(points):
        if runs and point == runs[-1][-1] + 1:
            runs[-1].append(point)
        else:
            runs.append([point])
    shown = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs[:_RANGES_SHOWN]]
    hidden = sum(map(len, runs[_RANGES_SHOWN:]))
    return ", ".join(shown) + (f" and {hidden} more" if hidden else "")


def points_are(points: Sequence[int], state: str) -> str:
    subject = "1 point is" if len(points) == 1 else f"{len(points)} points are"
    return f"{subject} {state}: {point_ranges(points)}."


def name_leds(channels: Sequence[int]) -> str:
    """Each by its full name, so that a search for "LED 2" finds it."""
    *others, last = (f"LED {channel}" for channel in channels)
    return f"{', '.join(others)} and {last}" if others else last
