"""What each run of a series measures by itself, on one axis of charge."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pecal._analysis._point import has_own_noise
from pecal._analysis.charge import electrons_per_unit
from pecal._analysis.voltage._moments import Moments, moments_of
from pecal._models import (
    ChargeSpectrum,
    ChargeUnit,
    GainLaw,
    GainOf,
    Response,
    Result,
    Spectrum,
    VoltageRun,
    native,
)

UNRESOLVED = "pedestal_not_resolved"
# The systematic error of a PMT's peak: its least, and its rise as (pedestal width / peak)^2.
# So the intervals hold in benchmarks/voltage.py.
_PEAK_SYST, _PEAK_SYST_BY_NOISE = 0.012, 0.6
_CELL_SYST = 0.002
# A peak is known to this share of itself, over the root of the triggers in it.
_PEAK_CHANCE = {"power": 0.8, "linear": 0.15}


class Figure(NamedTuple):
    """A positive value with its relative errors."""

    value: float
    chance: float
    syst: float = 0.0


@dataclass(frozen=True)
class SeriesRun:
    """Charges are in the series' unit, with pulses upwards."""

    request: VoltageRun
    result: Result
    # Null where the run has no charges that compare with the others'.
    signal: ChargeSpectrum | None
    dark: ChargeSpectrum | None
    # Takes the run's charges to the series' axis. It is negative where the pulses are.
    scale: float

    @property
    def volts(self) -> float:
        return abs(self.request.high_voltage_v)

    @property
    def light(self) -> Hashable:
        led = self.request.led
        return (led.channel, led.setting) if led else (None, None)

    @property
    def response(self) -> Response:
        return self.result.response or Response(polarity="positive")

    @property
    def noise_width(self) -> float:
        return abs(self.scale) * (self.response.pedestal_width or 0.0)

    @cached_property
    def doubts(self) -> set[str]:
        return {flag.code for flag in self.result.flags if flag.severity != "note"}

    @property
    def is_comparable(self) -> bool:
        """A fault that the sender knows of, such as a gate that cuts the pulse, spoils a charge."""
        faults = {flag.code for flag in self.request.flags if flag.severity != "note"}
        return self.signal is not None and self.volts > 0 and faults <= {"too_bright"}

    @cached_property
    def lit_moments(self) -> Moments | None:
        return moments_of(self.signal, self.scale) if self.signal else None

    @cached_property
    def dark_moments(self) -> Moments | None:
        return moments_of(self.dark, self.scale) if self.dark else None

    @cached_property
    def mu(self) -> Figure | None:
        own = self.result
        if not own.mu or own.mu < 0 or not own.sigma:
            return None
        return Figure(own.mu, own.sigma / own.mu, (own.sigma_syst or 0.0) / own.mu)

    @cached_property
    def mean_size(self) -> Figure | None:
        """The mean photoelectron, which shares the systematic error of mu."""
        mean, sigma, mu = self.response.spe_mean, self.response.spe_mean_sigma, self.mu
        if not mean or not sigma or not mu:
            return None
        chance = math.sqrt(max((sigma / mean) ** 2 - mu.syst**2, (mu.chance / 3) ** 2))
        return Figure(abs(self.scale) * mean, chance, mu.syst)

    def size(self, of: GainOf, law: GainLaw) -> Figure | None:
        """One photoelectron, as far as the run's own result can be trusted with it."""
        if of == "mean":
            return None if self.doubts else self.mean_size
        peak = abs(self.scale) * (self.response.spe_peak or 0.0)
        if not peak or UNRESOLVED in self.doubts:
            return None
        mu = self.mu.value if self.mu and law == "power" else 1.0
        singles = max(self.result.triggers * mu * math.exp(-mu), 1.0)
        blurred = _PEAK_SYST + _PEAK_SYST_BY_NOISE * (self.noise_width / peak) ** 2
        return Figure(
            peak, _PEAK_CHANCE[law] / math.sqrt(singles), blurred if law == "power" else _CELL_SYST
        )


class Series(NamedTuple):
    runs: list[SeriesRun]
    unit: ChargeUnit | None
    # In one unit of the series' charge.
    electrons: float | None

    def evident_law(self) -> GainLaw:
        """A SiPM shows by its cross-talk, or by peaks whose spacing needs no pedestal."""
        peaked = [run.response for run in self.runs if run.response.spe_peak]
        combs = sum(each.crosstalk is not None or each.pedestal_position is None for each in peaked)
        return "linear" if 3 * combs > len(peaked) else "power"


def series_of(
    requests: Sequence[VoltageRun], results: Sequence[Result], dark: Spectrum | None
) -> Series:
    """The axis is the one that most runs have. Others are converted, if their units allow it."""
    signals = [_charges(request.signal) for request in requests]
    axes = Counter((each.unit, each.amplification) for each in signals if each)
    if not axes:
        runs = [SeriesRun(*each, None, None, 1.0) for each in zip(requests, results, strict=True)]
        return Series(runs, None, None)
    usual = axes.most_common(1)[0][0]
    axis = next(each for each in signals if each and (each.unit, each.amplification) == usual)
    electrons, sign = electrons_per_unit(axis), _sign_of_pulses(results)

    def run(request: VoltageRun, result: Result, signal: ChargeSpectrum | None) -> SeriesRun:
        if signal is None or bool(signal.unit) != bool(axis.unit):
            return SeriesRun(request, result, None, None, 1.0)
        own = electrons_per_unit(signal)
        scale = own / electrons if own and electrons else axis.amplification / signal.amplification
        noise = _charges(request.dark if has_own_noise(request) else dark)
        return SeriesRun(request, result, signal, noise, sign * scale)

    return Series(list(map(run, requests, results, signals)), axis.unit, electrons)


def _charges(spectrum: Spectrum | None) -> ChargeSpectrum | None:
    own = spectrum and native(spectrum)
    return own if isinstance(own, ChargeSpectrum) else None


def _sign_of_pulses(results: Sequence[Result]) -> int:
    """A run that does not resolve its pedestal may have guessed it wrong."""
    weights = {"good": 100, "doubtful": 10, "unusable": 1}
    votes = sum(
        weights[each.quality] * (1 if each.response.polarity == "positive" else -1)
        for each in results
        if each.response
    )
    return -1 if votes < 0 else 1
