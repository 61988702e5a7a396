"""Starting the server."""

import gc
import logging
import os
import sys
import tempfile

import uvicorn
from fastapi import FastAPI

from pecal_service import _access, _campaign
from pecal_service._app.application import create_app
from pecal_service._app.configuring import adopt_config
from pecal_service._app.processes import require_free_port, stop_with_parent
from pecal_service._campaign import Campaign
from pecal_service._config import Alerts, Config, load_config
from pecal_service._errors import SetupError
from pecal_service._http import SHARED_FOLDER_VARIABLE, is_loopback, set_up_logging
from pecal_service._settings import Settings
from pecal_service._storage import Database

_ALERTS_VARIABLE = "_PECAL_ALERTS"
_MAX_HEADER_BYTES = 65_536
_MEMORY_FOLDER = "/dev/shm"
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_SHUTDOWN_SECONDS = 20
_SILENT_WORKER_SECONDS = 60
_THREAD_TURN_SECONDS = 0.001

_log = logging.getLogger("pecal")


def _worker(settings: Settings, database: Database, config: Config) -> FastAPI:
    set_up_logging(database.url)
    # Short turns keep quick requests quick while another thread runs a fit.
    sys.setswitchinterval(_THREAD_TURN_SECONDS)
    app = create_app(Campaign(database, config), settings)
    # Otherwise each full collection walks all imported code, and stops requests for 0.1 s.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    return app


def worker_from_environment() -> FastAPI:
    """One of several workers. It takes the configuration that the first process checked."""
    stop_with_parent()
    settings = Settings()
    database = Database(settings.database)
    alerts = Alerts.model_validate_json(os.environ[_ALERTS_VARIABLE])
    config = _campaign.last_config(database) or Config()
    return _worker(settings, database, config.model_copy(update={"alerts": alerts}))


def _check_exposure(settings: Settings, database: Database) -> None:
    if is_loopback(settings.host) or settings.require_keys or _access.any_key_made(database):
        return
    if not settings.allow_open:
        raise SetupError(
            f"refusing to listen on {settings.host} with no API key: anyone on the network could "
            "write. Run `pecal keys create NAME --role operator` first, or give --require-keys "
            "to make the key later, or --allow-open to serve everyone."
        )
    _log.warning("open to everyone who can reach %s, until a key is made", settings.host)


def _run(app: FastAPI | str, settings: Settings) -> None:
    uvicorn.run(
        app,
        factory=isinstance(app, str),
        host=settings.host,
        port=settings.port,
        workers=settings.workers,
        # httptools has no limit on headers, and drops a body sent with `Upgrade: h2c`.
        http="h11",
        h11_max_incomplete_event_size=_MAX_HEADER_BYTES,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        timeout_worker_healthcheck=_SILENT_WORKER_SECONDS,
    )


def serve(settings: Settings) -> None:
    """Migrate the database and serve until stopped."""
    given = load_config(settings.config) if settings.config else None
    # Before the database is touched: it may be that of the server which has the port.
    require_free_port(settings.host, settings.port)
    with Database(settings.database) as database:
        set_up_logging(database.url)
        _check_exposure(settings, database)
        config = adopt_config(database, given, settings.config)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        _log.info("serving %s at http://%s:%d", database.name, host, settings.port)
        if settings.workers == 1:
            _run(_worker(settings, database, config), settings)
            return
    # The workers' metrics are mapped files, and touching one on a full disk kills the process.
    in_memory = _MEMORY_FOLDER if os.access(_MEMORY_FOLDER, os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="pecal-metrics-", dir=in_memory) as shared:
        os.environ.update(settings.as_environment() | {SHARED_FOLDER_VARIABLE: shared})
        os.environ[_ALERTS_VARIABLE] = config.alerts.model_dump_json()
        _run(f"{__name__}:{worker_from_environment.__name__}", settings)
