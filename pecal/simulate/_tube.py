"""Photodetectors whose true properties are known."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from pecal._models import InputError
from pecal.simulate._voltage import Overvoltage, PowerLaw
from pecal.stats._internal import root_between

TubeKind = Literal["dynode", "mcp", "sipm"]
TubeFault = Literal[
    "low_pde", "dead_patch", "high_dark_rate", "low_gain", "gain_patch", "unreachable_gain"
]

ZENITHS_DEG = (13.0, 28.0, 41.0, 55.0, 66.0, 79.0, 85.0)
_MEAN_SIDE_SQUARED = float(np.mean(np.sin(np.radians(ZENITHS_DEG)) ** 2))
_ELECTRON_PC = 1.602176634e-7
_PATCH_ZENITH_DEG = (35.0, 70.0)
_PATCH_HALF_WIDTH_DEG = 40.0
_PATCH_EFFICIENCY = 0.25
_PATCH_GAIN = 0.85
# Of its design's gain, at the highest voltage.
_UNREACHABLE_GAIN = 0.6
_RATED_CROSSTALK, _RATED_OVERVOLTAGE_V = 0.12, 4.0

Sizes = NDArray[np.float64]


def _lognormal(rng: np.random.Generator, spread: float, count: int) -> Sizes:
    """Log-normal with a mean of 1."""
    return rng.lognormal(-(spread**2) / 2, spread, count)


def _dynode_pulses(rng: np.random.Generator, count: int) -> Sizes:
    """Secondary emission at the first dynode, where back-scattered electrons leave less energy."""
    emission, scattered_share = 16.0, 0.12
    deposit = np.where(rng.random(count) < scattered_share, rng.random(count), 1.0)
    secondaries = 1 + rng.poisson(emission * deposit)
    return secondaries * _lognormal(rng, 0.14, count) / (1 + emission * (1 - scattered_share / 2))


def _mcp_pulses(rng: np.random.Generator, count: int) -> Sizes:
    """Electrons that strike the plate between its pores start several avalanches: a long tail."""
    surface_share, surface_excess = 0.25, 1.4
    excess = (rng.random(count) < surface_share) * rng.exponential(surface_excess, count)
    core = rng.weibull(3.4, count) / math.gamma(1 + 1 / 3.4)
    return (core + excess) / (1 + surface_share * surface_excess)


def _sipm_pulses(
    rng: np.random.Generator, count: int, crosstalk: float = _RATED_CROSSTALK
) -> Sizes:
    """Each cell that fires may set off one more."""
    cells = rng.geometric(1 - crosstalk, count)
    return rng.normal(cells, 0.05 * np.sqrt(cells)) * (1 - crosstalk)


@dataclass(frozen=True)
class Design:
    """What the tubes of one kind have in common."""

    pulses: Callable[[np.random.Generator, int], Sizes]
    pde: float
    edge_loss: float
    gain: float
    gain_variation: float
    dark_rate_hz: float
    rated_voltages_v: tuple[float, float]
    max_voltage_v: float
    # None for a SiPM.
    exponent: float | None

    @property
    def photoelectron_pc(self) -> float:
        return self.gain * _ELECTRON_PC


DESIGNS: dict[TubeKind, Design] = {
    "dynode": Design(
        _dynode_pulses,
        pde=0.30,
        edge_loss=1 / 3,
        gain=1e7,
        gain_variation=0.08,
        dark_rate_hz=15e3,
        rated_voltages_v=(1400, 1600),
        max_voltage_v=1950,
        exponent=7.5,
    ),
    "mcp": Design(
        _mcp_pulses,
        pde=0.29,
        edge_loss=0.15,
        gain=1e7,
        gain_variation=0.08,
        dark_rate_hz=30e3,
        rated_voltages_v=(1650, 1850),
        max_voltage_v=2200,
        exponent=10.0,
    ),
    "sipm": Design(
        _sipm_pulses,
        pde=0.42,
        edge_loss=0.0,
        gain=4e6,
        gain_variation=0.01,
        dark_rate_hz=600e3,
        rated_voltages_v=(55.5, 56.5),
        max_voltage_v=60,
        exponent=None,
    ),
}


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


class Tube:
    """One simulated photodetector. `seed` draws its departures from the design of its kind.

    `pde()`, `gain_at()` and `dark_rate_hz` are the truth. `gain`, the electrons in the mean pulse,
    is the mean over the points of a scan. `pde_factor` multiplies the efficiency everywhere.

    `gain` and `dark_rate_hz` hold at `rated_voltage_v`. `pde()` and `gain_at()` follow `voltage_v`,
    which starts there and may have either sign. A PMT's gain is a power of the voltage with
    `exponent`, and a SiPM's begins at `breakdown_v`. The maker allows `max_voltage_v`.
    """

    def __init__(
        self,
        kind: TubeKind = "dynode",
        *,
        fault: TubeFault | None = None,
        seed: int = 0,
        pde_factor: float = 1.0,
    ) -> None:
        check_choice("kind", kind, get_args(TubeKind))
        check_choice("fault", fault, (None, *get_args(TubeFault)))
        if not 0 <= pde_factor < math.inf:
            raise InputError(f"pde_factor must be finite and not negative, not {pde_factor}")
        self.kind, self.fault, self.seed = kind, fault, seed
        self._design = design = DESIGNS[kind]
        rng = np.random.default_rng(seed)
        self.gain = design.gain * rng.uniform(0.92, 1.08)
        self.dark_rate_hz = design.dark_rate_hz * rng.uniform(0.7, 1.3)
        self._pole_pde = pde_factor * design.pde * rng.uniform(0.94, 1.06)
        self._tilt = rng.uniform(0.04, 0.10)
        self._tilt_azimuth_deg, self._patch_azimuth_deg = rng.uniform(0, 360, 2).tolist()
        self._gain_terms = design.gain_variation * rng.uniform(0.5, 1.0, 3)
        self._dynode_azimuth_deg = rng.uniform(0, 360)
        self.voltage_v = self.rated_voltage_v = rng.uniform(*design.rated_voltages_v)
        self.max_voltage_v = design.max_voltage_v
        self.exponent = design.exponent and design.exponent * rng.uniform(0.93, 1.07)
        breakdown_v = self.rated_voltage_v - _RATED_OVERVOLTAGE_V
        self.breakdown_v = None if self.exponent else breakdown_v
        self._law = (
            PowerLaw(self.rated_voltage_v, self.exponent)
            if self.exponent
            else Overvoltage(self.rated_voltage_v, breakdown_v, _RATED_CROSSTALK)
        )
        if fault == "low_pde":
            self._pole_pde *= 0.65
        elif fault == "high_dark_rate":
            self.dark_rate_hz *= 10
        elif fault == "low_gain":
            self.gain *= 0.55
        elif fault == "unreachable_gain":
            self.gain = _UNREACHABLE_GAIN * design.gain / self._law.gain(self.max_voltage_v)

    @property
    def crosstalk(self) -> float:
        """The probability that an avalanche sets off another, at `voltage_v`; 0 for a PMT."""
        return self._law.crosstalk(abs(self.voltage_v))

    def mean_gain(self, voltage_v: float | None = None) -> float:
        """What `gain` becomes at a voltage, by default at `voltage_v`."""
        return self.gain * self._law.gain(abs(self.voltage_v if voltage_v is None else voltage_v))

    def voltage_for(self, gain: float) -> float:
        """The voltage at which `mean_gain()` is `gain`. It may lie above `max_voltage_v`."""
        highest_v = 2 * self.max_voltage_v
        if not 0 < gain < self.mean_gain(highest_v):
            raise InputError(f"no voltage gives this tube a gain of {gain:g}")
        return root_between(lambda volts: self.mean_gain(volts) / gain - 1, 0.0, highest_v)

    def pde(self, zenith_deg: float, azimuth_deg: float) -> float:
        """The true photon detection efficiency at a place on the photocathode."""
        radial = 1 - self._design.edge_loss * (zenith_deg / 85) ** 6
        turn = math.radians(azimuth_deg - self._tilt_azimuth_deg)
        tilt = self._tilt * math.sin(math.radians(zenith_deg))
        around = 1 + tilt * (math.cos(turn) + 0.3 * math.sin(2 * turn))
        dead = self.fault == "dead_patch" and self._in_patch(zenith_deg, azimuth_deg)
        at_pole = self._pole_pde * self._law.efficiency(abs(self.voltage_v))
        return at_pole * radial * around * (_PATCH_EFFICIENCY if dead else 1.0)

    def gain_at(self, zenith_deg: float, azimuth_deg: float) -> float:
        """The true gain at a place: lower towards the edge, and uneven about the dynode's axis."""
        side = math.sin(math.radians(zenith_deg))
        turn = math.radians(azimuth_deg - self._dynode_azimuth_deg)
        shapes = (_MEAN_SIDE_SQUARED - side**2, side * math.cos(turn), side**2 * math.cos(2 * turn))
        weak = self.fault == "gain_patch" and self._in_patch(zenith_deg, azimuth_deg)
        local = (1 + float(self._gain_terms @ shapes)) * (_PATCH_GAIN if weak else 1.0)
        return self.mean_gain() * local

    def _in_patch(self, zenith_deg: float, azimuth_deg: float) -> bool:
        from_centre = abs((azimuth_deg - self._patch_azimuth_deg + 180) % 360 - 180)
        return (
            _PATCH_ZENITH_DEG[0] <= zenith_deg <= _PATCH_ZENITH_DEG[1]
            and from_centre <= _PATCH_HALF_WIDTH_DEG
        )


def pulse_charges_pc(tube: Tube, gain: float, rng: np.random.Generator, count: int) -> Sizes:
    if tube.kind == "sipm":
        return _sipm_pulses(rng, count, tube.crosstalk) * gain * _ELECTRON_PC
    return DESIGNS[tube.kind].pulses(rng, count) * gain * _ELECTRON_PC
