"""The incidents: those that are open, and the record of those that were."""

from typing import get_args

from fastapi import Request, Response

from pecal._models import validated
from pecal_service._http import Call
from pecal_service._incidents import IncidentQuery, Kind, list_incidents
from pecal_service._web.rendering import campaign_tag, page
from pecal_service._web.routing import page_router, stated

_PAGE_LENGTH = 50

router = page_router()


@router.get("/incidents")
def incident_page(request: Request, call: Call) -> Response:
    """With `state`, only one of the two lists, which `cursor` then pages."""
    tag = campaign_tag(request, call.campaign)
    asked = stated(request, "kind", "station", "pmt")
    paging = stated(request, "state", "cursor") | {"limit": _PAGE_LENGTH}
    query: IncidentQuery = validated(IncidentQuery, asked | paging)
    lists = {
        state: list_incidents(call.campaign.database, query.model_copy(update={"state": state}))
        for state in ([query.state] if query.state else ["open", "closed"])
    }
    return page(request, "incidents.html", tag=tag, asked=asked, lists=lists, kinds=get_args(Kind))
