"""What a table's columns mean: charges, or counts with their bins.

Headings decide where they can. Otherwise the order of the values does: a histogram's count
resembles that of the next row, while one event's charge says nothing about the next event's.
"""

import numpy as np

from pecal._models import MAX_CHARGES, Charges, FileFormatError, Floats, validated
from pecal.files._reading import NOT_COUNTS, SKIPPED, Content, Layout, doubt, listed, note, quoted
from pecal.files._tables import _headings as headings
from pecal.files._tables._bins import not_counts, unit_in
from pecal.files._tables._histogram import histogram_of
from pecal.files._tables._raw_samples import (
    IF_SAMPLES,
    IF_WAVEFORMS,
    LIKE_SAMPLES,
    looks_like_samples,
)
from pecal.files._tables._table import Column, Table
from pecal.waveforms._internal import MIN_SAMPLES

_ENOUGH_ROWS = 50
_ROWS_COMPARED = 100_000
_STRETCHES = 8
_USUAL_BINS = 4096
_LAGS = (1, 2, 4)


def check_rows(rows: int) -> None:
    if rows > MAX_CHARGES:
        raise FileFormatError(
            f"has more than the limit of {MAX_CHARGES:,} rows. Save a histogram of the charges. "
            + IF_SAMPLES
        )


def interpret(table: Table, name: str | None, layout: Layout | None) -> Content:
    _rows_in(table)
    data = column_named(table, name) if name is not None else _data_column(table, layout)
    return interpret_column(table, data, layout)


def _rows_in(table: Table) -> int:
    rows = len(table.columns[0].values) if table.columns else 0
    if rows < 2:
        raise FileFormatError("has fewer than two rows of numbers, so it holds no spectrum")
    check_rows(rows)
    return rows


def interpret_column(table: Table, data: Column, layout: Layout | None) -> Content:
    """`data` holds the charges or the counts, and the other columns may place its bins."""
    rows = _rows_in(table)
    if not data.finite.size:
        raise FileFormatError(f"column {quoted(data.label)} holds no number")
    axes = [column for column in table.columns if column is not data and is_axis(column)]
    is_raw = layout is None and rows > _USUAL_BINS and not headings.is_counts(data)
    if is_raw and not axes and not _is_sparse_histogram(data.finite) and _is_samples(data.finite):
        raise FileFormatError(f"column {quoted(data.label)} {LIKE_SAMPLES}")
    if layout == "charges" or (layout is None and _holds_charges(table, data, axes)):
        return _charges(table, data, is_certain=layout is not None)
    return histogram_of(table, data, axes, layout)


def column_named(table: Table, name: str) -> Column:
    for spelling in (str, lambda text: text.strip().casefold()):
        found = [column for column in table.columns if spelling(column.name) == spelling(name)]
        if len(found) == 1:
            return found[0]
    for column in table.columns:
        if str(column.number) == name:
            return column
    raise FileFormatError(
        f"has no single column {quoted(name)}; its columns of numbers are "
        f"{listed(column.label for column in table.columns)}, or go by their place from 1"
    )


def _runs_one_way(column: Column) -> bool:
    """Nearly always, so that a stray row is reported as such rather than hiding the axis."""
    steps = np.diff(column.finite)
    return steps.size > 0 and bool(max((steps > 0).mean(), (steps < 0).mean()) >= 0.9)


def is_axis(column: Column) -> bool:
    return _runs_one_way(column) and not headings.is_error(column)


def _data_column(table: Table, layout: Layout | None) -> Column:
    """The column of charges or of counts."""
    if len(table.columns) == 1:
        return table.columns[0]
    usable = [
        column
        for column in table.columns
        if column.finite.size and not headings.is_error(column) and not column.counts_rows
    ]
    varying = [c for c in usable if np.ptp(c.finite) > 0 and not _runs_one_way(c)]
    varying = [c for c in varying if not any(_is_root_of(c, other) for other in varying)]
    counts = [column for column in usable if headings.is_counts(column) and layout != "charges"]
    charges = [column for column in varying if headings.is_charge(column)]
    choice = counts or (charges if layout in (None, "charges") else []) or varying or usable[-1:]
    if len(choice) != 1:
        raise FileFormatError(
            "any of these columns could hold the charges or the counts: "
            f"{listed(column.label for column in choice or table.columns)}. "
            "Choose one as FILE:NAME or with --name, or read each with --channel all"
            + (f". {IF_WAVEFORMS}" if len(choice) >= MIN_SAMPLES else "")
        )
    return choice[0]


def _is_root_of(column: Column, other: Column) -> bool:
    """Whether it holds the Poisson errors of the other column."""
    return (
        column is not other
        and column.finite.shape == other.finite.shape
        and other.finite.max() > 2
        and np.allclose(column.finite**2, other.finite, rtol=0.1)
    )


