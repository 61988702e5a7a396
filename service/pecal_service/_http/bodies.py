"""Reading request bodies within limits of size, memory and time."""

import errno
import json
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack
from typing import Any

import anyio
from fastapi import HTTPException, Request
from pydantic import TypeAdapter
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData

from pecal import InputError
from pecal._fields import validated
from pecal_service._errors import UnavailableError

MIB = 1 << 20
MAX_JSON_BYTES = 32 * MIB
MAX_UPLOAD_BYTES = 512 * MIB
# Parsed JSON can take thirty times its text, so the number of its parts is limited too.
_MOST_PARTS = {b",": 4_000_000, b":": 300_000, b"{": 100_000, b"[": 100_000}
# Bodies above this size take turns, which caps memory and leaves threads for the small ones.
_LARGE_BYTES = MIB // 4
LARGE_BODIES_AT_ONCE = 2
_SILENCE_SECONDS = 60


def _too_large(limit: int) -> HTTPException:
    detail = (
        f"body: larger than the limit of {limit // MIB} MiB; send a histogram, or fewer at once"
    )
    return HTTPException(413, detail)


def _yielding_float(text: str) -> float:
    """A call into Python lets other threads run while a long list is parsed."""
    return float(text)


def _parse(body: bytes, **options: Any) -> Any:
    try:
        return json.loads(body, **options)
    except RecursionError:
        raise HTTPException(422, "body: the JSON is nested too deeply") from None
    except ValueError as error:
        raise HTTPException(400, f"body: not valid JSON ({error})") from None


def _parse_large(body: bytes, kind: TypeAdapter[Any]) -> Any:
    for mark, most in _MOST_PARTS.items():
        if body.count(mark) > most:
            detail = f"body: more than the limit of {most} {mark.decode()!r} in the JSON"
            raise HTTPException(413, detail)
    try:
        return validated(kind, _parse(body, parse_float=_yielding_float))
    except InputError as error:
        raise HTTPException(422, str(error)) from None


class LimitedRequest(Request):
    """`kind` is the type of a JSON body, or None for an upload."""

    def __init__(
        self, request: Request, kind: TypeAdapter[Any] | None, held: AsyncExitStack
    ) -> None:
        super().__init__(request.scope, request.receive)
        self._kind, self._held = kind, held
        self._limit = MAX_JSON_BYTES if kind else MAX_UPLOAD_BYTES
        self._check_headers()

    def _check_headers(self) -> None:
        length = self.headers.get("content-length", "")
        if length.isdecimal() and int(length) > self._limit:
            raise _too_large(self._limit)
        if self.headers.get("content-encoding", "identity") != "identity":
            raise HTTPException(415, "Content-Encoding: send the body uncompressed")
        sent = self.headers.get("content-type", "application/json").partition(";")[0]
        wanted = "application/json" if self._kind else "multipart/form-data"
        if sent.strip().lower() != wanted:
            raise HTTPException(415, f"Content-Type: must be {wanted}")

    async def stream(self) -> AsyncGenerator[bytes, None]:
        """Counts what arrives, since a chunked body declares no length."""
        size, chunks = 0, super().stream()
        while True:
            with anyio.move_on_after(_SILENCE_SECONDS) as waiting:
                chunk = await anext(chunks, None)
            if waiting.cancelled_caught:
                raise HTTPException(408, f"body: nothing came for {_SILENCE_SECONDS} s")
            if chunk is None:
                return
            size += len(chunk)
            if size > self._limit:
                raise _too_large(self._limit)
            if size - len(chunk) <= _LARGE_BYTES < size:
                await self._held.enter_async_context(self.app.state.large_bodies)
            yield chunk

    async def json(self) -> Any:
        body = await self.body()
        if len(body) <= _LARGE_BYTES or self._kind is None:
            return _parse(body)
        return await run_in_threadpool(_parse_large, body, self._kind)

    async def read_upload(self) -> FormData:
        """Parse before the framework does, which would call a full disk a bad request."""
        try:
            return await self.form(max_files=2, max_fields=32)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise UnavailableError("no room for an upload") from error
            raise
        except ValueError as error:
            raise HTTPException(400, f"body: not valid multipart/form-data ({error})") from None
