"""Holding a reply until a scan's joint analysis is in, so that it can give the verdict.

No thread and no lock is held meanwhile, and only requests about that tube wait.
"""

import time

import anyio
from starlette.concurrency import run_in_threadpool

from pecal_service._campaign import Campaign
from pecal_service._errors import UnavailableError
from pecal_service._recording import is_awaiting_joint

# Below the timeouts of httpx (5 s) and of pecal's client (10 s).
WRITE_PATIENCE_SECONDS = 4.0
_READ_PATIENCE_SECONDS = 8.0
_POLL_SECONDS = 0.05


async def await_verdict(campaign: Campaign, serial: str, deadline: float) -> None:
    while time.monotonic() < deadline:
        try:
            if not await run_in_threadpool(is_awaiting_joint, campaign, serial):
                return
        except UnavailableError:
            # What was written is on disk, and its sender must hear so.
            return
        await anyio.sleep(_POLL_SECONDS)


async def await_fresh_verdict(campaign: Campaign, serial: str) -> None:
    await await_verdict(campaign, serial, time.monotonic() + _READ_PATIENCE_SECONDS)
