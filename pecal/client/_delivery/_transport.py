"""One attempt to hand the service an entry or a question, and what its reply means."""

import json
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import quote

import httpx
from pydantic import ValidationError

from pecal._models import Flag, InputError, Receipt, Reply, Result, ServiceError
from pecal.client._delivery._calibrated_ranges import StationLeds
from pecal.client._delivery._entry import Entry
from pecal.client._delivery._network import http_client

_DETAIL_LENGTH = 1000
_UNNAMED = "(unnamed)"
_REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.CONFLICT, HTTPStatus.UNPROCESSABLE_ENTITY)
_NO_ROUTE = (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED)
_BUSY = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class RefusedError(Exception):
    """The entry itself is at fault, so sending it again would not help."""


class UndeliveredError(Exception):
    """The entry is not at fault and stays queued. `brief` if the trouble may be over at once."""

    def __init__(self, problem: str, *, brief: bool = False, retry_after_s: float = 0.0) -> None:
        super().__init__(problem)
        self.brief = brief
        self.retry_after_s = retry_after_s


class UnknownTubeError(InputError):
    """The service has never heard of the tube."""


class ServerFaultError(UndeliveredError):
    """A 5xx. It is an outage, unless the service takes other entries meanwhile."""


class Confirmation(NamedTuple):
    """The service has stored an entry. Only a measurement has a result."""

    result: Result | None
    warnings: tuple[Flag, ...]


class _NoticeReceipt(Reply):
    pmt: str
    warnings: tuple[Flag, ...] = ()


class _DarkReceipt(Reply):
    pmt: str
    scan: str
    warnings: tuple[Flag, ...] = ()


def server_url(text: str) -> str:
    """One spelling for each server. No message repeats the text, which might hold a secret."""
    try:
        url = httpx.URL(text.strip())
        usable = url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16
        url.raw_host.decode().encode("idna")
    except (httpx.InvalidURL, UnicodeError):
        usable = False
    if not usable:
        raise InputError("url must look like http://host:8000 or https://host/path")
    if url.userinfo or url.query or url.fragment:
        raise InputError("url must hold no password, query or fragment; give the key as the key")
    return str(url).rstrip("/")


def _json_object(response: httpx.Response) -> dict[str, Any]:
    try:
        document = response.json()
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def problem_detail(response: httpx.Response) -> str | None:
    """The service's own explanation. Other servers' error pages have none."""
    if not response.headers.get("content-type", "").startswith("application/problem+json"):
        return None
    detail = _json_object(response).get("detail")
    return detail[:_DETAIL_LENGTH] if isinstance(detail, str) else None


def _retry_after_s(response: httpx.Response) -> float:
    seconds = response.headers.get("retry-after", "")
    return float(seconds) if seconds.isdecimal() else 0.0


