"""A table of several channels: a column for each, or a column that says whose each row is."""

from dataclasses import replace

import numpy as np

from pecal._models import Charges, FileFormatError, InputError
from pecal.files._channels import (
    MAX_CHANNELS,
    WHOLE,
    ChannelName,
    Channels,
    Selection,
    is_pattern,
    matching,
)
from pecal.files._reading import Content, Layout, Options, listed, quoted
from pecal.files._tables import _headings as headings
from pecal.files._tables._layout import column_named, interpret, interpret_column, is_axis
from pecal.files._tables._raw_samples import IF_WAVEFORMS, are_neighbouring_samples
from pecal.files._tables._table import Column, Table

_FEWEST_ROWS_EACH = 10


def content_of_table(table: Table, options: Options) -> Content:
    """The table's one spectrum, or that of `options.channel`."""
    tags = _channel_tags(table)
    if options.channel is None and tags is None:
        return interpret(table, options.name, options.layout)
    if options.channel is None and tags is not None:
        raise FileFormatError(
            f"mixes the channels {listed(map(str, _numbers_in(tags)))}, as column "
            f"{quoted(tags.label)} says. Choose one with --channel, or all"
        )
    names = _numbers_in(tags) if tags else list(_data_columns(table, options.name))
    if tags is None and len(names) == 1:
        return interpret(table, options.name, options.layout)
    name = _name_of(options.channel or 0, names)
    (content,) = channels_of_table(
        table, options, Selection(wanted=frozenset([str(name)]))
    ).values()
    if isinstance(content, InputError):
        raise content
    return replace(content, is_channel=True)


def _name_of(channel: int, names: list[ChannelName]) -> ChannelName:
    """Channel 3 is column 3 from 0, or under headings the one that ends in 3."""
    found = [name for name in names if headings.last_number(str(name)) == channel]
    if len(found) != 1:
        raise FileFormatError(f"has no channel {channel}; it holds {listed(map(str, names))}")
    return found[0]


def channels_of_table(table: Table, options: Options, selection: Selection) -> Channels:
    if (tags := _channel_tags(table)) is not None:
        return selection.each(
            _numbers_in(tags),
            options,
            lambda number, _: interpret(
                _rows_of(table, tags, number), options.name, options.layout
            ),
        )
    columns = _data_columns(table, options.name)
    if list(columns) == [0]:
        return selection.each([WHOLE], options, lambda *_: interpret(table, None, options.layout))
    if options.layout is None and are_neighbouring_samples([c.values for c in columns.values()]):
        raise FileFormatError(
            f"has columns that follow their neighbours as the samples of a pulse do. {IF_WAVEFORMS}"
            ". If each column holds a channel's charges, give --layout charges"
        )
    axes = [column for column in table.columns if _places_rows(column)]

    def read(name: ChannelName, layout: Layout | None) -> Content:
        column = columns[name]
        own = replace(table, columns=[*(axis for axis in axes if axis is not column), column])
        return interpret_column(own, column, layout)

    channels = selection.each(columns, options, lambda name, _: read(name, options.layout))
    # A channel that is dead or drifts does not tell what it holds, but the others do.
    kinds = [isinstance(c.spectrum, Charges) for c in channels.values() if isinstance(c, Content)]
    if options.layout is None and len(channels) / 2 < sum(kinds) < len(channels):
        return selection.each(columns, options, lambda name, _: read(name, "charges"))
    return channels


def _places_rows(column: Column) -> bool:
    return is_axis(column) or headings.is_event(column)


def _data_columns(table: Table, pattern: str | None) -> dict[ChannelName, Column]:
    """By their headings where those tell them apart, and else by their order from 0."""
    if pattern is not None and not is_pattern(pattern):
        column = column_named(table, pattern)
        return {column.label: column}
    columns = [
        column
        for column in table.columns
        if not (_places_rows(column) or headings.is_error(column) or headings.is_time(column))
    ] or table.columns[-1:]
    headed = {column.name: column for column in columns if column.name}
    if len(headed) == len(columns) or pattern not in (None, "*"):
        return {name: headed[name] for name in matching(headed, pattern, "column")}
    # A number must not depend on whether an earlier channel happens to drift.
    first = table.columns.index(columns[0])
    rest = table.columns[first:]
    return {at: column for at, column in enumerate(rest) if not headings.is_event(column)}


def _channel_tags(table: Table) -> Column | None:
    """A column headed `channel` whose few numbers come again and again, unlike an MCA's."""
    for column in filter(headings.is_channel_tag, table.columns[:MAX_CHANNELS]):
        values = column.values
        if len(table.columns) > 1 and (values == np.rint(values)).all() and values.min() >= 0:
            count = len(np.unique(values))
            if 1 < count <= min(MAX_CHANNELS, len(values) / _FEWEST_ROWS_EACH):
                return column
    return None


def _numbers_in(tags: Column) -> list[ChannelName]:
    return [int(number) for number in np.unique(tags.values)]


def _rows_of(table: Table, tags: Column, number: ChannelName) -> Table:
    rows = np.flatnonzero(tags.values == number)
    columns = [
        Column(column.name, column.number, column.values[rows])
        for column in table.columns
        if column is not tags
    ]
    return Table(columns, None if table.lines is None else np.asarray(table.lines)[rows].tolist())
