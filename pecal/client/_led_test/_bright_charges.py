"""The test of an LED on spectra: a bright run beside a dim one."""

import math

from pecal._models import AllPeaks, Histogram, InputError, Spectrum, native
from pecal.client._bench._hardware import level
from pecal.client._bench._pulse_heights import HeightSpectrum, PulseHeights
from pecal.client._led_test._flash_statistics import Evidence, compare, light_of
from pecal.client._led_test._flasher import FIRST_STEP, WIDENING, Flasher

# In photoelectrons. More light would show no more, and might tire the tube. In a shorter range
# the test is sharpest where half of the triggers overflow.
_BRIGHT = 18.0
_SEARCH_BURST, _MOST_SEARCH_BURSTS = 40, 10
_CLOSE_ENOUGH = 0.15
_LEAST_PROGRESS = 0.2


class BrightCharges:
    def __init__(self, flasher: Flasher) -> None:
        self._flasher = flasher
        self._first_run, self._result = flasher.tuning.run.signal, flasher.tuning.result
        response = self._result.response
        self._sign = -1 if response and response.polarity == "negative" else 1
        self._pedestal, self._photoelectron = 0.0, 1.0
        self.setting = flasher.tuning.setting
        self._bright: PulseHeights | None = None
        self._dim_share = 0.0

    def find_bright_light(self) -> float:
        """Choose the `setting` that best fills the charge range. Give its light over the tuned."""
        if not self._find_scale():
            return 1.0
        flasher, tuned = self._flasher, self.setting
        self._dim = self._heights(self._first_run)
        found, aim = {tuned: self._dim.mean()}, min(_BRIGHT, self._dim.top)
        for _ in range(_MOST_SEARCH_BURSTS):
            setting = flasher.allowed(_next_setting(found, tuned, aim), math.ceil)
            if setting in found or flasher.left < 2 * _SEARCH_BURST:
                break
            burst = self._take(setting, _SEARCH_BURST)
            aim = min(aim, burst.top) if burst else aim
            found[setting] = light_of(burst) if burst else math.inf
            if _distance(found[setting], aim) < _CLOSE_ENOUGH:
                break
        self.setting = min(found, key=lambda setting: _distance(found[setting], aim))
        return found[self.setting] / found[tuned]

    def with_more(self, triggers: int) -> dict[str, Evidence]:
        """The triggers go to the run that limits the test."""
        is_dim = self._dim_share > self._dim.triggers / (self._dim.triggers + self._bright_triggers)
        more = self._take(self._flasher.tuning.setting if is_dim else self.setting, triggers)
        if more is None:
            return {}
        if is_dim:
            self._dim = self._dim.joined(more)
        else:
            self._bright = self._bright.joined(more) if self._bright else more
        if not self._bright or not (comparison := compare(self._dim, self._bright)):
            return {}
        self._dim_share = comparison.dim_share
        return {"missed": comparison.missed, "spread": comparison.spread}

    @property
    def _bright_triggers(self) -> float:
        return self._bright.triggers if self._bright else 0.0

    def _find_scale(self) -> bool:
        """Only the pedestal must be exact. The photoelectron's size is a rough yardstick."""
        response, noise = self._result.response, self._result.noise
        dark = self._flasher.bench.dark
        if response and response.pedestal_position is not None:
            pedestal = self._sign * response.pedestal_position
        elif isinstance(native(self._first_run), AllPeaks) or dark is None:
            pedestal = 0.0
        else:
            pedestal = self._heights(dark).quantile(0.5)
        pulses = level(self._result) + (noise.lambda_ if noise else 0.0)
        size = (self._heights(self._first_run).mean() - pedestal) / pulses
        self._pedestal, self._photoelectron = pedestal, size
        return size > 0

    def _take(self, setting: float, triggers: int) -> PulseHeights | None:
        try:
            run = self._flasher.take(setting, triggers)
        except InputError:
            # A histogram that keeps no overflow is left empty by too much light.
            return None
        return None if run.unexplained else self._heights(run.signal, triggers)

    def _heights(self, run: Spectrum, asked: int = 0) -> PulseHeights:
        spectrum = native(run)
        assert isinstance(spectrum, HeightSpectrum)
        may_lose = isinstance(spectrum, Histogram) and self._flasher.bench.gives_every_trigger
        lost = max(asked - spectrum.total, 0) if may_lose else 0
        heights = PulseHeights.of(spectrum, self._sign, lost)
        return heights.scaled(self._pedestal, self._photoelectron)


def _next_setting(found: dict[float, float], tuned: float, aim: float) -> float:
    """Widen the steps until the aim is passed, then close in. `found` is light by set point."""
    below = max((setting for setting, light in found.items() if light < aim), default=None)
    above = min((setting for setting, light in found.items() if light >= aim), default=None)
    if below is None:
        return tuned
    if above is not None:
        share = (aim - found[below]) / (found[above] - found[below]) or 0.5
        return below + max(share, _LEAST_PROGRESS) * (above - below)
    if below == tuned:
        return FIRST_STEP * tuned
    reached = (found[below] - found[tuned]) / (aim - found[tuned])
    return tuned + (below - tuned) / max(reached, 1 / WIDENING)


def _distance(light: float, aim: float) -> float:
    return abs(math.log(light / aim)) if light > 0 and aim > 0 else math.inf
