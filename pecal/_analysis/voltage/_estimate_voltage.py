"""From runs at several voltages to the curve and the voltage to set."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
from pydantic import model_validator
from scipy import optimize

from pecal._analysis._analysed_run import quality_of
from pecal._analysis._many_runs import checked_dark, checked_runs
from pecal._analysis._point import estimate_point
from pecal._analysis._tolerances import INTERVAL_SIGMAS
from pecal._analysis.voltage import _flags
from pecal._analysis.voltage._series import Series, series_of
from pecal._analysis.voltage._series_fit import SeriesFit
from pecal._models import (
    Flag,
    GainCurve,
    GainLaw,
    GainOf,
    InputModel,
    Interval,
    Number,
    VoltagePoint,
    VoltageResult,
    VoltageRun,
    validated,
)

# A target is far from the runs if its gain is beyond theirs by this factor.
_FAR = 1.5
# No voltage is sought beyond the runs' by more than this factor, counted from the breakdown.
_SEARCH = 3.0
# The largest error of the gain at a voltage that is good.
_WORST_ERROR = 0.08
_SAMPLES = 40


class _Target(InputModel):
    target_gain: Number | None
    target_charge: Number | None
    of: GainOf
    law: GainLaw | None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [each for each in (self.target_gain, self.target_charge) if each is not None]
        if len(given) > 1:
            raise ValueError("give target_gain or target_charge, not both")
        if given and given[0] <= 0:
            raise ValueError("the target must be above 0, whatever the sign of the pulses")
        return self


def estimate_voltage(
    runs: Iterable[Any] | Mapping[float, Any],
    dark: Any = None,
    *,
    target_gain: float | None = None,
    target_charge: float | None = None,
    of: GainOf = "mean",
    law: GainLaw | None = None,
) -> VoltageResult:
    """The gain against the voltage, and the voltage that gives a target.

    Each run is a `VoltageRun`, its fields as a mapping, a `Measurement`, or a pair of a voltage and
    anything that `as_spectrum` takes. A mapping from voltages to spectra will do too. `dark` serves
    the runs that have no dark run of their own.

    `target_gain` is in electrons, and needs the spectra's `unit`; `target_charge` is in that unit.
    Without either only the curve is fitted. `of` says whether gain is that of the mean
    photoelectron or of its peak. `law` is "power" for a PMT and "linear" for a SiPM, and by default
    the spectra tell which.

    Raises InputError for invalid input. Valid runs that give no voltage have the quality
    "unusable", and a flag that says why.
    """
    options = {"target_gain": target_gain, "target_charge": target_charge, "of": of, "law": law}
    target: _Target = validated(_Target, options)
    requests, shared_dark = checked_runs(VoltageRun, "runs", _with_pairs(runs)), checked_dark(dark)
    results = [run.result or estimate_point(run, None, scan_dark=shared_dark) for run in requests]
    with np.errstate(all="ignore"):  # a SiPM's curve has no logarithm below its breakdown
        return _result(series_of(requests, results, shared_dark), target)


def _with_pairs(runs: Any) -> Any:
    """A voltage and its spectrum become the fields of a run."""
    if isinstance(runs, Mapping) and all(isinstance(key, Real) for key in runs):
        runs = list(runs.items())
    if isinstance(runs, str | Mapping) or hasattr(runs, "signal") or not isinstance(runs, Iterable):
        return runs
    return [
        {"high_voltage_v": run[0], "signal": run[1]}
        if isinstance(run, tuple | list) and len(run) == 2 and isinstance(run[0], Real)
        else run
        for run in runs
    ]


def _result(series: Series, target: _Target) -> VoltageResult:
    fit = SeriesFit(series.runs, target.of, target.law or series.evident_law())
    electrons, charge, gain = series.electrons, target.target_charge, target.target_gain
    if electrons:
        charge, gain = (
            charge or (gain and gain / electrons),
            gain or (charge and charge * electrons),
        )
    sign = -1 if sum(run.request.high_voltage_v for run in series.runs) < 0 else 1
    points = [_point(fit, place, electrons) for place in range(len(series.runs))]
    flags = [*fit.flags(), *([_flags.NO_UNIT] if gain and not charge else [])]
    fields = _parameters(fit, sign)
    if fit.has_curve:
        volts = _solved(fit, charge) if charge else None
        if charge and volts:
            fields |= _voltage(fit, volts, sign)
            flags += _target_flags(fit, volts, charge)
        elif charge:
            flags.append(_flags.UNREACHABLE)
        fields["curve"] = _samples(fit, volts, sign)
    flags += [
        _flags.left_out(point.high_voltage_v, point.reason)
        for place, point in enumerate(points)
        if point.reason and place not in fit.used.places
    ]
    return VoltageResult(
        of=fit.of,
        law=fit.law,
        target_charge=charge,
        target_gain=gain,
        unit=series.unit,
        electrons_per_unit=electrons,
        quality=quality_of(flags),
        flags=flags,
        points=points,
        **fields,
    )


def _point(fit: SeriesFit, place: int, electrons: float | None) -> VoltagePoint:
    run, size = fit.runs[place], fit.sizes.among([place])
    figures: dict[str, Any] = {}
    if size.places:
        charge = math.exp(size.logs[0])
        figures = {
            "charge": charge,
            "charge_sigma": charge * math.sqrt(size.own[0, 0]),
            "charge_sigma_syst": charge * math.sqrt(max(size.shared[0, 0], 0)),
            "gain": electrons and charge * electrons,
            "residual": fit.residual(run.volts, size.logs[0]),
        }
    reason = fit.reason(place, figures.get("residual"))
    return VoltagePoint(
        high_voltage_v=run.request.high_voltage_v,
        used=not reason and fit.has_curve,
        reason=reason or (None if fit.has_curve else "The series has no curve."),
        resolved=fit.is_resolved(place),
        mu=None if run.doubts else run.result.mu,
        crosstalk=run.response.crosstalk,
        **figures,
    )


def _parameters(fit: SeriesFit, sign: int) -> dict[str, Any]:
    if fit.line is None or not fit.rises:
        return {}
    if fit.law == "power":
        return dict(zip(("exponent", "exponent_sigma"), fit.line.slope, strict=True))
    volts, sigma = fit.line.root
    return {"breakdown_v": sign * volts, "breakdown_sigma_v": sigma}


def _origin(fit: SeriesFit) -> float:
    """The voltage at which the gain vanishes."""
    return max(fit.line.root[0], 0.0) if fit.line and fit.law == "linear" else 0.0


def _solved(fit: SeriesFit, charge: float) -> float | None:
    origin, volts = _origin(fit), fit.used.volts

    def excess(at: float) -> float:
        return float(fit.at(np.array([at])).logs[0]) - math.log(charge)

    low = origin + max(volts.min() - origin, 0) / _SEARCH**2
    high = origin + (volts.max() - origin) * _SEARCH
    return float(optimize.brentq(excess, low, high)) if excess(low) < 0 < excess(high) else None


def _voltage(fit: SeriesFit, volts: float, sign: int) -> dict[str, Any]:
    step = 1e-4 * (volts - _origin(fit))
    logs, own, shared = fit.at(np.array([volts, volts + step]))
    stat, syst = np.sqrt([own[0], shared[0]]) * step / abs(logs[1] - logs[0])
    sigma = math.hypot(stat, syst)
    ends = max(volts - INTERVAL_SIGMAS * sigma, 0.0), volts + INTERVAL_SIGMAS * sigma
    low, high = sorted(sign * end for end in ends)
    return {
        "voltage_v": sign * volts,
        "voltage_sigma_v": sigma,
        "voltage_sigma_stat_v": stat,
        "voltage_sigma_syst_v": syst,
        "interval": Interval(low=low, high=high),
    }


def _target_flags(fit: SeriesFit, volts: float, charge: float) -> list[Flag]:
    nearest = min(max(volts, fit.used.volts.min()), fit.used.volts.max())
    logs, own, shared = fit.at(np.array([volts, nearest]))
    beyond, error = math.log(charge) - logs[1], math.sqrt(own[0] + shared[0])
    if not abs(beyond) <= math.log(_FAR):
        return [_flags.extrapolated(math.exp(beyond), is_far=True)]
    flags = [_flags.extrapolated(math.exp(beyond), is_far=False)] if abs(beyond) > error else []
    return flags + ([_flags.imprecise(error)] if error > _WORST_ERROR else [])


def _samples(fit: SeriesFit, target_volts: float | None, sign: int) -> GainCurve:
    """A little beyond the runs and the target, evenly in the logarithm of the gain."""
    origin = _origin(fit)
    marks = np.array([*fit.sizes.volts, *([target_volts] if target_volts else [])]) - origin
    ends = np.log([marks[marks > 0].min(), marks.max()])
    volts = origin + np.exp(ends[0] + np.ptp(ends) * np.linspace(-0.05, 1.05, _SAMPLES))
    logs, own, shared = fit.at(volts)
    return GainCurve(
        high_voltage_v=(sign * volts).tolist(),
        charge=np.exp(logs).tolist(),
        rel_sigma=np.sqrt(own + shared).tolist(),
    )
