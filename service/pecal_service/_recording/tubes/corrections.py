"""What operators say about tubes and scans. Each change is logged, and none deletes anything."""

from pecal import InputError
from pecal_service import _campaign, _stations
from pecal_service._campaign import Campaign, Tube
from pecal_service._config import Config
from pecal_service._recording.scan_warnings import check_numbers, update_warnings
from pecal_service._recording.voltage_series import fit_series
from pecal_service._storage import Transaction


def add_note(campaign: Campaign, serial: str, text: str, *, key_id: int | None) -> None:
    with campaign.database.write(key_id) as transaction:
        tube = _campaign.require_tube(transaction.connection, serial)
        _campaign.log_event(transaction, tube, "note", text)
        _campaign.touch_tube(transaction, tube)


def check_model(config: Config, model: str | None) -> None:
    """A misspelt model would silently fall back on the general limits."""
    if model is not None and config.models and model not in config.models:
        known = ", ".join(config.models)
        raise InputError(f"model: {model!r} is not configured; choose from {known}")


def assign_model(transaction: Transaction, config: Config, tube: Tube, model: str | None) -> None:
    """Judge the tube by this model's limits; None returns to the serial's prefix."""
    tube.assigned_model = model
    _campaign.touch_tube(transaction, tube, assigned_model=model)
    _campaign.log_event(transaction, tube, "model", model or "by the serial's prefix")
    for scan in _campaign.scans_of(transaction.connection, tube):
        check_numbers(transaction, tube, scan, tube.rules(config))
        fit_series(transaction, scan, tube.rules(config))
        _stations.settle(transaction, config, tube, scan)
    _campaign.update_tube(transaction, config, tube)


def set_model(campaign: Campaign, serial: str, model: str | None, *, key_id: int | None) -> None:
    check_model(campaign.config, model)
    with campaign.database.write(key_id) as transaction:
        tube = _campaign.require_tube(transaction.connection, serial)
        assign_model(transaction, campaign.config, tube, model)


def set_expected_points(
    campaign: Campaign, serial: str, name: str, expected: int | None, *, key_id: int | None
) -> None:
    with campaign.database.write(key_id) as transaction:
        tube, scan = _campaign.require_scan(transaction.connection, serial, name)
        rules = tube.rules(campaign.config)
        if not scan.is_complete(rules):
            _campaign.outdate_joint(transaction, scan)
        scan.expected_points = expected
        check_numbers(transaction, tube, scan, rules)
        text = str(expected or "as configured")
        _campaign.log_event(transaction, tube, "expected_points", text, scan=name)
        _stations.settle(transaction, campaign.config, tube, scan)


def set_scan_aside(
    campaign: Campaign, serial: str, name: str, reason: str, *, aside: bool, key_id: int | None
) -> None:
    """Set a scan aside or restore it. The tube falls back on its latest other scan."""
    with campaign.database.write(key_id) as transaction:
        connection = transaction.connection
        tube, scan = _campaign.require_scan(connection, serial, name)
        rows = _campaign.load_rows(connection, scan)
        if scan.set_aside_reason is None:
            _campaign.count_led_days(connection, removed=rows.values())
        if not aside:
            _campaign.count_led_days(connection, added=rows.values())
        scan.set_aside_reason = reason if aside else None
        if not aside:
            update_warnings(transaction, tube, scan, {}, clear=["scan_set_aside"])
        # New revisions tell pollers that these points have come or gone.
        copies = [dict(row) for row in rows.values()]
        _campaign.put_rows(
            transaction, scan, rows, copies, campaign.config.light, even_unchanged=True
        )
        _campaign.log_event(
            transaction, tube, "set_aside" if aside else "restored", reason, scan=name
        )
        _stations.settle(transaction, campaign.config, tube, scan)
