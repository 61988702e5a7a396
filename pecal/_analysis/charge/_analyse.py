"""From a lit and a dark spectrum to an AnalysedRun."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pecal._analysis._analysed_run import AnalysedRun, Light, quality_of, with_flags
from pecal._analysis.charge import _checks, _counting, _flags, _spe_figures, _starting_values
from pecal._analysis.charge._aligned_runs import AlignedRuns, align_runs
from pecal._analysis.charge._full_fit import fit_all_peaks
from pecal._analysis.charge._mu_estimate import Measured, RunConditions
from pecal._analysis.charge._pedestal_fit import Fit, fit_pedestal
from pecal._analysis.charge._pedestal_search import pulses_are_negative
from pecal._analysis.charge._run import run_of
from pecal._analysis.charge._solver import Errors
from pecal._models import ChargeSpectrum, Flag, InputError, Method, Noise

_FEWEST_IN_PEDESTAL, _FEWEST_DARK, _FEWEST_ALONE = 2.5, 20, 50
# From here on the light itself may be why the pedestal is hard to see.
_BRIGHT = 3.0
# The share of the pulses that pass the cut, and its error, where too few show their shape.
_ASSUMED_EFFICIENCY, _EFFICIENCY_ERROR = 0.85, 0.15
# Curves are stored with every point, so they have as few samples as draw them well.
_SAMPLES = {"pedestal": 16, "dynode": 40, "mcp": 40, "sipm": 90}


# A wild trial step of a fit may overflow. It is then rejected, and a fit that ends so is refused.
@np.errstate(all="ignore")
def analyse(
    signal: ChargeSpectrum,
    dark: ChargeSpectrum | None,
    *,
    method: Method,
    known_noise: Noise | None,
) -> AnalysedRun:
    lit_run, dark_run = run_of(signal), run_of(dark) if dark else None
    polarity = signal.polarity or (dark.polarity if dark else None)
    negative = polarity == "negative" if polarity else pulses_are_negative(lit_run, dark_run)
    sign = -1 if negative else 1
    if signal.threshold is not None:
        if method not in ("auto", "pedestal"):
            raise InputError(f"method: {method!r} takes no threshold, which asks for a plain cut")
        return _counting.at_threshold(lit_run, dark_run, signal.threshold, sign, known_noise)
    used = "pedestal" if method == "auto" else method
    conditions = RunConditions(
        used, lit_run.triggers, dark_run.triggers if dark_run else None, known_noise
    )
    if dark_run and dark_run.inside < max(0.2 * dark_run.triggers, _FEWEST_DARK):
        return conditions.without_mu([_flags.DARK_UNUSABLE], "not_the_problem")
    if not dark_run and lit_run.triggers < _FEWEST_ALONE:
        return conditions.without_mu([_flags.TOO_FEW], "not_the_problem")
    if not dark_run and not lit_run.inside:
        return conditions.without_mu([_flags.EMPTY_RANGE, _flags.NO_PEDESTAL_SEEN], "too_bright")
    analysed = _Analysis(align_runs(lit_run, dark_run, sign), conditions, signal).analysed()
    return _counting.with_fields(analysed, flags=_flags.without_repeats(analysed.estimate.flags))


@dataclass(frozen=True)
class _Analysis:
    runs: AlignedRuns
    conditions: RunConditions
    options: ChargeSpectrum

    def analysed(self) -> AnalysedRun:
        runs = self.runs
        cut = _checks.cut_pedestal(runs.lit) or (
            _checks.cut_pedestal(runs.dark) if runs.dark else []
        )
        if quality_of(cut) == "unusable":
            if not runs.dark and runs.lit.overflow > runs.lit.inside / 2:
                return with_flags(self._too_bright(), cut)
            return self._refused(cut, "not_the_problem")
        if runs.dark and runs.pedestal_count[0] < _FEWEST_IN_PEDESTAL:
            return self._too_bright() if not cut else self._refused(cut, "not_the_problem")
        if not runs.dark and _starting_values.has_lower_triggers(runs):
            return self._too_bright()
        if not _starting_values.shows_light(runs):
            return with_flags(self._without_light(), cut)
        fit = fit_pedestal(runs)
        return with_flags(self._with_light(fit), cut)

    def _refused(self, flags: list[Flag], light: Light, **fields: object) -> AnalysedRun:
        noise = self.runs.noise
        pedestal = (noise.centre - self.runs.moved, noise.width) if noise.run else None
        response = _spe_figures.response_of(self.runs, self.options, pedestal)
        return self.conditions.without_mu(flags, light, response=response, **fields)

    def _too_bright(self) -> AnalysedRun:
        if not self.runs.dark:
            return self._refused([_flags.NO_PEDESTAL_SEEN], "too_bright")
        limit = self.conditions.at_least(_starting_values.lower_limit(self.runs))
        if limit.low <= 0:
            return self._refused([_flags.TOO_FEW], "not_the_problem")
        return self._refused([_flags.TOO_BRIGHT], "too_bright", interval=limit)

    def _without_light(self) -> AnalysedRun:
        """Too few pulses to fit, so they are counted."""
        runs = self.runs
        lit, dark = _starting_values.tails(runs)
        lam = _mean_pulses(dark, _ASSUMED_EFFICIENCY) if dark else None
        total = _mean_pulses(lit, _ASSUMED_EFFICIENCY)
        raw = total.lambda_ - (lam.lambda_ if lam else 0.0)
        errors = Errors(total.sigma, lam.sigma if lam else 0.0, 0.0)
        shift = _starting_values.centre_shift(runs)
        chance = 1.25 * math.sqrt(1 / lit.triggers + (1 / dark.triggers if dark else 0))
        flags = _checks.drift(runs, shift, chance + runs.lit.bin_width(0.0) / 10, 0.0, 0.0)
        flags += _checks.dark_level(lam.lambda_, is_silicon=True) if lam else [_flags.ONE_PEAK]
        analysed = replace(self.conditions, method="pedestal").with_mu(
            Measured(raw, errors, _EFFICIENCY_ERROR * abs(raw), lam),
            flags,
            "follow_mu",
            response=_spe_figures.response_of(runs, self.options, (shift, runs.noise.width)),
            curves=_spe_figures.noise_curves(runs, shift),
        )
        return with_flags(analysed, [_flags.FEW_PULSES])

    def _with_light(self, fit: Fit) -> AnalysedRun:
        runs, mu = self.runs, fit.mu
        if not math.isfinite(fit.sigma):
            return self._refused([_flags.NO_FIT], "not_the_problem")
        flags = _checks.resolution(runs, fit)
        light: Light = "follow_mu"
        if self._lacks_pedestal(fit, is_resolved=all(flag.code == "coarse_bins" for flag in flags)):
            return self._too_bright()
        if not runs.dark and _checks.faintness(mu) and mu < 3 * fit.sigma:
            return self._without_light()
        bright = bool(runs.dark) and runs.rough_mu > _BRIGHT
        if quality_of(flags) == "unusable":
            return self._too_bright() if bright else self._refused(flags, "not_the_problem")
        if flags and not bright:
            light = "not_the_problem"
        if mu <= 0:
            return self._without_light()
        return self._measured(fit, flags, light)

    def _lacks_pedestal(self, fit: Fit, *, is_resolved: bool) -> bool:
        runs = self.runs
        if runs.dark:
            # A SiPM's higher peaks look just like a pedestal that has moved.
            is_higher_peak = fit.is_silicon and runs.moved > 0.7 * fit.peak
            return is_higher_peak or runs.lit.triggers * math.exp(-fit.mu) < 1
        if _starting_values.has_lower_triggers(runs, fit.centre, max(fit.width, 1)):
            return True
        if _checks.faintness(fit.mu) and _starting_values.is_placed_like_light(runs):
            return True
        return not is_resolved and _starting_values.looks_bright(runs)

    def _measured(self, fit: Fit, flags: list[Flag], light: Light) -> AnalysedRun:
        runs, conditions = self.runs, self.conditions
        clipped = max(self.options.clipped, _checks.piled_up(runs.lit, fit.peak))
        noise, lost = self._noise(fit), _checks.lost_share(runs.lit)
        moments = _spe_figures.light_moments(runs, fit, clipped)
        flags = [
            *flags,
            *_checks.pedestal(runs, fit),
            *_checks.range_of(runs, clipped, fit.errors.total),
            *(_checks.dark_level(noise.lambda_, is_silicon=fit.is_silicon) if noise else []),
            *([] if noise or conditions.known_noise else _checks.faintness(fit.mu)),
            *([] if lost else _checks.poisson(runs, fit, moments)),
        ]
        if conditions.method == "fit":
            kind, whole, tension = fit_all_peaks(runs, fit, clipped)
            if not math.isfinite(whole.sigma):
                return self._refused([*flags, _flags.NO_FIT], light)
            report = _checks.fit_report(whole, kind)
            flags += _checks.whole_fit(report, tension, fit.mu)
            fit, conditions = whole, replace(conditions, silicon=kind == "sipm")
        else:
            report = _checks.fit_report(fit, "pedestal")
            flags += _checks.pedestal_fit(report, fit)
        pedestal, pulses = (fit.centre, fit.width), _spe_figures.spe_figures(fit, moments)
        fields = {
            "response": _spe_figures.response_of(runs, self.options, pedestal, pulses),
            "curves": _spe_figures.curves_of(runs, fit.solution, _SAMPLES[report.model]),
        }
        if conditions.method != "all_peaks":
            measured = Measured(fit.mu, fit.errors, math.hypot(fit.sigma_syst, lost), noise)
            return conditions.with_mu(measured, flags, light, fit=report, **fields)
        if counted := _counting.by_peaks(runs, fit, conditions.known_noise):
            return with_flags(_counting.with_fields(counted, **fields), flags)
        return conditions.without_mu([*flags, _flags.PEAKS_OVERLAP], "not_the_problem", **fields)

    def _noise(self, fit: Fit) -> Noise | None:
        """The dark run's pulses above a cut, over the share of the fitted pulses that pass it."""
        dark, solution = self.runs.dark, fit.solution
        if dark is None:
            return None
        cut = max(3.0, 0.4 * fit.peak)
        passing = solution.model.share_passing(solution.prediction, cut + fit.values["shift"])
        return _mean_pulses(_starting_values.excess(dark, 0.0, cut), min(max(passing, 0.2), 1.0))


def _mean_pulses(excess: _starting_values.Excess, efficiency: float) -> Noise:
    empty = max(1 - max(excess.share, 0), 0.5 / excess.triggers)
    sigma = max(math.sqrt(excess.variance), 1 / excess.triggers) / empty / efficiency
    return Noise(lambda_=abs(math.log(empty)) / efficiency, sigma=sigma, covariance=-(sigma**2))
