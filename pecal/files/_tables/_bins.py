"""Bin edges from what tables give: centres or edges, rounded, and without their empty bins."""

import re
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from pecal._models import MAX_BINS, MAX_TRIGGERS, ChargeUnit, FileFormatError, Floats

# In bin widths. One missing row moves some centre by at least a half.
_ROUNDING = 0.4
_SLIGHT = 0.05
_FINEST_STEP = 1e-15
_UNIT = re.compile(r"(?<![A-Za-z])[npf]C(?![A-Za-z])|(?<=[\[(])C(?=[\])])")
_RECASED = re.compile(r"charge[\W_]+([npf]) ?c(?![a-z])", re.IGNORECASE)


def unit_in(label: str) -> ChargeUnit | None:
    """The unit in a label such as `Charge [pC]`. A power of ten beside it makes it unknown."""
    label = label[:200]
    found = _UNIT.findall(label) or [f"{prefix.lower()}C" for prefix in _RECASED.findall(label)]
    scaled = re.search(r"10\s*[\^*]|\d[eE][-+]?\d|[\d.]\s*[npf]?C\b", label, re.IGNORECASE)
    return cast(ChargeUnit, found[0]) if len(found) == 1 and not scaled else None


def not_counts(values: Floats) -> NDArray[np.intp]:
    """Where the values could not be counts."""
    return np.flatnonzero(~((values >= 0) & (values <= MAX_TRIGGERS) & (values == np.rint(values))))


def _rounding_of(values: Floats) -> float:
    """The last decimal place that the values were written to; 0 for whole numbers."""
    for decimals in range(7):
        if np.allclose(values, np.round(values, decimals), rtol=0, atol=1e-9):
            return 10.0**-decimals if decimals else 0.0
    return 0.0


def _spacing(positions: Floats, slots: NDArray[Any], tolerance: float) -> float | None:
    """The bin width, if the positions lie on those slots of an even grid."""
    width = float((positions[-1] - positions[0]) / slots[-1])
    error = np.abs(positions - positions[0] - slots * width).max()
    return width if error <= tolerance * width else None


def from_edges(edges: Floats, counts: Floats) -> dict[str, Any]:
    """Edges that are uneven only by their rounding become even again."""
    width = (edges[-1] - edges[0]) / len(counts)
    tolerance = min(_ROUNDING, max(_SLIGHT, _rounding_of(edges) / width))
    if _spacing(edges, np.arange(len(edges)), tolerance):
        return {"low": edges[0], "high": edges[-1], "counts": counts}
    return {"edges": edges, "counts": counts}


def from_edge_pairs(left: Floats, right: Floats, counts: Floats) -> dict[str, Any]:
    gaps = np.flatnonzero(left[1:] - right[:-1] > 0.5 * np.minimum(*neighbours(right - left)))
    if not gaps.size:
        return from_edges(np.append(left, right[-1]), counts)
    widths = right - left
    if np.ptp(widths) <= _ROUNDING * widths.mean() and (even := _on_grid(left, counts, 0.0)):
        return even
    edges = np.append(np.insert(left, gaps + 1, right[gaps]), right[-1])
    return {"edges": edges, "counts": np.insert(counts, gaps + 1, 0)}


def neighbours(values: Floats) -> tuple[Floats, Floats]:
    return values[:-1], values[1:]


def from_positions(positions: Floats, counts: Floats, within: float) -> dict[str, Any]:
    """Bins from one position each, which lies the share `within` of the way through its bin."""
    complete = _spacing(positions, np.arange(len(positions)), _ROUNDING)
    # A table that lists some empty bins has left none out, so its bins are truly uneven.
    if (complete or counts.all()) and (even := _on_grid(positions, counts, within)):
        return even
    steps = np.diff(positions)
    edges = positions - within * np.insert(steps, 0, steps[0])
    return {"edges": np.append(edges, positions[-1] + (1 - within) * steps[-1]), "counts": counts}


def _on_grid(positions: Floats, counts: Floats, within: float) -> dict[str, Any] | None:
    """Equal bins, with those that the table leaves out put back empty."""
    slots = np.arange(len(positions), dtype=np.float64)
    width = _spacing(positions, slots, _ROUNDING)
    if width is None:
        steps = np.diff(positions)
        if steps.min() < _FINEST_STEP * steps.sum():
            return None
        single = steps[steps < 1.5 * steps.min()]
        slots = np.append(0, np.cumsum(np.rint(steps / single.mean())))
        width = _spacing(positions, slots, _ROUNDING / 2)
    if width is None:
        return None
    if slots[-1] >= MAX_BINS:
        raise FileFormatError(
            f"with its empty bins, the histogram has more than the limit of {MAX_BINS:,} bins. "
            "Use wider bins, or remove the rows that lie far out"
        )
    filled = np.bincount(slots.astype(np.intp), counts)
    low = positions[0] - within * width
    return {"low": low, "high": low + len(filled) * width, "counts": filled}
