"""The list of tubes."""

from datetime import datetime

from pydantic import Field, TypeAdapter
from sqlalchemy import select

from pecal._models import Label, Reply
from pecal_service._assessment import Status
from pecal_service._campaign import (
    REVISION_CURSOR,
    Campaign,
    ChangePage,
    ListQuery,
    read_cursor,
    write_cursor,
)
from pecal_service._storage import latest_revision
from pecal_service._storage.tables import pmts

_SERIAL_CURSOR = TypeAdapter(Label)


class TubeRow(Reply):
    """A tube, with the figures of the scan that counts."""

    pmt: str
    model: str | None
    status: Status
    marginal: bool
    set_aside: bool = Field(description="All of its scans are set aside.")
    scan: str | None
    station: str | None
    measured_at: datetime
    points: int
    expected_points: int
    pde: float | None
    pde_sigma: float | None
    non_uniformity: float | None
    revision: int


class TubePage(ChangePage[TubeRow]):
    pass


_ROWS = select(
    pmts.c.serial.label("pmt"), *(pmts.c[name] for name in TubeRow.model_fields if name != "pmt")
)


def list_tubes(campaign: Campaign, query: ListQuery) -> TubePage:
    """In the order of their serials, or with `changed_since` in the order of change."""
    statement = _ROWS.where(*query.on_tube_and_its_scan()).limit(query.limit + 1)
    if query.changed_since is not None:
        after = read_cursor(REVISION_CURSOR, query.cursor, query.changed_since)
        statement = statement.where(pmts.c.revision > after).order_by(pmts.c.revision)
    else:
        last_serial = read_cursor(_SERIAL_CURSOR, query.cursor, "")
        statement = statement.where(pmts.c.serial > last_serial).order_by(pmts.c.serial)
        if not query.include_set_aside:
            statement = statement.where(~pmts.c.set_aside)
    with campaign.database.read() as connection:
        revision = latest_revision(connection)
        rows = connection.execute(statement).mappings().all()

    items = [TubeRow(**row) for row in rows[: query.limit]]
    more = len(rows) > query.limit
    if query.changed_since is not None:
        reached = items[-1].revision if more else revision
        cursor = write_cursor(REVISION_CURSOR, reached) if more else None
        return TubePage(items=items, next=cursor, checkpoint=reached)
    cursor = write_cursor(_SERIAL_CURSOR, items[-1].pmt) if more else None
    return TubePage(items=items, next=cursor, checkpoint=None if query.cursor else revision)
