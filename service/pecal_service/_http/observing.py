"""Around every request: its id, its log line, its metrics, and the last resort for errors."""

import logging
import re
import time
import uuid
from urllib.parse import quote

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pecal_service._http import metrics
from pecal_service._http.log_lines import log_unexpected, request_id
from pecal_service._http.problems import problem

_ACCEPTED_ID = re.compile(r"[A-Za-z0-9_.-]{1,64}")

_log = logging.getLogger("pecal")


class Observer:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        offered = Headers(scope=scope).get("x-request-id", "")
        identifier = offered if _ACCEPTED_ID.fullmatch(offered) else uuid.uuid4().hex[:16]
        request_id.set(identifier)
        added = [(b"x-request-id", identifier.encode()), (b"x-content-type-options", b"nosniff")]
        status, started = 0, time.perf_counter()

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), *added]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except Exception:
            if status:
                # Breaking the connection is the only way left to say that the reply is not whole.
                raise
            await problem(500, log_unexpected())(scope, receive, send_with_id)
        finally:
            seconds = time.perf_counter() - started
            route = getattr(scope.get("route"), "path", "other")
            metrics.count_request(scope["method"], route, status, seconds)
            # Without the query, where a caller may have put a secret.
            path = quote(scope["path"], errors="replace")
            _log.info("%s %s %d %.1f ms", scope["method"], path, status, 1000 * seconds)
