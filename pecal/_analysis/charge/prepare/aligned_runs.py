"""Both runs on one axis: pulses upwards, in pedestal widths from the lit run's pedestal."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pecal._analysis.charge.prepare.pedestal_search import (
    Peak,
    central_peak,
    dark_pedestal,
    lowest_peak,
)
from pecal._analysis.charge.prepare.run import ChargeRun
from pecal._analysis.model import GAUSSIAN, NoiseShape

# In widths: the pedestal's far side, its core, and the flanks beside the core.
_PEDESTAL_REACH, _CORE, _FLANKS = 2.0, 1.2, 3.6
# The pedestal is in place if its core holds this many times a flank and this many triggers more,
# and less than this share of it lies further down.
_CORE_OVER_FLANK, _CORE_EXCESS, _BELOW_CORE = 1.5, 20, 0.25
# A peak is a pedestal that has moved from this many widths on, if at most this much wider.
_NEARBY, _WIDER = 1.0, 1.5
# Beyond this many widths, it is none while this share of its triggers remain at the old place.
_FAR, _REMAINING = 6.0, 0.02
# Charges without noise still need a unit: this share of the span between these levels.
_LEAST_UNIT, _SPAN = 1e-4, np.array([0.002, 0.998])
# The unit is at least this share of a bin, so that cuts a few units out clear the pedestal's bins.
_UNIT_OF_BIN = 0.45
# A dark run is read at these charges: half a width apart in the pedestal, and close enough beyond
# it to follow a SiPM's dark peaks.
_FLANK = np.concatenate([np.arange(0.5, 12, 0.5), 12 * 1.04 ** np.arange(135)])
_KNOTS = np.concatenate([-_FLANK[50::-1], [0.0], _FLANK])


@dataclass(frozen=True)
class AlignedRuns:
    lit: ChargeRun
    dark: ChargeRun | None
    noise: NoiseShape
    # -1 where the pulses are negative.
    sign: int
    # The zero and the unit of this axis, on the sender's axis times `sign`.
    origin: float
    unit: float
    # Of `origin` from the dark run's pedestal, in widths.
    moved: float = 0.0

    @cached_property
    def pedestal_count(self) -> tuple[float, float]:
        """The lit triggers up to the pedestal's far side, and the share of the noise there."""
        cut = self.lit.snapped(np.array([max(_PEDESTAL_REACH, self.lit.bin_width(0.0) / 2)]))
        return float(self.lit.below(cut)[0]), max(self.noise.share_below(cut[0]), 1e-6)

    @property
    def rough_mu(self) -> float:
        count, share = self.pedestal_count
        return math.log(self.lit.triggers * share / max(count, 0.5))

    @property
    def zero(self) -> float:
        """The sender's zero of charge."""
        return -self.origin / self.unit

    def as_sent(self, charge: float) -> float:
        return self.sign * (self.origin + charge * self.unit)

    def centred_on(self, pedestal: Peak) -> "AlignedRuns":
        """With another peak as the pedestal. A dark run keeps the unit."""
        position, width = Peak(pedestal.position, 1.0) if self.dark else _axis(self.lit, pedestal)
        return replace(
            self,
            lit=self.lit.rescaled(position, width),
            origin=self.origin + position * self.unit,
            unit=self.unit * width,
            moved=self.moved + position if self.dark else 0.0,
        )


def align_runs(lit: ChargeRun, dark: ChargeRun | None, sign: int) -> AlignedRuns:
    """Both runs have their pulses upwards already, and `sign` says whether they were turned."""
    dark = dark and dark.in_bins_of(lit)[0]
    lit, first_edge, bin_width = lit.in_bins_of(lit)
    low, high = lit.quantile(_SPAN * lit.triggers)
    least = max(_LEAST_UNIT * float(high - low), 1e-200)
    if dark is None:
        origin, unit = _axis(lit, lowest_peak(lit) or central_peak(lit), least)
        noise, moved = GAUSSIAN, 0.0
    else:
        origin, unit = _axis(dark, dark_pedestal(dark), least)
        dark = dark.rescaled(origin, unit)
        knots = dark.snapped(_KNOTS)
        noise = NoiseShape.measured(knots, dark.below(knots), dark.triggers, ends=not dark.overflow)
        moved = _drift(lit, origin, unit)
        origin += moved * unit
    axis = first_edge + origin * bin_width, unit * bin_width
    return AlignedRuns(lit.rescaled(origin, unit), dark, noise, sign, *axis, moved)


def _axis(run: ChargeRun, peak: Peak, least: float = _LEAST_UNIT) -> Peak:
    position, width = peak
    of_bin = _UNIT_OF_BIN * run.bin_width(position)
    return Peak(position, max(width, of_bin, 1e-12 * abs(position), least))


def _drift(lit: ChargeRun, position: float, width: float) -> float:
    """The distance to the lit run's lowest peak, if that is a pedestal which has moved."""
    below = lit.below(position + width * np.array([-_FLANKS, -_CORE, _CORE, _FLANKS]))
    lower, core, higher = np.diff(below)
    if (
        core > _CORE_OVER_FLANK * max(lower, higher) + _CORE_EXCESS
        and below[0] < _BELOW_CORE * core
    ):
        return 0.0
    if (lowest := lowest_peak(lit)) is None:
        return 0.0
    distance = (lowest.position - position) / width
    if distance < 0:
        return distance if distance < -_NEARBY / 2 else 0.0
    if distance < _NEARBY or lowest.width > _WIDER * max(width, lit.bin_width(position) / 2):
        return 0.0
    remains = below[-1] - below[0] > _REMAINING * lit.below(lowest.position)
    return 0.0 if distance > _FAR and remains else distance
