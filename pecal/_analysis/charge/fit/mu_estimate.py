"""From a mean of the light to an AnalysedRun: bias, noise, interval and the best light level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pecal import stats
from pecal._analysis import counts
from pecal._analysis._analysed_run import AnalysedRun, Light, quality_of
from pecal._analysis._tolerances import INTERVAL_SIGMAS
from pecal._analysis.model import Errors
from pecal._models import Estimate, Flag, Interval, Noise
from pecal.stats._internal import peak_target, scaled_band

# Where the fit's error was least on simulated tubes. A SiPM's peaks stay apart for longer.
_BEST_FOR_FIT, _BEST_FOR_SILICON = 2.0, 3.0


class Measured(NamedTuple):
    """Net of a dark run of charges, but not of a known noise level."""

    mu_raw: float
    errors: Errors
    sigma_syst: float
    # The dark run's pulses.
    noise: Noise | None = None


@dataclass(frozen=True)
class RunConditions:
    method: str
    triggers: int
    dark_triggers: int | None
    known_noise: Noise | None
    silicon: bool = False

    def without_mu(self, flags: Sequence[Flag], light: Light, **fields: Any) -> AnalysedRun:
        estimate = Estimate(
            method=self.method,
            triggers=self.triggers,
            noise=self.known_noise,
            quality="unusable",
            flags=list(flags),
            **fields,
        )
        return AnalysedRun(estimate, *self._target(self.known_noise), light)

    def at_least(self, limit: float) -> Interval:
        noise = self.known_noise
        return Interval(
            low=limit - (noise.lambda_ + INTERVAL_SIGMAS * noise.sigma if noise else 0), high=None
        )

    def with_mu(
        self, measured: Measured, flags: Sequence[Flag], light: Light, **fields: Any
    ) -> AnalysedRun:
        raw, errors, sigma_syst, noise = measured
        lam = noise.lambda_ if noise else 0.0
        bias = math.expm1(raw + lam) / (2 * self.triggers)
        if self.dark_triggers:
            bias -= math.expm1(lam) / (2 * self.dark_triggers)
        if self.method == "fit":
            bias = 0.0
        down, up = self._reach(raw + lam, errors.lit)
        of_dark = errors.dark if self.dark_triggers else None
        if self.known_noise:
            noise = self.known_noise
            raw, of_dark = raw - noise.lambda_, noise.sigma
        mu, sigma = raw - bias, math.hypot(errors.lit, of_dark or 0.0)
        others = INTERVAL_SIGMAS * math.hypot(of_dark or 0.0, sigma_syst)
        interval = Interval(low=mu - math.hypot(down, others), high=mu + math.hypot(up, others))
        flags = list(flags)
        if mu < 0:
            flags.append(counts.NEGATIVE_MU)
        if mu + 2 * math.hypot(up, others) < 0:
            flags, light = [*flags, counts.DARK_ABOVE_SIGNAL], "not_the_problem"
        elif mu <= math.hypot(down, INTERVAL_SIGMAS * (of_dark or 0.0)) and light == "follow_mu":
            flags.append(counts.NO_LIGHT)
        estimate = Estimate(
            method=self.method,
            triggers=self.triggers,
            mu=mu,
            mu_raw=raw,
            bias=bias,
            sigma=sigma,
            sigma_dark=of_dark,
            sigma_syst=sigma_syst,
            rel_sigma=sigma / mu if mu > 1e-15 else None,
            interval=interval,
            noise=noise,
            quality=quality_of(flags),
            flags=flags,
            **fields,
        )
        return AnalysedRun(estimate, *self._target(noise), light)

    def _reach(self, total: float, sigma: float) -> tuple[float, float]:
        """The interval's two sides: those of an exact count, scaled to this estimate's error."""
        triggers = self.triggers
        pedestal = min(max(triggers * math.exp(-total), 1.0), triggers)
        counted = stats.pedestal_estimate(triggers, pedestal)
        if self.method == "fit" and sigma < counted.sigma:
            return INTERVAL_SIGMAS * sigma, INTERVAL_SIGMAS * sigma
        low, high = stats.pedestal_limits(triggers, pedestal)
        more = INTERVAL_SIGMAS * math.sqrt(max(sigma**2 - counted.sigma**2, 0))
        return math.hypot(counted.mu - low, more), math.hypot(high - counted.mu, more)

    def _target(self, noise: Noise | None) -> tuple[float, tuple[float, float]]:
        """Small pulses raise the error alike at any light, so counting's optimum holds."""
        if self.method != "pedestal":
            best = _BEST_FOR_SILICON if self.silicon else _BEST_FOR_FIT
            return best, scaled_band(best)
        lam = round(noise.lambda_, 3) if noise else 0.0
        if self.dark_triggers or not noise or not lam:
            return peak_target(lam, self.triggers / (self.dark_triggers or math.inf), 0, 0)
        return peak_target(lam, self.triggers * noise.sigma**2 / math.expm1(min(lam, 50)), 0, 0)
