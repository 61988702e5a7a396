"""From the chosen hypothesis of a spectrum to mu, or to the reason why there is none."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pecal._analysis._analysed_run import AnalysedRun, Light, with_fields, with_flags
from pecal._analysis._tolerances import ALARM, NOTABLE
from pecal._analysis.charge import _fault_flags, _flags
from pecal._analysis.charge._hypothesis import Hypothesis
from pecal._analysis.charge.checks import light as light_checks
from pecal._analysis.charge.checks import misfit, one_peak, pedestal
from pecal._analysis.charge.fit import counting, photoelectron
from pecal._analysis.charge.fit.mu_estimate import Measured, RunConditions
from pecal._analysis.charge.fit.pedestal import Fit
from pecal._analysis.charge.fit.spacing import peak_spacing
from pecal._analysis.charge.prepare import plain_counts
from pecal._analysis.model import Errors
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
    hypothesis: Hypothesis
    conditions: RunConditions
    options: ChargeSpectrum

    def analysed(self) -> AnalysedRun:
        hypothesis, runs = self.hypothesis, self.hypothesis.runs
        match hypothesis.content:
            case "cut_pedestal" if runs.dark or runs.lit.overflow <= runs.lit.inside / 2:
                analysed = self._refused([_flags.EMPTY_RANGE], "not_the_problem")
            case "cut_pedestal" | "no_pedestal":
                analysed = self._without_pedestal()
            case "unresolved" if self._is_bright:
                analysed = self._without_pedestal()
            case "unresolved":
                analysed = self._refused(hypothesis.resolution_flags, "not_the_problem")
            case "no_fit":
                analysed = self._refused([_flags.NO_FIT], "not_the_problem")
            case "no_light":
                analysed = self._without_light()
            case "pulses":
                analysed = self._measured()
        return with_flags(analysed, hypothesis.cut_flags)

    @property
    def _is_bright(self) -> bool:
        return bool(self.hypothesis.runs.dark) and self.hypothesis.runs.rough_mu > _BRIGHT

    def _refused(self, flags: list[Flag], light: Light, **fields: object) -> AnalysedRun:
        runs = self.hypothesis.runs
        centre, width = runs.noise.core
        spacing = peak_spacing(runs.lit)
        response = photoelectron.response_of(
            runs,
            self.options,
            (centre - runs.moved, width) if runs.dark else None,
            photoelectron.SpeFigures(spacing) if spacing else None,
        )
        return self.conditions.without_mu(flags, light, response=response, **fields)

    def _without_pedestal(self) -> AnalysedRun:
        runs = self.hypothesis.runs
        if not runs.dark:
            return self._refused([_flags.NO_PEDESTAL_SEEN], "too_bright")
        if one_peak.is_selected(runs):
            return self._refused([_fault_flags.SELECTED], "not_the_problem")
        limit = self.conditions.at_least(plain_counts.lower_limit(runs))
        if limit.low <= 0:
            return self._refused([_flags.TOO_FEW], "not_the_problem")
        return self._refused([_flags.TOO_BRIGHT], "too_bright", interval=limit)

    def _without_light(self) -> AnalysedRun:
        """Too few pulses to fit, so they are counted."""
        runs = self.hypothesis.runs
        lit, dark = plain_counts.tails(runs)
        lam = _mean_pulses(dark, _ASSUMED_EFFICIENCY) if dark else None
        total = _mean_pulses(lit, _ASSUMED_EFFICIENCY)
        raw = total.lambda_ - (lam.lambda_ if lam else 0.0)
        errors = Errors(total.sigma, lam.sigma if lam else 0.0, 0.0)
        shift = plain_counts.centre_shift(runs)
        chance = plain_counts.median_error(runs) + _MEDIAN_OF_BIN * runs.lit.bin_width(0.0)
        flags = pedestal.drift(runs, shift, chance, 0.0, 0.0)
        if lam:
            flags += pedestal.dark_level(lam.lambda_, is_silicon=True)
        else:
            flags.append(
                _fault_flags.NONE_OR_BRIGHT if one_peak.may_be_bright(runs) else _flags.ONE_PEAK
            )
        analysed = replace(self.conditions, method="pedestal").with_mu(
            Measured(raw, errors, _EFFICIENCY_ERROR * abs(raw), lam),
            flags,
            "follow_mu",
            response=photoelectron.response_of(runs, self.options, (shift, runs.noise.core[1])),
            curves=photoelectron.noise_curves(runs, shift),
        )
        return with_flags(analysed, [_flags.FEW_PULSES])

    def _measured(self) -> AnalysedRun:
        hypothesis, conditions = self.hypothesis, self.conditions
        runs, fit = hypothesis.runs, hypothesis.fit
        is_blurred = bool(hypothesis.resolution_flags) and not self._is_bright
        light: Light = "not_the_problem" if is_blurred else "follow_mu"
        noise = self._noise(fit)
        flags = [
            *hypothesis.flags,
            *light_checks.plausible_gain(fit.peak * runs.unit, self.options),
            *(pedestal.dark_level(noise.lambda_, is_silicon=fit.is_silicon) if noise else []),
            *([] if noise or conditions.known_noise else pedestal.faintness(fit.mu)),
        ]
        if conditions.method == "fit":
            kind, whole, gap = hypothesis.whole.fitted()
            if not math.isfinite(whole.sigma):
                return self._refused([*flags, _flags.NO_FIT], light)
            report = misfit.fit_report(whole, kind)
            flags += misfit.of_fit(whole)
            if gap > max(ALARM / 2 * fit.sigma, NOTABLE * fit.mu):
                flags.append(_flags.fit_disagrees(fit.mu))
            fit, conditions = whole, replace(conditions, silicon=kind == "sipm")
        else:
            report = misfit.fit_report(fit, "pedestal")
            flags += hypothesis.fit_flags
        figures = photoelectron.spe_figures(runs.lit, fit, hypothesis.moments)
        fields = {
            "response": photoelectron.response_of(
                runs, self.options, (fit.centre, fit.width), figures
            ),
            "curves": photoelectron.curves_of(runs, fit.solution, _SAMPLES[report.model]),
        }
        if conditions.method != "all_peaks":
            # Stuck readings may have replaced large pulses, and not triggers at random.
            lost = runs.lit.lost_share + runs.lit.stuck / runs.lit.triggers
            sigma_syst = math.hypot(fit.sigma_syst, lost)
            if all(flag.severity == "note" for flag in flags):
                flags += misfit.of_systematic_error(fit, sigma_syst, has_dark=bool(runs.dark))
            measured = Measured(fit.mu, fit.errors, sigma_syst, noise)
            return conditions.with_mu(measured, flags, light, fit=report, **fields)
        if counted := counting.by_peaks(runs, fit, conditions.known_noise):
            return with_flags(with_fields(counted, **fields), flags)
        return conditions.without_mu([*flags, _flags.PEAKS_OVERLAP], "not_the_problem", **fields)

    def _noise(self, fit: Fit) -> Noise | None:
        """The dark run's pulses above a cut, over the share of the fitted pulses that pass it."""
        dark, solution = self.hypothesis.runs.dark, fit.solution
        if dark is None:
            return None
        cut = max(_DARK_CUT, _DARK_CUT_OF_PEAK * fit.peak)
        single = solution.model.steps(solution.prediction, solution.prediction.pulse)
        tops = solution.model.grid.borders[1:] - fit.values["shift"]
        passing = 1 - float(np.interp(cut, tops, np.cumsum(single)))
        efficiency = min(max(passing, _LEAST_PASSING), 1.0)
        return _mean_pulses(plain_counts.excess(dark, 0.0, cut), efficiency)


def _mean_pulses(excess: plain_counts.Excess, efficiency: float) -> Noise:
    empty = max(1 - max(excess.share, 0), 0.5 / excess.triggers)
    sigma = max(math.sqrt(excess.variance), 1 / excess.triggers) / empty / efficiency
    return Noise(lambda_=abs(math.log(empty)) / efficiency, sigma=sigma, covariance=-(sigma**2))
