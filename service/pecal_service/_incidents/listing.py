"""Reading the record of incidents."""

from datetime import datetime
from typing import Any, Literal, get_args

from pydantic import Field
from sqlalchemy import Connection, func, select

from pecal._models import InputModel, Label, Reply
from pecal_service._errors import NotFoundError
from pecal_service._incidents.opening import Kind
from pecal_service._storage import Database
from pecal_service._storage.tables import incidents

MAX_INCIDENT_ID = 2**63 - 1


class Incident(Reply):
    id: int
    kind: Kind
    station: str | None
    pmt: str | None = Field(description="The tube on which it was seen, if any.")
    scan: str | None
    message: str = Field(description="What happened, and what to do.")
    opened_at: datetime
    closed_at: datetime | None = Field(description="Null while it is open.")
    closing_note: str | None = Field(description="What ended it.")


class IncidentQuery(InputModel):
    state: Literal["open", "closed"] | None = None
    kind: Kind | None = None
    station: Label | None = None
    pmt: Label | None = None
    limit: int = Field(100, ge=1, le=1000)
    cursor: int | None = Field(None, ge=0, le=MAX_INCIDENT_ID, description="The last `next`.")


class IncidentPage(Reply):
    items: list[Incident]
    next: str | None


def incident_of(row: Any) -> Incident:
    return Incident(**{name: getattr(row, name) for name in Incident.model_fields})


def list_incidents(database: Database, query: IncidentQuery) -> IncidentPage:
    """The newest first."""
    statement = select(incidents).order_by(incidents.c.id.desc()).limit(query.limit + 1)
    for name in ("kind", "station", "pmt"):
        if (wanted := getattr(query, name)) is not None:
            statement = statement.where(incidents.c[name] == wanted)
    if query.state:
        is_open = incidents.c.closed_revision.is_(None)
        statement = statement.where(is_open if query.state == "open" else ~is_open)
    if query.cursor is not None:
        statement = statement.where(incidents.c.id < query.cursor)
    with database.connect() as connection:
        rows = connection.execute(statement).all()
    items = [incident_of(row) for row in rows[: query.limit]]
    return IncidentPage(items=items, next=str(items[-1].id) if len(rows) > len(items) else None)


def read_incident(database: Database, incident_id: int) -> Incident:
    with database.connect() as connection:
        row = connection.execute(select(incidents).where(incidents.c.id == incident_id)).first()
    if row is None:
        raise NotFoundError(f"there is no incident {incident_id}")
    return incident_of(row)


def count_open(connection: Connection) -> dict[str, int]:
    """By kind, with a zero for each kind that has none."""
    kind, is_open = incidents.c.kind, incidents.c.closed_revision.is_(None)
    rows = connection.execute(select(kind, func.count()).where(is_open).group_by(kind))
    return dict.fromkeys(get_args(Kind), 0) | dict(rows.all())
