"""One way to read a spectrum: a sign of the pulses, a peak as the pedestal, and what follows."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from pecal._analysis._analysed_run import quality_of
from pecal._analysis._tolerances import EVIDENT
from pecal._analysis.charge.checks import histogram_range, light, misfit, one_peak, pedestal
from pecal._analysis.charge.checks.decompounding import negative_pulses
from pecal._analysis.charge.fit import photoelectron
from pecal._analysis.charge.fit.all_peaks import WholeSpectrum
from pecal._analysis.charge.fit.pedestal import Fit, fit_pedestal
from pecal._analysis.charge.fit.spacing import peak_spacing
from pecal._analysis.charge.prepare import plain_counts
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.charge.prepare.pedestal_search import Peak
from pecal._models import Flag

Content = Literal["cut_pedestal", "no_pedestal", "no_light", "no_fit", "unresolved", "pulses"]

_FEWEST_IN_PEDESTAL, _BENT = 2.5, 3
# A SiPM's pedestal that has moved by this share of a photoelectron is one of its higher peaks.
_HIGHER_PEAK = 0.7
# From this mu on, triggers below the supposed pedestal are the low end of a bright spectrum.
_BRIGHT = 2.0
# One hypothesis leads another by this much deviance, and by this share of what neither explains.
_LEAD, LEAD_SHARE = 12.0, 0.3
# It describes the spectrum up to this misfit: four standard deviations for a hundred cells.
DESCRIBES = 60.0


def leads(own: float, other: float) -> bool:
    """Of two misfits. Hypotheses have different cells, so a misfit below none is only luck."""
    return other > _LEAD + (1 + LEAD_SHARE) * max(own, 0)


@dataclass(frozen=True)
class Hypothesis:
    runs: AlignedRuns
    # Triggers that the sender knows to be clipped.
    stated_clipped: int

    @property
    def clipped(self) -> int:
        return max(self.stated_clipped, self.runs.lit.clipped)

    def centred_on(self, peak: Peak) -> "Hypothesis":
        """With another peak as the pedestal, and moved once more if its fit settles beside it."""
        other = Hypothesis(self.runs.centred_on(peak), self.stated_clipped)
        if other.content in ("pulses", "unresolved") and pedestal.has_strayed(
            other.runs, other.fit
        ):
            settled = other.runs.centred_on(Peak(other.fit.centre, other.fit.width))
            return Hypothesis(settled, self.stated_clipped)
        return other

    @cached_property
    def fit(self) -> Fit:
        return fit_pedestal(self.runs)

    @property
    def whole(self) -> WholeSpectrum:
        return WholeSpectrum(self.runs, self.fit, self.clipped)

    @cached_property
    def cut_flags(self) -> list[Flag]:
        lit, dark = self.runs.lit, self.runs.dark
        return histogram_range.cut_pedestal(lit) or (
            histogram_range.cut_pedestal(dark) if dark else []
        )

    @cached_property
    def resolution_flags(self) -> list[Flag]:
        return pedestal.resolution(self.runs, self.fit)

    @cached_property
    def stands_clear(self) -> bool:
        return pedestal.stands_clear(self.runs, self.fit)

    @property
    def has_valley(self) -> bool:
        return pedestal.has_valley(self.runs, self.fit)

    @cached_property
    def moments(self) -> photoelectron.Moments | None:
        return photoelectron.light_moments(self.runs, self.fit, self.clipped)

    @cached_property
    def negative_pulses(self) -> float:
        lit, fit = self.runs.lit, self.fit
        if self.stated_clipped:
            # Saturation bends the charges well below those that it clips.
            lit = lit.up_to(float(lit.quantile(lit.triggers - _BENT * self.stated_clipped)))
        return negative_pulses(lit, fit.centre, fit.width, fit.peak, fit.mu)

    @cached_property
    def content(self) -> Content:
        """What the spectrum holds, if it is read this way."""
        runs = self.runs
        if quality_of(self.cut_flags) == "unusable":
            return "cut_pedestal"
        if runs.dark and runs.pedestal_count[0] < _FEWEST_IN_PEDESTAL:
            return "cut_pedestal" if self.cut_flags else "no_pedestal"
        if not plain_counts.shows_light(runs):
            is_bright = not runs.dark and (
                plain_counts.has_lower_triggers(runs)
                or one_peak.is_bright(runs)
                or peak_spacing(runs.lit)
            )
            return "no_pedestal" if is_bright else "no_light"
        fit = self.fit
        if not math.isfinite(fit.sigma):
            return "no_fit"
        if self._lacks_pedestal():
            return "no_pedestal"
        if not runs.dark and pedestal.faintness(fit.mu) and fit.mu < EVIDENT * fit.sigma:
            return "no_light"
        if quality_of(self.resolution_flags) == "unusable":
            return "unresolved"
        return "pulses" if fit.mu > 0 else "no_light"

    def _lacks_pedestal(self) -> bool:
        runs, fit = self.runs, self.fit
        if runs.dark:
            is_higher_peak = fit.is_silicon and runs.moved > _HIGHER_PEAK * fit.peak
            return is_higher_peak or runs.lit.triggers * math.exp(-fit.mu) < 1
        is_one_peak = not self.stands_clear or bool(pedestal.faintness(fit.mu))
        if pedestal.has_lower_triggers(runs, fit):
            return not self.stands_clear or runs.rough_mu > _BRIGHT
        return is_one_peak and one_peak.is_bright(runs)

    @cached_property
    def flags(self) -> list[Flag]:
        """All that speaks against a hypothesis with pulses."""
        runs, fit = self.runs, self.fit
        return [
            *self.resolution_flags,
            *pedestal.doubts(runs, fit),
            *histogram_range.upper_end(runs, fit, self.clipped),
            *light.poisson(runs, fit, self.moments, self.negative_pulses),
        ]

    @cached_property
    def fit_flags(self) -> list[Flag]:
        return misfit.of_fit(self.fit)

    @property
    def is_beyond_doubt(self) -> bool:
        if self.content != "pulses":
            return False
        flags = [*self.cut_flags, *self.flags, *self.fit_flags]
        return quality_of(flag for flag in flags if flag.code != "few_events") == "good"

    @property
    def shows_pedestal(self) -> bool:
        """Whether a peak stands clear of pulses above it, with nothing below."""
        return (
            self.content == "pulses"
            and self.stands_clear
            and not pedestal.has_strayed(self.runs, self.fit)
            and not pedestal.has_lower_triggers(self.runs, self.fit)
            and not pedestal.has_lower_peak(self.runs, self.fit)
        )

    @cached_property
    def misfit(self) -> float:
        """The deviance beyond chance over the whole spectrum; NaN where there is nothing to fit."""
        if self.content in ("cut_pedestal", "no_fit") or self.runs.pedestal_count[0] < 1:
            return math.nan
        return self.whole.misfit()
