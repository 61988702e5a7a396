"""Every point's present result as a flat row."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, model_validator
from sqlalchemy import ColumnElement, Connection, Select, func, or_, select

from pecal._models import JointResult, Label, Purpose, Quality, Reply
from pecal_service._assessment import point_pde
from pecal_service._campaign import (
    JOINT_DOCUMENT,
    REVISION_CURSOR,
    Campaign,
    ChangePage,
    ListQuery,
    Revision,
    every_page,
    read_cursor,
    tube_id_of,
    unpack_joint,
    write_cursor,
)
from pecal_service._storage import Values, latest_revision
from pecal_service._storage.tables import NOT_GOOD, pmts, points, scans

_STREAM_ROWS = 5_000
_FIRST_SCANS, _MOST_SCANS = 4, 256

_Place = tuple[Revision, Annotated[int, Field(ge=-1, le=2**31 - 1)]]
_PLACE_CURSOR = TypeAdapter(_Place)
_START: _Place = (0, -1)


class ResultQuery(ListQuery):
    pmt: Label | None = None
    scan: Label | None = None
    quality: list[Quality] = Field([], description="May be repeated.")
    latest: bool = Field(False, description="Only the scan that counts for each tube.")
    format: Literal["json", "csv"] = Field("json", description="`csv` streams all rows.")

    @model_validator(mode="after")
    def _check_polling(self) -> Self:
        if self.changed_since is not None and (
            self.status or self.model or self.batch or self.latest
        ):
            raise ValueError(
                "changed_since cannot go with status, model, batch or latest: "
                "those change while the "
                "results stay, so rows would be missed. Poll /v1/pmts for them."
            )
        return self


class ResultRow(Reply):
    measurement: str = Field(description="The id of the measurement that counts.")
    pmt: str
    scan: str
    point: int
    mu: float | None
    sigma: float | None
    sigma_syst: float | None
    interval_low: float | None
    interval_high: float | None
    quality: Quality
    flags: str = Field(description="Flag codes, separated by spaces.")
    method: str
    triggers: int
    taken_at: datetime
    station: str | None
    zenith_deg: float | None
    azimuth_deg: float | None
    channel: int | None
    setting: float | None
    photons: float | None
    photons_sigma: float | None
    noise_lambda: float | None
    gain: float | None
    peak_to_valley: float | None
    analysis_version: int
    set_aside: bool
    revision: int
    pde: float | None = Field(description="From the joint mu, where there is one.")
    pde_sigma: float | None
    purpose: Purpose
    high_voltage_v: float | None
    dark_rate_hz: float | None = Field(description="As sent.")
    joint_mu: float | None = Field(
        description="This and the other joint_ fields: analysed with the whole scan."
    )
    joint_sigma: float | None
    joint_sigma_syst: float | None
    joint_interval_low: float | None
    joint_interval_high: float | None
    joint_quality: Quality | None
    joint_flags: str | None
    joint_gain: float | None
    resolution: float | None = Field(description="Of one photoelectron's charge.")
    metadata: str | None = Field(description="As sent, in JSON.")


class ResultPage(ChangePage[ResultRow]):
    pass


_SET_ASIDE = points.c.withdrawn | scans.c.set_aside_reason.is_not(None)
_JOINED: dict[str, ColumnElement[Any]] = {
    "pmt": pmts.c.serial.label("pmt"),
    "scan": scans.c.name.label("scan"),
    "set_aside": _SET_ASIDE.label("set_aside"),
}
_NO_JOINT = {name: None for name in ResultRow.model_fields if name.startswith("joint_")}
_ROWS = select(
    *(
        _JOINED[name] if name in _JOINED else points.c[name]
        for name in ResultRow.model_fields
        if name not in ("pde", "pde_sigma", *_NO_JOINT)
    ),
    JOINT_DOCUMENT,
    points.c.scan_id,
).select_from(points.join(scans).join(pmts))


def _on_scan(query: ResultQuery) -> list[ColumnElement[bool]]:
    conditions = query.on_tube()
    if query.pmt:
        conditions.append(pmts.c.id == tube_id_of(query.pmt))
    if query.scan:
        conditions.append(scans.c.name == query.scan)
    if query.latest:
        conditions.append(scans.c.name == pmts.c.scan)
    # This only spares the look at scans whose points cannot match.
    if query.station:
        conditions.append(or_(scans.c.station == query.station, scans.c.several_stations))
    return conditions


def _on_point(query: ResultQuery) -> list[ColumnElement[bool]]:
    conditions = query.on_time(points.c.taken_at)
    if query.station:
        conditions.append(points.c.station == query.station)
    if query.quality:
        conditions.append(points.c.quality.in_(query.quality))
    if not query.include_set_aside and query.changed_since is None:
        conditions.append(~_SET_ASIDE)
    return conditions


def _flattened(joint: JointResult) -> Values:
    return {
        "joint_mu": joint.mu,
        "joint_sigma": joint.sigma,
        "joint_sigma_syst": joint.sigma_syst,
        "joint_interval_low": joint.interval.low,
        "joint_interval_high": joint.interval.high,
        "joint_quality": joint.quality,
        "joint_flags": " ".join(flag.code for flag in joint.flags),
        "joint_gain": joint.gain,
    }


def _fetch(connection: Connection, statement: Select[Any]) -> list[Values]:
    found = connection.execute(statement)
    names = list(found.keys())
    rows = [dict(zip(names, row, strict=True)) for row in found.all()]
    for row in rows:
        if row["joint"] is None:
            row |= _NO_JOINT
            quality, mu, errors = row["quality"], row["mu"], (row["sigma"], row["sigma_syst"])
        else:
            joint = unpack_joint(row["joint"])
            row |= _flattened(joint)
            quality, mu, errors = joint.quality, joint.mu, (joint.sigma, joint.sigma_syst)
        row["pde"], row["pde_sigma"] = point_pde(
            None if quality == "unusable" else mu, *errors, row["photons"], row["photons_sigma"]
        )
    return rows


def _scan_ids(connection: Connection, query: ResultQuery) -> Select[Any]:
    """The scans that may hold a matching point, found without reading all the others."""
    ids = select(scans.c.id).join(pmts)
    if query.quality and "good" not in query.quality:
        rare = select(points.c.scan_id).where(NOT_GOOD, points.c.quality.in_(query.quality))
        ids = rare.join(scans).join(pmts).distinct()
    ids = ids.where(*_on_scan(query))
    in_time = [scans.c.ended_at >= query.since] if query.since else []
    if query.until:
        in_time.append(scans.c.started_at < query.until)
    if in_time:
        # The + 0 keeps the planner on the index by time.
        ends = select(func.min(scans.c.id + 0), func.max(scans.c.id + 0)).where(*in_time)
        first, last = connection.execute(ends).one()
        ids = ids.where(ids.selected_columns[0].between(first or 0, last or 0), *in_time)
    return ids


def _in_scan_order(
    connection: Connection, query: ResultQuery, after: _Place, count: int
) -> list[Values]:
    """Scans first and then their points, so that no plan can sort or scan all the points."""
    matching = _scan_ids(connection, query)
    scan_id = matching.selected_columns[0]
    wanted = _ROWS.where(
        *_on_point(query), or_(points.c.scan_id > after[0], points.c.point > after[1])
    ).order_by(points.c.scan_id, points.c.point)
    rows: list[Values] = []
    first, step = after[0], _FIRST_SCANS
    while len(rows) < count:
        ids = connection.scalars(
            matching.where(scan_id >= first).order_by(scan_id).limit(step)
        ).all()
        if not ids:
            break
        rows += _fetch(connection, wanted.where(points.c.scan_id.in_(ids)).limit(count - len(rows)))
        first, step = ids[-1] + 1, min(2 * step, _MOST_SCANS)
    return rows


def _page(campaign: Campaign, query: ResultQuery) -> tuple[list[Values], str | None, int | None]:
    """Rows, the next cursor and the checkpoint."""
    with campaign.database.read() as connection:
        revision = latest_revision(connection)
        if query.changed_since is None:
            after = read_cursor(_PLACE_CURSOR, query.cursor, _START)
            rows = _in_scan_order(connection, query, after, query.limit + 1)
        else:
            seen = read_cursor(REVISION_CURSOR, query.cursor, query.changed_since)
            changed = _ROWS.where(points.c.revision > seen, *_on_scan(query), *_on_point(query))
            rows = _fetch(connection, changed.order_by(points.c.revision).limit(query.limit + 1))

    rows, more = rows[: query.limit], len(rows) > query.limit
    if query.changed_since is not None:
        reached = rows[-1]["revision"] if more else revision
        return rows, write_cursor(REVISION_CURSOR, reached) if more else None, reached
    cursor = write_cursor(_PLACE_CURSOR, (rows[-1]["scan_id"], rows[-1]["point"])) if more else None
    return rows, cursor, None if query.cursor else revision


def list_results(campaign: Campaign, query: ResultQuery) -> ResultPage:
    rows, cursor, checkpoint = _page(campaign, query)
    return ResultPage.model_validate({"items": rows, "next": cursor, "checkpoint": checkpoint})


def stream_results(campaign: Campaign, query: ResultQuery) -> Iterator[list[Values]]:
    return every_page(partial(_page, campaign), query, _STREAM_ROWS)
