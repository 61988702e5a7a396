"""The map of the photocathode."""

import math
from typing import NamedTuple

from pecal_service._config import Geometry
from pecal_service._queries import ScanPoint, ScanView
from pecal_service._web import text
from pecal_service._web.colouring import Colouring, choose_colouring, usable
from pecal_service._web.map_shapes import Layout, Shape, lay_out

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
    if point.result.quality == "doubtful":
        return "doubtful"
    return "imprecise" if point.point in scan.verdict.redo_points else "good"


def _tip(point: ScanPoint, state: str, colouring: Colouring | None, on_disc: bool) -> str:
    lines = [f"Point {point.point}, {state}"]
    angles = {"zenith": point.zenith_deg, "azimuth": point.azimuth_deg if on_disc else None}
    if known := [f"{name} {text.degrees(at)}" for name, at in angles.items() if at is not None]:
        lines.append(", ".join(known))
    lines.append(f"μ {text.mu_text(point.result)}")
    if point.pde is not None:
        lines.append(f"PDE {text.plus_minus(point.pde, point.pde_sigma, 100)} %")
    if colouring and colouring.quantity == "relative_mu" and point.point in colouring.values:
        lines.append(f"{colouring.values[point.point]:.1f} % of its LED's median")
    return "\n".join(lines)


def draw_map(scan: ScanView, geometry: Geometry) -> TubeMap:
    layout, colouring = lay_out(scan, geometry), choose_colouring(scan.points)
    measured = {point.point: point for point in scan.points}
    cells = []
    for number, shape in sorted(layout.shapes.items()):
        if point := measured.get(number):
            state = state_of(point, scan)
            tip = _tip(point, state, colouring, layout.radius is not None)
            colour = colouring.colour(number) if colouring else None
            cells.append(Cell(number, shape, state, tip, point, colour))
        else:
            cells.append(Cell(number, shape, "missing", f"Point {number}, not measured yet"))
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
