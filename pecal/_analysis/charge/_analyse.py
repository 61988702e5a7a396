"""From a lit and a dark spectrum to an AnalysedRun."""

from dataclasses import replace

import numpy as np

from pecal._analysis._analysed_run import AnalysedRun, with_fields, with_flags
from pecal._analysis.charge import _fault_flags, _flags
from pecal._analysis.charge._choice import choose
from pecal._analysis.charge._conclusion import Conclusion
from pecal._analysis.charge.checks.trigger_order import with_order
from pecal._analysis.charge.fit import counting
from pecal._analysis.charge.fit.mu_estimate import RunConditions
from pecal._analysis.charge.prepare.run import ChargeRun, run_of
from pecal._models import AllPeaks, Charges, ChargeSpectrum, Flag, InputError, Method, Noise

# A dark run needs this many triggers in its bins, and this share. A lit run alone needs the last.
# With less than that share in its bins, nothing tells where its pedestal is.
_FEWEST_DARK, _LEAST_DARK_SHARE, _FEWEST_ALONE = 20, 0.2, 50
_SIGNS = {"positive": 1, "negative": -1, None: None}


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
    sign = _SIGNS[signal.polarity or (dark.polarity if dark else None)]
    if signal.threshold is not None and method not in ("auto", "pedestal"):
        raise InputError(f"method: {method!r} takes no threshold, which asks for a plain cut")
    used = "pedestal" if method == "auto" else method
    conditions = RunConditions(
        used, lit_run.triggers, dark_run.triggers if dark_run else None, known_noise
    )
    if signal.threshold is None and (refusal := _refusal(lit_run, dark_run, conditions)):
        return refusal
    hypothesis, doubts = choose(lit_run, dark_run, sign, signal.clipped)
    if signal.threshold is None:
        conditions = replace(conditions, triggers=hypothesis.runs.lit.triggers)
        analysed = with_flags(Conclusion(hypothesis, conditions, signal).analysed(), doubts)
    else:
        sign = hypothesis.runs.sign
        analysed = counting.at_threshold(lit_run, dark_run, signal.threshold, sign, known_noise)
    analysed = with_order(analysed, signal, hypothesis)
    flags = _flags.without_repeats(analysed.estimate.flags)
    if any(_misleads(flag, analysed) for flag in flags):
        analysed = replace(analysed, light="not_the_problem")
    return with_fields(analysed, flags=flags)


def counted_photoelectrons(spectrum: ChargeSpectrum) -> AllPeaks | None:
    """A list of small whole numbers holds photoelectrons, unless it says that it holds charge."""
    if not isinstance(spectrum, Charges) or spectrum.unit or spectrum.threshold is not None:
        return None
    if not all(float(each).is_integer() for each in spectrum.charges[:_FEWEST_ALONE]):
        return None
    return counting.as_photoelectrons(run_of(spectrum))


def _refusal(
    lit: ChargeRun, dark: ChargeRun | None, conditions: RunConditions
) -> AnalysedRun | None:
    if dark and dark.inside < max(_LEAST_DARK_SHARE * dark.triggers, _FEWEST_DARK):
        return conditions.without_mu([_flags.DARK_UNUSABLE], "not_the_problem")
    if not dark and lit.triggers < _FEWEST_ALONE:
        return conditions.without_mu([_flags.TOO_FEW], "not_the_problem")
    if not dark and lit.inside < _FEWEST_DARK + lit.triggers / 1000 and lit.inside < lit.triggers:
        if lit.underflow > lit.overflow:
            return conditions.without_mu([_flags.EMPTY_RANGE], "not_the_problem")
        return conditions.without_mu([_flags.EMPTY_RANGE, _flags.NO_PEDESTAL_SEEN], "too_bright")
    return None


def _misleads(flag: Flag, analysed: AnalysedRun) -> bool:
    """Whether advice from this mu could point the wrong way."""
    mu = analysed.estimate.mu
    if flag.severity != "doubtful" or mu is None:
        return False
    if flag.code in _fault_flags.MU_MAY_BE_HIGHER:
        return mu <= analysed.band[1]
    return flag.code in _fault_flags.MU_MAY_BE_ANYTHING
