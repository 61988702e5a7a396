"""Routes for operators. Each change is recorded, and none deletes anything."""

from typing import Annotated, Literal

import anyio
from fastapi import Body, Path
from pydantic import Field

from pecal._models import InputModel, Label, Name, Text
from pecal_service import _queries, _recording, _stations
from pecal_service._http.problems import documented
from pecal_service._http.routes import examples
from pecal_service._http.routing import (
    BAD_BODY,
    NOT_FOUND,
    Call,
    IdInPath,
    PmtInPath,
    ScanInPath,
    router_for,
)
from pecal_service._http.waiting import await_fresh_verdict
from pecal_service._roles import Role

router = router_for(Role.OPERATOR, "operating")

Action = Annotated[Literal["set-aside", "restore"], Path()]


class TubeChange(InputModel):
    model: Label | None = Field(description="Null returns to the model of the serial's prefix.")


class Note(InputModel):
    text: Text


class Reason(InputModel):
    reason: Text


class Move(Reason):
    pmt: Name | None = Field(None, description="The right serial. Default: the same tube.")
    scan: Name | None = Field(None, description="The scan's new name. Default: the same.")


ReasonInBody = Annotated[Reason, Body(openapi_examples=examples.REASON)]


@router.patch("/v1/pmts/{pmt}", responses=BAD_BODY | NOT_FOUND)
def set_model(
    call: Call, pmt: PmtInPath, change: Annotated[TubeChange, Body(openapi_examples=examples.MODEL)]
) -> _queries.TubeView:
    """Set the tube's model, and judge its scans by that model's limits."""
    _recording.set_model(call.campaign, pmt, change.model, key_id=call.key_id)
    return _queries.read_tube(call.campaign, pmt)


@router.post("/v1/pmts/{pmt}/notes", status_code=201, responses=BAD_BODY | NOT_FOUND)
def add_note(
    call: Call, pmt: PmtInPath, note: Annotated[Note, Body(openapi_examples=examples.NOTE)]
) -> _queries.TubeView:
    """Leave a note in the tube's log."""
    _recording.add_note(call.campaign, pmt, note.text, key_id=call.key_id)
    return _queries.read_tube(call.campaign, pmt)


@router.post("/v1/pmts/{pmt}/scans/{scan}/move", responses=BAD_BODY | NOT_FOUND | documented(409))
def move_scan(
    call: Call,
    pmt: PmtInPath,
    scan: ScanInPath,
    move: Annotated[Move, Body(openapi_examples=examples.MOVE)],
) -> _queries.TubeView:
    """Move a scan to another serial or name, and judge both tubes again. Gives its new tube."""
    destination = (move.pmt or pmt, move.scan or scan)
    serial = _recording.move_scan(
        call.campaign, (pmt, scan), destination, move.reason, key_id=call.key_id
    )
    anyio.from_thread.run(await_fresh_verdict, call.campaign, serial)
    return _queries.read_tube(call.campaign, serial)


@router.post("/v1/pmts/{pmt}/scans/{scan}/{action}", responses=BAD_BODY | NOT_FOUND)
def set_scan_aside(
    call: Call, pmt: PmtInPath, scan: ScanInPath, action: Action, why: ReasonInBody
) -> _queries.TubeView:
    """Set a scan aside, or restore it. The tube's latest other scan then counts."""
    _recording.set_scan_aside(
        call.campaign, pmt, scan, why.reason, aside=action == "set-aside", key_id=call.key_id
    )
    return _queries.read_tube(call.campaign, pmt)


@router.post("/v1/measurements/{id}/{action}", responses=BAD_BODY | NOT_FOUND)
def set_measurement_aside(
    call: Call, id: IdInPath, action: Action, why: ReasonInBody
) -> _queries.PointView:
    """Set a measurement aside, or restore it. Its point falls back on those that remain."""
    place = _recording.set_measurement_aside(
        call.campaign, id, why.reason, aside=action == "set-aside", key_id=call.key_id
    )
    call.completed.add(place[0])
    return _queries.read_point(call.campaign, *place)


@router.post("/v1/led-calibrations", status_code=201, responses=BAD_BODY)
def add_calibration(
    call: Call,
    calibration: Annotated[_stations.LedCalibration, Body(openapi_examples=examples.CALIBRATION)],
) -> _stations.StoredCalibration:
    """Store an LED's photons per flash. Points taken since `valid_from` get their PDE from it."""
    return _stations.add_calibration(call.campaign, calibration, key_id=call.key_id)
