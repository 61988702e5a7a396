"""Reading a tube's voltage series and the history of its own figures."""

import json
from datetime import datetime

from pydantic import Field
from sqlalchemy import select

from pecal._models import Flag, Reply
from pecal_service import _campaign
from pecal_service._assessment import reliable
from pecal_service._campaign import Campaign, VoltageSeries
from pecal_service._errors import NotFoundError
from pecal_service._storage.tables import api_keys, lab_figures, tube_details


class VoltageView(Reply):
    pmt: str
    voltage_v: float | None = Field(description="The voltage to set; null if none is certain.")
    voltage_sigma_v: float | None
    reason: str | None = Field(description="Why there is none.")
    series: list[VoltageSeries] = Field(description="Newest first.")


class SentFigure(Reply):
    value: float
    sigma: float | None
    unit: str | None
    taken_at: datetime
    received_at: datetime
    set_aside_reason: str | None
    key: str | None = Field(description="Name of the key behind it.")


class FigureHistory(Reply):
    pmt: str
    name: str
    value: float | None = Field(description="The latest that is not set aside.")
    sigma: float | None
    unit: str | None
    history: list[SentFigure] = Field(description="Oldest first.")
    warnings: list[Flag] = Field([], description="For the sender of a value.")


def _why_no_voltage(series: list[VoltageSeries]) -> str:
    kept = [each for each in series if each.set_aside_reason is None]
    if not kept:
        return "The tube has no voltage series."
    result = next((each for each in kept if each.counts), kept[0]).result
    faults = " ".join(flag.message for flag in result.flags if flag.severity != "note")
    return faults or "The configuration has no target: set target_gain under [voltage]."


def read_voltage(campaign: Campaign, serial: str) -> VoltageView:
    with campaign.database.read() as connection:
        tube = _campaign.require_tube(connection, serial)
        series = _campaign.series_of(connection, tube.id)
        figures = _campaign.load_details(connection, tube.id).judged.figures
    voltage = reliable(figures, "operating_voltage")
    return VoltageView(
        pmt=tube.serial,
        voltage_v=voltage.value if voltage else None,
        voltage_sigma_v=voltage.sigma if voltage else None,
        reason=None if voltage else _why_no_voltage(series),
        series=series,
    )


def read_figure(campaign: Campaign, serial: str, name: str) -> FigureHistory:
    sent = select(lab_figures, api_keys.c.name.label("key")).outerjoin_from(lab_figures, api_keys)
    with campaign.database.read() as connection:
        tube = _campaign.require_tube(connection, serial)
        own = sent.where(lab_figures.c.pmt_id == tube.id, lab_figures.c.name == name)
        rows = connection.execute(own.order_by(lab_figures.c.taken_at, lab_figures.c.id))
        history = [SentFigure(**row._mapping) for row in rows]
    if not history:
        raise NotFoundError(f"name: no value of {name!r} was sent for {serial!r}")
    present = next((each for each in reversed(history) if each.set_aside_reason is None), None)
    fields = {field: getattr(present, field, None) for field in ("value", "sigma", "unit")}
    return FigureHistory(pmt=tube.serial, name=name, history=history, **fields)


def further_columns(campaign: Campaign) -> tuple[list[str], list[str]]:
    """The names of the lab's own figures, and the headings of the vendors' sheets."""
    sheets = select(tube_details.c.attributes).where(tube_details.c.attributes.is_not(None))
    with campaign.database.connect() as connection:
        figures = sorted(connection.scalars(select(lab_figures.c.name).distinct()))
        headings = {name for row in connection.scalars(sheets) for name in json.loads(row)}
    return figures, sorted(headings)
