"""Figures and lists of points in plain words."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pecal_service._assessment.models import Figure

_RANGES_SHOWN = 12


class Quantity(NamedTuple):
    label: str
    show: Callable[[float], str]
    needs: str


def percent(value: float) -> str:
    return f"{100 * value:.3g} %"


_PHOTONS = "photons per flash at every point: send led.photons, or store an LED calibration"

# By the field of the summary. A limit's key is that field behind min_ or max_.
QUANTITIES = {
    "pde": Quantity("Mean PDE", percent, _PHOTONS),
    "non_uniformity": Quantity("Non-uniformity", percent, _PHOTONS),
    "dark_rate_hz": Quantity(
        "Dark rate", lambda rate: f"{rate / 1000:.4g} kHz", "a dark run and window_ns"
    ),
    "gain": Quantity("Gain", lambda gain: f"{gain:.3g}", "charge spectra that state their unit"),
    "peak_to_valley": Quantity(
        "Peak-to-valley ratio", lambda ratio: f"{ratio:.3g}", "charge spectra that show a valley"
    ),
}


def show_figure(field: str, figure: Figure) -> str:
    show = QUANTITIES[field].show
    return f"{show(figure.value)} ± {show(float(f'{figure.sigma:.2g}'))}"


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
