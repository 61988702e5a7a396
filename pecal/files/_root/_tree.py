"""A branch of a ROOT TTree or a field of an RNTuple, read by uproot some baskets at a time."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import FileFormatError
from pecal.files._arrays import Array, check_lengths, content_of
from pecal.files._integration import ASK_SAMPLE_NS
from pecal.files._reading import Content, Options, listed, quoted
from pecal.files._source import check_unpacked

_RNTUPLE = "ROOT::RNTuple"
CLASSES = ("TTree", "TNtuple", "TNtupleD", _RNTUPLE)
_STEP_BYTES = 4 << 20
_CPP_NAME = re.compile(r"[\w:<>,*& ()\[\]-]*", re.ASCII)


def read(
    key: Any, tree_name: str, wanted: str | None, file_bytes: int, options: Options
) -> Content:
    _check_class_names(key.file)
    tree = key.get()
    name, branch, leaf = _find(tree, tree_name, wanted)
    entries, sizes = _clusters(branch) if key.fClassName == _RNTUPLE else _baskets(branch)
    check_unpacked(sum(sizes), file_bytes, max(sizes, default=0))
    blocks = _blocks(branch, leaf, _steps(entries, sizes))
    first = next(blocks, np.empty(0))
    array = Array(f"{tree_name}/{name}", (entries[-1], *first.shape[1:]), chain([first], blocks))
    if first[:1].size > 1 and options.sample_ns is None:
        raise FileFormatError(
            f"{quoted(array.name)} has {first[:1].size:,} values an event, which are read as "
            f"waveforms. Give {ASK_SAMPLE_NS}"
        )
    return content_of(array, options.model_copy(update={"name": None}), "charges")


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


def _find(tree: Any, tree_name: str, wanted: str | None) -> tuple[str, Any, str | None]:
    """A branch's name, the branch, and which of its leaves is meant if it has a list of them."""
    branches = dict(tree.iteritems(recursive=True))
    branches = {
        name: branch for name, branch in branches.items() if not len(branch.keys())
    } or branches
    if wanted is None and len(branches) == 1:
        (wanted,) = branches
    for name, branch in branches.items():
        if wanted in (name, name.replace(".", "/"), name.rpartition("/")[2]):
            return name, branch, None
    for name, branch in branches.items():
        if wanted is not None and wanted.startswith((f"{name}/", f"{name}.")):
            return wanted, branch, wanted[len(name) + 1 :]
    problem = "has several branches" if wanted is None else f"has no branch {quoted(wanted)}"
    raise FileFormatError(
        f"the tree {quoted(tree_name)} {problem}; it holds {listed(branches) or 'none'}. "
        "Choose one as FILE:TREE/BRANCH"
    )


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
    steps, held = [entries[0]], 0
    for stop, size in zip(entries[1:], sizes, strict=True):
        held += size
        if stop > steps[-1] and (held >= _STEP_BYTES or stop == entries[-1]):
            steps.append(stop)
            held = 0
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
