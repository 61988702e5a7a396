"""The charts of the tube page."""

from statistics import median

from pecal_service._assessment import Ring
from pecal_service._display import number, plus_minus
from pecal_service._queries import ScanView
from pecal_service._web import text
from pecal_service._web.charts.axes import linear_axis
from pecal_service._web.charts.chart import Chart
from pecal_service._web.charts.colouring import in_force, usable

_PROFILE_SIZE = (720, 250)
_LIGHT_SIZE = (620, 215)
_MANY_POINTS = 48


def ring_profile(scan: ScanView) -> Chart | None:
    """The PDE by ring. Without it mu, whose rings are not joined: their light may differ."""
    rings = scan.summary.rings
    as_pde = any(ring.pde for ring in rings)
    name, scale, unit = ("PDE", 100, " %") if as_pde else ("μ", 1, "")
    by_angle = all(ring.zenith_deg is not None for ring in rings)

    def position(ring: Ring) -> float:
        return (ring.zenith_deg or 0.0) if by_angle else ring.ring

    positions = {ring.ring: position(ring) for ring in rings}
    values = [
        (positions[point.ring], scale * value)
        for point in filter(usable, scan.points)
        if point.ring in positions
        and (value := point.pde if as_pde else in_force(point).mu) is not None
    ]
    if not values:
        return None
    means = [(ring, mean) for ring in rings if (mean := ring.pde if as_pde else ring.mu)]
    heights = [value for _, value in values]
    low, high = min(positions.values()), max(positions.values())
    margin = max((high - low) / 20, 2 if by_angle else 0.5)
    label = "Zenith angle (°)" if by_angle else "Ring"
    x = linear_axis(low - margin, high + margin, label, steps=10, widen=False, whole=True)
    margin = max(map(abs, heights)) / 15
    y_label = "PDE (%)" if as_pde else "μ (p.e.)"
    y = linear_axis(min(heights) - margin, max(heights) + margin, y_label, steps=7, widen=False)
    chart = Chart(f"{name} by ring", x, y, _PROFILE_SIZE)

    for at in values:
        chart.dot(at, "faint", "points", radius=2.2)
    if as_pde:
        chart.line([(position(ring), scale * mean.value) for ring, mean in means], "data")
    else:
        chart.note = "μ depends on the light, so rings compare only if one light level lit them."
    for ring, mean in means:
        shown = plus_minus(mean.value, mean.sigma, scale)
        chart.error_bar(position(ring), scale * mean.value, scale * mean.sigma, "data")
        tip = f"Ring {ring.ring}: {name} {shown}{unit}"
        chart.dot((position(ring), scale * mean.value), "data", "ring mean ± error", tip=tip)
    if overall := scan.summary.pde:
        chart.level(scale * overall.value, "guide", "surface-weighted mean")
    return chart


def light_chart(scan: ScanView) -> Chart | None:
    """Each point's mu against the range in which it is measured best."""
    points = [(point, in_force(point).mu or 0.0) for point in filter(usable, scan.points)]
    if not points:
        return None
    low, high = (median(point.result.advice.band[end] for point, _ in points) for end in (0, 1))
    mus = [mu for _, mu in points]
    last = max(scan.summary.expected_points - 1, points[-1][0].point)
    margin = max(last / 60, 0.5)
    x = linear_axis(-margin, last + margin, "Point", steps=10, widen=False, whole=True)
    y = linear_axis(min(0, *mus), 1.08 * max(high, *mus), "μ (p.e.)")
    chart = Chart("μ at each point", x, y, _LIGHT_SIZE)
    band = f"best light, μ {number(low, 2)} to {number(high, 2)}"
    chart.box((x.low, x.high), (low, high), "band", band)
    for point, mu in points:
        doubtful = in_force(point).quality == "doubtful"
        chart.dot(
            (point.point, mu),
            "hollow" if doubtful else "data",
            "doubtful point" if doubtful else "point",
            radius=2.2 if last > _MANY_POINTS else 4,
            tip=f"Point {point.point}: μ {text.mu_text(in_force(point))}",
            href=text.point_address(scan.pmt, scan.scan, point.point),
        )
    return chart