def _likeness(values: Floats) -> float:
    """Rank correlation of rows with their neighbours. Every second or fourth bin may be empty."""
    _, level, ties = np.unique(values[:_ROWS_COMPARED], return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[level]
    ranks -= ranks.mean()
    spread = float(ranks @ ranks)
    return max(float(ranks[lag:] @ ranks[:-lag]) for lag in _LAGS) / spread if spread else 0.0


def _is_sorted(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _could_be_bins(values: Floats) -> bool:
    return _ENOUGH_ROWS <= len(values) <= _USUAL_BINS and bool(values.min() >= 0)


def _is_grouped(values: Floats) -> bool:
    """Sorted, or by and large so, as when a simulation writes the pedestal's events first."""
    trend = np.corrcoef(np.arange(len(values)), values.argsort().argsort())[0, 1]
    return _is_sorted(values) or bool(abs(trend) > 0.5 and not _could_be_bins(values))


def _is_samples(values: Floats) -> bool:
    return values.size >= _ENOUGH_ROWS and looks_like_samples(values) and not _is_grouped(values)


def _is_bell(values: Floats) -> bool:
    """Whether the values rise from nearly nothing and fall again smoothly, as bin contents do."""
    peak = values.max()
    return (
        len(values) >= _ENOUGH_ROWS
        and values.min() >= 0
        and np.quantile(values, 0.05) <= 0.01 * peak
        and not _is_sorted(values)
        and _likeness(values) > 0.6
        and np.median(np.abs(np.diff(values, 2)) / (values[1:-1] + 0.05 * peak)) < 0.25
    )


def _is_sparse_histogram(values: Floats) -> bool:
    """Many zeros, and the rest crowded into one stretch of the rows."""
    filled = values != 0
    if len(values) < 2 * _STRETCHES or values.min() < 0 or not 0 < filled.mean() < 0.8:
        return False
    shares = np.array([part.mean() for part in np.array_split(filled, _STRETCHES)])
    by_chance = filled.var() * _STRETCHES / len(values)
    return bool(shares.min() < 0.5 * shares.max() and shares.var(ddof=1) > 5 * by_chance)


def _holds_charges(table: Table, data: Column, axes: list[Column]) -> bool:
    values = data.finite
    if values.size < 2 or headings.is_counts(data):
        return False
    if headings.is_scaled(data):
        raise FileFormatError(f"column {quoted(data.label)} is normalised: {NOT_COUNTS}")
    if values.size > 3 and data.is_evenly_spaced:
        raise FileFormatError(
            f"column {quoted(data.label)} is evenly spaced, as bins are, and no counts go with it"
        )
    bins = [axis for axis in axes if not headings.is_event(axis)]
    if any(headings.is_bin(axis) for axis in bins):
        return False
    whole = not not_counts(values).size
    if headings.is_charge(data) and not (whole and bins and _is_bell(values)):
        return True
    likeness = _likeness(values)
    unrelated = values.size >= _ENOUGH_ROWS and likeness < max(0.1, 3.5 / np.sqrt(values.size))
    is_sparse = _is_sparse_histogram(values) and not _is_sorted(values)
    unrelated = unrelated and not is_sparse
    measured = [axis for axis in bins if not axis.counts_rows]
    if whole:
        if measured and (not unrelated or len(measured) > 1):
            return False
        if _is_bell(values) or (bins and likeness > 0.5 and values.min() <= 0.1 * values.max()):
            return False
        if unrelated and not measured:
            return True
        raise FileFormatError(
            f"column {quoted(data.label)} holds whole numbers that could be one charge per event "
            "or one count per bin. Give --layout charges, or "
            f"--layout {'centres' if axes else 'counts'}. {IF_SAMPLES}"
        )
    follows = likeness > 0.5 and not _is_sorted(values)
    are_shares = values.min() >= 0 and abs(values.sum() - 1) < 1e-4
    if (
        _is_bell(values)
        or is_sparse
        or are_shares
        or (follows and (axes or _could_be_bins(values)))
    ):
        row = int(not_counts(data.values)[0])
        raise FileFormatError(
            f"{table.place(row)} holds {data.values[row]:.6g}, and the values do not look like "
            f"separate events. If this is a normalised histogram or a waveform, {NOT_COUNTS}. "
            f"If it is one charge per event, give --layout charges. {IF_SAMPLES}"
        )
    # Beside a regular axis, a fraction is a fault in a count rather than a charge.
    return not any(axis.is_evenly_spaced for axis in measured)


def _charges(table: Table, data: Column, *, is_certain: bool) -> Content:
    values = table.numbers(data)
    flags = []
    last, rest = values[-1], values[:-1]
    is_outlier = not rest.min() <= last <= rest.max()
    if len(rest) >= _ENOUGH_ROWS and is_outlier and np.isclose(last, rest.sum(), 1e-4, 0):
        values = rest
        message = f"{table.place(len(rest))} is the sum of the rows above, and was left out"
        flags.append(note(SKIPPED, message))
    is_testable = not is_certain and len(values) >= _ENOUGH_ROWS and not _is_grouped(values)
    if is_testable and not headings.is_charge(data) and _likeness(values) > 0.6:
        message = (
            "each value follows the one before, which the charges of separate events do not. "
            f"If they are charges all the same, give --layout charges. {IF_SAMPLES}"
        )
        flags.append(doubt("file_layout_guessed", message))
    elif _is_samples(values):
        flags.append(doubt("file_raw_samples", f"column {quoted(data.label)} {LIKE_SAMPLES}"))
    spectrum = validated(Charges, {"charges": values, "unit": unit_in(data.name)})
    return Content(spectrum, flags, f"charges in column {quoted(data.label)}")
