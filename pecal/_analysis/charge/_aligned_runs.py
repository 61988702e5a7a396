"""Both runs on one axis: pulses upwards, in pedestal widths from the lit run's pedestal."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pecal._analysis.charge._noise_shape import GAUSSIAN, NoiseShape, measured_shape
from pecal._analysis.charge._pedestal_search import Peak, central_peak, dark_pedestal, lowest_peak
from pecal._analysis.charge._run import Run

# A lit pedestal is looked for away from the dark run's only beyond this many widths.
_NEARBY = 1.0
_PEDESTAL_REACH = 2.0


@dataclass(frozen=True)
class AlignedRuns:
    lit: Run
    noise: NoiseShape
    # -1 where the pulses are negative.
    sign: int
    # The zero and the unit of this axis, on the sender's axis times `sign`.
    origin: float
    unit: float
    # Of `origin` from the dark run's pedestal, in widths.
    moved: float = 0.0

    @property
    def dark(self) -> Run | None:
        return self.noise.run

    @cached_property
    def pedestal_count(self) -> tuple[float, float]:
        """The lit triggers up to the pedestal's far side, and the share of the noise there."""
        cut = self.lit.snapped(np.array([max(_PEDESTAL_REACH, self.lit.bin_width(0.0) / 2)]))
        return float(self.lit.below(cut)[0]), max(float(self.noise.share_below(cut)[0]), 1e-6)

    @property
    def rough_mu(self) -> float:
        count, share = self.pedestal_count
        return math.log(self.lit.triggers * share / max(count, 0.5))

    def as_sent(self, charge: float) -> float:
        return self.sign * (self.origin + charge * self.unit)


def align_runs(lit: Run, dark: Run | None, sign: int) -> AlignedRuns:
    if sign < 0:
        lit, dark = lit.mirrored(), dark and dark.mirrored()
    # Charges without noise still need a unit.
    low, high = lit.quantile(np.array([0.002, 0.998]) * lit.triggers)
    least = max(1e-4 * float(high - low), 1e-200)
    if dark is None:
        origin, unit = _axis(lit, lowest_peak(lit) or central_peak(lit), least)
        noise, moved = GAUSSIAN, 0.0
    else:
        origin, unit = _axis(dark, dark_pedestal(dark), least)
        noise = measured_shape(dark.rescaled(origin, unit))
        moved = _drift(lit, origin, unit)
        origin += moved * unit
    return AlignedRuns(lit.rescaled(origin, unit), noise, sign, origin, unit, moved)


def _axis(run: Run, peak: Peak, least: float) -> Peak:
    """The zero and the unit. Cuts a few units out must clear the bins that the pedestal fills."""
    position, width = peak
    return Peak(position, max(width, 0.45 * run.bin_width(position), 1e-12 * abs(position), least))


def _drift(lit: Run, position: float, width: float) -> float:
    """The distance to the lit run's lowest peak, if that is a pedestal which has moved."""
    lower, core, higher = np.diff(lit.below(position + width * np.array([-3.6, -1.2, 1.2, 3.6])))
    if core > 1.5 * max(lower, higher) + 20 and lit.below(position - 3.6 * width) < core / 4:
        return 0.0
    if (lowest := lowest_peak(lit)) is None:
        return 0.0
    distance = (lowest.position - position) / width
    if distance < 0:
        return distance if distance < -_NEARBY / 2 else 0.0
    if distance < _NEARBY or lowest.width > 1.5 * max(width, lit.bin_width(position) / 2):
        return 0.0
    if distance > 6:
        # Triggers at the dark run's pedestal, however few, mean that it is still there.
        under, within = lit.below(position + np.array([-2.5, 2.5]) * width)
        if within - under > 0.02 * lit.below(lowest.position):
            return 0.0
    return distance
