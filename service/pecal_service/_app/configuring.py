"""Which configuration a server runs with."""

import logging
from pathlib import Path

from pecal import InputError
from pecal_service import _campaign, _incidents
from pecal_service._config import Alerts, Config, load_config
from pecal_service._storage import Database

_log = logging.getLogger("pecal")


def _adopt_rules(database: Database, given: Config | None) -> Config:
    """Only a file that was given replaces the stored configuration."""
    stored = _campaign.last_config(database)
    if given is None and stored is not None:
        if stored != Config():
            _log.info("no --config was given, so the campaign's last configuration holds")
        return stored
    config = given or Config()
    before, now = (each and each.model_dump(exclude_unset=True) for each in (stored, config))
    if before != now:
        _campaign.remember_config(database, config)
        if stored is not None:
            _log.warning(
                "the configuration has changed; finished scans keep their verdicts until "
                "`pecal recompute --verdicts-only`"
            )
    return config


def _adopt_alerts(database: Database, given: Config | None, file: Path | None) -> Alerts:
    """The database holds no address, so without --config they come from the last file."""
    if given is None:
        file = _incidents.file_of_receivers(database)
        try:
            given = load_config(file)
        except (OSError, InputError) as error:
            _log.warning("alerts wait for a start with --config: %s", error)
            return Alerts()
    _incidents.enrol_receivers(database, given.alerts, file)
    return given.alerts


def adopt_config(database: Database, given: Config | None, file: Path | None) -> Config:
    """`given` is what `file` holds."""
    alerts = _adopt_alerts(database, given, file)
    return _adopt_rules(database, given).model_copy(update={"alerts": alerts})
