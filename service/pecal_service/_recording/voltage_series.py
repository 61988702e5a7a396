"""Fitting the gain curve of a scan's runs of purpose `voltage`."""

import logging
from collections.abc import Sequence

from sqlalchemy import delete

from pecal import Flag, InputError, VoltageResult, VoltageRun, estimate_voltage
from pecal._analysis import pooled
from pecal_service import _campaign
from pecal_service._campaign import DarkRun, Entry, FittedSeries, Scan
from pecal_service._config import Rules
from pecal_service._errors import UnavailableError
from pecal_service._recording.runs import far_in_time, has_believable_time
from pecal_service._storage import Transaction, documents, upsert
from pecal_service._storage.tables import voltage_series

_PUT_SERIES = upsert(voltage_series)

_log = logging.getLogger("pecal")


def _fit(
    entries: Sequence[Entry], current: Sequence[Entry], dark: DarkRun | None, rules: Rules
) -> VoltageResult:
    """No fault of the fit may lose the run that has just arrived."""
    try:
        runs = [
            VoltageRun.of(
                pooled([member.request for member in entries if member.pool == entry.pool]),
                entry.high_voltage_v or 0.0,
                entry.result,
            )
            for entry in current
        ]
        return estimate_voltage(runs, dark.spectrum if dark else None, **dict(rules.voltage))
    except UnavailableError:
        raise
    except InputError as error:
        cause = str(error)
    except Exception as error:
        _log.exception("the gain curve could not be fitted")
        cause = type(error).__name__
    message = f"The runs give no curve: {cause}."
    return VoltageResult(
        of=rules.voltage.of,
        law=rules.voltage.law or "power",
        quality="unusable",
        flags=[Flag(code="no_curve", message=message, severity="unusable")],
        points=[],
    )


def fit_series(transaction: Transaction, scan: Scan, rules: Rules) -> None:
    """`settle` the scan after it. Runs from an earlier use of the scan's name are left out."""
    connection = transaction.connection
    entries = _campaign.entries_of(connection, scan.id, "voltage")
    entries = [entry for entry in entries if not entry.set_aside]
    if not entries:
        connection.execute(delete(voltage_series).where(voltage_series.c.scan_id == scan.id))
        return
    last = entries[-1]
    by_point = {entry.point: entry for entry in entries if not far_in_time(entry, last)}
    current = [by_point[point] for point in sorted(by_point)]
    result = _fit(entries, current, _campaign.load_dark_run(connection, scan.dark_run_id), rules)
    fitted = FittedSeries(points=sorted(by_point), result=result)
    taken_at = max(e.taken_at if has_believable_time(e) else e.received_at for e in current)
    document = documents.pack(fitted.model_dump_json())
    _PUT_SERIES.write(connection, {"scan_id": scan.id, "taken_at": taken_at, "document": document})
