"""Routes for reference tubes and the stations' health."""

from typing import Annotated

from fastapi import Body, Path
from fastapi.openapi.models import Example

from pecal._models import Label
from pecal_service import _queries, _stations
from pecal_service._http.routing import BAD_BODY, NOT_FOUND, Call, PmtInPath, router_for
from pecal_service._roles import Role

reading = router_for(Role.READER, "reading")
operating = router_for(Role.OPERATOR, "operating")

StationInPath = Annotated[Label, Path(description="Name of the station.", examples=["bench-1"])]

_CHANGES = {"one_LED": Example(value={"station": "bench-1", "channel": 3, "note": "Replaced."})}
_REFERENCES = {
    "one_PDE": Example(summary="one PDE", value={"pde": 0.28, "pde_sigma": 0.005}),
    "by_ring": Example(
        summary="a PDE for each ring",
        value={"pde": [0.29, 0.29, 0.28, 0.28, 0.27, 0.26, 0.24], "pde_sigma": 0.005},
    ),
}


@reading.get("/v1/stations")
def list_stations(call: Call) -> _stations.StationList:
    """Whether each station's LEDs can be believed."""
    return _stations.list_stations(call.campaign)


@reading.get("/v1/stations/{station:path}", responses=NOT_FOUND)
def read_station(call: Call, station: StationInPath) -> _stations.StationView:
    """A station's health, its history, and how well its scans agree with others."""
    return _stations.read_station(call.campaign, station)


@operating.put("/v1/pmts/{pmt}/reference", responses=BAD_BODY)
def set_reference(
    call: Call,
    pmt: PmtInPath,
    reference: Annotated[_stations.Reference, Body(openapi_examples=_REFERENCES)],
) -> _stations.Reference:
    """Mark a tube of known PDE. Its scans, earlier ones too, calibrate their stations' LEDs."""
    _stations.set_reference(call.campaign, pmt, reference, key_id=call.key_id)
    return reference


@reading.post("/v1/pmts/{pmt}/reference/preview", responses=BAD_BODY)
def preview_reference(
    call: Call,
    pmt: PmtInPath,
    reference: Annotated[_stations.Reference | None, Body(openapi_examples=_REFERENCES)] = None,
) -> _stations.ReferenceEffect:
    """How many verdicts this PDE, or with none unmarking the tube, would change. Stores nothing."""
    return _stations.preview_reference(call.campaign, pmt, reference)


@operating.post("/v1/led-changes", status_code=201, responses=BAD_BODY)
def add_led_change(
    call: Call, change: Annotated[_stations.LedChangeNote, Body(openapi_examples=_CHANGES)]
) -> _stations.StoredLedChange:
    """Record that LEDs were touched or replaced, which lets their light jump there."""
    return _stations.add_led_change(call.campaign, change, key_id=call.key_id)


@operating.delete("/v1/led-changes/{id}", responses=NOT_FOUND)
def withdraw_led_change(
    call: Call, id: Annotated[int, Path(ge=0, le=2**62, examples=[1])]
) -> _stations.StoredLedChange:
    """Withdraw a change that was recorded by mistake."""
    return _stations.withdraw_led_change(call.campaign, id, key_id=call.key_id)


@reading.get("/v1/pmts/{pmt}/reference", responses=NOT_FOUND)
def read_reference(call: Call, pmt: PmtInPath) -> _stations.Reference | None:
    """The known PDE of a reference tube; null for any other."""
    return _stations.read_reference(call.campaign, pmt)


@operating.delete("/v1/pmts/{pmt}/reference", responses=NOT_FOUND)
def unset_reference(call: Call, pmt: PmtInPath) -> _queries.TubeView:
    """Make it an ordinary tube again, and withdraw the calibrations that its scans gave."""
    _stations.set_reference(call.campaign, pmt, None, key_id=call.key_id)
    return _queries.read_tube(call.campaign, pmt)
