"""Deliveries side by side."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
from pydantic import Field
from sqlalchemy import ColumnElement, Connection, select

from pecal._models import Reply
from pecal.files._internal import column_numbers
from pecal_service._assessment import Status
from pecal_service._campaign import IS_REFERENCE, Campaign
from pecal_service._storage.tables import SCAN_FIGURES, pmts, tube_details

# So many of a column's cells tell whether it holds numbers.
_CELLS_TRIED = 20


class Spread(Reply):
    tubes: int
    unit: str | None
    mean: float
    std: float
    min: float
    q1: float
    median: float
    q3: float
    max: float


class Batch(Reply):
    batch: str = Field(description="Its name.")
    tubes: int
    counts: dict[Status, int] = Field(description="Tubes by status, without reference tubes.")
    yield_: float | None = Field(alias="yield", description="passed / (passed + failed).")
    figures: dict[str, Spread] = Field(description="Of a scan's figures, only finished tubes'.")


class BatchList(Reply):
    items: list[Batch]
    columns: list[str] = Field(description="The vendors' columns that hold numbers.")


class Pair(NamedTuple):
    pmt: str
    batch: str | None
    status: Status
    x: float
    y: float
    sigma: float | None


class _Value(NamedTuple):
    value: float
    sigma: float | None
    unit: str | None


def _tubes(connection: Connection, *conditions: ColumnElement[bool]) -> Iterator[Any]:
    names = ("serial", "batch", "status", "pde_sigma", *SCAN_FIGURES)
    query = select(*pmts.c[names], *tube_details.c["attributes", "figures"])
    query = query.add_columns(IS_REFERENCE.label("is_reference")).join_from(pmts, tube_details)
    return iter(connection.execute(query.where(~pmts.c.set_aside, *conditions)))


def _figures(tube: Any) -> dict[str, _Value]:
    own = json.loads(tube.figures)["figures"] if tube.figures else {}
    figures = {
        name: _Value(figure["value"], figure["sigma"], figure["unit"])
        for name, figure in own.items()
        if not figure["doubt"]
    }
    if tube.status in ("measured", "passed", "failed"):
        for name in SCAN_FIGURES:
            if (value := getattr(tube, name)) is not None:
                figures[name] = _Value(value, tube.pde_sigma if name == "pde" else None, None)
    return figures


def _spread(figures: Sequence[_Value], unit: str | None) -> Spread:
    values = np.array([figure.value for figure in figures])
    quartiles = np.quantile(values, [0, 0.25, 0.5, 0.75, 1]).tolist()
    return Spread(
        **dict(zip(("min", "q1", "median", "q3", "max"), quartiles, strict=True)),
        tubes=values.size,
        unit=unit,
        mean=float(values.mean()),
        std=float(values.std(ddof=1)) if values.size > 1 else 0.0,
    )


def list_batches(campaign: Campaign) -> BatchList:
    """A figure's values in another unit than its usual one are left out."""
    sizes = Counter[str]()
    counts: dict[str, Counter[Status]] = defaultdict(Counter)
    figures: dict[tuple[str, str, str | None], list[_Value]] = defaultdict(list)
    cells: dict[str, list[str]] = defaultdict(list)
    with campaign.database.read() as connection:
        for tube in _tubes(connection, pmts.c.batch.is_not(None)):
            sizes[tube.batch] += 1
            if sizes[tube.batch] <= _CELLS_TRIED:
                for column, text in json.loads(tube.attributes or "{}").items():
                    cells[column].append(text)
            if not tube.is_reference:
                counts[tube.batch][tube.status] += 1
                for name, figure in _figures(tube).items():
                    figures[tube.batch, name, figure.unit].append(figure)
    uses = Counter[tuple[str, str | None]]()
    for (_, name, unit), values in figures.items():
        uses[name, unit] += len(values)
    units = dict(reversed([use for use, _ in uses.most_common()]))
    order = [
        *(name for name in SCAN_FIGURES if name in units),
        *sorted(units.keys() - {*SCAN_FIGURES}),
    ]
    items = []
    for batch in sorted(sizes):
        judged = counts[batch]["passed"] + counts[batch]["failed"]
        found = {name: figures.get((batch, name, units[name])) for name in order}
        items.append(
            Batch(
                batch=batch,
                tubes=sizes[batch],
                counts={status: counts[batch][status] for status in get_args(Status)},
                yield_=counts[batch]["passed"] / judged if judged else None,
                figures={name: _spread(all_, units[name]) for name, all_ in found.items() if all_},
            )
        )
    numeric = [
        name for name, texts in cells.items() if 2 * column_numbers(texts).count(None) < len(texts)
    ]
    return BatchList(items=items, columns=numeric)


def figure_against_column(
    campaign: Campaign, name: str, unit: str | None, column: str, batch: str | None
) -> list[Pair]:
    """Each batch's numbers are read by themselves, since vendors differ in their decimal mark."""
    found: dict[str | None, list[tuple[Any, str, _Value]]] = defaultdict(list)
    with campaign.database.read() as connection:
        for tube in _tubes(connection, *([pmts.c.batch == batch] if batch else [])):
            text, figure = json.loads(tube.attributes or "{}").get(column), _figures(tube).get(name)
            if text and figure and figure.unit == unit:
                found[tube.batch].append((tube, text, figure))
    return [
        Pair(tube.serial, tube.batch, tube.status, x, figure.value, figure.sigma)
        for rows in found.values()
        for (tube, _, figure), x in zip(rows, column_numbers([r[1] for r in rows]), strict=True)
        if x is not None
    ]
