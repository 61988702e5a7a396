"""Unified Histogram Interface: its JSON and its objects, as the fields of a Histogram."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pecal._models._errors import InputError
from pecal._models._fields import MAX_BINS


def _is_bare(value: Any) -> bool:
    return isinstance(value, Mapping) and ("uhi_schema" in value or "axes" in value)


def is_uhi(document: Mapping[str, Any]) -> bool:
    return _is_bare(document) or any(_is_bare(item) for item in document.values())


def _split_flow(values: list[Any], underflow: bool, overflow: bool) -> dict[str, Any]:
    return {
        "counts": values[underflow : len(values) - overflow],
        "underflow": values[0] if underflow else 0,
        "overflow": values[-1] if overflow else 0,
    }


def _only_histogram(document: Mapping[str, Any]) -> Mapping[str, Any]:
    if _is_bare(document):
        return document
    if len(document) != 1:
        raise InputError(f"holds several entries ({', '.join(document)}); send one histogram")
    histogram: Mapping[str, Any] = next(iter(document.values()))
    return histogram


def _dense_values(storage: Any, length: int) -> list[Any]:
    kind = storage.get("type") if isinstance(storage, Mapping) else None
    if kind not in ("int", "double", "weighted"):
        raise InputError(f"storage.type must be int, double or weighted, not {kind!r}")
    values = storage.get("values")
    if not isinstance(values, list):
        raise InputError("storage.values must be a list of counts")
    if kind == "weighted" and storage.get("variances") != values:
        raise InputError("storage.variances differ from the values: weights are not counts")
    if "index" in storage:
        return _from_sparse(storage["index"], values, length)
    if len(values) != length:
        raise InputError(
            f"storage.values has {len(values)} entries, but the axis and its flow bins "
            f"need {length}"
        )
    return values


def _from_sparse(index: Any, values: list[Any], length: int) -> list[Any]:
    positions = index[0] if isinstance(index, list) and len(index) == 1 else None
    if (
        not isinstance(positions, list)
        or not all(type(at) is int and 0 <= at < length for at in positions)
        or not len(set(positions)) == len(positions) == len(values)
    ):
        raise InputError("storage.index must give one distinct bin of the axis for each value")
    filled = dict(zip(positions, values, strict=True))
    return [filled.get(at, 0) for at in range(length)]


def histogram_fields(document: Mapping[str, Any]) -> dict[str, Any]:
    """Read UHI JSON. Its schema lets wrong lengths through, so they are checked here."""
    histogram = _only_histogram(document)
    if histogram.get("uhi_schema") != 1:
        raise InputError(f"uhi_schema must be 1, not {histogram.get('uhi_schema')!r}")
    axes = histogram.get("axes")
    if not isinstance(axes, list) or len(axes) != 1 or not isinstance(axes[0], Mapping):
        raise InputError("axes must hold exactly one axis; project the histogram onto charge")
    axis = axes[0]
    if axis.get("type") == "regular":
        binning, bins = {"low": axis.get("lower"), "high": axis.get("upper")}, axis.get("bins")
    elif axis.get("type") == "variable" and isinstance(axis.get("edges"), list):
        binning, bins = {"edges": axis["edges"]}, len(axis["edges"]) - 1
    else:
        raise InputError("axes[0] must be a regular axis, or a variable one with a list of edges")
    if not isinstance(bins, int | float) or not 1 <= bins <= MAX_BINS or bins % 1:
        raise InputError(f"axes[0] must have from 1 to {MAX_BINS} bins, not {bins!r}")
    underflow, overflow = bool(axis.get("underflow")), bool(axis.get("overflow"))
    values = _dense_values(histogram.get("storage"), int(bins) + underflow + overflow)
    return binning | _split_flow(values, underflow, overflow)


def plottable_fields(histogram: Any) -> dict[str, Any]:
    """Read a `hist`, `boost-histogram` or uproot object, flow bins included."""
    if len(histogram.axes) != 1 or histogram.kind != "COUNT":
        raise InputError("the histogram must hold counts along one axis of charge")
    axis = histogram.axes[0]
    values = np.asarray(histogram.values(flow=True))
    variances = histogram.variances(flow=True)
    if variances is not None and not np.allclose(variances, values):
        raise InputError("the histogram is weighted or normalised: its contents are not counts")
    edges = np.asarray(axis.edges() if callable(axis.edges) else axis.edges, dtype=np.float64)
    # uproot's axes have no flow traits, because ROOT always keeps both flow bins.
    underflow = getattr(axis.traits, "underflow", True)
    overflow = getattr(axis.traits, "overflow", True)
    return {"edges": edges} | _split_flow(values.tolist(), underflow, overflow)
