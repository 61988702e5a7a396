"""Routers for pages: they check the caller, and answer errors with a page."""

from http import HTTPStatus
from typing import ClassVar

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from pecal import InputError
from pecal_service._errors import NotFoundError, UnavailableError
from pecal_service._http import Gate, Handler, problem
from pecal_service._roles import Role
from pecal_service._web.rendering import UnchangedError, own_address, page
from pecal_service._web.text import address

_HEADINGS = {
    403: "Not allowed",
    404: "Not found",
    422: "That address cannot be read",
    503: "The database is unavailable",
}
_NO_SUCH_PAGE = "There is no page at this address."


def see_other(target: str) -> Response:
    return RedirectResponse(target, HTTPStatus.SEE_OTHER)


def stated(request: Request, *names: str) -> dict[str, object]:
    """These parameters of the address, but for the empty fields that a form sends too."""
    return {
        name: values if name == "status" else values[-1]
        for name in names
        if (values := [value for value in request.query_params.getlist(name) if value.strip()])
    }


def _is_from_program(request: Request) -> bool:
    return "application/problem+json" in request.headers.get("accept", "")


def _error_page(request: Request, status: int, detail: str) -> Response:
    if _is_from_program(request):
        return problem(status, detail)
    heading = _HEADINGS.get(status, HTTPStatus(status).phrase)
    return page(request, "error.html", status=status, code=status, heading=heading, detail=detail)


def _sentence(message: str) -> str:
    """The cause of a `field: cause` message."""
    cause = message.partition(": ")[2] or message
    return f"{cause[:1].upper()}{cause[1:]}."


class _PageRoute(APIRoute):
    role: ClassVar[Role | None] = None

    def _admit(self, request: Request) -> None:
        gate: Gate = request.app.state.gate
        request.state.keys_required = gate.keys_required()
        request.state.key = self.role and gate.admit(request, self.role)
        # Pages only read, so they complete no scan.
        request.state.completed = set[str]()

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def as_page(request: Request) -> Response:
            try:
                await run_in_threadpool(self._admit, request)
                return await handle(request)
            except UnchangedError:
                return Response(status_code=HTTPStatus.NOT_MODIFIED)
            except HTTPException as error:
                if error.status_code == HTTPStatus.UNAUTHORIZED and not _is_from_program(request):
                    return see_other(address("sign-in", next=own_address(request)))
                return _error_page(request, error.status_code, _sentence(error.detail))
            except RequestValidationError:
                return _error_page(request, 404, _NO_SUCH_PAGE)
            except NotFoundError as error:
                return _error_page(request, 404, _sentence(str(error)))
            except InputError as error:
                return _error_page(request, 422, f"{error}.")
            except UnavailableError:
                return _error_page(request, 503, "Nothing is lost. Try again in a moment.")

        return as_page


def page_router(role: Role | None = Role.READER) -> APIRouter:
    route_class = type("Route", (_PageRoute,), {"role": role})
    return APIRouter(route_class=route_class, include_in_schema=False)


async def answer_unknown_path(request: Request, error: Exception) -> Response:
    """A page for a browser that strays; scripts and the API keep their problem documents."""
    from_browser = "text/html" in request.headers.get("accept", "")
    if from_browser and not request.scope["path"].startswith("/v1/"):
        return _error_page(request, 404, _NO_SUCH_PAGE)
    return problem(404, getattr(error, "detail", HTTPStatus.NOT_FOUND.phrase))
