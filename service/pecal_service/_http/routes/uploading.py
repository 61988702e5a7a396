"""The route that stores a point from a file."""

import errno
import json
import shutil
import tempfile
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

import anyio
from anyio.to_thread import run_sync
from fastapi import File, Response, UploadFile
from pydantic import Field

from pecal import InputError, Measurement, Receipt, files
from pecal._models import ChargeUnit, InputModel, Label, Name, Polarity, Purpose, validated
from pecal.files._internal import (
    CHARGE_OPTIONS,
    READING_OPTIONS,
    DecimalMark,
    Layout,
    SampleType,
    needs_confinement,
    provenance,
    read_confined,
    with_charge_options,
)
from pecal_service._errors import UnavailableError
from pecal_service._http.routes.storing import reply, store, storing_responses
from pecal_service._http.routing import Call, Caller, router_for
from pecal_service._roles import Role

_MOST_NAME_BYTES = 200
_FROM_THE_FILE = {"signal", "dark", "flags"}
_RECORD_FIELDS = ("pmt", "scan", "point", "id", "station", "purpose", "high_voltage_v", "joint")
_PACKED = (b"\x1f\x8b", b"PK")

# Large bodies take turns already, but a small gzip or zip file can unpack to a large one.
_unpacking = anyio.CapacityLimiter(1)
# So can a tree or a dataset, each in a process of its own.
_confined = anyio.CapacityLimiter(1)

router = router_for(Role.STATION, "storing")


class Upload(InputModel):
    file: UploadFile = Field(description="The lit run, in any format that `pecal estimate` reads.")
    dark: UploadFile | None = Field(None, description="The dark run.")
    pmt: Name
    scan: Name
    point: int
    id: Name | None = None
    station: Label | None = None
    purpose: Purpose | None = Field(None, description="A check never gives the tube's status.")
    high_voltage_v: float | None = None
    joint: bool | None = Field(None, description="Advise for the analysis of the whole scan.")
    fields: str = Field("{}", description="Further fields of the measurement, as a JSON object.")
    name: Label | None = Field(
        None, description="Which histogram, branch, array or column to take."
    )
    dark_name: Label | None = Field(None, description="The same for the dark run, in either file.")
    channel: int | None = Field(None, description="Of a DRS4 board from 1, of an array from 0.")
    board: int | None = Field(None, description="DRS4 board serial.")
    gate: str | None = Field(None, description="Charge gate as START:STOP in ns.")
    sample_ns: float | None = Field(None, description="Time between the samples of waveforms.")
    record_length: int | None = Field(None, description="Samples in an event.")
    sample_type: SampleType | None = None
    mv_per_count: float | None = Field(None, description="The digitiser's step.")
    dark_gates: bool | None = Field(None, description="Take a dark run from before the light.")
    pulse_threshold: float | None = Field(None, description="Height of a dark pulse that counts.")
    spe_charge: float | None = Field(None, description="Mean charge of one photoelectron.")
    layout: Layout | None = None
    decimal: DecimalMark | None = None
    polarity: Polarity | None = None
    threshold: float | None = None
    unit: ChargeUnit | None = None
    amplification: float | None = Field(None, description="Gain of the electronics.")
    triggers: int | None = Field(None, description="All triggers, if the histogram lacks some.")

    def stated(self, *names: str) -> dict[str, Any]:
        return self.model_dump(include=set(names), exclude_none=True)


def safe_name(upload: UploadFile) -> str:
    """The sender's base name, which the readers' messages show."""
    base = PureWindowsPath(upload.filename or "").name
    name = "".join(char if char.isprintable() else "_" for char in base).strip(". ") or "upload"
    return name.encode()[-_MOST_NAME_BYTES:].decode(errors="ignore")


def _save(upload: UploadFile, folder: Path) -> Path:
    path = folder / safe_name(upload)
    folder.mkdir()
    with path.open("wb") as saved:
        shutil.copyfileobj(upload.file, saved)
    return path


def _saved(upload: Upload, folder: Path) -> tuple[Path, Path | None, bool]:
    """The two files, and whether they must be read in a process of their own."""
    # A browser sends a file field that was left empty as a part without a name.
    sent = upload.dark if upload.dark and (upload.dark.filename or upload.dark.size) else None
    lit, dark = _save(upload.file, folder / "lit"), _save(sent, folder / "dark") if sent else None
    runs = [(lit, upload.name)]
    if dark is not None or upload.dark_name is not None:
        runs.append((dark or lit, upload.dark_name))
    return lit, dark, any(needs_confinement(path, name) for path, name in runs)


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
async def upload_measurement(call: Call, upload: Annotated[Upload, File()]) -> Response:
    """Store one point from a file. The file's warnings become flags of the result."""
    fields = _further_fields(upload.fields)
    limiter = None
    for file in filter(None, (upload.file, upload.dark)):
        if (await file.read(2)).startswith(_PACKED):
            limiter = _unpacking
        await file.seek(0)
    options = upload.stated(*READING_OPTIONS)
    options.setdefault("dark_gates", "dark_rate_hz" not in fields)
    try:
        with tempfile.TemporaryDirectory() as folder:
            lit, dark, is_confined = await run_sync(_saved, upload, Path(folder), limiter=limiter)
            read = partial(read_confined if is_confined else files.read, lit, dark=dark, **options)
            reading = await run_sync(read, limiter=_confined if is_confined else limiter)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise UnavailableError("no space for an upload") from error
        raise
    return await run_sync(_store, call, upload, reading, fields)


def _store(
    call: Caller, upload: Upload, reading: files.Reading, fields: dict[str, Any]
) -> Response:
    reading = with_charge_options(reading, upload.stated(*CHARGE_OPTIONS))
    measurement = reading.fields() | {"metadata": provenance(reading)} | fields
    if isinstance(fields.get("metadata"), dict):
        measurement["metadata"] = provenance(reading) | fields["metadata"]
    measurement |= upload.stated(*_RECORD_FIELDS)
    receipts, status_code = store(call, [validated(Measurement, measurement)])
    return reply(receipts[0], status_code)
