"""Many channels of one file: which are wanted, what they are called, and what each gave."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from pecal._models import FileFormatError, InputError
from pecal.files._reading import Content, Options, listed, quoted
from pecal.waveforms import Run

MAX_CHANNELS = 1024

ChannelName = int | str
Channels = dict[ChannelName, Content | InputError]
WHOLE = ""
"""The channel of a file, or of a part of one, that holds a single spectrum."""

_Name = TypeVar("_Name", bound=ChannelName)


def _wildcards(pattern: str, name: str) -> list[str] | None:
    """What each * of the pattern stands for in the name, or None if it does not match."""
    first, *parts = pattern.split("*")
    if not parts:
        return [] if name == pattern else None
    *middle, last = parts
    if len(name) < len(first) + len(last) or not (name.startswith(first) and name.endswith(last)):
        return None
    found, rest = [], name[len(first) : len(name) - len(last)]
    for part in middle:
        before, _, after = rest.partition(part) if part else ("", "", rest)
        if part not in rest:
            return None
        found.append(before)
        rest = after
    return [*found, rest]


def is_pattern(name: str | None) -> bool:
    return name is None or "*" in name


def matching(names: Collection[str], pattern: str | None, kind: str) -> list[str]:
    """The names that fit a pattern with *, or all of them without one."""
    found = [name for name in names if pattern is None or _wildcards(pattern, name) is not None]
    if not found:
        like = "" if pattern is None else f" like {quoted(pattern)}"
        raise FileFormatError(f"has no {kind}{like}; it holds {listed(names) or 'none'}")
    if len(found) > MAX_CHANNELS:
        raise FileFormatError(
            f"has more than the limit of {MAX_CHANNELS:,} channels. Choose some as FILE:NAME with *"
        )
    return found


def by_number(name: str) -> list[tuple[int, str]]:
    """A key that sorts `ch2` before `ch10`."""
    return [(int(digits or 0), text) for digits, text in re.findall(r"(\d{0,18})(\D*)", name)]


@dataclass(frozen=True)
class Selection:
    """Which channels to read. A reader calls them by their own names, and this completes those."""

    pattern: str | None = None
    wanted: frozenset[str] | None = None
    """Full names or identities; None for all."""
    lit: Mapping[str, Run] = field(default_factory=dict)
    """For a dark file: the lit run's waveforms, by identity."""
    progress: Callable[[float], None] = lambda share: None
    part: str = ""
    """The histogram, branch or dataset that is being read."""
    has_other_parts: bool = False
    offered: set[str] = field(default_factory=set)
    """The channels that the file has turned out to hold."""

    def full_name(self, name: ChannelName) -> ChannelName:
        if name == WHOLE:
            return self.part or 0
        return f"{self.part}/{name}" if self.has_other_parts else name

    def identity(self, full_name: ChannelName) -> str:
        """What pairs `signal_3` with `noise_3`: the part of the name that the * stands for."""
        name, pattern = str(full_name), self.pattern or ""
        head, _, number = name.rpartition("/")
        for spelling in (pattern, pattern.rpartition("/")[2]):
            for stem, inner in ((head if number.isdecimal() else "", [number]), (name, [])):
                if stem and (found := _wildcards(spelling, stem)):
                    return "/".join(found + inner)
        return name

    def among(self, names: Iterable[_Name]) -> list[_Name]:
        return [name for name in names if self._wants(self.full_name(name))]

    def _wants(self, full_name: ChannelName) -> bool:
        names = str(full_name), self.identity(full_name)
        self.offered.add(names[0])
        return self.wanted is None or not self.wanted.isdisjoint(names)

    def options_for(self, name: ChannelName, options: Options) -> Options:
        lit = self.lit.get(self.identity(self.full_name(name)))
        return options if lit is None else options.model_copy(update={"gate": lit.gate, "lit": lit})

    def each(
        self, names: Iterable[_Name], options: Options, read: Callable[[_Name, Options], Content]
    ) -> Channels:
        """One channel after another. A fault in one is that channel's own."""
        channels: Channels = {}
        wanted = self.among(names)
        for done, name in enumerate(wanted, 1):
            try:
                channels[self.full_name(name)] = read(name, self.options_for(name, options))
            except InputError as error:
                if name == WHOLE and not self.has_other_parts:
                    raise
                channels[self.full_name(name)] = error
            self.progress(done / len(wanted))
        return channels

    def gather(self, parts: list[str], read: Callable[[str, "Selection"], Channels]) -> Channels:
        """The channels of parts that may each hold several."""
        if len(parts) == 1:
            return read(parts[0], replace(self, part=parts[0]))
        stems = {name.rpartition("/")[0] for name in self.wanted or ()}
        parts = [p for p in parts if self._wants(p) or not stems.isdisjoint((p, self.identity(p)))]
        channels: Channels = {}
        for done, part in enumerate(parts):

            def progress(share: float, done: int = done) -> None:
                self.progress((done + share) / len(parts))

            inner = replace(self, part=part, has_other_parts=True, progress=progress)
            try:
                channels |= read(part, replace(inner, wanted=None) if self._wants(part) else inner)
            except InputError as error:
                channels[part] = error
        return channels
