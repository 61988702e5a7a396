"""The test of an LED on counts: bright flashes must leave no trigger empty."""

import math
from collections.abc import Callable
from typing import Any

from pecal._models import PeakCount, PedestalCount, Result, native, pool
from pecal.client._bench._acquisition import Acquired
from pecal.client._bench._hardware import level
from pecal.client._led_test._flash_statistics import MISSED, Evidence, excess_of_empties
from pecal.client._led_test._flasher import FIRST_STEP, WIDENING, Flasher

# The light rises until a full burst has no empty trigger, or to some six times the set point.
_SEARCH_BURST, _FULL_BURST, _MOST_STEPS = 50, 300, 5
# Counts cannot tell missed flashes from light that stops growing. This lets it stop at mu 5.5.
_HARMLESS_EMPTIES = 0.004
# A healthy LED keeps half the slope of the first quarter of the way up, or most of what its
# calibration promises.
_FIRST_PART, _KEPT_SLOPE, _KEPT_PROMISE = 0.25, 0.5, 0.9
_ERRORS_OF_CAUTION = 2.0


class BrightCounts:
    def __init__(self, flasher: Flasher, photons: Callable[[int, Any], float] | None) -> None:
        self._flasher, self._photons = flasher, photons
        self.setting = flasher.tuning.setting
        self._bright: list[PedestalCount] = []
        self._part_way: list[PedestalCount] = []

    def find_bright_light(self) -> float:
        """Raise the light until the pedestal is gone. Give the mu that it seems, over the tuned."""
        flasher, tuned = self._flasher, self.setting
        wanted = FIRST_STEP * tuned
        for _ in range(_MOST_STEPS):
            setting = flasher.allowed(wanted, math.ceil)
            if setting <= self.setting or flasher.left < _FULL_BURST:
                break
            self.setting, self._bright = setting, [self._take(setting, _SEARCH_BURST)]
            if not self._bright[0].pedestal:
                self._bright.append(self._take(setting, _FULL_BURST - _SEARCH_BURST))
                if not self._bright[1].pedestal:
                    break
            wanted = tuned + WIDENING * (setting - tuned)
        if not self._bright:
            return 1.0
        return level(self._result_of(self._bright)) / level(flasher.tuning.result)

    def _result_of(self, runs: list[PedestalCount]) -> Result:
        return self._flasher.bench.analyse(Acquired(pool(runs)))

    def with_more(self, triggers: int) -> dict[str, Evidence]:
        part = triggers // 3 if self._part_way else 0
        self._bright.append(self._take(self.setting, triggers - part))
        triggers_taken = sum(run.triggers for run in self._bright)
        seen = sum(run.pedestal for run in self._bright) / triggers_taken
        expected = 0.0
        if seen > _HARMLESS_EMPTIES:
            expected = math.exp(-self._least_light(part or min(triggers, self._flasher.left)))
        missed = Evidence(
            max(seen - expected, 0),
            excess_of_empties(seen, expected + _HARMLESS_EMPTIES, triggers_taken),
            -excess_of_empties(seen, MISSED, triggers_taken),
        )
        return {"missed": missed}

    def _least_light(self, triggers: int) -> float:
        """The mu that a healthy LED gives at the bright set point, at the least."""
        flasher = self._flasher
        tuning = flasher.tuning
        mu, sigma = level(tuning.result), tuning.result.sigma or 0.0
        if growth := self._promised_growth():
            return _KEPT_PROMISE * (mu - _ERRORS_OF_CAUTION * sigma) * growth
        span = self.setting - tuning.setting
        between = flasher.allowed(tuning.setting + _FIRST_PART * span, math.ceil)
        if triggers > 0:
            self._part_way.append(self._take(between, triggers))
        result = self._result_of(self._part_way) if self._part_way else tuning.result
        there = result.mu or (result.interval.low if result.interval else 0.0)
        reach = _KEPT_SLOPE * (self.setting - between) / (between - tuning.setting)
        error = math.hypot((1 + reach) * (result.sigma or 0.0), reach * sigma)
        return max(there + reach * (there - mu) - _ERRORS_OF_CAUTION * error, 0.0)

    def _promised_growth(self) -> float | None:
        if self._photons is None:
            return None
        tuning = self._flasher.tuning
        try:
            tuned, bright = (
                self._photons(tuning.point.channel, at) for at in (tuning.setting, self.setting)
            )
            return bright / tuned
        except (ArithmeticError, LookupError, TypeError, ValueError):
            # A script's table of photons need not reach this far.
            return None

    def _take(self, setting: float, triggers: int) -> PedestalCount:
        run = native(self._flasher.take(setting, triggers).signal)
        if isinstance(run, PeakCount):
            return PedestalCount(triggers=run.triggers, pedestal=run.count)
        assert isinstance(run, PedestalCount)
        return run
