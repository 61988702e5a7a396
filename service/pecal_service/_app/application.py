"""Putting the application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

import anyio
from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from pecal_service import _http
from pecal_service._campaign import Campaign
from pecal_service._http import Gate, Lanes, Observer, answer_with_problems, complete_reference
from pecal_service._incidents import alert_senders
from pecal_service._recording import joint_worker, stall_watcher
from pecal_service._settings import Settings
from pecal_service._stations import light_worker
from pecal_service._web import mount_pages

_DESCRIPTION = """\
Mean photoelectrons, their errors and LED advice for photomultiplier mass tests.

Errors are RFC 9457 problem documents. Once an API key has been made, send one as
`Authorization: Bearer KEY`: any role may estimate and read, `station` may also store, and
`operator` may do everything."""


def create_app(campaign: Campaign, settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.lanes = Lanes()
        app.state.health_threads = anyio.CapacityLimiter(2)
        with (
            campaign.database as database,
            joint_worker(campaign),
            light_worker(campaign),
            stall_watcher(database),
            alert_senders(database, campaign.config.alerts),
        ):
            yield

    app: FastAPI = FastAPIOffline(
        title="pecal",
        version=version("pecal"),
        description=_DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        lifespan=lifespan,
    )
    app.state.campaign = campaign
    app.state.settings = settings
    app.state.gate = Gate(campaign.database, settings)
    for router in _http.ROUTERS:
        app.include_router(router)
    mount_pages(app)
    answer_with_problems(app)
    complete_reference(app)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["Authorization", "X-Request-ID"],
            expose_headers=["Retry-After", "X-Request-ID"],
        )
    app.add_middleware(Observer)
    return app
