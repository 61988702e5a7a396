"""The binary layout of a DRS4 evaluation board's file, read a block of events at a time."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pecal._models import MAX_CHARGES, FileFormatError, Floats
from pecal.files._integration import rows_at_once
from pecal.files._source import size_of

CELLS = 1024
MAX_BOARDS = 32
_EVENT_TAG = b"EHDR"
_CHANNEL_TAGS = {b"C001": 1, b"C002": 2, b"C003": 3, b"C004": 4}
_EVENT_HEADER_BYTES = 24
_BOARD_HEADER_BYTES = 8
_SCALER_BYTES = 4


@dataclass(frozen=True, eq=False)
class Channel:
    board: int
    number: int
    widths: Floats


class Events(NamedTuple):
    data: NDArray[np.uint8]
    """A row of bytes for each."""
    first: int


class Waveforms(NamedTuple):
    raw: NDArray[np.uint16]
    trigger_cell: NDArray[np.uint16]
    centre_mv: int


class Recording:
    """The layout of a file: its channels, and where each lies in an event."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        size = size_of(stream)
        self.channels = _read_channels(stream)
        self.boards = list(dict.fromkeys(channel.board for channel in self.channels))
        self._start = stream.tell()
        self._channel_bytes = self._find_channel_bytes(size - self._start)
        self._event_bytes = self._event_length(self._channel_bytes)
        self.events, self.leftover_bytes = divmod(size - self._start, self._event_bytes)
        if self.events > MAX_CHARGES:
            raise FileFormatError(f"has more than the limit of {MAX_CHARGES:,} events. Split it")

    def _event_length(self, channel_bytes: int) -> int:
        boards = _BOARD_HEADER_BYTES * len(self.boards)
        return _EVENT_HEADER_BYTES + boards + channel_bytes * len(self.channels)

    def _find_channel_bytes(self, available: int) -> int:
        """Only the place of the second event tells whether channels carry a scaler."""
        bare = 4 + 2 * CELLS
        for channel_bytes in (bare + _SCALER_BYTES, bare):
            length = self._event_length(channel_bytes)
            self._stream.seek(self._start + length)
            if length <= available and _EVENT_TAG.startswith(self._stream.read(4)):
                return channel_bytes
        if available < self._event_length(bare + _SCALER_BYTES):
            raise FileFormatError("is a DRS4 file without one complete event")
        raise FileFormatError("is a damaged DRS4 file: its events do not match its header")

    def select(self, board: int | None, number: int | None) -> Channel:
        found = [
            c for c in self.channels if board in (None, c.board) and number in (None, c.number)
        ]
        if len(found) == 1:
            return found[0]
        contents = "; ".join(
            f"board {serial} with channel(s) "
            + ", ".join(str(c.number) for c in self.channels if c.board == serial)
            for serial in self.boards
        )
        options = "--board and --channel" if len(self.boards) > 1 else "--channel"
        problem = "" if found else "has no such channel or board. It "
        raise FileFormatError(
            f"{problem}holds {self.events:,} events of {contents}. Choose one with {options}, "
            "or give --channel all"
        )

    def blocks(self, progress: Callable[[float], None]) -> Iterator[Events]:
        """Each one overwrites the one before."""
        at_once = min(rows_at_once(self._event_bytes, len(self.channels)), self.events)
        buffer = np.empty((at_once, self._event_bytes), np.uint8)
        self._stream.seek(self._start)
        for first in range(0, self.events, at_once):
            data = buffer[: self.events - first]
            if self._stream.readinto(data.data) != data.size:  # type: ignore[attr-defined]
                raise FileFormatError("became shorter while it was read")
            events = Events(data, first)
            self._check(events, _words(data, 0, "S4") == _EVENT_TAG)
            yield events
            progress((first + len(data)) / self.events)

    def waveforms(self, events: Events, channel: Channel) -> Waveforms:
        first = next(at for at, other in enumerate(self.channels) if other.board == channel.board)
        boards = self.boards.index(channel.board) + 1
        board, start = (
            _EVENT_HEADER_BYTES + boards * _BOARD_HEADER_BYTES + index * self._channel_bytes
            for index in (first, self.channels.index(channel))
        )
        data, stop = events.data, start + self._channel_bytes
        trigger_cells = _words(data, board - 2, "<u2")
        is_tagged = _words(data, start, "S4") == b"C%03d" % channel.number
        is_triggered = (_words(data, board - 4, "S2") == b"T#") & (trigger_cells < CELLS)
        self._check(events, is_tagged & is_triggered)
        centre_mv = int(_words(data, _EVENT_HEADER_BYTES - 2, "<i2")[0])
        return Waveforms(data[:, stop - 2 * CELLS : stop].view("<u2"), trigger_cells, centre_mv)

    def _check(self, events: Events, is_sound: NDArray[np.bool_]) -> None:
        if not is_sound.all():
            event = events.first + int(is_sound.argmin())
            raise FileFormatError(
                f"is damaged at event {event + 1:,} of {self.events:,}. To use the events before "
                f"it, keep the first {self._start + event * self._event_bytes} bytes"
            )


def _words(data: NDArray[np.uint8], at: int, kind: str) -> NDArray[Any]:
    """The field at that place in each event."""
    return data[:, at : at + np.dtype(kind).itemsize].view(kind)[:, 0]


def _read_channels(stream: IO[bytes]) -> list[Channel]:
    if stream.read(4) == b"DRS2":
        stream.read(4)
    channels: list[Channel] = []
    boards: list[int] = []
    while len(tag := stream.read(4)) == 4 and tag != _EVENT_TAG:
        if tag.startswith(b"B#") and len(boards) < MAX_BOARDS:
            boards += struct.unpack("<H", tag[2:])
            continue
        number, widths = _CHANNEL_TAGS.get(tag), stream.read(4 * CELLS)
        if (
            not boards
            or not number
            or (boards[-1], number) in [(c.board, c.number) for c in channels]
        ):
            raise FileFormatError("is a DRS4 file with a damaged header")
        if len(widths) < 4 * CELLS:
            break
        channels.append(Channel(boards[-1], number, np.frombuffer(widths, "<f4").astype(float)))
    if tag != _EVENT_TAG or not channels:
        raise FileFormatError("is a DRS4 file without one complete event")
    stream.seek(-4, 1)
    return channels
