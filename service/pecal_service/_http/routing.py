"""Routers whose routes check the caller before they read a body."""

import time
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, ClassVar, NamedTuple

from fastapi import APIRouter, Depends, Path, Request, Response, params
from fastapi.routing import APIRoute
from pydantic import TypeAdapter
from starlette.concurrency import run_in_threadpool

from pecal._models import Name
from pecal_service._access import Key
from pecal_service._campaign import Campaign
from pecal_service._http.bodies import LimitedRequest
from pecal_service._http.problems import documented
from pecal_service._http.waiting import WRITE_PATIENCE_SECONDS, await_verdict
from pecal_service._roles import Role

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class GuardedRoute(APIRoute):
    """`role` None lets anyone in, with the body still limited."""

    role: ClassVar[Role | None] = None

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        body = self.body_field.field_info if self.body_field else None
        kind: TypeAdapter[Any] | None = None
        if body is not None and not isinstance(body, params.Form):
            # With its metadata, which holds what tells the shapes of a union apart.
            kind = TypeAdapter(body.rebuild_annotation())

        async def guarded(request: Request) -> Response:
            admit = request.app.state.gate.admit
            request.state.key = self.role and await run_in_threadpool(admit, request, self.role)
            request.state.completed = completed = set[str]()
            if body is None:
                return await handle(request)
            deadline = time.monotonic() + WRITE_PATIENCE_SECONDS
            limited = LimitedRequest(request, kind)
            async with limited.turn():
                response = await handle(limited)
            for serial in completed:
                await await_verdict(request.app.state.campaign, serial, deadline)
            return response

        return guarded


def router_for(role: Role | None, tag: str) -> APIRouter:
    return APIRouter(
        route_class=type("Route", (GuardedRoute,), {"role": role}),
        responses=documented(401, 403, 422, 503) if role else documented(503),
        tags=[tag],
        # Scripts often send JSON with no Content-Type; foreign pages are kept out by Origin.
        strict_content_type=False,
    )


class Caller(NamedTuple):
    campaign: Campaign
    key: Key | None
    # Serials whose verdict the reply should wait for, once it no longer holds up others.
    completed: set[str]

    @property
    def key_id(self) -> int | None:
        return self.key.id if self.key else None


async def _caller(request: Request) -> Caller:
    return Caller(request.app.state.campaign, request.state.key, request.state.completed)


Call = Annotated[Caller, Depends(_caller)]
PmtInPath = Annotated[Name, Path(description="Serial of the tube.", examples=["PA1705-636"])]
ScanInPath = Annotated[Name, Path(description="Name of the scan.", examples=["first"])]
IdInPath = Annotated[Name, Path(description="id of the measurement.", examples=["run-0042"])]
PointInPath = Annotated[int, Path(ge=0, le=2**31 - 1, examples=[0])]

NOT_FOUND = documented(404)
BAD_BODY = documented(400, 408, 413, 415)
