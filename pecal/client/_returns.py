"""The end of a joint scan: the arm goes back to the points that fall short of the target."""

from collections.abc import Callable, Sequence

from pecal import estimate_scan
from pecal._models import JointResult, Result, pool
from pecal.client._points import ScanPoint
from pecal.client._visits import Measured, Visits, is_precise, need_of

_MOST_PASSES = 4
# A point's variance falls more slowly than its triggers grow, since its neighbours and the dark
# run hold a part. This power and the margin were set with benchmarks/closed_loop.py.
_POWER = 1.2
# An error is itself uncertain. Without a margin, half of the points would fall short again.
_MARGIN = 1.05


def analyse_jointly(visits: Visits) -> dict[int, JointResult]:
    """As the service will. Points to which the scan adds nothing are left out."""
    points = sorted(visits.points.values(), key=lambda measured: measured.point.point)
    runs = [
        {
            "signal": pool(measured.runs),
            "led": measured.lamp.led,
            "zenith_deg": measured.point.zenith_deg,
            "azimuth_deg": measured.point.azimuth_deg,
            "result": measured.result,
        }
        for measured in points
    ]
    joint = estimate_scan(runs, visits.bench.dark).joint
    return {one.point.point: found for one, found in zip(points, joint, strict=True) if found}


def return_to_short_points(
    visits: Visits, order: Sequence[ScanPoint], progress: Callable[[ScanPoint, Result], object]
) -> dict[int, JointResult]:
    """The arm sweeps back and forth, so that each pass starts where the last one ended."""
    joint = analyse_jointly(visits)
    for _ in range(_MOST_PASSES):
        order = order[::-1]
        lacking = {
            point: _lacking(visits, visits.points[point.point], joint.get(point.point))
            for point in order
        }
        short = [point for point in order if lacking[point] > 0]
        if not short:
            break
        for point in short:
            progress(point, visits.add(visits.points[point.point], lacking[point]).result)
        visits.check_dark(short[-1])
        joint = analyse_jointly(visits)
    return joint


def _lacking(visits: Visits, measured: Measured, joint: JointResult | None) -> float:
    plan, taken = visits.plan, measured.triggers
    reached = (joint or measured.result).rel_sigma
    if not reached or is_precise(reached, plan) or measured.is_hopeless:
        return 0
    in_scan = taken * (reached / plan.target_precision) ** (2 * _POWER)
    wanted = _MARGIN * min(in_scan, max(need_of(measured.result, plan), taken))
    return float(min(wanted, plan.max_triggers) - taken)
