"""Many triggers at one charge: a digitiser that saturates or sticks, or a pedestal in one bin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pecal._analysis.charge.prepare.run import ChargeRun

# A pile holds this many times its fullest neighbour, and this many standard deviations more.
_TIMES_NEIGHBOUR, _SIGNIFICANCE = 2.0, 5.0
# More piles than this are the peaks of a SiPM in coarse bins.
_MOST_PILES = 2
# A pile with this share of a run may be its pedestal, unless it lies at the end of the pulses.
_PEDESTAL_SHARE = 0.3


class Pile(NamedTuple):
    """It lies between `edges[at]` and the next edge. `excess` is what the neighbours lack."""

    at: int
    excess: float
    is_lowest: bool
    is_highest: bool


def piles_of(run: ChargeRun) -> list[Pile]:
    """In rising order of charge."""
    stride = 1 if run.binned else 2
    counts = np.diff(run.cumulative)[::stride]
    widths = np.diff(run.edges) if run.binned else np.ones(len(counts))
    # What each neighbour would hold at this bin's width.
    padded = np.concatenate([[0.0], counts / widths, [0.0]])
    before, after = padded[:-2] * widths, padded[2:] * widths
    beside = np.maximum(before, after)
    found = np.flatnonzero(counts > _TIMES_NEIGHBOUR * beside + _SIGNIFICANCE * np.sqrt(beside + 1))
    if not found.size:
        return []
    first, last = np.flatnonzero(counts)[[0, -1]].tolist()
    if len(found) > _MOST_PILES:
        found = found[(found == first) | (found == last)]
    return [
        Pile(at * stride, counts[at] - (before[at] + after[at]) // 2, at == first, at == last)
        for at in found.tolist()
    ]


def without(run: ChargeRun, piles: list[Pile]) -> ChargeRun:
    """The run as if the triggers of stuck readings had never been taken."""
    if not piles:
        return run
    cumulative = run.cumulative.copy()
    for pile in piles:
        is_at_end = pile.is_lowest or pile.is_highest
        whole = run.cumulative[pile.at + 1] - run.cumulative[pile.at]
        cumulative[pile.at + 1 :] -= whole if is_at_end else pile.excess
    dropped = round(run.cumulative[-1] - cumulative[-1])
    if dropped == run.inside:
        return run
    return replace(run, cumulative=cumulative, triggers=run.triggers - dropped, stuck=dropped)


def without_stuck(dark: ChargeRun) -> ChargeRun:
    """A dark run is nearly all pedestal, so a small pile is no part of it."""
    piles = piles_of(dark)
    holds_pedestal = any(pile.excess > _PEDESTAL_SHARE * dark.triggers for pile in piles)
    return dark if holds_pedestal else without(dark, piles)


def with_top_clipped(run: ChargeRun) -> ChargeRun:
    """A pile at the highest charge becomes overflow: all that is known of it is a lower limit."""
    piles = piles_of(run)
    if not piles or not (top := piles[-1]).is_highest or top.is_lowest:
        return run
    cumulative = run.cumulative[: top.at + 1]
    clipped = round(run.cumulative[-1] - cumulative[-1])
    return replace(run, edges=run.edges[: top.at + 1], cumulative=cumulative, clipped=clipped)
