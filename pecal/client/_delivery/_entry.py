"""One thing to deliver: a measurement, a dark run, a scan's abort or a lab's own figure."""

import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel

from pecal._models import (
    MAX_JSON_DEPTH,
    InputError,
    InputModel,
    LabFigure,
    Measurement,
    Name,
    ScanAbort,
    Spectrum,
    spectrum_input,
    validated,
)


class DarkRun(InputModel):
    pmt: Name
    scan: Name
    dark: Spectrum


class AbortOfScan(ScanAbort):
    pmt: Name
    scan: Name


class FigureOfTube(LabFigure):
    pmt: Name
    name: Name


Kind = Literal["measurement", "dark", "abort", "figure"]
Request = Measurement | DarkRun | AbortOfScan | FigureOfTube
_REQUESTS: dict[Kind, type[Request]] = {
    "measurement": Measurement,
    "dark": DarkRun,
    "abort": AbortOfScan,
    "figure": FigureOfTube,
}


class Entry(BaseModel):
    """The content of one file in the spool. `body` holds the fields of its kind's request."""

    kind: Kind
    body: dict[str, Any]
    # The client, not the script, chose `taken_at`.
    stamped: bool = False

    def request(self) -> Request:
        request: Request = validated(_REQUESTS[self.kind], self.body)
        return request


def is_whole_run(value: Any) -> bool:
    """As those of `waveforms` and `files` are, which bring more than their spectrum."""
    return not isinstance(value, BaseModel) and callable(getattr(value, "fields", None))


def stamped_entry(kind: Kind, fields: Mapping[str, Any]) -> tuple[Entry, str | None]:
    """The entry, with an id and a time, and the reason why it is invalid if it is."""
    body = {name: value for name, value in fields.items() if value is not None}
    body.setdefault("id", str(uuid.uuid4()))
    stamped = "taken_at" not in body
    body["taken_at"] = datetime.now(UTC) if stamped else _with_zone(body["taken_at"])
    return _checked(Entry(kind=kind, body=body, stamped=stamped))


def dark_entry(pmt: str, scan: str, dark: Any) -> tuple[Entry, str | None]:
    return _checked(Entry(kind="dark", body={"pmt": pmt, "scan": scan, "dark": dark}))


def _with_zone(moment: Any) -> Any:
    try:
        parsed = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
        return parsed.astimezone() if isinstance(parsed, datetime) else moment
    except (ValueError, OverflowError, OSError):
        return moment  # Validation names what is wrong with it.


def _checked(entry: Entry) -> tuple[Entry, str | None]:
    try:
        for name in ("signal", "dark"):
            if name in entry.body:
                entry.body[name] = _spectrum_fields(name, entry.body[name])
        entry.body = entry.request().model_dump(mode="json", exclude_defaults=True)
    except InputError as error:
        entry.body = _as_json(entry.body)
        return entry, str(error)
    return entry, None


def _spectrum_fields(name: str, value: Any) -> Any:
    try:
        return spectrum_input(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _as_json(value: Any, depth: int = 0) -> Any:
    """As much of an invalid input as JSON can hold, so that its owner can mend it."""
    if value is None or isinstance(value, str | int | float):
        return value
    if depth > 2 * MAX_JSON_DEPTH:
        return "..."
    if isinstance(value, Mapping):
        return {str(key): _as_json(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item, depth + 1) for item in value]
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_defaults=True)
    if hasattr(value, "to_numpy"):
        return _as_json(value.to_numpy(), depth + 1)
    if hasattr(value, "tolist"):
        return _as_json(value.tolist(), depth + 1)
    return value.isoformat() if isinstance(value, datetime) else repr(value)
