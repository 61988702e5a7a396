"""Routes for stations."""

from collections.abc import Sequence
from typing import Annotated, Any

import anyio
from fastapi import Body, Response
from pydantic import Field

from pecal import Flag, Measurement, Receipt, Spectrum
from pecal._models import MAX_BATCH, InputModel, PointCount, Reply, ScanAbort
from pecal_service import _queries, _recording
from pecal_service._http import metrics
from pecal_service._http.problems import documented
from pecal_service._http.routes import examples
from pecal_service._http.routing import (
    BAD_BODY,
    NOT_FOUND,
    Call,
    Caller,
    PmtInPath,
    ScanInPath,
    router_for,
)
from pecal_service._http.waiting import await_fresh_verdict
from pecal_service._roles import Role

router = router_for(Role.STATION, "storing")


class Batch(InputModel):
    measurements: list[Measurement] = Field(min_length=1, max_length=MAX_BATCH, fail_fast=True)


class BatchReceipt(Reply):
    measurements: list[Receipt]


class DarkReceipt(Reply):
    pmt: str
    scan: str
    points_updated: int
    warnings: list[Flag]


class AbortReceipt(Reply):
    pmt: str
    scan: str


class ScanChange(InputModel):
    expected_points: PointCount | None = Field(description="Null returns to the configuration's.")


def storing_responses(model: type[Reply]) -> dict[int | str, dict[str, Any]]:
    replay = {"model": model, "description": "The same id and body were stored before."}
    return BAD_BODY | documented(409) | {200: replay}


def store(
    call: Caller, requests: Sequence[Measurement], *, batch: bool = False
) -> tuple[list[Receipt], int]:
    """The receipts, and the status to answer with."""
    stored = _recording.store(call.campaign, requests, key_id=call.key_id, batch=batch)
    new = [each.receipt.result.quality for each in stored if each.is_new]
    metrics.count_stored(new)
    call.completed.update(each.receipt.pmt for each in stored if each.awaits_verdict)
    return [each.receipt for each in stored], 201 if new else 200


def reply(document: Reply, status_code: int) -> Response:
    """Serialised in the route's own thread, which spares the framework a second one."""
    return Response(document.model_dump_json(), status_code, media_type="application/json")


@router.post(
    "/v1/measurements",
    status_code=201,
    response_model=Receipt,
    responses=storing_responses(Receipt),
)
def store_measurement(
    call: Call, measurement: Annotated[Measurement, Body(openapi_examples=examples.MEASUREMENT)]
) -> Response:
    """Store one point. It supersedes the point's last measurement, or with `accumulate` joins it.

    The tube and the scan are made on first sight. A 2xx means that the measurement is on disk.
    """
    receipts, status_code = store(call, [measurement])
    return reply(receipts[0], status_code)


@router.post(
    "/v1/measurements/batch",
    status_code=201,
    response_model=BatchReceipt,
    responses=storing_responses(BatchReceipt),
)
def store_batch(
    call: Call, batch: Annotated[Batch, Body(openapi_examples=examples.BATCH)]
) -> Response:
    """Store several measurements in order: all of them or none."""
    receipts, status_code = store(call, batch.measurements, batch=True)
    return reply(BatchReceipt(measurements=receipts), status_code)


@router.put("/v1/pmts/{pmt}/scans/{scan}/dark", responses=BAD_BODY)
def put_dark_run(
    call: Call,
    pmt: PmtInPath,
    scan: ScanInPath,
    dark: Annotated[Spectrum, Body(openapi_examples=examples.DARK)],
) -> DarkReceipt:
    """The dark run for every point of the scan that has none of its own, earlier ones too."""
    updated, warnings = _recording.put_dark_run(call.campaign, pmt, scan, dark, key_id=call.key_id)
    if updated:
        call.completed.add(pmt)
    return DarkReceipt(pmt=pmt, scan=scan, points_updated=updated, warnings=warnings)


@router.post("/v1/pmts/{pmt}/scans/{scan}/abort", responses=BAD_BODY)
def abort_scan(
    call: Call,
    pmt: PmtInPath,
    scan: ScanInPath,
    abort: Annotated[ScanAbort, Body(openapi_examples=examples.ABORT)],
) -> AbortReceipt:
    """Say why the station gave the scan up. This opens an incident; the scan may still go on."""
    serial = _recording.record_abort(call.campaign, pmt, scan, abort, key_id=call.key_id)
    return AbortReceipt(pmt=serial, scan=scan)


@router.patch("/v1/pmts/{pmt}/scans/{scan}", responses=BAD_BODY | NOT_FOUND)
def change_scan(
    call: Call,
    pmt: PmtInPath,
    scan: ScanInPath,
    change: Annotated[ScanChange, Body(openapi_examples=examples.EXPECTED_POINTS)],
) -> _queries.TubeView:
    """Say how many points the scan has."""
    _recording.set_expected_points(
        call.campaign, pmt, scan, change.expected_points, key_id=call.key_id
    )
    anyio.from_thread.run(await_fresh_verdict, call.campaign, pmt)
    return _queries.read_tube(call.campaign, pmt)
