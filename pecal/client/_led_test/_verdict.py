"""Tests an LED with bright flashes, for faults that would falsify mu and that no point shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from pecal._models import LedLimits, PeakCount, PedestalCount, SenderFlag, native
from pecal.client._bench._hardware import Bench
from pecal.client._bench._tuning import Tuning
from pecal.client._led_test._bright_charges import BrightCharges
from pecal.client._led_test._bright_counts import BrightCounts
from pecal.client._led_test._flash_statistics import Evidence
from pecal.client._led_test._flasher import Flasher

SHARE_OF_SCAN = 0.03
# In errors, set with `benchmarks/closed_loop.py leds`. A test looks at its evidence several times.
_CLEARED, _SUSPECT, _SENSITIVE = 3.0, 0.8, 2.5
# LEDs share a driver and a trigger, so after one faulty LED or two, less evidence is enough.
_GUILTY = (3.5, 3.4, 2.5)
# An LED takes this much of an even share of the triggers. The rest goes to those under suspicion.
_USUAL_SHARE = 0.55
# A few stray triggers can sway a short test, so it needs this much more evidence to end early.
_HASTE, _LONG_TEST = 1.2, 2.0
_FIRST_BURST, _SMALLEST_BURST = 600, 100
_ENOUGH_RATIO = 2.0
_WORDS = {"missed": "misses about {:.1%} of its flashes", "spread": "varies by about {:.0%}"}


class LedVerdict(NamedTuple):
    """`flag` is for every point of a faulty LED. Not `tested`: the test was too weak to tell."""

    flag: SenderFlag | None
    tested: bool


@dataclass
class LedTests:
    """The tests of one scan. Its `leds` share `allowance` triggers, of which `spent` are gone."""

    bench: Bench
    limits: LedLimits
    photons: Callable[[int, Any], float] | None
    leds: int
    allowance: float = 0.0
    spent: int = 0
    _done: int = 0
    _faulty: int = 0

    @property
    def _guilty(self) -> float:
        return _GUILTY[min(self._faulty, len(_GUILTY) - 1)]

    def run(self, tuning: Tuning) -> LedVerdict:
        """The longer the run of `tuning`, the sharper the test."""
        self._done += 1
        usual = int(_USUAL_SHARE * self.allowance / self.leds)
        most = int(self.allowance - self.spent - usual * (self.leds - self._done))
        flasher = Flasher(self.bench, tuning, self.limits, most)
        evidence = self._gather(flasher, usual)
        flasher.ramp_to(tuning.setting)
        self.spent += flasher.spent
        faults = [
            _WORDS[name].format(each.size)
            for name, each in evidence.items()
            if each.above_harmless >= self._guilty
        ]
        if faults:
            self._faulty += 1
            return LedVerdict(_unstable(tuning.point.channel, faults[0]), tested=True)
        strengths = [max(each.sensitivity, each.below_fault) for each in evidence.values()]
        return LedVerdict(None, tested=min(strengths, default=0.0) >= _SENSITIVE)

    def _bright_test(self, flasher: Flasher) -> BrightCharges | BrightCounts | None:
        """An LED that gives little more than its tuned light is compared with a dimmer run."""
        run = native(flasher.tuning.run.signal)
        if isinstance(run, PeakCount) and run.peak:
            return None
        is_counted = isinstance(run, PedestalCount | PeakCount)
        kind = partial(BrightCounts, photons=self.photons) if is_counted else BrightCharges
        test = kind(flasher)
        if test.find_bright_light() < _ENOUGH_RATIO and flasher.dim():
            test = kind(flasher)
            test.find_bright_light()
        return test if test.setting > flasher.tuning.setting else None

    def _gather(self, flasher: Flasher, usual: int) -> dict[str, Evidence]:
        evidence: dict[str, Evidence] = {}
        if not (test := self._bright_test(flasher)):
            return evidence
        triggers = min(_FIRST_BURST, flasher.left)
        while triggers >= _SMALLEST_BURST and (evidence := test.with_more(triggers)):
            suspicion = max(each.above_harmless for each in evidence.values())
            open_ = [each for each in evidence.values() if each.below_fault < _CLEARED]
            is_long = flasher.spent >= _LONG_TEST * usual
            if suspicion >= self._guilty + (0 if is_long else _HASTE) or not open_:
                break
            if suspicion >= _SUSPECT:
                triggers = min(flasher.spent // 2, flasher.left)
            elif any(each.sensitivity > _SUSPECT for each in open_):
                triggers = min(flasher.spent, usual - flasher.spent, flasher.left)
            else:
                break
        return evidence


def _unstable(channel: int, fault: str) -> SenderFlag:
    return SenderFlag(
        code="unstable_led",
        severity="doubtful",
        message=f"In a bright burst LED {channel} {fault}, which makes mu too low. Check the LED, "
        "its driver and its trigger, and measure its points again.",
    )
