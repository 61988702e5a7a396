"""Running the library's analysis so that no fault in it can lose a measurement."""

import logging
from collections.abc import Sequence

from pecal import Advice, Flag, InputError, LedLimits, LedReading, Result, Spectrum, stats
from pecal._analysis import estimate_point
from pecal._models import EstimateRequest

_log = logging.getLogger("pecal")


def failed_result(method: str, triggers: int, cause: str) -> Result:
    message = (
        f"The analysis failed ({cause}). The measurement is valid; once the fault is mended, "
        "`pecal recompute` gives a stored one its result."
    )
    mu_opt = float(stats.optimum().mu_opt)
    return Result(
        method=method,
        triggers=triggers,
        quality="unusable",
        flags=[Flag(code="analysis_failed", message=message, severity="unusable")],
        advice=Advice(mu_opt=mu_opt, band=(mu_opt, mu_opt)),
    )


def analyse(
    request: EstimateRequest,
    limits: LedLimits,
    history: Sequence[LedReading] = (),
    scan_dark: Spectrum | None = None,
) -> Result:
    """The result, or InputError where the request itself asks for the impossible."""
    try:
        return estimate_point(request, limits, history, scan_dark)
    except InputError:
        raise
    except Exception as error:
        _log.exception("the analysis failed")
        return failed_result(request.method, request.signal.total, type(error).__name__)
