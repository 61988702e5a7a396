"""The list of tubes."""

import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import partial
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote

from pydantic import Field, FiniteFloat, TypeAdapter, model_validator
from sqlalchemy import ColumnElement, Connection, Select, literal, select, tuple_

from pecal._models import Label, Moment, Reply
from pecal_service._assessment import RetestStep, Status, TubeFigure
from pecal_service._campaign import (
    NEVER_MEASURED,
    REVISION_CURSOR,
    Campaign,
    ChangePage,
    ListQuery,
    every_page,
    read_cursor,
    read_warnings,
    serial_holds,
    write_cursor,
)
from pecal_service._queries.progress import Progress, progress
from pecal_service._queries.retest_list import steps_for
from pecal_service._queries.tube_figures import further_columns
from pecal_service._storage import Values, latest_revision
from pecal_service._storage.tables import TUBE_FIGURES, pmts, tube_details

_STREAM_ROWS = 2_000
_FEW_MATCHES = 200
_PARTS = {"value": "", "sigma": "_sigma", "unit": "_unit"}

_SERIAL_CURSOR = TypeAdapter(Label)
_SORT_VALUES: dict[str, Any] = (
    dict.fromkeys(("pmt", "status", "model", "station", "batch"), Label)
    | {"failed_limits": Annotated[str, Field(pattern=r"^[!-~ ]+$")], "measured_at": Moment}
    | dict.fromkeys(TUBE_FIGURES, FiniteFloat)
)
# The sort, and the last row's value and serial.
_SORT_CURSORS: dict[str, TypeAdapter[Any]] = {
    sort: TypeAdapter(tuple[Literal[sort], value | None, Label])  # type: ignore[valid-type]
    for name, value in _SORT_VALUES.items()
    for sort in (name, f"-{name}")
}


class TubeQuery(ListQuery):
    sort: str = Field(
        "pmt",
        description="A column; `-gain` descends. Tubes without the figure come last.",
        json_schema_extra={"enum": [*_SORT_CURSORS]},
    )
    format: Literal["json", "csv"] = Field("json", description="`csv` streams all rows.")

    @model_validator(mode="after")
    def _check_sort(self) -> Self:
        if self.sort not in _SORT_CURSORS:
            raise ValueError(f"sort: choose from {', '.join(_SORT_VALUES)}, with - to descend")
        if self.changed_since is not None and self.sort != "pmt":
            raise ValueError("sort cannot go with changed_since, which gives the order of change")
        return self


class _Figures(Reply):
    pmt: str
    model: str | None
    status: Status
    marginal: bool
    set_aside: bool = Field(description="All of its scans are set aside, or were moved away.")
    scan: str | None
    station: str | None
    measured_at: datetime | None = Field(description="Null for a tube without scans.")
    points: int
    expected_points: int
    pde: float | None
    pde_sigma: float | None
    non_uniformity: float | None
    revision: int
    dark_rate_hz: float | None
    gain: float | None
    peak_to_valley: float | None
    high_voltage_v: float | None
    failed_limits: list[str] = Field(description="Their keys in the configuration.")
    slips: list[str] = Field(description="The codes of the tube's `slips`.")


class _OfTube(Reply):
    batch: str | None
    operating_voltage_v: float | None
    operating_voltage_sigma_v: float | None
    exponent: float | None
    breakdown_v: float | None


class TubeRow(_OfTube, Progress, _Figures):
    """A tube, with the figures of the scan that counts."""

    figures: dict[str, TubeFigure] = Field(description="Its own, as in its status.")
    attributes: dict[str, str] = Field(description="The vendor's columns, as text.")
    retest: list[RetestStep] = Field(description="Why it awaits a retest, and what to do.")


class TubePage(ChangePage[TubeRow]):
    pass


_ROWS = select(
    pmts.c.serial.label("pmt"),
    *(pmts.c[name] for name in _Figures.model_fields | _OfTube.model_fields if name != "pmt"),
    pmts.c.started_at,
    *(
        select(column)
        .where(tube_details.c.pmt_id == pmts.c.id)
        .scalar_subquery()
        .label(column.name)
        for column in tube_details.c["figures", "attributes"]
    ),
)


def _fetch(connection: Connection, statement: Select[Any], count: int) -> list[Values]:
    return [row._asdict() for row in connection.execute(statement.limit(count))]


def _sorted(connection: Connection, rows: Select[Any], query: TubeQuery) -> list[Values]:
    """Those with the figure and then those without, so that each part can follow an index."""
    name, count = query.sort.removeprefix("-"), query.limit + 1
    column, descending = pmts.c.serial if name == "pmt" else pmts.c[name], name != query.sort
    _, value, serial = read_cursor(_SORT_CURSORS[query.sort], query.cursor, (None, None, None))
    found = []
    if serial is None or value is not None:
        order = (column, pmts.c.serial)
        known = rows.where(column.is_not(None)).order_by(
            *(each.desc() if descending else each for each in order)
        )
        if serial is not None:
            last = tuple_(literal(value, column.type), literal(serial))
            known = known.where(tuple_(*order) < last if descending else tuple_(*order) > last)
        found, serial = _fetch(connection, known, count), None
    if len(found) < count and column.nullable:
        unknown = rows.where(column.is_(None), pmts.c.serial > (serial or ""))
        found += _fetch(connection, unknown.order_by(pmts.c.serial), count - len(found))
    return found


