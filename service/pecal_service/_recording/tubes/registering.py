"""Registering the tubes of a vendor's sheet: all of them or none."""

from collections import Counter
from collections.abc import Iterator
from typing import IO, Literal, NamedTuple

from pydantic import Field
from sqlalchemy import Connection, bindparam, or_, select

from pecal import InputError
from pecal._models import InputModel, Label, Name, Reply, serial_key, validated
from pecal.files._internal import Sheet, open_vendor_sheet
from pecal_service import _campaign
from pecal_service._assessment import JudgedFigures
from pecal_service._campaign import Campaign, TubeDetails
from pecal_service._config import Config
from pecal_service._recording.tubes.corrections import assign_model, check_model
from pecal_service._storage import Prepared, Transaction
from pecal_service._storage.tables import pmts

_BATCH = Prepared(select(pmts.c.batch).where(pmts.c.id == bindparam("pmt_id")))
_ZEROS = range(1, 7)
_ANY_OF = Prepared(
    select(pmts.c.serial).where(or_(*(pmts.c.serial == bindparam(f"zeros{n}") for n in _ZEROS)))
)


class Defaults(InputModel):
    batch: Label | None = Field(None, description="For rows that name none.")
    model: Label | None = Field(None, description="For rows that name none.")


class _Names(Defaults):
    serial: Name


class _Row(NamedTuple):
    names: _Names
    # Empty where a column of the sheet has no entry for this tube.
    columns: dict[str, str]


class Registration(Reply):
    tubes: int
    new: int
    updated: int
    unchanged: int
    batches: list[str]
    columns: list[str] = Field(description="Kept in the tubes' `attributes`.")
    notes: list[str] = Field(description="What was assumed or left out.")


def _rows(sheet: Sheet, defaults: Defaults, config: Config) -> Iterator[_Row]:
    lines: dict[str, int] = {}
    for row in sheet:
        if not (serial := row.serial("serial")):
            raise row.error("has no serial")
        stated = {name: row.text(name) for name in Defaults.model_fields if row.text(name)}
        try:
            names = validated(_Names, dict(defaults) | stated | {"serial": serial})
            check_model(config, names.model)
        except InputError as error:
            raise row.error(str(error)) from None
        if (first := lines.setdefault(serial_key(names.serial), row.line)) != row.line:
            raise row.error(f"the serial {serial!r} is on line {first} too")
        yield _Row(names, dict.fromkeys(sheet.other_places, "") | row.others)


def _register(
    transaction: Transaction, config: Config, row: _Row
) -> Literal["new", "updated", "unchanged"]:
    connection, names = transaction.connection, row.names
    tube = _campaign.find_scan(connection, names.serial, "")[0]
    details = _campaign.load_details(connection, tube.id) if tube else None
    columns = ((details.attributes if details else None) or {}) | row.columns
    attributes = {name: text for name, text in columns.items() if text}
    if tube is None or details is None:
        model = config.rules_for(names.serial, names.model).model
        tube = _campaign.create_tube(
            transaction, names.serial, batch=names.batch, assigned_model=names.model, model=model
        )
        _campaign.save_details(connection, tube.id, TubeDetails(attributes, JudgedFigures()))
        return "new"
    batch = _BATCH.first(connection, pmt_id=tube.id).batch
    is_other_model = names.model not in (None, tube.assigned_model)
    if attributes == details.attributes and names.batch in (None, batch) and not is_other_model:
        return "unchanged"
    batch = names.batch or batch
    _campaign.save_details(connection, tube.id, details._replace(attributes=attributes))
    _campaign.touch_tube(transaction, tube, batch=batch)
    text = f"From a vendor's sheet, {f'in batch {batch}' if batch else 'without a batch'}."
    _campaign.log_event(transaction, tube, "registered", text)
    if is_other_model:
        assign_model(transaction, config, tube, names.model)
    else:
        _campaign.update_tube(transaction, config, tube, keep_checks=True)
    return "updated"


def _with_zeros(connection: Connection, serial: str) -> str | None:
    """A known serial that a spreadsheet would have turned into this one."""
    if not serial.isdecimal() or _campaign.find_scan(connection, serial, "")[0]:
        return None
    padded = {f"zeros{count}": "0" * count + serial for count in _ZEROS}
    row = _ANY_OF.first(connection, **padded)
    return str(row.serial) if row else None


def register_sheet(
    campaign: Campaign, file: IO[bytes], name: str, defaults: Defaults, *, key_id: int | None
) -> Registration:
    """The sheet is checked to its end first, so that a bad one never holds up a station."""
    config = campaign.config
    batches, notes = set(), list[str]()
    with open_vendor_sheet(file, name) as sheet, campaign.database.connect() as connection:
        for names, _ in _rows(sheet, defaults, config):
            batches.add(names.batch)
            if not notes and (known := _with_zeros(connection, names.serial)):
                notes.append(f"{names.serial} is new, though {known} is known. Were zeros lost?")
    file.seek(0)
    with open_vendor_sheet(file, name) as sheet, campaign.database.write(key_id) as transaction:
        done = Counter(_register(transaction, config, r) for r in _rows(sheet, defaults, config))
    return Registration(
        tubes=done.total(),
        new=done["new"],
        updated=done["updated"],
        unchanged=done["unchanged"],
        batches=sorted(filter(None, batches)),
        columns=list(sheet.other_places),
        notes=sheet.notes + notes,
    )
