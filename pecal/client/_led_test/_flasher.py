"""The bursts of one LED's test: at one place, within the LED's limits and a number of triggers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from pecal._models import LedLimits
from pecal.client._bench._acquisition import Acquired
from pecal.client._bench._hardware import Bench, is_lit, level
from pecal.client._bench._tuning import Tuning

# A search leaves the tuned set point by this ratio, which may double the light of a steep LED.
# Each further step multiplies the distance by at most WIDENING.
FIRST_STEP, WIDENING = 1.15, 2.5
# A dim run has this share of the tuned mu, and is found by halving the range of set points.
_DIM_SHARES = (0.3, 0.65)
_HALVINGS, _HALVING_BURST, _DIM_RUN = 9, 100, 1000


@dataclass
class Flasher:
    bench: Bench
    tuning: Tuning
    limits: LedLimits
    most: int
    spent: int = 0
    _setting: float = field(init=False)

    def __post_init__(self) -> None:
        self._setting = self.tuning.setting

    @property
    def left(self) -> int:
        return self.most - self.spent

    def take(self, setting: float, triggers: int) -> Acquired:
        self.ramp_to(setting)
        self.spent += triggers
        run = self.bench.take(
            self.tuning.point, setting, triggers, bright=setting > self.tuning.setting
        )
        self.spent += max(run.total - triggers, 0)
        return run

    def allowed(self, setting: float, rounding: Callable[[float], int] = math.floor) -> float:
        """The nearest set point that the LED takes."""
        low, high = self.limits.allowed_range()
        high = min(high, self.bench.ceiling(self.tuning.point.channel))
        whole = self.limits.whole_settings
        if not (float(self.tuning.setting).is_integer() if whole is None else whole):
            return min(max(setting, low), high)
        return max(min(rounding(setting), math.floor(high)), math.ceil(low))

    def dim(self) -> bool:
        """Make a dimmer run the `tuning`, if one is found.

        An LED that misses many flashes never seems bright, and so gets tuned far too high.
        """
        least, most = (share * level(self.tuning.result) for share in _DIM_SHARES)
        low, high = self.limits.min_setting, self.tuning.setting
        for _ in range(_HALVINGS):
            setting = self.allowed((low + high) / 2)
            if not low < setting < high or self.left < 4 * _HALVING_BURST:
                break
            result = self.bench.analyse(self.take(setting, _HALVING_BURST))
            if result.mu is None or result.mu > most:
                high = setting
            elif result.mu < least:
                low = setting
            else:
                run = self.take(setting, min(_DIM_RUN, self.left // 3))
                self.tuning = Tuning(self.tuning.point, setting, run, self.bench.analyse(run))
                return bool(self.tuning.result.mu) and is_lit(self.tuning.result)
        return False

    def ramp_to(self, setting: float) -> None:
        """No step is larger than the limits allow, on the way down too."""
        step = self.limits.max_step
        while not self._setting / step <= setting <= self._setting * step:
            if setting > self._setting:
                between = self.allowed(self._setting * step)
            else:
                between = self.allowed(self._setting / step, math.ceil)
            if not min(setting, self._setting) < between < max(setting, self._setting):
                break
            self.bench.light(self.tuning.point.channel, between)
            self._setting = between
        self._setting = setting
