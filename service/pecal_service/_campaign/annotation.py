"""What operators say about tubes and scans. Each change is logged, and none deletes anything."""

from pecal import InputError
from pecal_service._campaign import Campaign, point_rows, scans


def add_note(campaign: Campaign, serial: str, text: str, *, key_id: int | None) -> None:
    with campaign.database.write(key_id) as transaction:
        tube = scans.require_tube(transaction.connection, serial)
        scans.log_event(transaction, tube, "note", text)
        scans.touch_tube(transaction, tube)


def set_model(campaign: Campaign, serial: str, model: str | None, *, key_id: int | None) -> None:
    """Judge the tube's scans by this model's limits; None returns to the serial's prefix."""
    known = campaign.config.models
    # A misspelt model would silently fall back on the general limits.
    if model is not None and known and model not in known:
        raise InputError(f"model: {model!r} is not configured; choose from {', '.join(known)}")
    with campaign.database.write(key_id) as transaction:
        tube = scans.require_tube(transaction.connection, serial)
        tube.assigned_model = model
        scans.touch_tube(transaction, tube, assigned_model=model)
        scans.log_event(transaction, tube, "model", model or "by the serial's prefix")
        for scan in scans.scans_of(transaction.connection, tube):
            scans.settle(transaction, campaign.config, tube, scan)


def set_expected_points(
    campaign: Campaign, serial: str, name: str, expected: int | None, *, key_id: int | None
) -> None:
    with campaign.database.write(key_id) as transaction:
        tube, scan = scans.require(transaction.connection, serial, name)
        scan.expected_points = expected
        text = str(expected or "as configured")
        scans.log_event(transaction, tube, "expected_points", text, scan=name)
        scans.settle(transaction, campaign.config, tube, scan)


def set_scan_aside(
    campaign: Campaign, serial: str, name: str, reason: str, *, aside: bool, key_id: int | None
) -> None:
    """Set a scan aside or restore it. The tube falls back on its latest other scan."""
    with campaign.database.write(key_id) as transaction:
        connection = transaction.connection
        tube, scan = scans.require(connection, serial, name)
        rows = point_rows.load_rows(connection, scan)
        if scan.set_aside_reason is None:
            point_rows.count_led_days(connection, removed=rows.values())
        if not aside:
            point_rows.count_led_days(connection, added=rows.values())
        scan.set_aside_reason = reason if aside else None
        # New revisions tell pollers that these points have come or gone.
        copies = [dict(row) for row in rows.values()]
        point_rows.put_rows(transaction, scan, rows, copies, even_unchanged=True)
        scans.log_event(transaction, tube, "set_aside" if aside else "restored", reason, scan=name)
        scans.settle(transaction, campaign.config, tube, scan)
