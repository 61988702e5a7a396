"""A scanning station: seven LEDs on an arm that turns through 24 azimuths."""

import math
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from pecal._models import Charges, Histogram, InputError, LedLimits, PedestalCount
from pecal.client import ScanPoint, scan_points
from pecal.simulate import _digitiser
from pecal.simulate._led import LightCurve, StationLed
from pecal.simulate._tube import DESIGNS, ZENITHS_DEG, Tube, check_choice, pulse_charges_pc

StationFault = Literal["light_leak", "dead_led"]

DEAD_CHANNEL = 3
_MAX_SETTING = 2**14 - 1
_LEAK_PHOTOELECTRONS = 2.5
_BINS = 400
# In units of the design's photoelectron, since the electronics are matched to the kind of tube.
_NOISE = 0.045
_BASELINE = 0.2
_HISTOGRAM_RANGE = (-0.5, 9.5)
_FULL_SCALE = 60


class Station:
    """A simulated station with `tube` on its bench. `seed` draws its LEDs and its triggers.

    `tube`, `fault` and the condition of each of `leds` may be changed at any time. `triggers`
    counts all that were taken, and `moves` the turns of the arm.
    """

    window_ns = 100.0
    sample_ns = _digitiser.SAMPLE_NS
    light_ns = _digitiser.LIGHT_NS
    limits = LedLimits(max_setting=_MAX_SETTING)

    def __init__(
        self, tube: Tube | None = None, *, fault: StationFault | None = None, seed: int = 0
    ) -> None:
        check_choice("fault", fault, (None, *get_args(StationFault)))
        self.tube = tube or Tube()
        self.fault = fault
        self.points = scan_points(ZENITHS_DEG)
        self.settings = [0.0] * len(ZENITHS_DEG)
        self.triggers = 0
        self.moves = 0
        self._led_rng = np.random.default_rng(seed)
        self._calibrations = [LightCurve.drawn(self._led_rng) for _ in ZENITHS_DEG]
        self.leds = [StationLed(curve) for curve in self._calibrations]
        self._rng = np.random.default_rng([seed, self.tube.seed, 1])
        self._azimuth_deg = 0.0

    def set_led(self, channel: int, setting: float) -> None:
        """Drive an LED until it is set again. 0 switches it off."""
        self._check_channel(channel)
        if not 0 <= setting <= _MAX_SETTING:
            raise InputError(f"setting must lie from 0 to {_MAX_SETTING}, not {setting}")
        self.settings[channel] = setting

    def set_voltage(self, volts: float) -> None:
        """Supply the tube until it is set again. Either sign works alike."""
        if not math.isfinite(volts):
            raise InputError(f"the voltage must be finite, not {volts}")
        self.tube.voltage_v = volts

    def replace_led(self, channel: int) -> None:
        """Fit a healthy LED with a curve of its own. `photons` keeps to the old calibration."""
        self._check_channel(channel)
        self.leds[channel] = StationLed(LightCurve.drawn(self._led_rng))
        if self._is_dead(channel):
            self.fault = None

    def move_to(self, point: ScanPoint) -> None:
        """Turn the arm, which carries every LED, to the point's azimuth."""
        azimuth_deg = point.azimuth_deg or 0.0
        self.moves += azimuth_deg != self._azimuth_deg
        self._azimuth_deg = azimuth_deg

    def take_counts(self, triggers: int) -> PedestalCount:
        """Count the empty triggers, with a discriminator that misses no pulse."""
        empty = math.exp(-self._dark_pulses(self.window_ns)) * math.prod(
            self.leds[channel].empty_share(mu) for channel, mu in self._lit().items()
        )
        self.triggers += triggers
        return PedestalCount(triggers=triggers, pedestal=self._rng.binomial(triggers, empty))

    def take_charges(self, triggers: int) -> Charges:
        """One charge in pC per trigger."""
        return Charges(charges=self._charges_pc(triggers).tolist(), unit="pC")

    def take_histogram(self, triggers: int) -> Histogram:
        """A charge histogram in pC, always with the same bins."""
        charges = self._charges_pc(triggers)
        low, high = (edge * self._photoelectron_pc for edge in _HISTOGRAM_RANGE)
        return Histogram(
            counts=np.histogram(charges, _BINS, (low, high))[0].tolist(),
            low=low,
            high=high,
            underflow=int((charges < low).sum()),
            overflow=int((charges > high).sum()),
            unit="pC",
        )

    def take_waveforms(self, triggers: int) -> NDArray[np.float32]:
        """Events by 512 samples, `sample_ns` apart, in mV across 50 ohms.

        Pulses are negative. The light comes at `light_ns`, and dark pulses at any time.
        """
        samples = np.zeros((_digitiser.SAMPLES, triggers))
        dark = self._dark_pulses(_digitiser.SAMPLES * self.sample_ns)
        for means, times_ns in (
            (self._flashes(triggers), _digitiser.light_times_ns),
            (np.full(triggers, dark), _digitiser.dark_times_ns),
        ):
            pulses, charges_pc = self._pulses(means)
            _digitiser.add_pulses(samples, pulses, times_ns(self._rng, charges_pc.size), charges_pc)
        self.triggers += triggers
        return _digitiser.digitised(samples, self._rng, self._photoelectron_pc)

    def photons(self, channel: int, setting: float) -> float:
        """Photons per flash by the LED's first calibration, which knows of no change since."""
        return self._calibrations[channel].photons(setting)

    def true_mu(self, point: ScanPoint, setting: float) -> float:
        """The mean photoelectrons that a flash of the point's LED gives there, if it fires."""
        return self._led_mu(point.channel, setting, point.azimuth_deg or 0.0)

    def setting_for(self, channel: int, mu: float) -> int:
        """The set point at which the LED gives `mu` on average around its ring, or did if dead."""
        led = self.leds[channel]
        ring = [point for point in self.points if point.channel == channel]
        pde = np.mean([self.tube.pde(ZENITHS_DEG[channel], p.azimuth_deg or 0.0) for p in ring])
        return round(led.curve.setting(mu / float(pde) / (led.brightness or 1.0)))

    @property
    def _photoelectron_pc(self) -> float:
        return DESIGNS[self.tube.kind].photoelectron_pc

    def _check_channel(self, channel: int) -> None:
        check_choice("channel", channel, tuple(range(len(self.leds))))

    def _is_dead(self, channel: int) -> bool:
        return self.fault == "dead_led" and channel == DEAD_CHANNEL

    def _led_mu(self, channel: int, setting: float, azimuth_deg: float) -> float:
        photons = 0.0 if self._is_dead(channel) else self.leds[channel].photons(setting)
        return photons * self.tube.pde(ZENITHS_DEG[channel], azimuth_deg)

    def _lit(self) -> dict[int, float]:
        """mu by channel, for the LEDs that shine."""
        return {
            channel: mu
            for channel, setting in enumerate(self.settings)
            if (mu := self._led_mu(channel, setting, self._azimuth_deg))
        }

    def _dark_pulses(self, duration_ns: float) -> float:
        leak = _LEAK_PHOTOELECTRONS if self.fault == "light_leak" else 0.0
        return leak * duration_ns / self.window_ns + self.tube.dark_rate_hz * duration_ns * 1e-9

    def _flashes(self, triggers: int) -> NDArray[np.float64]:
        """The photoelectrons that each trigger's light gives on average."""
        means = np.zeros(triggers)
        for channel, mu in self._lit().items():
            means += mu * self.leds[channel].flashes(self._rng, triggers)
        return means

    def _gain(self) -> float:
        """The gain where the brightest LED shines. In the dark it is the tube's mean."""
        if not (lit := self._lit()):
            return self.tube.mean_gain()
        return self.tube.gain_at(ZENITHS_DEG[max(lit, key=lit.__getitem__)], self._azimuth_deg)

    def _pulses(self, means: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The number of pulses in each trigger, and the charges of them all."""
        pulses = self._rng.poisson(np.minimum(means, 2 * _FULL_SCALE))
        return pulses, pulse_charges_pc(self.tube, self._gain(), self._rng, int(pulses.sum()))

    def _charges_pc(self, triggers: int) -> NDArray[np.float64]:
        pulses, sizes = self._pulses(self._flashes(triggers) + self._dark_pulses(self.window_ns))
        charges = np.bincount(np.repeat(np.arange(triggers), pulses), sizes, triggers)
        # Student's t gives the pedestal the heavier tails that pickup causes.
        noise = _BASELINE + _NOISE * self._rng.standard_t(30, triggers)
        self.triggers += triggers
        return np.minimum(
            charges + noise * self._photoelectron_pc, _FULL_SCALE * self._photoelectron_pc
        )
