"""What a map's colours stand for. Points are compared only where their light is comparable."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from pecal_service._queries import ScanPoint
from pecal_service._web.axes import Axis, linear_axis

# Samples of viridis (van der Walt and Smith, CC0). Its lightness rises steadily, so it reads with
# any colour vision and in a grey print.
SCALE = (
    *("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c"),
    *("#28ae80", "#5ec962", "#addc30", "#fde725"),
)
_CHANNELS = np.array([list(bytes.fromhex(colour[1:])) for colour in SCALE]).T
_STOPS = np.linspace(0, 1, len(SCALE))
# A narrower scale would paint the statistical scatter of a uniform tube as structure.
_LEAST_REACH = 0.15


class Colouring(NamedTuple):
    """`values` are in per cent, by point."""

    quantity: Literal["pde", "relative_mu"]
    values: dict[int, float]
    axis: Axis
    colours: Sequence[str] = SCALE

    def colour(self, point: int) -> str | None:
        if point not in self.values:
            return None
        share = self.axis.share(self.values[point])
        return "#" + bytes(round(np.interp(share, _STOPS, c)) for c in _CHANNELS).hex()


def usable(point: ScanPoint) -> bool:
    return point.result.quality != "unusable" and point.result.mu is not None


def _relative_mu(points: Sequence[ScanPoint]) -> dict[int, float]:
    by_light: dict[object, dict[int, float]] = defaultdict(dict)
    for point in filter(usable, points):
        if point.channel is not None and point.setting is not None:
            light = (point.station, point.channel, point.setting)
            by_light[light][point.point] = point.result.mu or 0.0
    return {
        point: 100 * mu / typical
        for mus in by_light.values()
        if len(mus) > 1 and (typical := median(mus.values())) > 0
        for point, mu in mus.items()
    }


def _axis(values: dict[int, float], label: str) -> Axis:
    typical = median(values.values())
    reach = _LEAST_REACH * abs(typical)
    low, high = min(*values.values(), typical - reach), max(*values.values(), typical + reach)
    return linear_axis(low, high, label, steps=8)


def choose_colouring(points: Sequence[ScanPoint]) -> Colouring | None:
    """The PDE, unless the relative mu can colour more points; None where neither can."""
    pde = {point.point: 100 * point.pde for point in points if point.pde is not None}
    relative = _relative_mu(points)
    if len(relative) > len(pde):
        label = "μ against the median of its LED and set point (%)"
        return Colouring("relative_mu", relative, _axis(relative, label))
    return Colouring("pde", pde, _axis(pde, "PDE (%)")) if pde else None
