"""From a lit and a dark spectrum to a Finding."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pecal._charge import _checks, _counting, _flags, _response, _survey
from pecal._charge._locate import pulses_are_negative
from pecal._charge._outcome import Measured, Setup
from pecal._charge._run import run_of
from pecal._charge._scene import Scene, scene_of
from pecal._charge._separate import Fit, separate
from pecal._charge._solver import Errors
from pecal._charge._whole import fit_all_peaks
from pecal._errors import InputError
from pecal._finding import Finding, Light, quality_of, with_flags
from pecal._request import Method
from pecal._result import Flag, Noise
from pecal._spectra import ChargeSpectrum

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
) -> Finding:
    lit_run, dark_run = run_of(signal), run_of(dark) if dark else None
    polarity = signal.polarity or (dark.polarity if dark else None)
    negative = polarity == "negative" if polarity else pulses_are_negative(lit_run, dark_run)
    sign = -1 if negative else 1
    if signal.threshold is not None:
        if method not in ("auto", "pedestal"):
            raise InputError(f"method: {method!r} takes no threshold, which asks for a plain cut")
        return _counting.at_threshold(lit_run, dark_run, signal.threshold, sign, known_noise)
    used = "pedestal" if method == "auto" else method
    setup = Setup(used, lit_run.triggers, dark_run.triggers if dark_run else None, known_noise)
    if dark_run and dark_run.inside < max(0.2 * dark_run.triggers, _FEWEST_DARK):
        return setup.without_mu([_flags.DARK_UNUSABLE], "not_the_problem")
    if not dark_run and lit_run.triggers < _FEWEST_ALONE:
        return setup.without_mu([_flags.TOO_FEW], "not_the_problem")
    if not dark_run and not lit_run.inside:
        return setup.without_mu([_flags.EMPTY_RANGE, _flags.NO_PEDESTAL_SEEN], "too_bright")
    finding = _Analysis(scene_of(lit_run, dark_run, sign), setup, signal).finding()
    return _counting.with_fields(finding, flags=_flags.without_repeats(finding.estimate.flags))


@dataclass(frozen=True)
class _Analysis:
    scene: Scene
    setup: Setup
    options: ChargeSpectrum

    def finding(self) -> Finding:
        scene = self.scene
        cut = _checks.cut_pedestal(scene.lit) or (
            _checks.cut_pedestal(scene.dark) if scene.dark else []
        )
        if quality_of(cut) == "unusable":
            if not scene.dark and scene.lit.overflow > scene.lit.inside / 2:
                return with_flags(self._too_bright(), cut)
            return self._refused(cut, "not_the_problem")
        if scene.dark and scene.pedestal_count[0] < _FEWEST_IN_PEDESTAL:
            return self._too_bright() if not cut else self._refused(cut, "not_the_problem")
        if not scene.dark and _survey.has_lower_triggers(scene):
            return self._too_bright()
        if not _survey.shows_light(scene):
            return with_flags(self._without_light(), cut)
        fit = separate(scene)
        return with_flags(self._with_light(fit), cut)

    def _refused(self, flags: list[Flag], light: Light, **fields: object) -> Finding:
        noise = self.scene.noise
        pedestal = (noise.centre - self.scene.moved, noise.width) if noise.run else None
        response = _response.response_of(self.scene, self.options, pedestal)
        return self.setup.without_mu(flags, light, response=response, **fields)

    def _too_bright(self) -> Finding:
        if not self.scene.dark:
            return self._refused([_flags.NO_PEDESTAL_SEEN], "too_bright")
        limit = self.setup.at_least(_survey.lower_limit(self.scene))
        if limit.low <= 0:
            return self._refused([_flags.TOO_FEW], "not_the_problem")
        return self._refused([_flags.TOO_BRIGHT], "too_bright", interval=limit)

    def _without_light(self) -> Finding:
        """Too few pulses to fit, so they are counted."""
        scene = self.scene
        lit, dark = _survey.tails(scene)
        lam = _mean_pulses(dark, _ASSUMED_EFFICIENCY) if dark else None
        total = _mean_pulses(lit, _ASSUMED_EFFICIENCY)
        raw = total.lambda_ - (lam.lambda_ if lam else 0.0)
        errors = Errors(total.sigma, lam.sigma if lam else 0.0, 0.0)
        shift = _survey.centre_shift(scene)
        chance = 1.25 * math.sqrt(1 / lit.triggers + (1 / dark.triggers if dark else 0))
        flags = _checks.drift(scene, shift, chance + scene.lit.bin_width(0.0) / 10, 0.0, 0.0)
        flags += _checks.dark_level(lam.lambda_, is_silicon=True) if lam else [_flags.ONE_PEAK]
        finding = replace(self.setup, method="pedestal").with_mu(
            Measured(raw, errors, _EFFICIENCY_ERROR * abs(raw), lam),
            flags,
            "follow_mu",
            response=_response.response_of(scene, self.options, (shift, scene.noise.width)),
            curves=_response.noise_curves(scene, shift),
        )
        return with_flags(finding, [_flags.FEW_PULSES])

    def _with_light(self, fit: Fit) -> Finding:
        scene, mu = self.scene, fit.mu
        if not math.isfinite(fit.sigma):
            return self._refused([_flags.NO_FIT], "not_the_problem")
        flags = _checks.resolution(scene, fit)
        light: Light = "follow_mu"
        if self._lacks_pedestal(fit, is_resolved=all(flag.code == "coarse_bins" for flag in flags)):
            return self._too_bright()
        if not scene.dark and _checks.faintness(mu) and mu < 3 * fit.sigma:
            return self._without_light()
        bright = bool(scene.dark) and scene.rough_mu > _BRIGHT
        if quality_of(flags) == "unusable":
            return self._too_bright() if bright else self._refused(flags, "not_the_problem")
        if flags and not bright:
            light = "not_the_problem"
        if mu <= 0:
            return self._without_light()
        return self._measured(fit, flags, light)

    def _lacks_pedestal(self, fit: Fit, *, is_resolved: bool) -> bool:
        scene = self.scene
        if scene.dark:
            # A SiPM's higher peaks look just like a pedestal that has moved.
            is_higher_peak = fit.is_silicon and scene.moved > 0.7 * fit.peak
            return is_higher_peak or scene.lit.triggers * math.exp(-fit.mu) < 1
        if _survey.has_lower_triggers(scene, fit.centre, max(fit.width, 1)):
            return True
        if _checks.faintness(fit.mu) and _survey.is_placed_like_light(scene):
            return True
        return not is_resolved and _survey.looks_bright(scene)

    def _measured(self, fit: Fit, flags: list[Flag], light: Light) -> Finding:
        scene, setup = self.scene, self.setup
        clipped = max(self.options.clipped, _checks.piled_up(scene.lit, fit.peak))
        noise, lost = self._noise(fit), _checks.lost_share(scene.lit)
        moments = _response.light_moments(scene, fit, clipped)
        flags = [
            *flags,
            *_checks.pedestal(scene, fit),
            *_checks.range_of(scene, clipped, fit.errors.total),
            *(_checks.dark_level(noise.lambda_, is_silicon=fit.is_silicon) if noise else []),
            *([] if noise or setup.known_noise else _checks.faintness(fit.mu)),
            *([] if lost else _checks.poisson(scene, fit, moments)),
        ]
        if setup.method == "fit":
            kind, whole, tension = fit_all_peaks(scene, fit, clipped)
            if not math.isfinite(whole.sigma):
                return self._refused([*flags, _flags.NO_FIT], light)
            report = _checks.fit_report(whole, kind)
            flags += _checks.whole_fit(report, tension, fit.mu)
            fit, setup = whole, replace(setup, silicon=kind == "sipm")
        else:
            report = _checks.fit_report(fit, "pedestal")
            flags += _checks.pedestal_fit(report, fit)
        pedestal, pulses = (fit.centre, fit.width), _response.pulses_of(fit, moments)
        fields = {
            "response": _response.response_of(scene, self.options, pedestal, pulses),
            "curves": _response.curves_of(scene, fit.solution, _SAMPLES[report.model]),
        }
        if setup.method != "all_peaks":
            measured = Measured(fit.mu, fit.errors, math.hypot(fit.sigma_syst, lost), noise)
            return setup.with_mu(measured, flags, light, fit=report, **fields)
        if counted := _counting.by_peaks(scene, fit, setup.known_noise):
            return with_flags(_counting.with_fields(counted, **fields), flags)
        return setup.without_mu([*flags, _flags.PEAKS_OVERLAP], "not_the_problem", **fields)

    def _noise(self, fit: Fit) -> Noise | None:
        """The dark run's pulses above a cut, over the share of the fitted pulses that pass it."""
        dark, solution = self.scene.dark, fit.solution
        if dark is None:
            return None
        cut = max(3.0, 0.4 * fit.peak)
        passing = solution.model.share_passing(solution.prediction, cut + fit.values["shift"])
        return _mean_pulses(_survey.excess(dark, 0.0, cut), min(max(passing, 0.2), 1.0))


def _mean_pulses(excess: _survey.Excess, efficiency: float) -> Noise:
    empty = max(1 - max(excess.share, 0), 0.5 / excess.triggers)
    sigma = max(math.sqrt(excess.variance), 1 / excess.triggers) / empty / efficiency
    return Noise(lambda_=abs(math.log(empty)) / efficiency, sigma=sigma, covariance=-(sigma**2))
