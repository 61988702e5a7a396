"""A histogram from a table's column of counts and the columns that place its bins."""

import re
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import MAX_BINS, FileFormatError, Floats, Histogram, validated
from pecal.files._reading import NOT_COUNTS, Content, Layout, quoted
from pecal.files._tables import _bins
from pecal.files._tables import _headings as headings
from pecal.files._tables._table import Column, Table

_DRSOSC_CHARGE_TITLE = re.compile(r"\W*Charge \[CH\d\]")
_AXES_COMPARED = 6


def histogram_of(table: Table, data: Column, axes: list[Column], layout: Layout | None) -> Content:
    if len(data.values) > MAX_BINS + 2:
        raise FileFormatError(f"has more than the limit of {MAX_BINS:,} bins. Use wider bins")
    others = [column for column in table.columns if column is not data]
    axes = [] if layout == "counts" else axes or _unsorted_axis(others, layout)
    flow = {"underflow": table.underflow, "overflow": table.overflow}
    if np.isnan(data.values[-1]):
        # Edges are one row longer than the counts, and than the centres that may be beside them.
        axes = [axis for axis in axes if not np.isnan(axis.values[-1])] or axes
    if len(axes) == 1 and np.isnan(data.values[-1]) and np.isinf(axes[0].values[[0, -1]]).any():
        left, right = (replace(axes[0], values=part) for part in _bins.neighbours(axes[0].values))
        counts_only = replace(data, values=data.values[:-1])
        fields = _between_edges(table, counts_only, left, right, flow)
        bins, pair = f"column {quoted(axes[0].label)}", None
    elif pair := _edge_pair(axes):
        fields, bins = _between_edges(table, data, *pair, flow), "left and right edges"
    elif axes:
        axes = [_best_axis(axes)]
        fields, bins = _along_axis(table, data, axes[0], layout), f"column {quoted(axes[0].label)}"
    elif layout in (None, "counts"):
        counts = _counts(table, data)
        fields, bins = {"low": -0.5, "high": len(counts) - 0.5, "counts": counts}, "the rows"
    else:
        raise FileFormatError(
            f"has no column of bin {layout}. For counts alone, give --layout counts"
        )
    unit = _bins.unit_in((pair or axes or [data])[0].name) if axes else None
    if axes and _DRSOSC_CHARGE_TITLE.match(table.title):
        unit = "pC"
    spectrum = validated(Histogram, fields | flow | {"unit": unit})
    return Content(spectrum, detail=f"counts in column {quoted(data.label)}, bins from {bins}")


def _unsorted_axis(others: list[Column], layout: Layout | None) -> list[Column]:
    """The bins of a table that is sorted by count, as pandas' value_counts leaves it."""
    named = [column for column in others if headings.is_bin(column)]
    return named or (others if layout or (len(others) == 1 and not others[0].name) else [])


def _best_axis(axes: list[Column]) -> Column:
    """Charge rather than a channel or row number, where the table has both."""
    return max(
        axes,
        key=lambda axis: (
            not headings.is_event(axis),
            headings.is_charge(axis),
            not axis.counts_rows,
            headings.is_bin(axis),
            headings.share_of_bin(axis) == 0.5,
        ),
    )


def _edge_pair(axes: list[Column]) -> tuple[Column, Column] | None:
    """Two columns of which one mostly ends where the other starts in the next row."""
    for left, right in permutations(axes[:_AXES_COMPARED], 2):
        rows = (np.abs(left.values) < np.inf) & (np.abs(right.values) < np.inf)
        order = np.argsort(left.values[rows])
        starts, stops = left.values[rows][order], right.values[rows][order]
        widths = stops - starts
        abutting = np.abs(starts[1:] - stops[:-1]) <= 0.25 * widths[:-1]
        if abutting.size and (widths > 0).mean() > 0.9 and abutting.mean() > 0.3:
            return left, right
    return None


def _counts(table: Table, data: Column, rows: slice = slice(None)) -> Floats:
    counts = table.numbers(data, rows)
    wrong = _bins.not_counts(counts)
    if wrong.size:
        raise FileFormatError(
            f"{table.place(int(wrong[0]))}: column {quoted(data.label)} holds "
            f"{counts[wrong[0]]:.12g}. The histogram is normalised, weighted or subtracted: "
            f"{NOT_COUNTS}. If the column holds charges, give --layout charges"
        )
    return counts


def _order(table: Table, axis: Column, rows: slice = slice(None)) -> NDArray[np.intp]:
    """The rows by increasing position."""
    positions = table.numbers(axis, rows)
    order = np.argsort(positions, kind="stable")
    repeats = order[1:][np.diff(positions[order]) == 0]
    if repeats.size:
        row = int(repeats.min())
        raise FileFormatError(
            f"{table.place(row + (rows.start or 0))}: the bin at {positions[row]:.12g} comes "
            "twice. Keep one histogram in the file, and write its bins with enough digits"
        )
    return order


def _between_edges(
    table: Table, data: Column, left: Column, right: Column, flow: dict[str, int]
) -> dict[str, Any]:
    """Rows that reach to infinity are added to `flow`."""
    counts = _counts(table, data)
    rows = slice(int(left.values[0] == -np.inf), len(counts) - int(right.values[-1] == np.inf))
    flow["underflow"] += int(counts[: rows.start].sum())
    flow["overflow"] += int(counts[rows.stop :].sum())
    order = _order(table, left, rows)
    starts, stops = left.values[rows][order], table.numbers(right, rows)[order]
    widths = stops - starts
    wrong = np.flatnonzero((widths <= 0) | (stops - np.append(starts[1:], np.inf) > widths / 3))
    if wrong.size:
        raise FileFormatError(
            f"{table.place(rows.start + int(order[wrong[0]]))}: the bin from "
            f"{starts[wrong[0]]:.12g} to {stops[wrong[0]]:.12g} has no width or overlaps the next"
        )
    return _bins.from_edge_pairs(starts, stops, counts[rows][order])


def _along_axis(table: Table, data: Column, axis: Column, layout: Layout | None) -> dict[str, Any]:
    order = _order(table, axis)
    positions = axis.values[order]
    last = len(order) - 1
    is_open = np.isnan(data.values[last]) and data.unreadable.get(last, "").lower() in ("", "nan")
    if is_open and layout != "centres":
        counts = _counts(table, data, slice(0, last))
        if (np.diff(order) == 1).all():
            return _bins.from_edges(positions, counts)
        if (np.diff(order) == -1).all():
            return _bins.from_edges(positions, counts[::-1])
    within = {"centres": 0.5, "edges": 0.0}.get(layout or "", headings.share_of_bin(axis))
    return _bins.from_positions(positions, _counts(table, data)[order], within)
