"""The route that stores a point from a file."""

import errno
import json
import shutil
import tempfile
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal

from fastapi import File, Response, UploadFile
from pydantic import Field

from pecal import InputError, Measurement, Receipt, files
from pecal._fields import InputModel, Label, Name, validated
from pecal._spectra import ChargeOptions, ChargeUnit, Polarity, UhiHistogram
from pecal_service._errors import UnavailableError
from pecal_service._http.routing import Call, router_for
from pecal_service._http.storing import reply, store, storing_responses
from pecal_service._roles import Role

_MOST_NAME_BYTES = 200
_FROM_THE_FILE = {"signal", "dark", "flags"}

router = router_for(Role.STATION, "storing")


class Upload(InputModel):
    file: UploadFile = Field(description="The lit run, in any format that `pecal estimate` reads.")
    dark: UploadFile | None = Field(None, description="The dark run.")
    pmt: Name
    scan: Name
    point: int
    id: Name | None = None
    station: Label | None = None
    fields: str = Field("{}", description="Further fields of the measurement, as a JSON object.")
    name: Label | None = Field(None, description="Which histogram, array or column to take.")
    dark_name: Label | None = Field(None, description="The same for the dark run, in either file.")
    channel: int | None = Field(None, description="DRS4 channel, from 1.")
    board: int | None = Field(None, description="DRS4 board serial.")
    gate: str | None = Field(None, description="DRS4 charge gate as START:STOP in ns.")
    layout: Literal["charges", "counts", "centres", "edges"] | None = None
    decimal: Literal["point", "comma"] | None = None
    polarity: Polarity | None = None
    threshold: float | None = None
    unit: ChargeUnit | None = None


def _save(upload: UploadFile, folder: Path) -> Path:
    """Under the sender's base name, which the readers' messages show."""
    base = PureWindowsPath(upload.filename or "").name
    name = "".join(char if char.isprintable() else "_" for char in base).strip(". ") or "upload"
    path = folder / name.encode()[-_MOST_NAME_BYTES:].decode(errors="ignore")
    folder.mkdir()
    with path.open("wb") as saved:
        shutil.copyfileobj(upload.file, saved)
    return path


def _gate(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        start, stop = map(float, text.split(":"))
    except ValueError:
        raise InputError("gate: must be START:STOP in ns, such as 80:140") from None
    return start, stop


def _read(upload: Upload) -> files.Reading:
    options = upload.model_dump(
        include={"name", "dark_name", "channel", "board", "layout", "decimal"}
    )
    try:
        with tempfile.TemporaryDirectory() as folder:
            lit = _save(upload.file, Path(folder, "lit"))
            dark = _save(upload.dark, Path(folder, "dark")) if upload.dark else None
            return files.read(lit, dark=dark, gate=_gate(upload.gate), **options)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise UnavailableError("no room for an upload") from error
        raise


def _further_fields(text: str) -> dict[str, Any]:
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise InputError('fields: must be a JSON object, such as {"led": {"channel": 3}}')
    if clash := _FROM_THE_FILE & fields.keys():
        raise InputError(f"fields: {min(clash)} comes from the file")
    return fields


@router.post(
    "/v1/measurements/upload",
    status_code=201,
    response_model=Receipt,
    responses=storing_responses(Receipt),
)
def upload_measurement(call: Call, upload: Annotated[Upload, File()]) -> Response:
    """Store one point from a file. The file's warnings become flags of the result."""
    fields = _further_fields(upload.fields)
    reading = _read(upload)
    signal = reading.signal.model_dump(exclude_unset=True)
    if isinstance(reading.signal, ChargeOptions | UhiHistogram):
        signal |= upload.model_dump(include={"polarity", "threshold", "unit"}, exclude_none=True)
    from_file = {
        "signal": signal,
        "dark": reading.dark,
        "window_ns": reading.window_ns,
        "flags": [dict(flag) for flag in reading.flags],
    }
    place = upload.model_dump(include={"pmt", "scan", "point", "id", "station"}, exclude_none=True)
    receipts, status_code = store(call, [validated(Measurement, from_file | fields | place)])
    return reply(receipts[0], status_code)
