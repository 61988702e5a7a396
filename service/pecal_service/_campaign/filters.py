"""What lists and the summary can be narrowed by, and how they are paged."""

import base64
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Generic, TypeVar

from pydantic import BeforeValidator, Field, TypeAdapter
from sqlalchemy import ColumnElement, select

from pecal import InputError
from pecal._models import InputModel, Label, Moment, Reply, serial_key
from pecal_service._assessment import Status
from pecal_service._campaign.scans import NEVER_MEASURED
from pecal_service._storage import Values
from pecal_service._storage.tables import pmts, reference_tubes

IS_REFERENCE = pmts.c.id.in_(select(reference_tubes.c.pmt_id))
MAX_PAGE = 10_000
_DATE_LENGTH = len("2026-01-31")

Item = TypeVar("Item")
Asked = TypeVar("Asked", bound="Paging")
Position = TypeVar("Position")
Revision = Annotated[int, Field(ge=0, le=2**62)]


def _query_time(value: object) -> object:
    """A bare date is midnight UTC. An unescaped + of an offset arrives as a space."""
    if not isinstance(value, str):
        return value
    if len(value) == _DATE_LENGTH and value.count("-") == 2:
        return f"{value}T00:00:00Z"
    moment, _, offset = value.rpartition(" ")
    return f"{moment}+{offset}" if len(moment) > _DATE_LENGTH else value


QueryTime = Annotated[Moment, BeforeValidator(_query_time)]


def serial_holds(part: str) -> ColumnElement[bool]:
    return pmts.c.serial_key.contains(serial_key(part), autoescape=True)


class Filters(InputModel):
    status: list[Status] = Field([], description="The tube's status; may be repeated.")
    model: Label | None = None
    batch: Label | None = None
    station: Label | None = None
    prefix: Label | None = Field(None, description="The serial starts with this.")
    search: Label | None = Field(None, description="Part of the serial, in any case.")
    since: QueryTime | None = Field(None, description="Measured at or after this time or date.")
    until: QueryTime | None = Field(None, description="Measured before this time or date.")

    def on_tube(self) -> list[ColumnElement[bool]]:
        """The conditions that mean the same for tubes and for their points."""
        conditions: list[ColumnElement[bool]] = []
        if self.status:
            conditions.append(pmts.c.status.in_(self.status))
        if self.model:
            conditions.append(pmts.c.model == self.model)
        if self.batch:
            conditions.append(pmts.c.batch == self.batch)
        if self.prefix:
            last = self.prefix + chr(sys.maxunicode)
            conditions += [pmts.c.serial >= self.prefix, pmts.c.serial <= last]
        if self.search:
            conditions.append(serial_holds(self.search))
        return conditions

    def on_tube_and_its_scan(self) -> list[ColumnElement[bool]]:
        conditions = self.on_tube() + self.on_time(pmts.c.measured_at)
        conditions += [pmts.c.measured_at > NEVER_MEASURED] if self.until else []
        return [*conditions, pmts.c.station == self.station] if self.station else conditions

    def on_time(self, column: ColumnElement[object]) -> list[ColumnElement[bool]]:
        conditions = [column >= self.since] if self.since else []
        return [*conditions, column < self.until] if self.until else conditions


class Paging(InputModel):
    limit: int = Field(100, ge=1, le=MAX_PAGE)
    cursor: str | None = Field(None, max_length=2048, description="`next` of the page before.")


class ListQuery(Filters, Paging):
    changed_since: Revision | None = Field(
        None,
        description="0, or the last call's `checkpoint`: gives what has changed since, in the "
        "order of change and with what was set aside.",
    )
    include_set_aside: bool = False


class Page(Reply, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The `cursor` of the next page; null on the last.")


class ChangePage(Page[Item], Generic[Item]):
    checkpoint: int | None = Field(
        description="The next call's `changed_since`. Null on later pages of a plain list, "
        "where the first page's holds."
    )


def every_page(
    page: Callable[[Asked], tuple[list[Values], str | None, int | None]], query: Asked, limit: int
) -> Iterator[list[Values]]:
    """All matching rows in pieces. No transaction stays open while a slow reader takes them."""
    cursor = query.cursor
    while True:
        rows, cursor, _ = page(query.model_copy(update={"limit": limit, "cursor": cursor}))
        yield rows
        if cursor is None:
            return


def write_cursor(kind: TypeAdapter[Position], position: Position) -> str:
    return base64.urlsafe_b64encode(kind.dump_json(position)).decode().rstrip("=")


def read_cursor(kind: TypeAdapter[Position], cursor: str | None, start: Position) -> Position:
    if not cursor:
        return start
    try:
        return kind.validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise InputError("cursor: not the `next` of a page of this list") from None


REVISION_CURSOR = TypeAdapter(Revision)
