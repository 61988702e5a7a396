"""The pass through a scan's points, in the order given. An LED is tuned at its first point."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pecal._analysis import joint_triggers
from pecal._models import ChargeSpectrum, Led, LedLimits, Result, native, validated
from pecal.client._bench._acquisition import Acquired
from pecal.client._bench._errors import ScanError
from pecal.client._bench._hardware import BURST, Bench, is_lit, level, margin
from pecal.client._bench._points import ScanPoint
from pecal.client._bench._tuning import Tuning, survey_ring, tune_and_keep_gate
from pecal.client._delivery._replies import Delivery
from pecal.client._led_test._verdict import SHARE_OF_SCAN, LedTests, LedVerdict
from pecal.client._log import warn
from pecal.client._scan._plan import Plan
from pecal.client._scan._point_runs import Lamp, Measured, Visits, is_precise, need_of

# Tuning bursts tell only roughly how many triggers a point needs.
_FIRST_RUN_SHARE = 0.8
# Just short of a typical joint point's triggers, so that the returns add little.
_FIRST_JOINT_SHARE = 0.92
# Light this far from the tuned level, early in a ring, casts doubt on the point of tuning.
_FAR_OFF, _EARLY = 1.4, 1 / 3

Photons = Callable[[int, Any], float | tuple[float, float]]


@dataclass
class Scan:
    plan: Plan
    bench: Bench
    visits: Visits
    order: Sequence[ScanPoint]
    rings: Mapping[int, Sequence[ScanPoint]]
    limits: Mapping[int, LedLimits]
    submit_dark: Callable[[Any], Delivery]
    photons: Photons | None
    progress: Callable[[ScanPoint, Result], object]
    lamps: dict[int, Lamp] = field(default_factory=dict)
    findings: dict[int, LedVerdict] = field(default_factory=dict)
    tuning_triggers: int = 0
    tests: LedTests = field(init=False)

    def __post_init__(self) -> None:
        limits = self.plan.limits.model_copy(update={"calibrated": None})
        photons = (lambda *led: self._photons(*led)[0]) if self.photons else None
        self.tests = LedTests(self.bench, limits, photons, len(self.rings))

    @property
    def is_joint(self) -> bool:
        """Counts have no photoelectron to share."""
        dark = self.bench.dark
        return self.plan.joint and dark is not None and isinstance(native(dark), ChargeSpectrum)

    def measure(self) -> None:
        if self.is_joint:
            # A complete scan gets its verdict, so the last point waits for the returns.
            self.visits.sent_last = self.order[-1]
        waiting = deque(self.order)
        while waiting:
            point = waiting.popleft()
            lamp = self.lamps.get(point.channel) or self._tune(point.channel)
            ends_ring = point == self.rings[point.channel][-1]
            check_dark = ends_ring and not (waiting and waiting[0].channel in self.lamps)
            run, alone = self.visits.take(point, lamp, self._first_run(lamp), check_dark=check_dark)
            if self._is_mistuned(point, lamp, alone):
                done = [one for one in self.rings[point.channel] if one.point in self.visits.points]
                self.visits.forget(done)
                waiting.extendleft([point, *reversed(done)])
                continue
            if self.plan.test_leds and point.channel not in self.findings:
                self._test(point, lamp, run, alone)
            measured = self.visits.send(point, lamp, run)
            if not self.is_joint:
                measured = self._until_precise(measured)
            lamp.needs.append(need_of(measured.result, self.plan))
            self.progress(point, measured.result)

    def _first_run(self, lamp: Lamp) -> float:
        """Its length comes from other points, so it cannot bias this one."""
        if self.is_joint:
            mu = min(level(lamp.tuning.result), lamp.tuning.result.advice.mu_opt)
            return _FIRST_JOINT_SHARE * joint_triggers(mu, self.plan.target_precision)
        return min(lamp.needs, default=_FIRST_RUN_SHARE * need_of(lamp.tuning.result, self.plan))

    def _until_precise(self, measured: Measured) -> Measured:
        """Stopping looks at the precision alone, which is nearly flat in mu at the tuned level."""
        while not (
            measured.is_hopeless
            or is_precise(measured.result.rel_sigma, self.plan)
            or measured.triggers >= self.plan.max_triggers
        ):
            result = measured.result
            wanted = result.advice.triggers_needed or need_of(result, self.plan) - result.triggers
            measured = self.visits.add(measured, wanted)
        return measured

    def _tune(self, channel: int) -> Lamp:
        before, ring, limits = self.bench.triggers, self.rings[channel], self.limits[channel]
        at = self.order.index(ring[0])
        # Where other LEDs take turns with this one, a look round the ring would cost extra moves.
        survey = list(self.order[at : at + len(ring)]) == list(ring)
        try:
            start, darks = self.plan.start[channel], self.plan.dark_triggers
            tuning = tune_and_keep_gate(self.bench, ring, start, limits, darks)
            tuning = survey_ring(self.bench, ring, tuning, limits) if survey else tuning
        except ScanError:
            # A leak is the likelier cause, if there is one.
            if not self.lamps:
                self.bench.check_for_flood()
            self.visits.check_dark(ring[0])
            raise
        if not self.lamps:
            self._send_dark_run(tuning.result)
        self.visits.check_dark(tuning.point)
        self.tuning_triggers += self.bench.triggers - before
        self.lamps[channel] = Lamp(tuning, self._led(tuning), surveyed=survey)
        return self.lamps[channel]

    def _is_mistuned(self, point: ScanPoint, lamp: Lamp, result: Result) -> bool:
        """If the LED was tuned on an odd patch, tune it again."""
        ring, tuned = self.rings[point.channel], level(lamp.tuning.result)
        if lamp.surveyed or not self.plan.tune or ring.index(point) > _EARLY * len(ring):
            return False
        if tuned / _FAR_OFF - margin(result) < level(result) < tuned * _FAR_OFF + margin(result):
            return False
        before, lamp.surveyed = self.bench.triggers, True
        tuning = survey_ring(self.bench, ring, lamp.tuning, self.limits[point.channel])
        self.tuning_triggers += self.bench.triggers - before
        if tuning.setting == lamp.tuning.setting:
            lamp.tuning = tuning
            return False
        self.lamps[point.channel] = Lamp(tuning, self._led(tuning), lamp.flags, surveyed=True)
        return True

    def _test(self, point: ScanPoint, lamp: Lamp, run: Acquired, result: Result) -> None:
        tuning = lamp.tuning
        if not self.findings:
            least = min(self._least_run(tuning.result), self.plan.max_triggers) * len(self.order)
            # Each LED has a tuning burst and a dark one, and the tests are part of the scan too.
            least += self.plan.dark_triggers + 2 * BURST * len(self.rings)
            self.tests.allowance = least * SHARE_OF_SCAN / (1 - SHARE_OF_SCAN)
        if is_lit(result) and result.mu and result.mu > level(tuning.result) / _FAR_OFF:
            finding = self.tests.run(Tuning(point, tuning.setting, run, result))
        else:
            finding = self.tests.run(tuning)
        self.findings[point.channel] = finding
        if finding.flag:
            lamp.flags.append(finding.flag)
            warn(finding.flag.message)

    def _least_run(self, result: Result) -> float:
        """Fewer triggers than this a point is unlikely to get, under any of the LEDs."""
        mu_opt, precision = result.advice.mu_opt, self.plan.target_precision
        if self.is_joint:
            return _FIRST_JOINT_SHARE * joint_triggers(mu_opt, precision)
        # Not even a count of every photoelectron needs fewer.
        return 1 / (mu_opt * precision**2)

    def _photons(self, channel: int, setting: float) -> tuple[Any, Any]:
        given = self.photons(channel, setting) if self.photons else None
        return (given[0], given[1]) if isinstance(given, Sequence) else (given, None)

    def _led(self, tuning: Tuning) -> Led:
        channel, setting = tuning.point.channel, tuning.setting
        photons, sigma = self._photons(channel, setting)
        fields = {"channel": channel, "setting": setting, "photons": photons}
        led: Led = validated(Led, fields | {"photons_sigma": sigma})
        return led

    def _send_dark_run(self, lit: Result) -> None:
        self.bench.check_dark_run(lit)
        if (delivery := self.submit_dark(self.bench.dark)).status == "refused":
            raise ScanError(f"the dark run was refused: {delivery.problem}")
