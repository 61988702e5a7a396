"""The time before the light: each event's baseline, and where the dark gates lie.

That time is summed in cells. A dark gate is the lit gate moved earlier by whole cells, together
with the cells of its baseline, so that both have the same noise.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import InputError
from pecal.waveforms._arrays import (
    Mask,
    Samples,
    column_quantiles,
    row_levels,
    summed,
    widened,
    width_of,
)

_MAX_DARK_GATES = 4  # with more, the dark run's share of the error hardly falls
_CELLS_IN_A_GATE = 8
_BASELINE_GATES = 6  # a baseline of n gates' length multiplies the noise by sqrt(1 + 1/n)
_LEAST_BASELINE = 0.75
_FEWEST_SAMPLES = 4
_REACH_CELLS = 1024
_EVENTS_TO_JUDGE = 100
_DISTURBED = 1.3  # times the usual scatter
_OUTLIER_SIGMAS = 4.0


class Baseline:
    """`gate` holds the samples that the lit gate can touch, and `light` those that light does."""

    def __init__(
        self,
        survey: NDArray[Any],
        gate: slice,
        light: slice,
        gate_samples: float,
        *,
        dark_gates: bool,
    ) -> None:
        width = max(2, round(gate_samples / _CELLS_IN_A_GATE))
        # The processor sums eight samples as quickly as one.
        self.width = width = width if width < 6 else 8 * round(width / 8)
        wanted = math.ceil(_BASELINE_GATES * gate_samples / width)
        least = math.ceil(_LEAST_BASELINE * gate_samples / width)
        self.gate_cells = math.ceil((gate.stop - gate.start) / width)
        self._gate_at = gate.start // width
        self.early_cells = min(self._gate_at, max(light.start - gate.start % width, 0) // width)
        self._early = slice(gate.start % width, gate.start % width + self.early_cells * width)
        # An early pulse leaves only the record's end for the baseline.
        spare = (survey.shape[1] - max(gate.stop, light.stop)) // width
        late_cells = min(spare, wanted // 2) if self.early_cells < least else 0
        self._late = slice(survey.shape[1] - late_cells * width, None)
        if (self.early_cells + late_cells) * width < max(_FEWEST_SAMPLES, gate_samples / 10):
            raise InputError("the gate leaves no samples for the baseline. Give a shorter --gate")
        self.has_late = late_cells > 0

        self._pickup = np.zeros(self.early_cells + late_cells, np.float32)
        cells = self._cells(survey)
        (self._pickup,) = column_quantiles(cells - row_levels(cells), 0.5)
        self._pickup -= np.median(self._pickup)
        cells -= self._pickup
        self.first_residuals = residuals = cells - row_levels(cells)
        # A quiet digitiser gives the same code most of the time, and so a width of zero.
        self.least_step = float(np.array_equal(survey[:8], np.rint(survey[:8])))
        self._limit = _OUTLIER_SIGMAS * max(width_of(residuals), self.least_step / 2)
        self.is_quiet = _quiet(residuals, self.least_step)
        self._backwards = np.zeros(self._gate_at + _REACH_CELLS, bool)
        early = self.is_quiet[: self.early_cells]
        self._backwards[self._gate_at - self.early_cells : self._gate_at] = early[::-1]
        self.shifts, pattern = [0], self._reach(0)
        if dark_gates and not self.has_late:
            pattern = self._add_dark_gates(pattern, least, wanted)
        offsets = np.flatnonzero(pattern)[:wanted] + 1
        self._members = np.zeros((cells.shape[1], len(self.shifts)), np.float32)
        for column, shift in enumerate(self.shifts):
            self._members[self._gate_at - shift - offsets, column] = 1
        self._members[self.early_cells :] = 1
        if len(offsets) < least / 2:
            self._members[:] = 1

    def _cells(self, samples: NDArray[Any], early: Samples | None = None) -> Samples:
        cells = summed(samples[:, self._early] if early is None else early, self.width)
        cells = cells[:, : self.early_cells] - self._pickup[: self.early_cells]
        if not self.has_late:
            return cells
        late = summed(samples[:, self._late], self.width) - self._pickup[self.early_cells :]
        return np.hstack([cells, late])

    def _reach(self, shift: int) -> Mask:
        """Which cells before a gate are quiet, the nearest first."""
        return self._backwards[shift : shift + _REACH_CELLS]

    def cells_of(self, shift: int) -> slice:
        return slice(self._gate_at - shift, self._gate_at - shift + self.gate_cells)

    def _add_dark_gates(self, pattern: Mask, least: int, wanted: int) -> Mask:
        """The first one may shorten the baseline to `least` cells, and the rest not at all."""
        is_quiet = self.is_quiet.tolist()
        possible = [
            shift
            for shift in range(self.gate_cells, min(self._gate_at, _REACH_CELLS))
            if (cells := self.cells_of(shift)).stop <= self.early_cells and all(is_quiet[cells])
        ]
        usable = 0
        for shift in possible:
            usable = max(usable, min(wanted, int(np.count_nonzero(pattern & self._reach(shift)))))
            if usable == wanted:
                break
        for shift in possible if usable >= least else ():
            if shift >= self.shifts[-1] + self.gate_cells:
                shared = pattern & self._reach(shift)
                if np.count_nonzero(shared) >= usable:
                    self.shifts.append(shift)
                    pattern = shared
            if len(self.shifts) > _MAX_DARK_GATES:
                break
        return pattern

    def as_floats(self, samples: NDArray[Any], stop: int) -> tuple[Samples, int]:
        """The samples from the first cell up to `stop`, converted only once, and their place."""
        start = self._early.start
        stop = start + math.ceil((max(stop, self._early.stop) - start) / self.width) * self.width
        return samples[:, start:stop].astype(np.float32, "C"), start

    def residuals(self, samples: NDArray[Any], floats: Samples) -> tuple[Samples, Samples]:
        """The cells without steady pickup and about a rough level for each event, and that."""
        cells = self._cells(samples, floats)
        levels = row_levels(cells)
        cells -= levels
        return cells, levels

    def of_gates(self, residuals: Samples, levels: Samples) -> Samples:
        """A column for each gate: the mean sample of its cells, but for those that hold a pulse.

        The median would be as robust, but noisier and tied to the digitiser's steps.
        """
        sizes = self._members.sum(axis=0)
        means = residuals @ self._members / sizes
        is_off = np.abs(residuals) > self._limit
        rows = np.unique(np.flatnonzero(is_off) // is_off.shape[1])
        kept = (~is_off[rows]).astype(np.float32)
        counts = kept @ self._members
        sums = (kept * residuals[rows]) @ self._members
        # Where most cells lie off, the baseline itself has moved.
        means[rows] = np.where(counts < sizes / 2, means[rows], sums / np.maximum(counts, 1))
        baselines: Samples = (levels + means) / np.float32(self.width)
        return baselines


def _quiet(residuals: Samples, least_step: float) -> Mask:
    """The cells without pickup that varies. Steps between cells are blind to a slow drift."""
    if len(residuals) < _EVENTS_TO_JUDGE or residuals.shape[1] < 4:
        return np.ones(residuals.shape[1], bool)
    low, high = column_quantiles(np.diff(residuals), 0.1, 0.9)
    spread = high - low
    usual = float(np.quantile(spread, 0.25))
    varies = spread > (_DISTURBED + 3 / math.sqrt(len(residuals))) * usual + 2 * least_step
    return ~widened(np.append(varies, False) | np.append(False, varies), 1)
