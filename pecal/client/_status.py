"""A tube's status as the service gives it."""

import json
from typing import Any
from urllib.parse import quote

from pecal._models import InputModel, Name, validated
from pecal.client._delivery._transport import Transport


class _Fields(dict[str, Any]):
    """A JSON object whose fields are attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"the reply has no {name!r}, but {', '.join(self)}") from None


class TubeStatus(_Fields):
    """The reply of `GET /v1/pmts/{pmt}`. Its fields, at every depth, are attributes and keys.

    It holds whatever the service sent, such as `operating_voltage.value` and `scans[0].summary`.
    """

    pmt: str
    """The tube's serial."""
    status: str
    """`untested`, `in_progress`, `retest`, `measured`, `passed` or `failed`."""
    reasons: list[str]
    """Why, and what to do."""


class _Serial(InputModel):
    serial: Name


def tube_path(pmt: str) -> str:
    return f"/v1/pmts/{quote(validated(_Serial, {'serial': pmt}).serial, safe='')}"


def read_status(transport: Transport, pmt: str) -> TubeStatus:
    reply = transport.ask("GET", tube_path(pmt), about=pmt, expected="status")
    return TubeStatus(json.loads(reply, object_hook=_Fields))


def is_being_judged(status: TubeStatus) -> bool:
    """Whether the verdict may change without any further measurement."""
    return any(s.get("joint_pending") or s.get("rejudging") for s in status.get("scans", ()))
