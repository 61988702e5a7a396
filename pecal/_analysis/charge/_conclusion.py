"""From the chosen reading of a spectrum to mu, or to the reason why there is none."""

import math
from dataclasses import dataclass, replace

from pecal._analysis._analysed_run import AnalysedRun, Light, with_fields, with_flags
from pecal._analysis.charge import (
    _checks,
    _counting,
    _fault_flags,
    _flags,
    _light_checks,
    _one_peak,
    _range_checks,
    _spe_figures,
    _starting_values,
)
from pecal._analysis.charge._full_fit import fit_all_peaks
from pecal._analysis.charge._mu_estimate import Measured, RunConditions
from pecal._analysis.charge._pedestal_fit import Fit
from pecal._analysis.charge._reading import Reading
from pecal._analysis.charge._solver import Errors
from pecal._models import ChargeSpectrum, Flag, Noise

# From here on the light itself may be why the pedestal is hard to see.
_BRIGHT = 3.0
# The share of the pulses that pass the cut, and its error, where too few show their shape.
_ASSUMED_EFFICIENCY, _EFFICIENCY_ERROR = 0.85, 0.15
# Dark pulses are counted above this many widths and this share of a photoelectron, and at least
# this share of them is taken to pass.
_DARK_CUT, _DARK_CUT_OF_PEAK, _LEAST_PASSING = 3.0, 0.4, 0.2
# Bins leave a median uncertain by this share of their width.
_MEDIAN_OF_BIN = 0.1
# Curves are stored with every point, so they have as few samples as draw them well.
_SAMPLES = {"pedestal": 16, "dynode": 40, "mcp": 40, "sipm": 90}


