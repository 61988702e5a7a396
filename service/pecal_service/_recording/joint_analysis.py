"""Analysing a stored scan as a whole, so that no fault in it can leave a tube without a verdict."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from pecal import Charges, InputError, JointResult, Led, PointRun, estimate_scan
from pecal._analysis import pooled
from pecal._models import EstimateRequest
from pecal_service import _campaign, _incidents
from pecal_service._assessment import PointFigures, place_points
from pecal_service._campaign import DarkRun, Entry, Scan, Tube
from pecal_service._config import Rules
from pecal_service._errors import UnavailableError
from pecal_service._recording.scan_warnings import update_warnings
from pecal_service._storage import Transaction

# All of a scan's spectra are in memory at once, at 32 bytes a charge.
_MOST_CHARGES = 10_000_000

# The results by point, or why there are none.
JointOutcome = dict[int, JointResult] | str

_log = logging.getLogger("pecal")


def _position(entry: Entry) -> PointFigures:
    where = {name: entry.conditions[name] for name in ("channel", "zenith_deg", "azimuth_deg")}
    return PointFigures(entry.point, "good", None, None, **where)


def _scan_points(
    entries: Iterable[Entry], current: Sequence[Entry], scan: Scan, rules: Rules
) -> Iterable[PointRun]:
    pools = defaultdict(list)
    for entry in entries:
        if not entry.set_aside:
            pools[entry.pool].append(entry)
    places = place_points(
        [_position(entry) for entry in current], rules.geometry, scan.expected(rules)
    )
    charges = 0
    for entry, place in zip(current, places, strict=True):
        # Copies load the spectra, so that only the pooled ones stay in memory.
        request = pooled([replace(member).request for member in pools[entry.pool]])
        spectra = (request.signal, request.dark)
        charges += sum(each.total for each in spectra if isinstance(each, Charges))
        if charges > _MOST_CHARGES:
            raise InputError(f"more than {_MOST_CHARGES} charges; send histograms")
        fields = {name: getattr(request, name) for name in EstimateRequest.model_fields}
        if entry.conditions["channel"] is None and place.zenith_deg is None:
            fields["led"] = Led(channel=place.ring)
        yield PointRun.model_construct(
            **fields,
            zenith_deg=place.zenith_deg,
            azimuth_deg=place.azimuth_deg,
            result=entry.result,
        )


def analyse_jointly(
    entries: Iterable[Entry],
    current: Iterable[Entry],
    dark: DarkRun | None,
    scan: Scan,
    rules: Rules,
) -> JointOutcome:
    """`current` are those of the scan's `entries` that give its points' results."""
    ordered = sorted(current, key=lambda entry: entry.point)
    try:
        points = list(_scan_points(entries, ordered, scan, rules))
        joint = estimate_scan(points, dark.spectrum if dark else None).joint
    except UnavailableError:
        raise
    except InputError as error:
        return str(error)
    except Exception as error:
        _log.exception("the joint analysis failed")
        return type(error).__name__
    return {entry.point: found for entry, found in zip(ordered, joint, strict=True) if found}


def record_joint(transaction: Transaction, tube: Tube, scan: Scan, outcome: JointOutcome) -> int:
    """Returns how many points changed. `settle` the scan after it."""
    subject = f"joint {scan.id}"
    if isinstance(outcome, dict):
        note = "The scan has now been analysed as a whole."
        _incidents.close_incident(transaction, "analysis_failed", subject=subject, note=note)
        update_warnings(transaction, tube, scan, {}, clear=["joint_failed"])
        return _campaign.save_joint(transaction, scan, outcome)
    message = (
        f"The scan could not be analysed as a whole ({outcome}), so the verdict rests on the "
        "points' own results. `pecal recompute` tries again."
    )
    update_warnings(transaction, tube, scan, {"joint_failed": message})
    _incidents.open_incident(
        transaction,
        "analysis_failed",
        subject=subject,
        station=scan.station,
        message=f"{tube.serial}, scan {scan.name!r}: {message}",
        pmt=tube.serial,
        scan=scan.name,
    )
    return _campaign.save_joint(transaction, scan, None)
