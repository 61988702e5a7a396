"""Requests that go straight to the service, without the spool."""

import re
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel

from pecal import InputError, ServiceError
from pecal._models import InputModel, Name, validated
from pecal.client._internal import http_client, problem_detail, server_url

DEFAULT_URL = "http://127.0.0.1:8000"
_TIMEOUT_S = 30.0
# As the API and as a page say it.
_LACKING = re.compile(r"(?:\w+: t|T)here is no ((?:tube|batch) .*?)\.?$")
_BAD_INPUT = (HTTPStatus.UNPROCESSABLE_ENTITY, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)

Model = TypeVar("Model", bound=BaseModel)


class _Serial(InputModel):
    serial: Name


class Service:
    def __init__(self, url: str | None, key: str | None, timeout: float = _TIMEOUT_S) -> None:
        self.url, self._key, self._timeout = server_url(url or DEFAULT_URL), key, timeout

    def ask(self, method: str, path: str, **request: Any) -> httpx.Response:
        try:
            with http_client(self.url, self._key, self._timeout) as http:
                accept = {"Accept": "application/problem+json, */*"}
                response = http.request(method, path, headers=accept, **request)
        except httpx.RequestError as error:
            raise ServiceError(f"cannot reach {self.url} ({error})") from None
        if response.is_success:
            return response
        detail, status = problem_detail(response), response.status_code
        if detail and status in _BAD_INPUT:
            raise InputError(detail)
        if detail and status == HTTPStatus.NOT_FOUND and (lacking := _LACKING.match(detail)):
            raise InputError(f"{self.url} has no {lacking[1]}")
        if detail and status != HTTPStatus.NOT_FOUND:
            raise ServiceError(f"{self.url} answered {status} ({detail})")
        raise self.not_pecal(response)

    def read(self, model: type[Model], response: httpx.Response) -> Model:
        try:
            return model.model_validate_json(response.content)
        except ValueError:
            raise self.not_pecal(response) from None

    def not_pecal(self, response: httpx.Response) -> ServiceError:
        return ServiceError(
            f"{self.url} answered {response.status_code}, but not like a pecal service of this "
            "release; check that the URL is the service's own, without /v1"
        )


def tube_path(serial: str) -> str:
    return f"/pmts/{quote(validated(_Serial, {'serial': serial}).serial, safe='')}"