@dataclass(frozen=True)
class Conclusion:
    reading: Reading
    conditions: RunConditions
    options: ChargeSpectrum

    def analysed(self) -> AnalysedRun:
        reading, runs = self.reading, self.reading.runs
        match reading.content:
            case "cut_pedestal" if runs.dark or runs.lit.overflow <= runs.lit.inside / 2:
                analysed = self._refused([_flags.EMPTY_RANGE], "not_the_problem")
            case "cut_pedestal" | "no_pedestal":
                analysed = self._without_pedestal()
            case "unresolved" if self._is_bright:
                analysed = self._without_pedestal()
            case "unresolved":
                analysed = self._refused(reading.resolution_flags, "not_the_problem")
            case "no_fit":
                analysed = self._refused([_flags.NO_FIT], "not_the_problem")
            case "no_light":
                analysed = self._without_light()
            case "pulses":
                analysed = self._measured()
        return with_flags(analysed, reading.cut_flags)

    @property
    def _is_bright(self) -> bool:
        return bool(self.reading.runs.dark) and self.reading.runs.rough_mu > _BRIGHT

    def _refused(self, flags: list[Flag], light: Light, **fields: object) -> AnalysedRun:
        runs = self.reading.runs
        pedestal = (runs.noise.centre - runs.moved, runs.noise.width) if runs.dark else None
        response = _spe_figures.response_of(runs, self.options, pedestal)
        return self.conditions.without_mu(flags, light, response=response, **fields)

    def _without_pedestal(self) -> AnalysedRun:
        runs = self.reading.runs
        if not runs.dark:
            return self._refused([_flags.NO_PEDESTAL_SEEN], "too_bright")
        if _one_peak.is_selected(runs):
            return self._refused([_fault_flags.SELECTED], "not_the_problem")
        limit = self.conditions.at_least(_starting_values.lower_limit(runs))
        if limit.low <= 0:
            return self._refused([_flags.TOO_FEW], "not_the_problem")
        return self._refused([_flags.TOO_BRIGHT], "too_bright", interval=limit)

    def _without_light(self) -> AnalysedRun:
        """Too few pulses to fit, so they are counted."""
        runs = self.reading.runs
        lit, dark = _starting_values.tails(runs)
        lam = _mean_pulses(dark, _ASSUMED_EFFICIENCY) if dark else None
        total = _mean_pulses(lit, _ASSUMED_EFFICIENCY)
        raw = total.lambda_ - (lam.lambda_ if lam else 0.0)
        errors = Errors(total.sigma, lam.sigma if lam else 0.0, 0.0)
        shift = _starting_values.centre_shift(runs)
        chance = _starting_values.median_error(runs) + _MEDIAN_OF_BIN * runs.lit.bin_width(0.0)
        flags = _checks.drift(runs, shift, chance, 0.0, 0.0)
        if lam:
            flags += _checks.dark_level(lam.lambda_, is_silicon=True)
        else:
            flags.append(
                _fault_flags.NONE_OR_BRIGHT if _one_peak.may_be_bright(runs) else _flags.ONE_PEAK
            )
        analysed = replace(self.conditions, method="pedestal").with_mu(
            Measured(raw, errors, _EFFICIENCY_ERROR * abs(raw), lam),
            flags,
            "follow_mu",
            response=_spe_figures.response_of(runs, self.options, (shift, runs.noise.width)),
            curves=_spe_figures.noise_curves(runs, shift),
        )
        return with_flags(analysed, [_flags.FEW_PULSES])

    def _measured(self) -> AnalysedRun:
        reading, conditions = self.reading, self.conditions
        runs, fit = reading.runs, reading.fit
        is_blurred = bool(reading.resolution_flags) and not self._is_bright
        light: Light = "not_the_problem" if is_blurred else "follow_mu"
        noise = self._noise(fit)
        flags = [
            *reading.flags,
            *_light_checks.plausible_gain(fit.peak * runs.unit, self.options),
            *(_checks.dark_level(noise.lambda_, is_silicon=fit.is_silicon) if noise else []),
            *([] if noise or conditions.known_noise else _checks.faintness(fit.mu)),
        ]
        if conditions.method == "fit":
            kind, whole, tension = fit_all_peaks(runs, fit, reading.clipped)
            if not math.isfinite(whole.sigma):
                return self._refused([*flags, _flags.NO_FIT], light)
            report = _checks.fit_report(whole, kind)
            flags += _checks.whole_fit(report, tension, fit.mu)
            fit, conditions = whole, replace(conditions, silicon=kind == "sipm")
        else:
            report = _checks.fit_report(fit, "pedestal")
            flags += reading.fit_flags
        figures = _spe_figures.spe_figures(fit, reading.moments)
        fields = {
            "response": _spe_figures.response_of(
                runs, self.options, (fit.centre, fit.width), figures
            ),
            "curves": _spe_figures.curves_of(runs, fit.solution, _SAMPLES[report.model]),
        }
        if conditions.method != "all_peaks":
            # Stuck readings may have replaced large pulses, and not triggers at random.
            lost = _range_checks.lost_share(runs.lit) + runs.lit.stuck / runs.lit.triggers
            sigma_syst = math.hypot(fit.sigma_syst, lost)
            if all(flag.severity == "note" for flag in flags):
                chance = math.hypot(fit.errors.lit, fit.errors.dark)
                flags += _light_checks.usefulness(fit.mu, chance, sigma_syst)
            measured = Measured(fit.mu, fit.errors, sigma_syst, noise)
            return conditions.with_mu(measured, flags, light, fit=report, **fields)
        if counted := _counting.by_peaks(runs, fit, conditions.known_noise):
            return with_flags(with_fields(counted, **fields), flags)
        return conditions.without_mu([*flags, _flags.PEAKS_OVERLAP], "not_the_problem", **fields)

    def _noise(self, fit: Fit) -> Noise | None:
        """The dark run's pulses above a cut, over the share of the fitted pulses that pass it."""
        dark, solution = self.reading.runs.dark, fit.solution
        if dark is None:
            return None
        cut = max(_DARK_CUT, _DARK_CUT_OF_PEAK * fit.peak)
        passing = solution.model.share_passing(solution.prediction, cut + fit.values["shift"])
        efficiency = min(max(passing, _LEAST_PASSING), 1.0)
        return _mean_pulses(_starting_values.excess(dark, 0.0, cut), efficiency)


def _mean_pulses(excess: _starting_values.Excess, efficiency: float) -> Noise:
    empty = max(1 - max(excess.share, 0), 0.5 / excess.triggers)
    sigma = max(math.sqrt(excess.variance), 1 / excess.triggers) / empty / efficiency
    return Noise(lambda_=abs(math.log(empty)) / efficiency, sigma=sigma, covariance=-(sigma**2))
