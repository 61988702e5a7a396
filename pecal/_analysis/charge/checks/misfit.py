"""What the model leaves open or misses, rated by how far that can have moved mu."""

from scipy import special

from pecal._analysis._tolerances import FALSE_ALARM, LARGE, NOTABLE
from pecal._analysis.charge import _flags
from pecal._analysis.charge.fit.pedestal import Fit
from pecal._models import FitReport, Flag

# With more than this share of its triggers in the wrong cells, the model is too far off to say
# what the misfit does to mu.
_MOST_MISPLACED = 0.03


def fit_report(fit: Fit, model: str) -> FitReport:
    deviance, freedom = fit.solution.deviance, fit.solution.freedom
    return FitReport(
        model=model,
        converged=fit.solution.converged,
        chi2=round(deviance, 2),
        ndf=freedom,
        p_value=float(f"{special.chdtrc(freedom, deviance):.3g}"),
    )


def of_fit(fit: Fit) -> list[Flag]:
    solution = fit.solution
    if not solution.converged:
        return [_flags.NOT_CONVERGED]
    if special.chdtrc(solution.freedom, solution.deviance) > FALSE_ALARM:
        return []
    if solution.misplaced > _MOST_MISPLACED:
        return [_flags.unbounded_misfit(solution.misplaced)]
    effect = solution.misfit_error / abs(fit.mu)
    return [_flags.misfit(effect)] if effect > NOTABLE else []


def of_systematic_error(fit: Fit, sigma_syst: float, *, has_dark: bool) -> list[Flag]:
    if sigma_syst > LARGE * fit.mu > 0:
        return [_flags.large_systematic(sigma_syst / fit.mu, has_dark=has_dark)]
    effect = fit.tail_error / abs(fit.mu)
    return [_flags.tail_or_pulses(effect)] if effect > NOTABLE else []
