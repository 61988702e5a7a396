"""The dark run and the dark rate, from the time before the light."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import pdtrc

from pecal._models import Floats
from pecal.waveforms._arrays import (
    Mask,
    Samples,
    column_quantiles,
    correlation,
    peak_near,
    sums_around,
    widened,
    width_of,
)
from pecal.waveforms._baseline import Baseline

_THRESHOLD_SIGMAS = 4.5
_HIGHEST_THRESHOLD = 0.4  # of a photoelectron's height; above it, a tenth of the pulses is lost
_EDGE_CELLS = 2
_MOST_DEAD = 0.5
_BY_CHANCE = 1e-5
_WIDER = 1.1
_FAR_BELOW = 6.0
_UNLIKE = 1.6  # times the dark gates' noise
_SLIGHT_OFFSET = 0.25  # of the noise
_SKEW_SQUARED_AT_MU_1 = 1.5  # for pulses that vary by 40 %; it falls as 1/mu
_FEWEST_EMPTY = 300
_MOST_CORRELATED = 0.2
_EVENTS_COMPARED = 4096
ENOUGH_DARK = 100_000  # gates; they fix the noise far better than any lit run needs


class Rate(NamedTuple):
    hz: float
    sigma_hz: float


class PulseCounter:
    """Counts pulses before the light as a scaler would, in sums of two cells.

    Noise and ringing cross the threshold to both sides alike, so the other side's count is taken
    off. A pulse is the largest excursion within a gate's length to either side.
    """

    def __init__(self, baseline: Baseline, sign: int, height: float) -> None:
        """`height` is that of one photoelectron in two cells."""
        self._cells, self._hold = baseline.early_cells, baseline.gate_cells
        self._sign, self._events = sign, 0
        is_quiet = baseline.is_quiet[: self._cells]
        self._is_quiet = is_quiet[1:] & is_quiet[:-1]
        self._counts = np.zeros((2, len(self._is_quiet)))
        pairs = self._pairs(baseline.first_residuals)
        noise = max(width_of(pairs), baseline.least_step / 2, height / 1000)
        self._sees_pulses = _THRESHOLD_SIGMAS * noise <= _HIGHEST_THRESHOLD * height
        # A baseline that wanders is furthest off at the ends.
        low, high = column_quantiles(pairs, 0.16, 0.84)
        self._threshold = _THRESHOLD_SIGMAS * np.maximum((high - low) / 2, np.float32(noise))
        self._threshold[~self._is_quiet] = np.inf

    def _pairs(self, residuals: Samples) -> Samples:
        return residuals[:, 1 : self._cells] + residuals[:, : self._cells - 1]

    def add(self, residuals: Samples) -> None:
        self._events += len(residuals)
        pairs = self._pairs(residuals)
        above = np.abs(pairs) > self._threshold
        events, cells = np.divmod(np.flatnonzero(above), pairs.shape[1])
        if events.size:
            rows, row_of = np.unique(events, return_inverse=True)
            sizes = np.zeros((len(rows), pairs.shape[1] + 2 * self._hold), np.float32)
            sizes[:, self._hold : -self._hold] = np.abs(pairs[rows]) * self._is_quiet
            around = sliding_window_view(sizes, 2 * self._hold + 1, axis=1)[row_of, cells]
            is_peak = around.argmax(axis=1) == self._hold
            sides = (self._sign * pairs[events, cells] < 0).astype(int)
            np.add.at(self._counts, (sides[is_peak], cells[is_peak]), 1)

    @staticmethod
    def _within(stretches: Mask, edge: int) -> Mask:
        """Without their edges, where a pulse from just outside is counted too."""
        return ~widened(np.concatenate([[True], ~stretches, [True]]), edge)[1:-1]

    def is_crowded(self) -> Mask:
        """The cells where pulses follow the trigger: early light, or pickup in some events."""
        counts = self._counts.sum(axis=0) * self._within(self._is_quiet, 1)
        is_crowded = np.zeros(len(counts), bool)
        for span in (1, 1, 5, 5):
            rest = self._is_quiet & ~is_crowded
            usual = (counts[rest].sum() + 1) / max(rest.sum(), 1)
            near = sums_around(counts * rest, span // 2)
            is_crowded |= widened((near > 0) & (pdtrc(near - 1, span * usual) < _BY_CHANCE), 2)
        return is_crowded

    def rate(self, cell_ns: float) -> Rate | None:
        """None where the noise hides too many pulses, or they pile up."""
        counted = self._within(self._is_quiet & ~self.is_crowded(), _EDGE_CELLS)
        if not self._sees_pulses or counted.sum() < self._hold:
            return None
        pulses, others = self._counts[:, counted].sum(axis=1)
        exposure = self._events * counted.sum()
        # A pulse is seen if no larger one lies within the hold: seen = 1 - exp(-true).
        blind = min(2 * self._hold, counted.sum())
        seen = max(pulses - others, 0) / exposure * blind
        if seen > _MOST_DEAD:
            return None
        sigma = math.sqrt(max(pulses + others, 1)) / exposure / (1 - seen)
        return Rate(-math.log1p(-seen) / blind / cell_ns * 1e9, sigma / cell_ns * 1e9)


def dark_run(gates: list[Floats], lit: Floats, sign: int, pedestal: float) -> Floats | None:
    """The charges of the gates that are alike and independent, in the order of their triggers.

    Steady pickup gives each gate an offset of its own, so all are moved to the lit `pedestal`.
    None if the lit gate has noise that they lack.
    """
    some = [charges[:_EVENTS_COMPARED] for charges in gates]
    widths = [width_of(charges) for charges in some]
    if not gates:
        return None
    chance = 4 / math.sqrt(len(some[0]))
    kept, noises, centres = [], list[Floats](), []
    for charges, first, width in zip(gates, some, widths, strict=True):
        if width > (_WIDER + chance) * min(widths) or len(noises) * len(charges) >= ENOUGH_DARK:
            continue
        middle = float(np.median(first))
        noise = (first - middle).clip(-3 * width, 3 * width)
        if all(_likeness(noise, other) < _MOST_CORRELATED + chance for other in noises):
            noises.append(noise)
            centres.append(peak_near(charges, middle, width))
            kept.append(charges - centres[-1])
    # What is too small to be pickup is the baseline's own offset, which the lit gate shares.
    slight = _SLIGHT_OFFSET * min(widths)
    dark = np.column_stack(kept).ravel()
    own = float(np.median(centres).clip(-slight, slight))
    pedestal = peak_near(lit, pedestal, min(widths)) if pedestal else own
    first_lit, first_dark = (sign * run[:_EVENTS_COMPARED] for run in (lit - pedestal, dark))
    return None if sign and _is_unlike(first_lit, first_dark, min(widths)) else dark + pedestal


def _is_unlike(lit: Floats, dark: Floats, width: float) -> bool:
    """Whether the lit pedestal lies below the dark one, or has a wider lower flank."""
    lit_below, dark_below = (np.mean(run < -_FAR_BELOW * width) for run in (lit, dark))
    if width and lit_below > 2 * dark_below + 0.005:
        return True
    departures = lit - lit.mean()
    second, third = (float((departures**2) @ departures**power) / len(lit) for power in (0, 1))
    empty = math.exp(-_SKEW_SQUARED_AT_MU_1 * second**3 / third**2) if third > 0 else 0.0
    if empty * len(lit) < _FEWEST_EMPTY or not width:
        return False
    flank = np.array([0.07, 0.31])
    return bool(
        np.ptp(np.quantile(lit, flank * empty)) > _UNLIKE * np.ptp(np.quantile(dark, flank))
    )


def _likeness(one: Floats, other: Floats) -> float:
    """Noise that two gates share shows in their values, or in their sizes if its phase differs."""
    return max(abs(correlation(one, other)), abs(correlation(np.abs(one), np.abs(other))))
