"""Figures of a tube that were measured elsewhere. Every value stays on record."""

from difflib import get_close_matches

from sqlalchemy import insert, select, update

from pecal._models import LabFigure
from pecal_service import _campaign
from pecal_service._assessment import Figure, same_unit, tube_quantity
from pecal_service._campaign import Campaign, Tube, Warnings, is_believable
from pecal_service._config import Config, Rules
from pecal_service._errors import ConflictError, NotFoundError
from pecal_service._storage import Transaction
from pecal_service._storage.tables import lab_figures

_figure = lab_figures.c


def _judge(transaction: Transaction, config: Config, tube: Tube, name: str) -> None:
    if verdict := _campaign.update_tube(transaction, config, tube):
        text = f"{verdict.status}: {' '.join(verdict.reasons)} Cause: the figure {name!r}."
        _campaign.log_event(transaction, tube, "verdict", text)


def _warnings(rules: Rules, name: str, unit: str | None, *, is_new_tube: bool) -> Warnings:
    found, limits = {}, rules.limits.figures
    if is_new_tube:
        found["unknown_tube"] = "No tube had this serial, so one was made. Check the serial."
    close = [each for each in limits if get_close_matches(name.lower(), [each.lower()], cutoff=0.8)]
    if name not in limits and close:
        found["figure_name"] = f"The figure {name!r} has no limit. Is {close[0]!r} meant?"
    if name in limits and not same_unit(unit, limits[name].unit):
        found["figure_unit"] = f"It is sent in {unit}, but its limit is in {limits[name].unit}."
    return found


def put_figure(
    campaign: Campaign, serial: str, name: str, figure: LabFigure, *, key_id: int | None
) -> Warnings:
    """The tube is made on first sight. Returns what its sender should check."""
    sent = {"name": name, "value": figure.value, "sigma": figure.sigma, "unit": figure.unit}
    with campaign.database.write(key_id) as transaction:
        connection, now = transaction.connection, transaction.now
        known = _campaign.find_scan(connection, serial, "")[0]
        tube = known or _campaign.create_tube(transaction, serial)
        warnings = _warnings(tube.rules(campaign.config), name, figure.unit, is_new_tube=not known)
        same_id = select(*_figure[tuple(sent)]).where(
            _figure.pmt_id == tube.id, _figure.uid == figure.id
        )
        if figure.id and (earlier := connection.execute(same_id).first()):
            if earlier._asdict() != sent:
                raise ConflictError(f"id: {figure.id!r} belongs to a figure with another body")
            return warnings
        # A clock that is ahead would otherwise keep every later value from counting.
        believed = figure.taken_at and is_believable(figure.taken_at, now)
        times = {"taken_at": figure.taken_at if believed else now, "received_at": now}
        names = {"id": transaction.next_id(), "pmt_id": tube.id, "uid": figure.id}
        connection.execute(insert(lab_figures).values(sent | times | names | {"key_id": key_id}))
        value = Figure(value=figure.value, sigma=figure.sigma or 0.0)
        shown = tube_quantity(name, figure.unit).with_error(value)
        _campaign.log_event(transaction, tube, "figure", f"{name}: {shown}")
        _judge(transaction, campaign.config, tube, name)
    return warnings


def withdraw_figure(
    campaign: Campaign, serial: str, name: str, reason: str, *, key_id: int | None
) -> None:
    """Set the present value aside. The one before it, if any, counts again."""
    with campaign.database.write(key_id) as transaction:
        connection = transaction.connection
        tube = _campaign.require_tube(connection, serial)
        present = connection.scalar(
            select(_figure.id)
            .where(_figure.pmt_id == tube.id, _figure.name == name)
            .where(_figure.set_aside_reason.is_(None))
            .order_by(_figure.taken_at.desc(), _figure.id.desc())
        )
        if present is None:
            raise NotFoundError(f"name: no value of {name!r} was sent for {serial!r}")
        aside = update(lab_figures).where(_figure.id == present)
        connection.execute(aside.values(set_aside_reason=reason))
        _campaign.log_event(transaction, tube, "set_aside", f"The figure {name!r}: {reason}")
        _judge(transaction, campaign.config, tube, name)