class Transport:
    def __init__(self, url: str, key: str | None, timeout_s: float) -> None:
        self._url = url
        self._http = http_client(url, key, timeout_s)
        self._has_key = "Authorization" in self._http.headers

    def close(self) -> None:
        self._http.close()

    def is_healthy(self) -> bool:
        return not self._request("GET", "/healthz").is_server_error

    def answers_within(self, seconds: float) -> bool:
        try:
            return self._http.get("/healthz", timeout=seconds).is_success
        except httpx.RequestError:
            return False

    def station_leds(self, station: str | None) -> StationLeds:
        response = self._request("GET", f"/v1/stations/{quote(station or _UNNAMED, safe='')}")
        if response.status_code == HTTPStatus.NOT_FOUND and problem_detail(response):
            return StationLeds(leds=[])
        try:
            return StationLeds.model_validate_json(response.content)
        except ValidationError:
            raise self._not_pecal(response) from None

    def send(self, entry: Entry) -> Confirmation:
        if entry.kind == "measurement":
            return self._send_measurement(entry)
        return self._send_dark(entry) if entry.kind == "dark" else self._send_notice(entry)

    def ask(self, method: str, path: str, body: Any = None, *, about: str, expected: str) -> bytes:
        """A request about a tube that bypasses the spool. Its reply has the field `expected`."""
        try:
            response = self._request(method, path, body)
            detail = problem_detail(response) or ""
            if response.status_code == HTTPStatus.NOT_FOUND and detail.startswith("pmt:"):
                raise UnknownTubeError(f"{self._url} has no tube {about!r}")
            if self._lacks_route(response):
                raise ServiceError(f"{self._url} runs a release of pecal without {method} {path}")
            self._check(response)
            if expected not in _json_object(response):
                raise self._not_pecal(response)
        except RefusedError as error:
            raise InputError(str(error)) from None
        except UndeliveredError as error:
            raise ServiceError(str(error)) from None
        return response.content

    def _send_measurement(self, entry: Entry) -> Confirmation:
        response = self._request("POST", "/v1/measurements", entry.body)
        if response.status_code == HTTPStatus.CONFLICT and entry.stamped:
            # A script that repeats an id and a body must not fail on the time that we added.
            stored = self._request("GET", f"/v1/measurements/{quote(entry.body['id'], safe='')}")
            self._check(stored)
            body = entry.body | {"taken_at": _json_object(stored).get("taken_at")}
            response = self._request("POST", "/v1/measurements", body)
        self._check(response)
        try:
            receipt = Receipt.model_validate_json(response.content)
        except ValidationError:
            raise self._not_pecal(response) from None
        if receipt.id != entry.body["id"]:
            raise self._not_pecal(response)
        return Confirmation(receipt.result, tuple(receipt.warnings))

    def _send_dark(self, entry: Entry) -> Confirmation:
        pmt, scan = entry.body["pmt"], entry.body["scan"]
        path = f"/v1/pmts/{quote(pmt, safe='')}/scans/{quote(scan, safe='')}/dark"
        response = self._request("PUT", path, entry.body["dark"])
        self._check(response)
        try:
            receipt = _DarkReceipt.model_validate_json(response.content)
        except ValidationError:
            raise self._not_pecal(response) from None
        if (receipt.pmt, receipt.scan) != (pmt, scan):
            raise self._not_pecal(response)
        return Confirmation(None, receipt.warnings)

    def _send_notice(self, entry: Entry) -> Confirmation:
        """An abort or a lab's figure. A service without their routes must not block the queue."""
        body = dict(entry.body)
        tube = f"/v1/pmts/{quote(body.pop('pmt'), safe='')}"
        if entry.kind == "abort":
            method, path = "POST", f"{tube}/scans/{quote(body.pop('scan'), safe='')}/abort"
        else:
            method, path = "PUT", f"{tube}/figures/{quote(body.pop('name'), safe='')}"
        response = self._request(method, path, body)
        if self._lacks_route(response):
            raise RefusedError(
                f"the service takes no {entry.kind} before release 1.2.0. After its upgrade, "
                "`pecal flush --requeue` sends this one"
            )
        self._check(response)
        try:
            return Confirmation(None, _NoticeReceipt.model_validate_json(response.content).warnings)
        except ValidationError:
            raise self._not_pecal(response) from None

    def _lacks_route(self, response: httpx.Response) -> bool:
        """A wrong URL gives the same status, but has no /healthz. A proxy gives no detail."""
        is_missing = response.status_code in _NO_ROUTE and problem_detail(response) is not None
        return is_missing and self._request("GET", "/healthz").is_success

    def _request(self, method: str, path: str, body: Any = None) -> httpx.Response:
        content = None if body is None else json.dumps(body, separators=(",", ":"))
        try:
            return self._http.request(
                method, path, content=content, headers={"Content-Type": "application/json"}
            )
        except httpx.TimeoutException:
            raise UndeliveredError(f"{self._url} did not answer in time") from None
        except httpx.RequestError as error:
            raise UndeliveredError(f"cannot reach {self._url} ({error})", brief=True) from None

    def _check(self, response: httpx.Response) -> None:
        if response.is_success:
            return
        status, detail = response.status_code, problem_detail(response)
        if status in _REFUSALS and detail is not None:
            raise RefusedError(detail)
        if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
            raise RefusedError(detail or "too large for a proxy in front of the service")
        answer = f"{self._url} answered {status}" + (f" ({detail})" if detail else "")
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            remedy = "check the key and its role" if self._has_key else "give a key (PECAL_KEY)"
            raise UndeliveredError(f"{answer}; {remedy}")
        if response.is_server_error or status in _BUSY:
            wait_s = _retry_after_s(response)
            kind = ServerFaultError if response.is_server_error else UndeliveredError
            raise kind(answer, brief=not wait_s, retry_after_s=wait_s)
        raise self._not_pecal(response)

    def _not_pecal(self, response: httpx.Response) -> UndeliveredError:
        what = "a redirect" if response.has_redirect_location else "no receipt"
        return UndeliveredError(
            f"{self._url} answered {response.status_code} with {what}; check that the URL is "
            "the pecal service's own, without /v1, and that no proxy answers in its place"
        )
