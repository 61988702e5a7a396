"""An array of NumPy, HDF5 or ROOT: waveforms, or else a table."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pecal._models import MAX_CHARGES, FileFormatError, Flag, Floats
from pecal.files._integration import check_size, in_records, integrated, record_length_of
from pecal.files._reading import Content, Layout, Options, quoted
from pecal.files._tables._layout import interpret
from pecal.files._tables._raw_samples import IF_SAMPLES
from pecal.files._tables._table import MAX_COLUMNS, Column, Table

MAX_VALUES = 8 * MAX_CHARGES
MAX_CHANNELS = 256


class Array(NamedTuple):
    name: str
    shape: tuple[int, ...]
    blocks: Iterable[NDArray[Any]]
    """Some of its rows at a time. Nothing is read until they are asked for."""


def too_many_values() -> FileFormatError:
    return FileFormatError(
        f"holds more than the limit of {MAX_VALUES:,} values. "
        f"Save one charge per event, or their histogram. {IF_SAMPLES}"
    )


def is_waveforms(shape: tuple[int, ...], options: Options) -> bool:
    lengths = [length for length in shape if length != 1]
    is_wide = len(lengths) > 2 or (len(lengths) == 2 and min(lengths) > MAX_COLUMNS)
    return bool(shape) and (options.wants_waveforms or is_wide)


def content_of(array: Array, options: Options, layout: Layout | None = None) -> Content:
    """`layout` is what a table holds unless the options say so."""
    if not math.prod(array.shape):
        raise FileFormatError(f"{quoted(array.name or 'the array')} is empty")
    if is_waveforms(array.shape, options):
        return _waveforms(array, options)
    if math.prod(array.shape) > MAX_VALUES:
        raise too_many_values()
    table = Table(columns_of(np.concatenate(list(array.blocks)), array.name))
    return interpret(table, options.name, options.layout or layout)


def _waveforms(array: Array, options: Options) -> Content:
    if options.name is not None:
        raise FileFormatError("holds waveforms, in which nothing has a name")
    events, inner = array.shape[0], [length for length in array.shape[1:] if length != 1]
    where = f"waveforms in {quoted(array.name)}" if array.name else "waveforms"
    flags: list[Flag] = []
    rows: Iterator[NDArray[Any]] = (_real(b).reshape(len(b), *inner) for b in array.blocks)
    if len(inner) > 2 or (len(inner) == 2 and inner[0] > MAX_CHANNELS):
        raise FileFormatError(
            f"has the shape {array.shape}. Waveforms are events by samples, or events by channels "
            "by samples"
        )
    if len(inner) == 2:
        channel = options.channel
        if channel is None or channel >= inner[0]:
            raise FileFormatError(
                f"has the shape {array.shape}, and so the channels 0 to {inner[0] - 1}. "
                "Choose one with --channel"
            )
        rows, where = (block[:, channel] for block in rows), f"{where}, channel {channel}"
    elif options.channel is not None:
        raise FileFormatError("--channel does not apply to an array of events by samples")
    if inner:
        check_size(events, inner[-1])
    else:
        length = record_length_of(options)
        check_size(events // length, length)
        rows = in_records(rows, length, flags)
    return integrated(rows, options, where, flags)


def _real(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind not in "iuf":
        raise FileFormatError(f"holds values of type {array.dtype.name}, not real numbers")
    return array


def floats(array: NDArray[Any]) -> Floats:
    with np.errstate(all="ignore"):  # a signalling NaN is refused later, with its row
        return _real(array).astype(np.float64)


def columns_of(array: NDArray[Any], name: str) -> list[Column]:
    array = np.atleast_1d(array.squeeze())
    if array.dtype.names and array.ndim == 1:
        fields = [(field, array[field]) for field in array.dtype.names]
        return [
            Column(field, number, floats(values))
            for number, (field, values) in enumerate(fields, 1)
            if values.ndim == 1 and values.dtype.kind in "iuf"
        ]
    if array.ndim == 1:
        return [Column(name, 1, floats(array))]
    if array.ndim > 2 or min(array.shape) > MAX_COLUMNS:
        raise FileFormatError(f"has the shape {array.shape}, which is no table")
    by_column = array.T if array.shape[0] >= array.shape[1] else array
    return [Column("", number, floats(values)) for number, values in enumerate(by_column, 1)]


def check_lengths(lengths: NDArray[np.integer[Any]], length: int, first: int) -> None:
    """For lists whose length may vary. `first` counts the events before them."""
    if (uneven := np.flatnonzero(lengths != length)).size:
        raise FileFormatError(
            f"event {first + uneven[0] + 1:,} has {lengths[uneven[0]]:,} values, and the first has "
            f"{length:,}. Every event needs one charge, or a waveform of the same length"
        )
