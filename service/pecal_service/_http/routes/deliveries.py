"""Routes for what a tube has beside its scans: its delivery, its voltage and its own figures."""

from typing import Annotated

from fastapi import Body, File, Path, UploadFile
from fastapi.openapi.models import Example
from pydantic import Field

from pecal._models import LabFigure, Name
from pecal_service import _queries, _recording
from pecal_service._campaign import as_flags
from pecal_service._http.problems import documented
from pecal_service._http.routes.operating import ReasonInBody
from pecal_service._http.routes.uploading import safe_name
from pecal_service._http.routing import BAD_BODY, NOT_FOUND, Call, PmtInPath, router_for
from pecal_service._roles import Role

reading = router_for(Role.READER, "reading")
storing = router_for(Role.STATION, "storing")
operating = router_for(Role.OPERATOR, "operating")

FigureInPath = Annotated[Name, Path(description="Name of the figure.", examples=["tts"])]

_FIGURES = {"transit_time_spread": Example(value={"value": 2.8, "sigma": 0.1, "unit": "ns"})}


class Delivery(_recording.Defaults):
    file: UploadFile = Field(description="CSV with a column `serial`, and a row for each tube.")


@operating.post("/v1/deliveries", responses=BAD_BODY)
def register_delivery(call: Call, delivery: Annotated[Delivery, File()]) -> _recording.Registration:
    """Register the tubes of a vendor's sheet: all or none. Sending it again updates them."""
    defaults = _recording.Defaults(batch=delivery.batch, model=delivery.model)
    return _recording.register_sheet(
        call.campaign, delivery.file.file, safe_name(delivery.file), defaults, key_id=call.key_id
    )


@reading.get("/v1/batches")
def list_batches(call: Call) -> _queries.BatchList:
    """Each batch's progress, yield and spread of each figure."""
    return _queries.list_batches(call.campaign)


@reading.get("/v1/pmts/{pmt}/voltage", responses=NOT_FOUND)
def read_voltage(call: Call, pmt: PmtInPath) -> _queries.VoltageView:
    """The voltage to set, and the tube's voltage series."""
    return _queries.read_voltage(call.campaign, pmt)


@storing.put("/v1/pmts/{pmt}/figures/{name}", responses=BAD_BODY | documented(409))
def put_figure(
    call: Call,
    pmt: PmtInPath,
    name: FigureInPath,
    figure: Annotated[LabFigure, Body(openapi_examples=_FIGURES)],
) -> _queries.FigureHistory:
    """Store a figure that was measured elsewhere, and judge the tube with it."""
    warnings = _recording.put_figure(call.campaign, pmt, name, figure, key_id=call.key_id)
    stored = _queries.read_figure(call.campaign, pmt, name)
    return stored.model_copy(update={"warnings": as_flags(warnings)})


@reading.get("/v1/pmts/{pmt}/figures/{name}", responses=NOT_FOUND)
def read_figure(call: Call, pmt: PmtInPath, name: FigureInPath) -> _queries.FigureHistory:
    """A figure's present value, and all that were sent."""
    return _queries.read_figure(call.campaign, pmt, name)


@operating.post("/v1/pmts/{pmt}/figures/{name}/set-aside", responses=BAD_BODY | NOT_FOUND)
def set_figure_aside(
    call: Call, pmt: PmtInPath, name: FigureInPath, why: ReasonInBody
) -> _queries.FigureHistory:
    """Set a figure's present value aside. The one before it counts again."""
    _recording.withdraw_figure(call.campaign, pmt, name, why.reason, key_id=call.key_id)
    return _queries.read_figure(call.campaign, pmt, name)
