"""Routes for incidents."""

from typing import Annotated

from fastapi import Body, Path, Query
from pydantic import Field

from pecal._models import InputModel, Text
from pecal_service import _incidents
from pecal_service._http.routing import BAD_BODY, NOT_FOUND, Call, router_for
from pecal_service._incidents import MAX_INCIDENT_ID, Incident, IncidentPage, IncidentQuery
from pecal_service._roles import Role

reading = router_for(Role.READER, "reading")
operating = router_for(Role.OPERATOR, "operating")

_EXAMPLES = {"mended": {"value": {"reason": "LED 3 was replaced."}}}


class Closing(InputModel):
    reason: Text = Field(description="What was done about it.")


@reading.get("/v1/incidents")
def list_incidents(call: Call, query: Annotated[IncidentQuery, Query()]) -> IncidentPage:
    """Open and closed incidents, the newest first."""
    return _incidents.list_incidents(call.campaign.database, query)


@operating.post("/v1/incidents/{id}/close", responses=BAD_BODY | NOT_FOUND)
def close_incident(
    call: Call,
    id: Annotated[int, Path(ge=0, le=MAX_INCIDENT_ID, examples=[1])],
    closing: Annotated[Closing, Body(openapi_examples=_EXAMPLES)],
) -> Incident:
    """Close an incident by hand. Another opens if its cause is seen again."""
    _incidents.close_by_operator(call.campaign.database, id, closing.reason, call.key_id)
    return _incidents.read_incident(call.campaign.database, id)
