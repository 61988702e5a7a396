"""A branch of a ROOT TTree or a field of an RNTuple, read by uproot some baskets at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import FileFormatError
from pecal.files._arrays import Array, channels_of, check_lengths, content_of
from pecal.files._channels import Channels, Selection, is_pattern, matching
from pecal.files._integration import ASK_SAMPLE_NS
from pecal.files._reading import Content, Options, listed, quoted
from pecal.files._source import check_unpacked
from pecal.files._tables._headings import names_no_channel

_RNTUPLE = "ROOT::RNTuple"
CLASSES = ("TTree", "TNtuple", "TNtupleD", _RNTUPLE)
_STEP_BYTES = 4 << 20
_CPP_NAME = re.compile(r"[\w:<>,*& ()\[\]-]*", re.ASCII)


class Tree:
    def __init__(self, key: Any, name: str, file_bytes: int) -> None:
        _check_class_names(key.file)
        self._name, self._file_bytes = name, file_bytes
        self._portions = _clusters if key.fClassName == _RNTUPLE else _baskets
        branches = dict(key.get().iteritems(recursive=True))
        self._branches = {n: b for n, b in branches.items() if not len(b.keys())} or branches

    def content(self, wanted: str | None, options: Options) -> Content:
        array = self._array(wanted)
        values = math.prod(array.shape[1:])
        if values > 1 and options.sample_ns is None and options.channel is None:
            raise FileFormatError(
                f"{quoted(array.name)} has {values:,} values an event. For waveforms, give "
                f"{ASK_SAMPLE_NS}. For the charges of channels, give --channel with a number or all"
            )
        return content_of(array, _as_charges(options, array))

    def channels(self, wanted: str, options: Options, selection: Selection) -> Channels:
        array = self._array(wanted)
        return channels_of(array, _as_charges(options, array), selection)

    def branches_matching(self, pattern: str | None) -> list[str]:
        if pattern is not None and not is_pattern(pattern):
            return [pattern]
        names = list(self._branches)
        if pattern in (None, "*"):
            names = [name for name in names if not names_no_channel(name)] or names
        return matching(names, pattern, "branch")

    def _array(self, wanted: str | None) -> Array:
        name, branch, leaf = self._find(wanted)
        entries, sizes = self._portions(branch)
        check_unpacked(sum(sizes), self._file_bytes, max(sizes, default=0))
        blocks = _blocks(branch, leaf, _steps(entries, sizes))
        first = next(blocks, np.empty(0))
        shape = entries[-1], *first.shape[1:]
        return Array(f"{self._name}/{name}", shape, chain([first], blocks), has_event_rows=True)

    def _find(self, wanted: str | None) -> tuple[str, Any, str | None]:
        """A branch's name, the branch, and which of its leaves is meant if it has several."""
        branches = self._branches
        if wanted is None and len(branches) == 1:
            (wanted,) = branches
        # A whole path goes before a last part, which several branches may share.
        for spellings in (_whole_paths, _last_parts):
            found = [name for name in branches if wanted in spellings(name)]
            if len(found) == 1:
                return found[0], branches[found[0]], None
            if found:
                raise FileFormatError(
                    f"{quoted(wanted or '')} could be any of the branches {listed(found)}. "
                    "Give its whole path as FILE:TREE/BRANCH"
                )
        for name, branch in branches.items():
            if wanted is not None and wanted.startswith((f"{name}/", f"{name}.")):
                return wanted, branch, wanted[len(name) + 1 :]
        problem = "has several branches" if wanted is None else f"has no branch {quoted(wanted)}"
        raise FileFormatError(
            f"the tree {quoted(self._name)} {problem}; it holds {listed(branches) or 'none'}. "
            "Choose one as FILE:TREE/BRANCH"
        )


def _whole_paths(name: str) -> tuple[str, ...]:
    return name, name.replace(".", "/")


def _last_parts(name: str) -> tuple[str, ...]:
    """With the length that ROOT writes behind an array's name, and without."""
    last = name.rpartition("/")[2]
    return last, last.partition("[")[0]


def _as_charges(options: Options, array: Array) -> Options:
    """A tree has no bins. Many values an event are left to be told from waveforms."""
    if math.prod(array.shape[1:]) > 1 and options.layout is None:
        return options.inside()
    return options.inside().model_copy(update={"layout": "charges"})


def _check_class_names(file: Any) -> None:
    """uproot writes the names in a file's class descriptions into Python code, and runs it."""
    for versions in file.streamers.values():
        for streamer in versions.values():
            names = [streamer.name]
            for element in streamer.elements:
                counter = element.member("fCountName", none_if_missing=True)
                names += [element.name, element.typename, counter or ""]
            if not all(_CPP_NAME.fullmatch(name) for name in names):
                raise FileFormatError("is a damaged ROOT file: it describes a class that cannot be")


def _baskets(branch: Any) -> tuple[list[int], list[int]]:
    """The entries at which the baskets begin and end, and the size of each when unpacked."""
    if branch.member("fFileName", none_if_missing=True):
        raise FileFormatError("keeps that branch in another file, which is never opened")
    entries = [int(entry) for entry in branch.entry_offsets]
    return entries, [branch.basket_uncompressed_bytes(at) for at in range(branch.num_baskets)]


def _clusters(field: Any) -> tuple[list[int], list[int]]:
    """The same for an RNTuple, where a field's subfields have columns of their own."""
    ntuple = field.ntuple
    own = {field.field_id}
    for number, record in enumerate(ntuple.field_records):
        if record.parent_field_id in own:
            own.add(number)
    own |= {ntuple.field_records[number].source_field_id for number in own}
    columns = [(at, c) for at, c in enumerate(ntuple.column_records) if c.field_id in own]
    sizes = [
        sum(
            abs(page.num_elements) * max(column.nbits // 8, 1)
            for at, column in columns
            for page in (cluster[at].pages if at < len(cluster) else ())
        )
        for cluster in ntuple.page_link_list
    ]
    return [0, *np.cumsum([c.num_entries for c in ntuple.cluster_summaries]).tolist()], sizes


def _steps(entries: Sequence[int], sizes: Sequence[int]) -> list[int]:
    """Borders between baskets, so that none is unpacked twice."""
    steps, gathered = [entries[0]], 0
    for stop, size in zip(entries[1:], sizes, strict=True):
        gathered += size
        if stop > steps[-1] and (gathered >= _STEP_BYTES or stop == entries[-1]):
            steps.append(stop)
            gathered = 0
    return steps


def _blocks(branch: Any, leaf: str | None, steps: list[int]) -> Iterator[NDArray[Any]]:
    import awkward  # type: ignore[import-untyped]  # comes with uproot

    length = None
    for start, stop in pairwise(steps):
        values = branch.array(entry_start=start, entry_stop=stop, library="ak")
        if values.fields or leaf is not None:
            if leaf not in values.fields:
                raise FileFormatError(
                    f"that branch has the leaves {listed(values.fields or [branch.name])}. "
                    "Choose one as FILE:TREE/BRANCH/LEAF"
                )
            values = values[leaf]
        if values.ndim > 1:
            lengths = awkward.to_numpy(awkward.num(values))
            length = int(lengths[0]) if length is None else length
            check_lengths(lengths, length, start)
        try:
            block = awkward.to_numpy(values, allow_missing=False)
        except (ValueError, TypeError):
            raise FileFormatError("that branch holds no regular array of numbers") from None
        yield block
