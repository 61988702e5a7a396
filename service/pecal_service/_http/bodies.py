"""Reading request bodies within limits of size, memory and time."""

import json
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from typing import IO, Any

import anyio
from fastapi import HTTPException, Request
from pydantic import TypeAdapter
from python_multipart.multipart import parse_options_header
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from pecal import InputError
from pecal._models import validated
from pecal_service._errors import UnavailableError
from pecal_service._http.log_lines import log_unexpected

MIB = 1 << 20
MAX_JSON_BYTES = 32 * MIB
MAX_UPLOAD_BYTES = 512 * MIB
# Parsed JSON can take thirty times its text, so the number of its parts is limited too.
_MOST_PARTS = {b",": 4_000_000, b":": 300_000, b"{": 100_000, b"[": 100_000}
# Largest body and places of each lane: counts, histograms, charge lists and batches, the rest.
_PLACES = {1024: 8, MIB // 16: 8, 2 * MIB: 2, MAX_UPLOAD_BYTES: 2}
_IN_MEMORY_BYTES = MIB // 4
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
    except HTTPException:
        raise
    except Exception:
        # The framework would blame the sender, and log nothing.
        raise HTTPException(500, log_unexpected()) from None


class Lanes:
    """Requests wait only behind others of their size, and only once they have arrived whole.

    This caps memory, and leaves threads and database connections for the small ones.
    """

    def __init__(self) -> None:
        self._lanes = {
            size: anyio.Semaphore(places, fast_acquire=True) for size, places in _PLACES.items()
        }

    def for_size(self, size: int) -> anyio.Semaphore:
        return next(lane for most, lane in self._lanes.items() if size <= most)


class _ClosingBoundary:
    """Watches a form go by. The parser drops an unfinished last part without a word."""

    def __init__(self, content_type: str) -> None:
        self._mark = b"\r\n--%b--" % parse_options_header(content_type)[1].get(b"boundary", b"")
        self._tail = b"\r\n"
        self.seen = False

    def watch(self, chunk: bytes) -> None:
        window = self._tail + chunk
        self.seen = self.seen or self._mark in window
        self._tail = window[-len(self._mark) :]


class LimitedRequest(Request):
    """`kind` is the type of a JSON body, or None for an upload."""

    def __init__(self, request: Request, kind: TypeAdapter[Any] | None) -> None:
        super().__init__(request.scope, request.receive)
        self._kind, self._size, self._text = kind, 0, b""
        self._limit = MAX_JSON_BYTES if kind else MAX_UPLOAD_BYTES
        self._check_headers()
        self._ending = None if kind else _ClosingBoundary(self.headers["content-type"])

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
        async with aclosing(super().stream()) as chunks:
            while True:
                with anyio.move_on_after(_SILENCE_SECONDS) as waiting:
                    chunk = await anext(chunks, None)
                if waiting.cancelled_caught:
                    raise HTTPException(408, f"body: nothing came for {_SILENCE_SECONDS} s")
                if chunk is None:
                    break
                self._size += len(chunk)
                if self._size > self._limit:
                    raise _too_large(self._limit)
                if self._ending:
                    self._ending.watch(chunk)
                yield chunk
        if self._ending and not self._ending.seen:
            raise ValueError("it ends before its closing boundary; send it again")

    async def _receive_whole(self, spool: IO[bytes]) -> None:
        """Before the framework does, which would call a full disk a bad request."""
        try:
            if self._kind is None:
                await self.form(max_files=2, max_fields=32, max_part_size=_IN_MEMORY_BYTES)
            else:
                async for chunk in self.stream():
                    spool.write(chunk)
                spool.seek(0)
        except OSError as error:
            raise UnavailableError(f"no room for a large request: {error}") from error
        except ClientDisconnect:
            raise HTTPException(400, "body: the sender left before it was whole") from None
        except ValueError as error:
            raise HTTPException(400, f"body: not valid multipart/form-data ({error})") from None

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Receive the body, and hold a place in its lane."""
        spool = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        try:
            await self._receive_whole(spool)
            async with self.app.state.lanes.for_size(self._size):
                self._text = spool.read()
                yield
        finally:
            # On a full disk, closing fails as the write did.
            with suppress(OSError):
                spool.close()

    async def body(self) -> bytes:
        return self._text

    async def json(self) -> Any:
        if self._size <= _IN_MEMORY_BYTES or self._kind is None:
            return _parse(self._text)
        return await run_in_threadpool(_parse_large, self._text, self._kind)
