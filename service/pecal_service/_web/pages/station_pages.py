"""The list of stations, and the page of one."""

from fastapi import Request, Response

from pecal._models import Label
from pecal_service import _stations
from pecal_service._http import Call
from pecal_service._web.charts import station_charts as charts
from pecal_service._web.rendering import campaign_tag, page
from pecal_service._web.routing import page_router

router = page_router()


@router.get("/stations")
def station_list(request: Request, call: Call, name: Label | None = None) -> Response:
    """`name` opens a station whose name cannot stand in a path."""
    if name:
        return station_page(request, call, name)
    return page(
        request,
        "stations.html",
        tag=campaign_tag(request, call.campaign),
        stations=_stations.list_stations(call.campaign).items,
        references=_stations.list_references(call.campaign),
    )


@router.get("/stations/{name:path}")
def station_page(request: Request, call: Call, name: Label) -> Response:
    tag = campaign_tag(request, call.campaign)
    station = _stations.read_station(call.campaign, name)
    return page(
        request,
        "station.html",
        tag=tag,
        station=station,
        light=charts.light_charts(station),
        repeats=charts.agreement_chart(station.repeats, "Repeated scans"),
        between=charts.agreement_chart(station.between_stations, "Against other stations"),
    )
