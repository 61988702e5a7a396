"""Routes for load balancers and Prometheus."""

from typing import Literal

import anyio.to_thread
from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from pecal._models import Reply
from pecal_service._errors import UnavailableError
from pecal_service._http import metrics
from pecal_service._http.routing import Call, router_for
from pecal_service._roles import Role

_PATIENCE_SECONDS = 10

public = router_for(None, "monitoring")
router = router_for(Role.READER, "monitoring")


class Health(Reply):
    status: Literal["ok"] = "ok"


@public.head("/healthz", include_in_schema=False)
@public.get("/healthz", openapi_extra={"security": []})
async def health(call: Call, request: Request) -> Health:
    """Whether the database answers and takes writes. It needs no key."""
    # In threads of its own, so that busy stations cannot make the service look dead.
    threads = request.app.state.health_threads
    with anyio.move_on_after(_PATIENCE_SECONDS):
        check = call.campaign.database.check
        await anyio.to_thread.run_sync(check, abandon_on_cancel=True, limiter=threads)
        return Health()
    raise UnavailableError(f"the database gave no answer in {_PATIENCE_SECONDS} s")


@router.get("/metrics", response_class=PlainTextResponse)
def read_metrics(call: Call) -> Response:
    """Requests, stored measurements, the stations' state and open incidents, for Prometheus."""
    return Response(metrics.exposition(call.campaign), media_type=CONTENT_TYPE_LATEST)
