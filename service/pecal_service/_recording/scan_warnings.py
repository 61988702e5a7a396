"""Mistakes in a measurement's names and number, and how a scan keeps them for operators."""

from collections.abc import Collection, Sequence

from sqlalchemy import bindparam, select

from pecal._models import serial_key
from pecal_service import _campaign
from pecal_service._assessment import point_ranges
from pecal_service._campaign import Scan, Tube, Warnings
from pecal_service._config import Config, Rules
from pecal_service._storage import Prepared, Transaction
from pecal_service._storage.tables import measurements, points

WHEN = "%Y-%m-%d %H:%M UTC"
ABORTED = "scan_aborted"
NAME_CODES = ("serial_differs", "scan_set_aside", "scan_was_moved")
_NUMBERS_READ = 200
# Redoing so few is ordinary, however small the scan.
_FEW_POINTS = 8

_OUTSIDE = Prepared(
    select(points.c.point)
    .where(points.c.scan_id == bindparam("scan_id"), points.c.point >= bindparam("expected"))
    .where(~points.c.withdrawn)
    .order_by(points.c.point)
    .limit(_NUMBERS_READ)
)
_POOL_STARTS = Prepared(
    select(measurements.c.point)
    .where(measurements.c.scan_id == bindparam("scan_id"), measurements.c.purpose == "test")
    .where(measurements.c.pool == measurements.c.uid, measurements.c.set_aside_reason.is_(None))
    .order_by(measurements.c.id)
)


def update_warnings(
    transaction: Transaction,
    tube: Tube,
    scan: Scan,
    found: Warnings,
    *,
    clear: Collection[str] = (),
) -> None:
    """Keep what was found with the scan, and log what is new. `settle` saves it."""
    before = _campaign.read_warnings(scan.slips)
    for code, message in found.items():
        if code not in before:
            _campaign.log_event(transaction, tube, "slip", message, scan=scan.name)
    kept = {code: message for code, message in before.items() if code not in clear}
    scan.slips = _campaign.write_warnings(kept | found)


def serial_warnings(sent: str, tube: Tube) -> Warnings:
    if sent != tube.serial:
        message = (
            f"The serial was sent as {sent!a}, and taken for {tube.serial!a}: they differ only "
            "in case or in characters that look alike."
        )
    elif not sent.isascii() and serial_key(sent).isascii():
        message = f"The serial {sent!a} is taken for {serial_key(sent)}, which it only looks like."
    else:
        return {}
    return {"serial_differs": message}


def arrival_warnings(scan: Scan) -> Warnings:
    """For whatever is sent into this scan."""
    if scan.set_aside_reason is not None:
        message = (
            "Data arrived after the scan was set aside. They are stored, and do not count "
            "until it is restored; or measure under a new scan name."
        )
        return {"scan_set_aside": message}
    if scan.moved_to:
        message = (
            f"An earlier scan of this name was moved to {scan.moved_to}, and this is a new one. "
            "If it is that tube which is on the station, correct the serial there."
        )
        return {"scan_was_moved": message}
    return {}


def rescan_warnings(transaction: Transaction, scan: Scan) -> Warnings:
    """A finished scan that is mostly measured again may be another tube's under this serial."""
    seen, again = set[int](), set[int]()
    for row in _POOL_STARTS.all(transaction.connection, scan_id=scan.id):
        (again if len(seen) >= scan.points else seen).add(row.point)
    if 2 * len(again) <= scan.points or len(again) <= _FEW_POINTS:
        return {}
    message = (
        "Most points of this scan were measured again after it had finished, and the new ones "
        "count. If another tube was on the station, set the scan aside and scan both tubes under "
        "new scan names."
    )
    return {"scan_repeated": message}


def model_warnings(config: Config, tube: Tube) -> Warnings:
    if tube.rules(config).model or not any(m.serial_prefixes for m in config.models.values()):
        return {}
    message = (
        f"The serial {tube.serial!r} matches no model, so no model's limits apply. Check the "
        "serial, or have an operator set the model."
    )
    return {"unknown_model": message}


def number_warnings(numbers: Sequence[int], expected: int) -> Warnings:
    outside = [number for number in numbers if number >= expected]
    if not outside:
        return {}
    message = (
        f"The scan's {expected} points are numbered 0 to {expected - 1}, not "
        f"{point_ranges(outside)}. A whole scan that counts from 1 is read so, "
        "and other such points are left out. If the scan is larger, send its expected_points."
    )
    return {"point_outside": message}


def check_numbers(transaction: Transaction, tube: Tube, scan: Scan, rules: Rules) -> None:
    expected = scan.expected(rules)
    rows = _OUTSIDE.all(transaction.connection, scan_id=scan.id, expected=expected)
    found = number_warnings([row.point for row in rows if scan.purpose != "voltage"], expected)
    update_warnings(transaction, tube, scan, found, clear=["point_outside"])
