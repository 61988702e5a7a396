"""Tubes and LEDs with a known truth. Nothing here uses pecal."""

from dataclasses import dataclass, field

import numpy as np

ZENITHS = np.array([13, 28, 41, 55, 66, 79, 85])
WEIGHTS = np.array([6, 11, 14, 18, 19, 17, 15]) / 100
MIN_PDE, MAX_NON_UNIFORMITY = 0.24, 0.15
MAX_DARK_RATE_HZ = {"EA": 50e3, "PA": 100e3}
_USUAL = {"EA": (0.28, 18e3), "PA": (0.30, 35e3)}
_FALL_TO_EDGE = {"EA": 0.10, "PA": 0.04}
_TUBE_SCATTER, _RING_SCATTER, _POINT_SCATTER = 0.05, 0.02, 0.03
_BAD_SHARE = 0.06
REFERENCE_ERROR = 0.01


def config(azimuths: int) -> str:
    """Release 1.0.0 reads it too."""
    models = "".join(
        f'[models.{prefix}]\nserial_prefixes = ["{prefix}"]\nlimits.max_dark_rate_hz = {rate}\n'
        for prefix, rate in MAX_DARK_RATE_HZ.items()
    )
    return (
        f"[scan]\nazimuths = {azimuths}\nzenith_deg = {ZENITHS.tolist()}\n"
        f"weights = {WEIGHTS.tolist()}\nwindow_ns = 27.5\n[limits]\nmin_pde = {MIN_PDE}\n"
        f"max_non_uniformity = {MAX_NON_UNIFORMITY}\nmax_rel_sigma = 0.05\n{models}"
    )


@dataclass
class Tube:
    serial: str
    # By ring and azimuth.
    pde: np.ndarray
    dark_rate_hz: float
    # The serial under which the stations send it.
    sent_as: str = ""

    def __post_init__(self) -> None:
        self.sent_as = self.serial

    def margins(self) -> list[float]:
        """How far inside each limit the tube lies, as a share of the limit."""
        mean = WEIGHTS @ self.pde.mean(axis=1)
        spread = np.sqrt(WEIGHTS @ ((self.pde / mean - 1) ** 2).mean(axis=1))
        noise = self.dark_rate_hz / MAX_DARK_RATE_HZ[self.serial[:2]]
        return [mean / MIN_PDE - 1, 1 - spread / MAX_NON_UNIFORMITY, 1 - noise]

    @property
    def verdict(self) -> str:
        return "passed" if min(self.margins()) >= 0 else "failed"

    @property
    def is_clear(self) -> bool:
        return min(map(abs, self.margins())) > 0.03


def draw_tube(rng: np.random.Generator, number: int, azimuths: int, *, sound: bool = False) -> Tube:
    prefix = "EA" if rng.random() < 0.6 else "PA"
    usual_pde, usual_rate = _USUAL[prefix]
    rings = (1 - _FALL_TO_EDGE[prefix] * ((ZENITHS / 85) ** 2 - 0.5)) * rng.normal(
        1, _RING_SCATTER, 7
    )
    pde = usual_pde * rng.lognormal(0, _TUBE_SCATTER) * rings[:, None]
    pde = pde * rng.normal(1, _POINT_SCATTER, (7, azimuths))
    rate = usual_rate * rng.lognormal(0, 0.3)
    if not sound and rng.random() < _BAD_SHARE:
        ring = rng.integers(6)
        match rng.choice(["weak", "patch", "ring", "noisy"], p=[0.45, 0.2, 0.1, 0.25]):
            case "weak":
                pde *= rng.uniform(0.65, 0.88)
            case "patch":
                pde[ring : ring + 2, : max(azimuths // 3, 1)] *= rng.uniform(0.25, 0.6)
            case "ring":
                pde[ring + 1] *= rng.uniform(0.4, 0.7)
            case "noisy":
                rate = MAX_DARK_RATE_HZ[prefix] * rng.uniform(0.8, 2)
    return Tube(f"{prefix}{number:04d}", pde, rate)


@dataclass
class Led:
    """`believed` is the brightness at its last calibration by hand."""

    threshold: float
    power: float
    brightness: float = 1.0
    believed: float = 1.0

    def nominal(self, setting: float) -> float:
        return 5.6 * ((setting - self.threshold) / (3000 - self.threshold)) ** self.power


@dataclass
class Station:
    """One station states its photons with every point, and the other has stored calibrations."""

    name: str
    states_photons: bool
    leds: list[Led]
    fade_per_scan: np.ndarray = field(default_factory=lambda: np.zeros(7))

    def age(self) -> None:
        for led, fade in zip(self.leds, self.fade_per_scan, strict=True):
            led.brightness *= 1 - fade


def draw_led(rng: np.random.Generator) -> Led:
    return Led(rng.uniform(500, 1500), rng.uniform(1, 1.8))


def mishaps(a: Station, b: Station, rng: np.random.Generator) -> dict[float, object]:
    """What befalls the LEDs unannounced, by the share of the campaign that is done."""

    def scale(station: Station, channels: range | list[int], factor: float) -> None:
        for channel in channels:
            station.leds[channel].brightness *= factor

    def fade(station: Station, per_scan: float) -> None:
        station.fade_per_scan = per_scan * rng.uniform(0.7, 1.3, 7)

    return {
        0.11: lambda: scale(a, range(7), 0.84),
        0.17: lambda: fade(b, 0.0015),
        0.27: lambda: scale(a, [2], 0.6),
        0.36: lambda: scale(a, [4], 0),
        0.47: lambda: fade(b, 0),
        0.53: lambda: scale(b, [6], 0.55),
        # All LEDs are replaced by brighter ones, and nobody calibrates them.
        0.68: lambda: [scale(a, [c], 1.15 * rng.normal(1, 0.03)) for c in range(7)],
        0.76: lambda: scale(b, [0], 0),
        0.82: lambda: scale(b, range(7), 0.93),
        0.88: lambda: fade(a, 0.003),
    }
