"""The script's hardware as the loop sees it: bursts of triggers, and checks on LED and dark box."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from pecal import estimate
from pecal._models import ChargeSpectrum, Result, Spectrum, native
from pecal.client._bench._acquisition import TOO_BRIGHT, Acquired, Acquisition
from pecal.client._bench._errors import LightLeakError, ScanError
from pecal.client._bench._points import ScanPoint
from pecal.client._bench._pulse_heights import PulseHeights
from pecal.client._bench._stop_signals import exit_on_stop_signals

BURST = 500
OFF = 0
# So many waveforms show where the light lies, or that there is a leak.
_LOOK = 2000
_SIGNIFICANT = 4.0
# A smaller rise of the noise cannot matter beside the error of mu.
_HARMLESS_RISE = 0.005
# Noise is symmetrical, and light is not. Both figures are for the deciles about the median: their
# skew is 0.02 at 150 photoelectrons, and scatters by 0.9 over the root of the triggers.
_SKEW_OF_LIGHT, _SKEW_SCATTER = 0.02, 0.9
# Pulses beside a true pedestal lie farther out than this, in units of the span of those deciles.
_TAIL_OF_LIGHT = 1.5


def level(result: Result) -> float:
    """mu, or infinity or zero where it is too bright or too dim to measure."""
    if result.mu is not None:
        return result.mu
    return math.inf if result.advice.action == "decrease" else 0.0


def margin(result: Result) -> float:
    """How far `level` may be off by chance."""
    return _SIGNIFICANT * math.hypot(result.sigma or 0.0, result.sigma_syst or 0.0)


def is_lit(result: Result) -> bool:
    return level(result) > margin(result)


@dataclass
class Bench:
    set_led: Callable[[int, Any], object]
    acquisition: Acquisition
    move: Callable[[ScanPoint], object] | None
    max_noise: float
    joint: bool
    triggers: int = 0
    dark: Spectrum | None = None
    # Otherwise a run that comes back short says nothing about its overflow.
    gives_every_trigger: bool = False
    # Until the light has set the gate, each run has its own, and `dark` is only a first look.
    seeks_gate: bool = False
    _gate: tuple[float, float] | None = None
    _ceilings: dict[int, float] = field(default_factory=dict)
    _apparent_noise: float = 0.0
    _place: ScanPoint | None = None
    _settings: dict[int, float] = field(default_factory=dict)

    @contextmanager
    def leds_off_before_and_after(self, channels: Collection[int]) -> Iterator[None]:
        with exit_on_stop_signals(), ExitStack() as cleanup:
            for channel in channels:
                cleanup.callback(self.set_led, channel, OFF)
            for channel in channels:
                self.light(channel, OFF)
            yield

    def light(self, channel: int, setting: float) -> None:
        """One LED shines at a time, and none above its ceiling."""
        if setting > self.ceiling(channel):
            raise ScanError(
                f"LED {channel} is not raised above {self.ceiling(channel):g}, where the "
                "waveforms show a large pulse that is not explained."
            )
        for other, driven in list(self._settings.items()):
            if other != channel and driven != OFF:
                self.light(other, OFF)
        if self._settings.get(channel) != setting:
            self.set_led(channel, setting)
            self._settings[channel] = setting

    def ceiling(self, channel: int) -> float:
        """The lowest set point at which a large pulse is still unexplained."""
        return self._ceilings.get(channel, math.inf)

    def lift_ceiling(self, channel: int) -> None:
        """Once less light could be counted, the large pulse was only the LED's."""
        self._ceilings.pop(channel, None)

    def take(
        self, point: ScanPoint, setting: float, triggers: int, *, bright: bool = False
    ) -> Acquired:
        """`bright` flashes are meant to give many photoelectrons."""
        if self.move and point != self._place:
            self.move(point)
            self._place = point
        self.light(point.channel, setting)
        if self.seeks_gate:
            self.acquisition.forget_gate()
        run = self.acquisition.run(triggers, led_off=setting == OFF)
        self.triggers += run.total
        run = run.without_flag(TOO_BRIGHT) if bright else run
        if run.unexplained and setting != OFF:
            self._ceilings[point.channel] = setting
        if self._gate not in (None, run.gate):
            raise ScanError(
                f"the gate moved from {self._gate} to {run.gate} ns, but the dark run and all "
                "points need the same. Let take return the waveforms, and give an integrator."
            )
        return run

    def dark_run_for(self, run: Acquired) -> Spectrum | None:
        if not self.seeks_gate:
            return self.dark
        # Waveforms without a pulse are their own dark run.
        return run.signal if run.has_guessed_gate else run.dark

    def analyse(self, run: Acquired) -> Result:
        return estimate(run.signal, self.dark_run_for(run), joint=self.joint, flags=run.flags)

    def burst(self, point: ScanPoint, setting: float) -> Result:
        return self.analyse(self.take(point, setting, BURST))

    def begin_in_the_dark(self, point: ScanPoint, triggers: int) -> None:
        """Take the dark run. For waveforms that have no gate yet, only look for a leak."""
        self.seeks_gate = self.acquisition.integrator is not None
        run = self.take_dark_run(point, _LOOK if self.seeks_gate else triggers)
        self.seeks_gate |= run.has_guessed_gate
        self._gate = None if self.seeks_gate else run.gate

    def take_dark_run(self, point: ScanPoint, triggers: int) -> Acquired:
        run = self.take(point, OFF, triggers)
        self.gives_every_trigger = run.total == triggers
        self._keep_dark_run(run.signal)
        return run

    def keep_gate(self, point: ScanPoint, setting: float, burst: Acquired, darks: int) -> None:
        """Set the gate with a run in the light of `burst`, and get a dark run through it.

        That comes from the gates before the light where they fit in the record.
        """
        triggers = math.ceil(darks * burst.total / burst.dark.total) if burst.dark else 0
        run = self.take(point, setting, max(triggers, _LOOK))
        if run.has_guessed_gate:
            raise ScanError(f"the light of LED {point.channel} vanished while the gate was set.")
        self.seeks_gate, self._gate = False, run.gate
        if run.dark and run.dark.total >= darks / 2:
            self._keep_dark_run(run.dark)
        else:
            self.take_dark_run(point, darks)

    def _keep_dark_run(self, dark: Spectrum) -> None:
        self.dark = dark
        alone = estimate(dark)
        self._apparent_noise = level(alone)
        # Alone, a bare pedestal can look like a flood of light. The first lit bursts tell.
        if alone.quality == "good":
            self.check_dark_run(None)

    def check_dark_run(self, lit: Result | None) -> None:
        """Judge it beside a lit burst, or else by its own looks."""
        noise = lit.noise.lambda_ if lit and lit.noise else self._apparent_noise
        if noise > self.max_noise:
            raise LightLeakError(
                f"light leak: with every LED off the tube sees {_amount(noise)} per trigger, "
                f"above max_noise ({self.max_noise:g}). Close the dark box, or raise max_noise if "
                "the tube itself is this noisy. No point was sent."
            )

    def check_for_flood(self) -> None:
        """After tuning has failed, when no lit burst can tell."""
        if self._apparent_noise <= self.max_noise and self._dark_run_is_flooded():
            self._apparent_noise = math.inf
        self.check_dark_run(None)

    def _dark_run_is_flooded(self) -> bool:
        """Whether its one broad peak is light, where the analysis took it for the pedestal."""
        dark = self.dark and native(self.dark)
        if not isinstance(dark, ChargeSpectrum):
            return False
        heights = PulseHeights.of(dark, 1)
        lowest, low, median, high, highest = map(heights.quantile, (0.01, 0.1, 0.5, 0.9, 0.99))
        if max(highest - median, median - lowest) > _TAIL_OF_LIGHT * (high - low) > 0:
            return False
        lower, upper = heights.quantile(0.25), heights.quantile(0.75)
        skew = abs(high + low - 2 * median)
        least = max(_SKEW_OF_LIGHT, _SIGNIFICANT * _SKEW_SCATTER / math.sqrt(heights.triggers))
        return least * (high - low) + heights.resolution < skew < upper - lower

    def check_still_dark(self, point: ScanPoint, unchecked: Sequence[int]) -> None:
        """`unchecked` lists the points that were sent since the last check."""
        if self.seeks_gate:
            return
        rise = self.burst(point, OFF)
        if level(rise) > margin(rise) + _HARMLESS_RISE:
            affected = ", ".join(map(str, unchecked))
            raise LightLeakError(
                f"light leak at point {point.point}: with every LED off the tube sees "
                f"{_amount(level(rise))} per trigger above its dark run. Close the dark box"
                + (f" and measure points {affected} again." if affected else ".")
            )


def _amount(photoelectrons: float) -> str:
    if math.isinf(photoelectrons):
        return "more light than it can count"
    return f"{photoelectrons:.2g} photoelectrons"
