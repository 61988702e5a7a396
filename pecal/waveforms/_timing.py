"""When the samples were taken, and how much of a gate each one stands for."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pecal._models import Floats, InputError
from pecal.waveforms._arrays import Samples

Gate = tuple[float, float]
_ROWS_AVERAGED = 256
_GATE_SLACK_NS = 1.0


class Weights(NamedTuple):
    columns: slice
    """The samples that a gate can touch."""
    ns: Samples
    """For each time axis, how long each of them lies within it."""
    total_ns: Floats

    def area(self, samples: Samples, rows: NDArray[np.integer[Any]], baseline: Samples) -> Floats:
        """Of the samples in `columns`, above each event's baseline."""
        if len(self.ns) == 1:
            area: Floats = samples @ self.ns[0] - baseline * self.total_ns
        else:
            area = np.einsum("ij,ij->i", samples, self.ns.take(rows, axis=0))
            area = area - baseline * self.total_ns[rows]
        return area


class Timing:
    """The time axes that events can have, in ns, a row for each."""

    def __init__(self, axes: NDArray[np.floating[Any]]) -> None:
        self._axes = axes
        self._earliest, self._latest = axes.min(axis=0), axes.max(axis=0)
        if self._latest[0] - self._earliest[0] > (axes[0, -1] - axes[0, 0]) / 2:
            raise InputError("times_ns: count from each event's trigger or first sample")
        self._weights: dict[Gate, Weights] = {}
        self.step_ns = float((axes[:, -1] - axes[:, 0]).mean()) / (axes.shape[1] - 1)

    def check(self, gate: Gate) -> None:
        first, last = float(self._latest[0]), float(self._earliest[-1])
        slack = self.step_ns + _GATE_SLACK_NS
        if gate[1] > last + slack or gate[0] < first - slack:
            where = "ends after" if gate[1] > last else "starts before"
            raise InputError(
                f"the gate {gate[0]:g}:{gate[1]:g} ns {where} the waveform, which runs from "
                f"{first:.0f} to {last:.0f} ns"
            )

    def mean_axis(self, rows: NDArray[np.integer[Any]]) -> Floats:
        axis: Floats = self._axes[rows[:_ROWS_AVERAGED]].mean(axis=0, dtype=np.float64)
        return axis

    def weights(self, gate: Gate) -> Weights:
        """A sample stands for the time up to halfway to its neighbours: the trapezoidal rule."""
        if gate not in self._weights:
            length = self._axes.shape[1]
            first = max(int(np.searchsorted(self._latest, gate[0], "right")) - 1, 0)
            stop = min(int(np.searchsorted(self._earliest, gate[1])) + 1, length)
            times = self._axes[:, first:stop]
            halfway = (times[:, 1:] + times[:, :-1]) / 2
            ends = times[:, :1] - self.step_ns / 2, times[:, -1:] + self.step_ns / 2
            borders = np.hstack([ends[0], halfway, ends[1]]).clip(*gate)
            ns = np.diff(borders).astype(np.float32)
            self._weights[gate] = Weights(slice(first, stop), ns, ns.sum(axis=1, dtype=float))
        return self._weights[gate]


class Block(NamedTuple):
    """Some events, and which row of the timing each has."""

    samples: NDArray[Any]
    timing: Timing
    rows: NDArray[np.integer[Any]]

    def part(self, start: int, stop: int | None = None) -> "Block":
        return Block(self.samples[start:stop], self.timing, self.rows[start:stop])
