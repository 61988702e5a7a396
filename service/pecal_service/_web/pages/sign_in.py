"""Trading an API key for a cookie, and giving the cookie back."""

import re
from urllib.parse import parse_qsl

import anyio
from fastapi import HTTPException, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from pecal_service import _access
from pecal_service._http import SIGN_IN_COOKIE, Call, require_same_origin
from pecal_service._storage import Database
from pecal_service._web.rendering import page
from pecal_service._web.routing import page_router, see_other

_MAX_FORM_BYTES = 16_384
_FORM_SECONDS = 30
# Browsers read a leading // or /\ as another host, and drop tabs and line breaks first.
_OWN_PATH = re.compile(r"/(?!/)[!-\[\]-~]*")

router = page_router(None)


def _own_path(target: str) -> str:
    return target if _OWN_PATH.fullmatch(target) else "/"


async def _read_form(request: Request) -> dict[str, str]:
    """Anyone may post here, so the limits are far below those of an upload."""
    body = b""
    try:
        with anyio.fail_after(_FORM_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > _MAX_FORM_BYTES:
                    raise HTTPException(413, "body: that is too long for an API key")
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "body: the form did not arrive whole") from None
    return dict(parse_qsl(body.decode("latin-1")))


def _end_sign_in(request: Request, database: Database) -> None:
    token = request.cookies.get(SIGN_IN_COOKIE)
    if token and _access.key_of_sign_in(database, token):
        _access.sign_out(database, token)


def _begin_sign_in(request: Request, database: Database, secret: str) -> str | None:
    key = _access.key_of_secret(database, secret.strip())
    if key is None:
        return None
    _end_sign_in(request, database)
    return _access.sign_in(database, key)


@router.get("/sign-in")
def sign_in_form(request: Request, next: str = "/") -> Response:
    return page(request, "sign_in.html", next=_own_path(next), refused=False)


@router.post("/sign-in")
async def sign_in(request: Request, call: Call) -> Response:
    require_same_origin(request)
    form = await _read_form(request)
    target = _own_path(form.get("next", "/"))
    database = call.campaign.database
    token = await run_in_threadpool(_begin_sign_in, request, database, form.get("key", ""))
    if token is None:
        return page(request, "sign_in.html", status=403, next=target, refused=True)
    # Behind a proxy that ends TLS, only the browser's Origin may tell of it.
    over_tls = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith(
        "https://"
    )
    response = see_other(target)
    response.set_cookie(
        SIGN_IN_COOKIE,
        token,
        max_age=int(_access.SIGN_IN_LIFETIME.total_seconds()),
        httponly=True,
        samesite="lax",
        secure=over_tls,
    )
    return response


@router.post("/sign-out")
def sign_out(request: Request, call: Call) -> Response:
    require_same_origin(request)
    _end_sign_in(request, call.campaign.database)
    response = see_other("/")
    response.delete_cookie(SIGN_IN_COOKIE, httponly=True)
    return response
