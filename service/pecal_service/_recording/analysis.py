"""Running the library's analysis so that no fault in it can lose a measurement."""

import logging
from collections.abc import Sequence

from pecal import Advice, Flag, InputError, LedLimits, LedReading, Result, Spectrum, stats
from pecal._analysis import estimate_point
from pecal._models import EstimateRequest
from pecal_service import _incidents
from pecal_service._assessment import point_ranges
from pecal_service._campaign import Scan, Tube
from pecal_service._storage import Transaction, Values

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


def failed_points(rows: Sequence[Values]) -> list[int]:
    return [r["point"] for r in rows if "analysis_failed" in r["flags"] and not r["withdrawn"]]


def report_failed_analyses(
    transaction: Transaction, tube: Tube, scan: Scan, rows: Sequence[Values]
) -> None:
    """One incident for the scan, which closes when none of `rows` has failed."""
    subject = f"points {scan.id}"
    if not (failed := failed_points(rows)):
        note = "The points now have their results."
        _incidents.close_incident(transaction, "analysis_failed", subject=subject, note=note)
        return
    message = (
        f"{tube.serial}, scan {scan.name!r}: the analysis of point {point_ranges(failed)} failed. "
        "The server's log has the cause; once it is mended, run `pecal recompute`."
    )
    where = {"station": rows[-1]["station"], "pmt": tube.serial, "scan": scan.name}
    _incidents.open_incident(
        transaction, "analysis_failed", subject=subject, message=message, **where
    )
