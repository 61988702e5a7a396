"""Dark pulses above a stated threshold, for records that hold no light to learn one from."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from pecal.waveforms._arrays import row_levels, width_of
from pecal.waveforms._dark import Rate

# The time that holds most of a pulse. The scaler is armed again once it has been quiet as long.
_PULSE_NS = 20.0
# Of a photoelectron's charge: the threshold, and the most to which the noise may raise it.
_THRESHOLD, _HIGHEST_THRESHOLD = 0.25, 0.5
_NOISE_SIGMAS = 4.5


class Scaler:
    """Give `height` in the samples' unit, or `area`, a photoelectron's, in that unit times ns.

    The pulses' sign is the one that is crossed more often. The other side counts the noise.
    """

    def __init__(self, step_ns: float, stop: int | None, height: float, area: float) -> None:
        self._step_ns, self._stop = step_ns, stop
        self._hold = max(1, round(_PULSE_NS / step_ns))
        self._window = 1 if height else self._hold
        self._level = area / (self._window * step_ns)
        self._threshold = height or None
        self._counts, self._live = np.zeros(2), 0

    def add(self, samples: NDArray[Any]) -> None:
        levels = samples[:, : self._stop].astype(np.float32)
        if levels.shape[1] < 3 * self._hold:
            return
        levels = uniform_filter1d(levels, self._window, axis=1)
        levels -= row_levels(levels)
        if self._threshold is None:
            noise = _NOISE_SIGMAS * width_of(levels)
            is_hidden = noise > _HIGHEST_THRESHOLD * self._level
            self._threshold = math.inf if is_hidden else max(_THRESHOLD * self._level, noise)
        hold = self._hold
        self._live += levels[:, hold:].size
        levels = levels[(np.abs(levels) > self._threshold).any(axis=1)]
        is_above = np.abs(levels) > self._threshold
        before: NDArray[np.int64] = np.cumsum(is_above, axis=1) - is_above
        is_armed: NDArray[np.bool_] = before[:, hold:] == before[:, :-hold]
        self._live -= int(np.count_nonzero(~is_armed))
        onsets = levels[:, hold:][is_armed & is_above[:, hold:]]
        self._counts += np.count_nonzero(onsets > 0), np.count_nonzero(onsets < 0)

    def rate(self) -> Rate | None:
        """None where the record is too short, or the noise hides the pulses."""
        if not self._live or self._threshold == math.inf:
            return None
        others, pulses = np.sort(self._counts).tolist()
        live_s = self._live * self._step_ns * 1e-9
        return Rate((pulses - others) / live_s, math.sqrt(max(pulses + others, 1)) / live_s)