def _searched(connection: Connection, part: str) -> list[ColumnElement[bool]]:
    """The index of the serials is quick to read whole. Many matches fill a page soon anyway."""
    matching = select(pmts.c.serial_key).where(serial_holds(part)).limit(_FEW_MATCHES)
    keys = connection.scalars(matching).all()
    return [pmts.c.serial_key.in_(keys)] if len(keys) < _FEW_MATCHES else []


def _find(connection: Connection, query: TubeQuery) -> list[Values]:
    """One row more than the page holds, if there are more."""
    rows = _ROWS.where(*query.on_tube_and_its_scan())
    if query.search:
        rows = rows.where(*_searched(connection, query.search))
    if query.changed_since is not None:
        after = read_cursor(REVISION_CURSOR, query.cursor, query.changed_since)
        changed = rows.where(pmts.c.revision > after).order_by(pmts.c.revision)
        return _fetch(connection, changed, query.limit + 1)
    if not query.include_set_aside:
        rows = rows.where(~pmts.c.set_aside)
    if query.sort != "pmt":
        return _sorted(connection, rows, query)
    later = rows.where(pmts.c.serial > read_cursor(_SERIAL_CURSOR, query.cursor, ""))
    return _fetch(connection, later.order_by(pmts.c.serial), query.limit + 1)


def _cursor_after(row: Values, query: TubeQuery) -> str:
    if query.changed_since is not None:
        return write_cursor(REVISION_CURSOR, row["revision"])
    if query.sort == "pmt":
        return write_cursor(_SERIAL_CURSOR, row["pmt"])
    position = (query.sort, row[query.sort.removeprefix("-")], row["pmt"])
    return write_cursor(_SORT_CURSORS[query.sort], position)


def _page(campaign: Campaign, query: TubeQuery) -> tuple[list[Values], str | None, int | None]:
    """Rows, the next cursor and the checkpoint."""
    with campaign.database.read() as connection:
        revision = latest_revision(connection)
        rows = _find(connection, query)
        for row in rows:
            waits = row["status"] == "retest"
            row["retest"] = steps_for(connection, row["pmt"], row["scan"]) if waits else []
    rows, more = rows[: query.limit], len(rows) > query.limit
    cursor = _cursor_after(rows[-1], query) if more else None
    for row in rows:
        row |= progress(
            row["started_at"], row["measured_at"], row["points"], row["expected_points"]
        )
        row["failed_limits"] = [unquote(key) for key in (row["failed_limits"] or "").split()]
        row["figures"] = json.loads(row["figures"])["figures"] if row["figures"] else {}
        row["attributes"] = json.loads(row["attributes"] or "{}")
        if row["measured_at"] == NEVER_MEASURED:
            row["measured_at"] = None
        row["slips"] = list(read_warnings(row["slips"]))
    if query.changed_since is not None:
        return rows, cursor, rows[-1]["revision"] if more else revision
    return rows, cursor, None if query.cursor else revision


def list_tubes(campaign: Campaign, query: ListQuery) -> TubePage:
    """In the order of `sort`, or with `changed_since` in the order of change."""
    rows, cursor, checkpoint = _page(campaign, TubeQuery.model_construct(**dict(query)))
    return TubePage.model_validate({"items": rows, "next": cursor, "checkpoint": checkpoint})


def _flatten(row: Values, further: Mapping[str, tuple[str, str | None]]) -> Values:
    """`further` gives each column's figure and its part, or without a part the vendor's column."""
    for name in ("failed_limits", "slips"):
        row[name] = " ".join(row[name])
    row["retest"] = " ".join(f"{step.why} {step.todo}" for step in row["retest"])
    for column, (name, part) in further.items():
        source = row["figures"].get(name, {}) if part else row["attributes"]
        row[column] = source.get(part or name)
    return row


def stream_tubes(campaign: Campaign, query: TubeQuery) -> tuple[list[str], Iterator[list[Values]]]:
    """The columns, with the lab's figures and the vendors' last, and the flat rows in pieces."""
    figures, headings = further_columns(campaign)
    wanted = [
        (name + end, "figure", name, part) for name in figures for part, end in _PARTS.items()
    ]
    further: dict[str, tuple[str, str | None]] = {}
    for column, kind, name, part in [*wanted, *((name, "vendor", name, None) for name in headings)]:
        while column in TubeRow.model_fields or column in further:
            column = f"{kind}_{column}"
        further[column] = name, part
    pieces = every_page(partial(_page, campaign), query, _STREAM_ROWS)
    columns = [name for name in TubeRow.model_fields if name not in ("figures", "attributes")]
    return [*columns, *further], ([_flatten(row, further) for row in rows] for rows in pieces)
