"""A scanning station: seven LEDs on an arm that turns through 24 azimuths."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from pecal._models import Charges, Histogram, InputError, LedLimits, PedestalCount
from pecal.client import ScanPoint, scan_points
from pecal.simulate._tube import DESIGNS, Tube, anode_charges_pc, check_choice

StationFault = Literal["light_leak", "dead_led"]

DEAD_CHANNEL = 3
_ZENITHS_DEG = (13.0, 28.0, 41.0, 55.0, 66.0, 79.0, 85.0)
_MAX_SETTING = 2**14 - 1
_LEAK_PHOTOELECTRONS = 2.5
_BINS = 400
# In units of the design's photoelectron, since the electronics are matched to the kind of tube.
_NOISE = 0.045
_BASELINE = 0.2
_HISTOGRAM_RANGE = (-0.5, 9.5)
_FULL_SCALE = 60


@dataclass(frozen=True)
class _Led:
    """Dark up to a threshold, then a power law."""

    threshold: float
    exponent: float
    photons_at_3000: float

    def photons(self, setting: float) -> float:
        drive = max(setting - self.threshold, 0.0) / (3000 - self.threshold)
        return self.photons_at_3000 * math.pow(drive, self.exponent)

    def setting(self, photons: float) -> float:
        drive = math.pow(photons / self.photons_at_3000, 1 / self.exponent)
        return self.threshold + drive * (3000 - self.threshold)


class Station:
    """A simulated station with `tube` on its bench. `seed` draws its LEDs and its triggers.

    `fault` may be changed during a scan. `triggers` counts all that were taken.
    """

    window_ns = 100.0
    limits = LedLimits(max_setting=_MAX_SETTING)

    def __init__(
        self, tube: Tube | None = None, *, fault: StationFault | None = None, seed: int = 0
    ) -> None:
        check_choice("fault", fault, (None, *get_args(StationFault)))
        self.tube = tube or Tube()
        self.fault = fault
        self.points = scan_points(_ZENITHS_DEG)
        self.settings = [0.0] * len(_ZENITHS_DEG)
        self.triggers = 0
        draw = np.random.default_rng(seed).uniform
        self._leds = [_Led(draw(1500, 2300), draw(1.3, 2.1), draw(3, 10)) for _ in _ZENITHS_DEG]
        self._rng = np.random.default_rng([seed, self.tube.seed, 1])
        self._azimuth_deg = 0.0
        self._photoelectron_pc = DESIGNS[self.tube.kind].photoelectron_pc

    def set_led(self, channel: int, setting: float) -> None:
        """Drive an LED until it is set again. 0 switches it off."""
        check_choice("channel", channel, tuple(range(len(self._leds))))
        if not 0 <= setting <= _MAX_SETTING:
            raise InputError(f"setting must lie from 0 to {_MAX_SETTING}, not {setting}")
        self.settings[channel] = setting

    def move_to(self, point: ScanPoint) -> None:
        """Turn the arm to the point's azimuth."""
        self._azimuth_deg = point.azimuth_deg or 0.0

    def take_counts(self, triggers: int) -> PedestalCount:
        """Count the empty triggers, with a discriminator that misses no pulse."""
        pedestal = self._rng.binomial(triggers, math.exp(-self._mean_pulses()))
        self.triggers += triggers
        return PedestalCount(triggers=triggers, pedestal=pedestal)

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

    def photons(self, channel: int, setting: float) -> float:
        """Photons per flash by the LED's calibration, which does not know that it has died."""
        return self._leds[channel].photons(setting)

    def true_mu(self, point: ScanPoint, setting: float) -> float:
        """The mean photoelectrons that the point's LED gives there."""
        return self._led_mu(point.channel, setting, point.azimuth_deg or 0.0)

    def setting_for(self, channel: int, mu: float) -> int:
        """The set point at which a working LED gives `mu` on average around its ring."""
        ring = [point for point in self.points if point.channel == channel]
        pde = np.mean([self.tube.pde(_ZENITHS_DEG[channel], p.azimuth_deg or 0.0) for p in ring])
        return round(self._leds[channel].setting(mu / float(pde)))

    def _led_mu(self, channel: int, setting: float, azimuth_deg: float) -> float:
        if self.fault == "dead_led" and channel == DEAD_CHANNEL:
            return 0.0
        return self.photons(channel, setting) * self.tube.pde(_ZENITHS_DEG[channel], azimuth_deg)

    def _mean_pulses(self) -> float:
        light = sum(
            self._led_mu(channel, setting, self._azimuth_deg)
            for channel, setting in enumerate(self.settings)
        )
        leak = _LEAK_PHOTOELECTRONS if self.fault == "light_leak" else 0.0
        return light + leak + self.tube.dark_rate_hz * self.window_ns * 1e-9

    def _charges_pc(self, triggers: int) -> NDArray[np.float64]:
        photoelectrons = self._rng.poisson(min(self._mean_pulses(), 2 * _FULL_SCALE), triggers)
        # Student's t gives the pedestal the heavier tails that pickup causes.
        noise = _BASELINE + _NOISE * self._rng.standard_t(30, triggers)
        charges = anode_charges_pc(self.tube, self._rng, photoelectrons)
        self.triggers += triggers
        return np.minimum(
            charges + noise * self._photoelectron_pc, _FULL_SCALE * self._photoelectron_pc
        )
