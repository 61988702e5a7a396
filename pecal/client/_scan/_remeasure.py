"""The end of a joint scan: the arm goes back to the points that fall short of the target."""

import math
from collections.abc import Callable, Sequence
from statistics import median

from pecal import estimate_scan
from pecal._analysis import joint_triggers
from pecal._models import JointResult, Result
from pecal.client._bench._acquisition import joined
from pecal.client._bench._points import ScanPoint
from pecal.client._scan._point_runs import Measured, Visits, is_precise, need_of

_MOST_PASSES = 4
# A point's variance falls more slowly than its triggers grow, since its neighbours and the dark
# run hold a part. This power and the margin were set with benchmarks/closed_loop.py.
_POWER = 1.2
# An error is itself uncertain. Without a margin, half of the points would fall short again.
_MARGIN = 1.05
# A point that may be a gain defect has a large error, which a few more triggers often dispel.
_OUTLIER = 1.25


def analyse_jointly(visits: Visits) -> dict[int, JointResult]:
    """As the service will. Points to which the scan adds nothing are left out."""
    points = sorted(visits.points.values(), key=lambda measured: measured.point.point)
    runs = [
        {
            "signal": joined(measured.runs).signal,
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
    for done in range(_MOST_PASSES):
        order = order[::-1]
        needs = {at: _need(visits, one, joint.get(at)) for at, one in visits.points.items()}
        if not done:
            needs |= _without_outliers(needs, joint, visits.plan.target_precision)
        lacking = {
            point: _lacking(visits, visits.points[point.point], joint, needs[point.point])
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


def _need(visits: Visits, measured: Measured, joint: JointResult | None) -> float:
    """The triggers with which the point would just meet the target."""
    alone = need_of(measured.result, visits.plan)
    if not joint or not joint.rel_sigma:
        return alone
    shortfall = joint.rel_sigma / visits.plan.target_precision
    in_scan = measured.triggers * math.pow(shortfall, 2 * _POWER)
    return min(in_scan, max(alone, measured.triggers))


def _without_outliers(
    needs: dict[int, float], joint: dict[int, JointResult], precision: float
) -> dict[int, float]:
    """No point needs much more than is usual in this scan for its light."""
    typical = {at: joint_triggers(one.mu, precision) for at, one in joint.items() if one.mu > 0}
    usual = median([needs[at] / triggers for at, triggers in typical.items()] or [1.0])
    return {at: min(needs[at], _OUTLIER * usual * triggers) for at, triggers in typical.items()}


def _lacking(
    visits: Visits, measured: Measured, joint: dict[int, JointResult], need: float
) -> float:
    reached, taken = joint.get(measured.point.point, measured.result).rel_sigma, measured.triggers
    if not reached or is_precise(reached, visits.plan) or measured.is_hopeless:
        return 0
    return min(_MARGIN * max(need, taken), visits.plan.max_triggers) - taken
