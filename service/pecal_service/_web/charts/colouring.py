"""What a map's colours stand for. Points are compared only where their light is comparable."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from pecal import JointResult, Result
from pecal_service._queries import ScanPoint
from pecal_service._web.charts.axes import Axis, linear_axis

# Samples of viridis and plasma (van der Walt and Smith, CC0). Their lightness rises steadily, so
# they read with any colour vision and in a grey print.
_EFFICIENCY_SCALE = (
    *("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c"),
    *("#28ae80", "#5ec962", "#addc30", "#fde725"),
)
_GAIN_SCALE = (
    *("#0d0887", "#4c02a1", "#7e03a8", "#aa2395", "#cc4778"),
    *("#e66c5c", "#f89540", "#fdc527", "#f0f921"),
)
# A narrower scale would paint the statistical scatter of a uniform tube as structure.
_LEAST_REACH = 0.15


class Colouring(NamedTuple):
    """`values` are in per cent, by point."""

    quantity: Literal["pde", "relative_mu", "joint_gain", "own_gain"]
    values: dict[int, float]
    axis: Axis
    colours: Sequence[str] = _EFFICIENCY_SCALE

    def colour(self, point: int) -> str | None:
        if point not in self.values:
            return None
        share = self.axis.share(self.values[point])
        channels = zip(*(bytes.fromhex(colour[1:]) for colour in self.colours), strict=True)
        stops = np.linspace(0, 1, len(self.colours))
        return "#" + bytes(round(np.interp(share, stops, channel)) for channel in channels).hex()


def in_force(point: ScanPoint) -> Result | JointResult:
    """What the summary and the verdict take for this point."""
    return point.joint or point.result


def usable(point: ScanPoint) -> bool:
    return in_force(point).quality != "unusable" and in_force(point).mu is not None


def _relative_mu(points: Sequence[ScanPoint]) -> dict[int, float]:
    by_light: dict[object, dict[int, float]] = defaultdict(dict)
    for point in filter(usable, points):
        if point.channel is not None and point.setting is not None:
            light = (point.station, point.channel, point.setting)
            by_light[light][point.point] = in_force(point).mu or 0.0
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


def _own_gains(points: Sequence[ScanPoint]) -> dict[int, float]:
    responses = {p.point: p.result.response for p in points if p.result.response}
    sizes = {point: abs(each.spe_mean) for point, each in responses.items() if each.spe_mean}
    if len(sizes) < 2 or len({responses[point].unit for point in sizes}) > 1:
        return {}
    typical = median(sizes.values())
    return {point: 100 * size / typical for point, size in sizes.items()}


def gain_colouring(points: Sequence[ScanPoint]) -> Colouring | None:
    """From the joint analysis, or until there is one from each spectrum alone."""
    points = list(filter(usable, points))
    joint = {p.point: 100 * gain for p in points if p.joint and (gain := p.joint.relative_gain)}
    if not (gains := joint or _own_gains(points)):
        return None
    axis = _axis(gains, "Gain against the scan's median (%)")
    return Colouring("joint_gain" if joint else "own_gain", gains, axis, _GAIN_SCALE)
