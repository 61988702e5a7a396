"""Errors as RFC 9457 problem documents."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field
from starlette.exceptions import HTTPException

from pecal import InputError
from pecal._models import Reply, describe_errors
from pecal_service._errors import ConflictError, NotFoundError, UnavailableError

MEDIA_TYPE = "application/problem+json"
_RETRY_AFTER_SECONDS = 5
_STATUS_OF = {InputError: 422, NotFoundError: 404, ConflictError: 409}

_log = logging.getLogger("pecal")


class Problem(Reply):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="Names the field and the cause.")


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    # The detail may quote text that is not valid Unicode.
    detail = detail.encode(errors="backslashreplace").decode()
    document = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    return Response(document.model_dump_json(), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that may answer with these problems."""
    content = {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
    return {code: {"description": HTTPStatus(code).phrase, "content": content} for code in statuses}


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        # The location starts with body, query or path, which is no field.
        errors = [each | {"loc": each["loc"][1:] or each["loc"]} for each in error.errors()]
        return problem(422, describe_errors(errors))
    if isinstance(error, UnavailableError):
        _log.warning("unavailable: %s", error)
        detail = "The database is unavailable or a disk is full. Send the same request again."
        return problem(503, detail, {"Retry-After": str(_RETRY_AFTER_SECONDS)})
    status = next(code for kind, code in _STATUS_OF.items() if isinstance(error, kind))
    return problem(status, str(error))


def answer_with_problems(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, UnavailableError, *_STATUS_OF):
        app.add_exception_handler(kind, _answer)
