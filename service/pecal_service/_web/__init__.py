"""The dashboard: pages drawn on the server, which small scripts keep up to date."""

from pathlib import Path

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from pecal_service._web.pages import (
    batch_page,
    campaign_page,
    certificates,
    incident_page,
    point_page,
    sign_in,
    station_pages,
    tube_page,
)
from pecal_service._web.rendering import STATIC
from pecal_service._web.routing import answer_unknown_path

_PAGES = (
    batch_page,
    certificates,
    campaign_page,
    tube_page,
    point_page,
    incident_page,
    station_pages,
    sign_in,
)


def mount_pages(app: FastAPI) -> None:
    for module in _PAGES:
        app.include_router(module.router)
    # By version, so that after an upgrade no browser mixes in a script that it has kept.
    app.mount(STATIC, StaticFiles(directory=Path(__file__).with_name("static")))
    app.add_exception_handler(404, answer_unknown_path)
