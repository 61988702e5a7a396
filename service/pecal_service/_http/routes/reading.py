"""Routes that read the campaign."""

from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response

from pecal_service import _queries, _stations
from pecal_service._campaign import Filters
from pecal_service._http.csv_export import csv_response
from pecal_service._http.routing import (
    NOT_FOUND,
    Call,
    IdInPath,
    PmtInPath,
    PointInPath,
    ScanInPath,
    router_for,
)
from pecal_service._http.waiting import await_fresh_verdict
from pecal_service._roles import Role

router = router_for(Role.READER, "reading")


async def _await_verdict(request: Request, call: Call) -> None:
    """A script that reads a tube straight after its last point gets the verdict."""
    serial = request.path_params.get("pmt") or request.query_params.get("pmt")
    # A serial that is no name is refused by the route itself.
    if serial and "\0" not in serial:
        await await_fresh_verdict(call.campaign, serial.strip())


_SETTLED = [Depends(_await_verdict)]
_OR_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}


@router.get("/v1/measurements/{id}", responses=NOT_FOUND)
def read_measurement(call: Call, id: IdInPath) -> _queries.Record:
    """A measurement as it was sent, with its results."""
    return _queries.read_record(call.campaign, id)


@router.get("/v1/pmts", response_model=_queries.TubePage, responses=_OR_CSV)
def list_tubes(
    call: Call, query: Annotated[_queries.TubeQuery, Query()]
) -> _queries.TubePage | Response:
    """One row for each tube. Figures, station and time are those of the scan that counts."""
    if query.format == "csv":
        return csv_response("tubes", *_queries.stream_tubes(call.campaign, query))
    return _queries.list_tubes(call.campaign, query)


@router.get("/v1/pmts/{pmt}", responses=NOT_FOUND, dependencies=_SETTLED)
def read_tube(call: Call, pmt: PmtInPath) -> _queries.TubeView:
    """Is the tube finished, is it good, and what must be redone?"""
    return _queries.read_tube(call.campaign, pmt)


@router.get("/v1/pmts/{pmt}/scans/{scan}", responses=NOT_FOUND, dependencies=_SETTLED)
def read_scan(call: Call, pmt: PmtInPath, scan: ScanInPath) -> _queries.ScanView:
    """A scan's points, its summary and verdict, and advice for each LED."""
    return _queries.read_scan(call.campaign, pmt, scan)


@router.get("/v1/pmts/{pmt}/scans/{scan}/dark", responses=NOT_FOUND)
def read_dark_run(call: Call, pmt: PmtInPath, scan: ScanInPath) -> dict[str, Any]:
    """The scan's dark run as it was sent."""
    return _queries.read_dark_run(call.campaign, pmt, scan)


@router.get("/v1/pmts/{pmt}/scans/{scan}/points/{point}", responses=NOT_FOUND)
def read_point(
    call: Call, pmt: PmtInPath, scan: ScanInPath, point: PointInPath
) -> _queries.PointView:
    """A point's present result and its history."""
    return _queries.read_point(call.campaign, pmt, scan, point)


@router.get(
    "/v1/results",
    response_model=_queries.ResultPage,
    responses=_OR_CSV,
    dependencies=_SETTLED,
)
def list_results(
    call: Call, query: Annotated[_queries.ResultQuery, Query()]
) -> _queries.ResultPage | Response:
    """One flat row for each point of each scan."""
    if query.format == "csv":
        return csv_response(
            "results",
            list(_queries.ResultRow.model_fields),
            _queries.stream_results(call.campaign, query),
        )
    return _queries.list_results(call.campaign, query)


@router.get("/v1/summary")
def read_summary(call: Call, filters: Annotated[Filters, Query()]) -> _queries.Overview:
    """Counts, yield, distributions and the stability of the LEDs."""
    return _queries.read_overview(call.campaign, filters)


@router.get("/v1/led-calibrations")
def list_calibrations(
    call: Call, query: Annotated[_stations.CalibrationQuery, Query()]
) -> _stations.CalibrationPage:
    """LED calibrations in the order in which they were stored."""
    return _stations.list_calibrations(call.campaign, query)
