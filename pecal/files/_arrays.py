"""An array of NumPy, HDF5 or ROOT: waveforms, or else a table."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pecal._models import MAX_CHARGES, FileFormatError, Flag, Floats
from pecal.files._channels import MAX_CHANNELS, WHOLE, Channels, Selection
from pecal.files._integration import (
    EvenSamples,
    check_size,
    check_timed,
    in_records,
    integrated,
    integrated_together,
    record_length_of,
)
from pecal.files._reading import Content, Options, quoted
from pecal.files._tables._channel_columns import channels_of_table, content_of_table
from pecal.files._tables._raw_samples import IF_SAMPLES
from pecal.files._tables._table import MAX_COLUMNS, Column, Table

MAX_VALUES = 8 * MAX_CHARGES
_MAX_BOARD_VALUES = 4 * MAX_VALUES
_MAX_WAVEFORM_CHANNELS = 256


class Array(NamedTuple):
    name: str
    shape: tuple[int, ...]
    blocks: Iterable[NDArray[Any]]
    """Some of its rows at a time. Nothing is read until they are asked for."""
    has_event_rows: bool = False
    """Whether it is certain that a row is an event, even if there are more columns than rows."""


def too_many_values(limit: int = MAX_VALUES) -> FileFormatError:
    return FileFormatError(
        f"holds more than the limit of {limit:,} values. "
        f"Save one charge per event, or their histogram. {IF_SAMPLES}"
    )


def is_waveforms(shape: tuple[int, ...], options: Options) -> bool:
    """Two long axes are waveforms, unless channels are asked for."""
    lengths = [length for length in shape if length != 1]
    most = MAX_CHANNELS if options.wants_channels else MAX_COLUMNS
    is_wide = len(lengths) > 2 or (len(lengths) == 2 and min(lengths) > most)
    return bool(shape) and (options.wants_waveforms or is_wide)


def most_values(options: Options) -> int:
    return _MAX_BOARD_VALUES if options.wants_channels else MAX_VALUES


def channels_in(inner: Sequence[int]) -> int:
    """Of an event's shape, so that each channel gets enough events at a time."""
    lengths = [length for length in inner if length != 1]
    return lengths[0] if len(lengths) == 2 else 1


def content_of(array: Array, options: Options) -> Content:
    if not is_waveforms(array.shape, options):
        return content_of_table(_table(array, options), options)
    rows, inner, where = _waveforms(array, options)
    flags: list[Flag] = []
    if len(inner) == 2 and (options.channel is None or options.channel >= inner[0]):
        raise FileFormatError(
            f"has the shape {array.shape}, and so the channels 0 to {inner[0] - 1}. "
            "Choose one with --channel, or all"
        )
    if len(inner) < 2 and options.channel is not None:
        raise FileFormatError("--channel does not apply to an array of events by samples")
    if not inner:
        length = record_length_of(options)
        check_size(array.shape[0] // length, length)
        rows = in_records(rows, length, flags)
    return integrated(rows, options, where, flags, options.channel)


def channels_of(array: Array, options: Options, selection: Selection) -> Channels:
    if not is_waveforms(array.shape, options):
        return channels_of_table(_table(array, options), options, selection)
    array = array._replace(blocks=_reported(array, selection))
    rows, inner, where = _waveforms(array, options)
    if len(inner) < 2:
        return selection.each([WHOLE], options, lambda _, own: content_of(array, own))
    check_timed(options)
    return integrated_together(
        range(inner[0]), options, selection, lambda at, own: EvenSamples(own, where, [], at), rows
    )


def _reported(array: Array, selection: Selection) -> Iterator[NDArray[Any]]:
    done = 0
    for block in array.blocks:
        yield block
        done += len(block)
        selection.progress(done / array.shape[0])


def _check_filled(array: Array) -> None:
    if not math.prod(array.shape):
        raise FileFormatError(f"{quoted(array.name or 'the array')} is empty")


def _table(array: Array, options: Options) -> Table:
    _check_filled(array)
    if math.prod(array.shape) > most_values(options):
        raise too_many_values(most_values(options))
    values = np.concatenate(list(array.blocks))
    return Table(columns_of(values, array.name, has_event_rows=array.has_event_rows))


def _waveforms(array: Array, options: Options) -> tuple[Iterator[NDArray[Any]], list[int], str]:
    """The blocks, the shape of an event in them, and what to call them."""
    _check_filled(array)
    if options.name not in (None, "*"):
        raise FileFormatError("holds waveforms, in which nothing has a name")
    inner = [length for length in array.shape[1:] if length != 1]
    if len(inner) > 2 or (len(inner) == 2 and inner[0] > _MAX_WAVEFORM_CHANNELS):
        raise FileFormatError(
            f"has the shape {array.shape}. Waveforms are events by samples, or events by channels "
            "by samples"
        )
    if inner:
        check_size(array.shape[0], inner[-1])
    rows = (_real(block).reshape(len(block), *inner) for block in array.blocks)
    return rows, inner, f"waveforms in {quoted(array.name)}" if array.name else "waveforms"


def _real(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind not in "iuf":
        raise FileFormatError(f"holds values of type {array.dtype.name}, not real numbers")
    return array


def floats(array: NDArray[Any]) -> Floats:
    with np.errstate(all="ignore"):  # a signalling NaN is refused later, with its row
        return _real(array).astype(np.float64)


def columns_of(array: NDArray[Any], name: str, *, has_event_rows: bool = False) -> list[Column]:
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
    if array.ndim > 2 or min(array.shape) > MAX_CHANNELS:
        raise FileFormatError(f"has the shape {array.shape}, which is no table")
    by_column = array.T if has_event_rows or array.shape[0] >= array.shape[1] else array
    return [Column("", number, floats(values)) for number, values in enumerate(by_column, 1)]


def check_lengths(lengths: NDArray[np.integer[Any]], length: int, first: int) -> None:
    """For lists whose length may vary. `first` counts the events before them."""
    if (uneven := np.flatnonzero(lengths != length)).size:
        raise FileFormatError(
            f"event {first + uneven[0] + 1:,} has {lengths[uneven[0]]:,} values, and the first has "
            f"{length:,}. Every event needs one charge, or a waveform of the same length"
        )
