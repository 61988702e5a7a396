"""What a tube has beside its scans: the vendor's columns, voltage series and a lab's figures."""

import json
from datetime import datetime
from typing import NamedTuple

from pydantic import Field
from sqlalchemy import Connection, bindparam, select

from pecal import VoltageResult
from pecal._models import Reply
from pecal_service._assessment import JudgedFigures, TubeFigure, series_figures
from pecal_service._storage import Prepared, documents, upsert
from pecal_service._storage.tables import lab_figures, scans, tube_details, voltage_series

_DETAILS = Prepared(select(tube_details).where(tube_details.c.pmt_id == bindparam("pmt_id")))
_PUT_DETAILS = upsert(tube_details)
_SERIES = Prepared(
    select(scans.c.name, scans.c.set_aside_reason, voltage_series)
    .join_from(voltage_series, scans)
    .where(scans.c.pmt_id == bindparam("pmt_id"))
    .order_by(voltage_series.c.taken_at.desc(), scans.c.id.desc())
)
_LAB_FIGURES = Prepared(
    select(lab_figures)
    .where(lab_figures.c.pmt_id == bindparam("pmt_id"), lab_figures.c.set_aside_reason.is_(None))
    .order_by(lab_figures.c.taken_at, lab_figures.c.id)
)


class TubeDetails(NamedTuple):
    # None unless the tube is registered.
    attributes: dict[str, str] | None
    judged: JudgedFigures


def load_details(connection: Connection, tube_id: int) -> TubeDetails:
    row = _DETAILS.first(connection, pmt_id=tube_id)
    return TubeDetails(
        json.loads(row.attributes) if row and row.attributes else None,
        JudgedFigures.model_validate_json(row.figures) if row and row.figures else JudgedFigures(),
    )


def save_details(connection: Connection, tube_id: int, details: TubeDetails) -> None:
    attributes, judged = details
    row = {
        "pmt_id": tube_id,
        "attributes": None if attributes is None else json.dumps(attributes, ensure_ascii=False),
        "figures": None if judged == JudgedFigures() else judged.model_dump_json(),
    }
    _PUT_DETAILS.write(connection, row)


class FittedSeries(Reply):
    """As it is stored."""

    points: list[int] = Field(description="The number of each of the result's runs.")
    result: VoltageResult


class VoltageSeries(FittedSeries):
    scan: str
    taken_at: datetime
    set_aside_reason: str | None
    counts: bool = Field(description="It is the latest that gives a curve, and so the tube's.")


def series_of(connection: Connection, tube_id: int) -> list[VoltageSeries]:
    """Newest first."""
    listed: list[VoltageSeries] = []
    for row in _SERIES.all(connection, pmt_id=tube_id):
        fitted = FittedSeries.model_validate_json(documents.unpack(row.document))
        usable = row.set_aside_reason is None and fitted.result.quality != "unusable"
        listed.append(
            VoltageSeries(
                **dict(fitted),
                scan=row.name,
                taken_at=row.taken_at,
                set_aside_reason=row.set_aside_reason,
                counts=usable and not any(newer.counts for newer in listed),
            )
        )
    return listed


def present_figures(connection: Connection, tube_id: int) -> dict[str, TubeFigure]:
    """The latest value of each, whether it was sent or comes from a series."""
    figures = {
        row.name: TubeFigure(
            value=row.value, sigma=row.sigma or 0.0, unit=row.unit, taken_at=row.taken_at
        )
        for row in _LAB_FIGURES.all(connection, pmt_id=tube_id)
    }
    for series in series_of(connection, tube_id):
        found = series_figures(series.result, series.scan, series.taken_at) if series.counts else {}
        for name, figure in found.items():
            if name not in figures or figures[name].taken_at <= figure.taken_at:
                figures[name] = figure
    return figures
