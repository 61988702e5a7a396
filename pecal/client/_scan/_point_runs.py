"""The runs at each point: taken, vetted against the station's faults, sent and added up."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from pecal._analysis import estimate_point
from pecal._models import EstimateRequest, Led, Result, SenderFlag
from pecal.client._bench._acquisition import Acquired, joined, mean_rate_hz
from pecal.client._bench._errors import DeadLedError, ScanError
from pecal.client._bench._hardware import BURST, Bench, is_lit, level, margin
from pecal.client._bench._points import ScanPoint
from pecal.client._bench._tuning import Tuning
from pecal.client._delivery._replies import Submission
from pecal.client._scan._plan import Plan

_SMALLEST_RUN = 200
# Outside these multiples of the tuned level, a run may show a dying LED or a new leak.
_TOO_DIM, _TOO_BRIGHT = 0.5, 1.3
_POINTS_BETWEEN_DARK_CHECKS = 24


@dataclass
class Lamp:
    """A tuned LED. `needs` holds the triggers that each of its points so far would have needed."""

    tuning: Tuning
    led: Led
    flags: list[SenderFlag] = field(default_factory=list)
    needs: list[float] = field(default_factory=list)
    surveyed: bool = False


@dataclass
class Measured:
    """A point's runs at one set point, and their result."""

    point: ScanPoint
    lamp: Lamp
    runs: list[Acquired]
    result: Result

    @property
    def triggers(self) -> int:
        return sum(run.total for run in self.runs)

    @property
    def is_hopeless(self) -> bool:
        """More triggers would not make it a result that can be used."""
        result = self.result
        return result.quality == "unusable" or not is_lit(result) or bool(self.lamp.flags)


@dataclass
class Visits:
    """`sent_last` is a point whose runs stay here until `release`."""

    plan: Plan
    bench: Bench
    submit: Callable[..., Submission]
    points: dict[int, Measured] = field(default_factory=dict)
    sent_last: ScanPoint | None = None
    _unchecked: list[int] = field(default_factory=list)

    def take(
        self, point: ScanPoint, lamp: Lamp, wanted: float, *, check_dark: bool = False
    ) -> tuple[Acquired, Result]:
        """A run and its own result. An odd level must be the tube's, and not the station's."""
        taken = self.points[point.point].triggers if point.point in self.points else 0
        triggers = min(max(math.ceil(wanted), _SMALLEST_RUN), self.plan.max_triggers - taken)
        run = self.bench.take(point, lamp.tuning.setting, triggers)
        result, tuned = self.bench.analyse(run), level(lamp.tuning.result)
        is_due = len(self._unchecked) >= _POINTS_BETWEEN_DARK_CHECKS
        if check_dark or is_due or level(result) - margin(result) > _TOO_BRIGHT * tuned:
            self.check_dark(point)
        if level(result) + margin(result) < _TOO_DIM * tuned:
            self._check_led(point, lamp.tuning)
        return run, result

    def send(self, point: ScanPoint, lamp: Lamp, run: Acquired) -> Measured:
        runs = [*self.points[point.point].runs, run] if point.point in self.points else [run]
        if point == self.sent_last:
            whole = joined(runs)
            request = EstimateRequest(
                signal=whole.signal,
                led=lamp.led,
                flags=[*lamp.flags, *whole.flags],
                joint=self.plan.joint,
                target_precision=self.plan.target_precision,
            )
            result = estimate_point(request, None, (), self.bench.dark)
        else:
            # Of accumulated runs the service keeps the last rate, so that is the mean of them all.
            rated = replace(run, dark_rate_hz=mean_rate_hz(runs))
            result = self._submit(point, lamp, rated, accumulate=len(runs) > 1)
        if point.point not in self._unchecked:
            self._unchecked.append(point.point)
        self.points[point.point] = Measured(point, lamp, runs, result)
        return self.points[point.point]

    def add(self, measured: Measured, wanted: float) -> Measured:
        run, _ = self.take(measured.point, measured.lamp, wanted)
        return self.send(measured.point, measured.lamp, run)

    def release(self) -> None:
        if self.sent_last:
            last = self.points[self.sent_last.point]
            last.result = self._submit(last.point, last.lamp, joined(last.runs), accumulate=False)
            self.sent_last = None

    def forget(self, points: Sequence[ScanPoint]) -> None:
        """Their next runs supersede those that were sent."""
        for point in points:
            del self.points[point.point]

    def check_dark(self, point: ScanPoint) -> None:
        self.bench.check_still_dark(point, self._unchecked)
        self._unchecked.clear()

    def _submit(self, point: ScanPoint, lamp: Lamp, run: Acquired, *, accumulate: bool) -> Result:
        return self.submit(
            point.point,
            run.signal,
            led=lamp.led,
            flags=[*lamp.flags, *run.flags],
            zenith_deg=point.zenith_deg,
            azimuth_deg=point.azimuth_deg,
            accumulate=accumulate,
            **run.fields(),
        ).result

    def _check_led(self, point: ScanPoint, tuning: Tuning) -> None:
        run = self.bench.take(tuning.point, tuning.setting, BURST)
        if run.unexplained:
            raise ScanError(
                f"LED {point.channel} changed before point {point.point}: "
                f"{run.unexplained[0].message}"
            )
        tuned, again = level(tuning.result), self.bench.analyse(run)
        if level(again) + margin(again) < _TOO_DIM * tuned:
            raise DeadLedError(
                f"dead LED: channel {point.channel} failed before point {point.point}. At "
                f"point {tuning.point.point} it gave mu {tuned:.2f} and now gives "
                f"{level(again):.2f}. Check the LED, its cable and the tube's high voltage, "
                "and measure this ring again.",
                point.channel,
            )


def is_precise(rel_sigma: float | None, plan: Plan) -> bool:
    return 0 < (rel_sigma or 0) <= plan.target_precision


def need_of(result: Result, plan: Plan) -> float:
    """The triggers with which this result would just have met the target."""
    if not result.rel_sigma or result.quality == "unusable":
        return plan.max_triggers
    return result.triggers * (result.rel_sigma / plan.target_precision) ** 2
