"""A run's first events, from which the gate and the baseline are chosen."""

import numpy as np

from pecal._models import Floats
from pecal.waveforms._arrays import Samples, row_levels, summed, width_of
from pecal.waveforms._timing import Block

_BIN_NS = 2.0  # about the rise of a fast tube's pulse
_FEWEST_BINS = 32


class Survey:
    """A run's first events in bins: the mean waveform, and each event's departure from it."""

    def __init__(self, blocks: list[Block]) -> None:
        step_ns, length = blocks[0].timing.step_ns, blocks[0].samples.shape[1]
        self.width = max(1, min(round(_BIN_NS / step_ns), length // _FEWEST_BINS))
        self.bin_ns = self.width * step_ns
        bins = np.vstack([summed(block.samples, self.width) for block in blocks])
        bins -= row_levels(bins[:, : max(3, bins.shape[1] // 16)])
        self.events, self.length = bins.shape
        self.mean: Floats = bins.mean(axis=0).astype(np.float64)
        bins -= self.mean.astype(np.float32)
        self.resting = resting = self._before_onset(np.abs(self.mean) + np.sqrt(_squares(bins)))
        self.mean -= np.median(self.mean[resting])
        bins -= row_levels(bins[:, resting])
        limit = 3 * width_of(bins[:, resting])
        bins -= bins[:, resting].clip(-limit, limit).mean(axis=1, keepdims=True)
        # The dark pulses belong to the mean, so that an event without any pulse is at zero.
        self.mean += (dark := bins.mean(axis=0))
        bins -= dark
        self.departures = bins
        self._noises: dict[int, float] = {}
        self.variance = _squares(bins)
        self.noise_variance = float(np.median(self.variance))

    def _before_onset(self, activity: Floats) -> slice:
        """The bins before anything happens, or all of them if that is too soon."""
        rise = activity - np.median(activity)
        onset = int(0.85 * (rise >= rise.max() / 2).argmax())
        return slice(onset if onset >= self.length // 8 else None)

    def areas(self, bins: slice) -> Floats:
        """Of each event's departure."""
        part = self.departures[:, bins]
        return (part @ np.ones(part.shape[1], np.float32)).astype(np.float64)

    def noise_of(self, bins: slice) -> float:
        """The scatter of an area of that many bins, where the record is quietest."""
        length = bins.stop - bins.start
        if length not in self._noises:
            starts = [(self.length - length) * quarter // 4 for quarter in range(5)]
            self._noises[length] = min(
                width_of(self.areas(slice(at, at + length))) for at in starts
            )
        return self._noises[length]


def _squares(bins: Samples) -> Floats:
    squares: Floats = np.einsum("ij,ij->j", bins, bins).astype(np.float64) / len(bins)
    return squares
