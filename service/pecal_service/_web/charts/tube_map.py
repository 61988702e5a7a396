"""The maps of the photocathode."""

import math
from typing import NamedTuple

from pecal_service._config import Geometry
from pecal_service._display import number, plus_minus
from pecal_service._queries import ScanPoint, ScanView
from pecal_service._web import text
from pecal_service._web.charts.colouring import (
    Colouring,
    choose_colouring,
    gain_colouring,
    in_force,
    usable,
)
from pecal_service._web.charts.map_shapes import Layout, Shape, lay_out

_LABEL_REACH = 16


class Cell(NamedTuple):
    """`state` is missing, unusable, doubtful, imprecise or good."""

    point: int
    shape: Shape
    state: str
    tip: str
    measured: ScanPoint | None = None
    colour: str | None = None


class TubeMap(NamedTuple):
    layout: Layout
    colouring: Colouring | None
    cells: list[Cell]
    latest: Shape | None


def state_of(point: ScanPoint, scan: ScanView) -> str:
    if not usable(point):
        return "unusable"
    if in_force(point).quality == "doubtful":
        return "doubtful"
    return "imprecise" if point.point in scan.verdict.redo_points else "good"


def _tip(point: ScanPoint, state: str, colouring: Colouring | None, on_disc: bool) -> str:
    lines = [f"Point {point.point}, {state}"]
    angles = {"zenith": point.zenith_deg, "azimuth": point.azimuth_deg if on_disc else None}
    if known := [f"{name} {text.degrees(at)}" for name, at in angles.items() if at is not None]:
        lines.append(", ".join(known))
    lines.append(f"μ {text.mu_text(in_force(point))}")
    if point.pde is not None:
        lines.append(f"PDE {plus_minus(point.pde, point.pde_sigma, 100)} %")
    if colouring and colouring.quantity == "relative_mu" and point.point in colouring.values:
        lines.append(f"{colouring.values[point.point]:.1f} % of its LED's median")
    return "\n".join(lines)


def draw_map(scan: ScanView, geometry: Geometry) -> TubeMap:
    layout, colouring = lay_out(scan, geometry), choose_colouring(scan.points)
    measured = {point.point: point for point in scan.points}
    cells = []
    for at, shape in sorted(layout.shapes.items()):
        if point := measured.get(at):
            state = state_of(point, scan)
            tip = _tip(point, state, colouring, layout.radius is not None)
            colour = colouring.colour(at) if colouring else None
            cells.append(Cell(at, shape, state, tip, point, colour))
        else:
            cells.append(Cell(at, shape, "missing", f"Point {at}, not measured yet"))
    marked = [cell.shape for cell in cells if cell.state not in ("good", "missing")]
    uncovering = tuple(
        label
        for label in layout.ring_labels
        if all(math.hypot(at.x - label.x, at.y - label.y) > _LABEL_REACH for at in marked)
    )
    layout = layout._replace(ring_labels=uncovering)
    latest = max(scan.points, key=lambda point: (point.taken_at, point.point), default=None)
    running = latest is not None and scan.status == "in_progress"
    return TubeMap(
        layout, colouring, cells, layout.shapes[latest.point] if latest and running else None
    )


def _gain_tip(point: ScanPoint, colouring: Colouring) -> str:
    if point.point not in colouring.values:
        return f"Point {point.point}, gain not known"
    sigma = point.joint.relative_gain_sigma if point.joint else None
    relative = plus_minus(colouring.values[point.point], sigma and 100 * sigma)
    source = point.joint or point.result.response
    absolute = f"\nGain {number(source.gain, 3)}" if source and source.gain else ""
    return f"Point {point.point}\n{relative} % of the median gain{absolute}"


def draw_gain_map(scan: ScanView, efficiency: TubeMap) -> TubeMap | None:
    """The same cells in other colours. None for a scan without charge spectra."""
    if (colouring := gain_colouring(scan.points)) is None:
        return None
    cells = [
        cell._replace(tip=_gain_tip(cell.measured, colouring), colour=colouring.colour(cell.point))
        if cell.measured
        else cell
        for cell in efficiency.cells
    ]
    return TubeMap(efficiency.layout, colouring, cells, None)


def without_strays(scan: ScanView) -> ScanView:
    """A point that is numbered outside its scan has no place in a picture."""
    strays = set(scan.summary.stray_points)
    return scan.model_copy(update={"points": [p for p in scan.points if p.point not in strays]})
