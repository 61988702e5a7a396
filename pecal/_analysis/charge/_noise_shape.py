"""What the triggers look like without the LED, in pedestal widths from the pedestal's centre."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pecal._analysis.charge._pedestal_search import FLANKS
from pecal._analysis.charge._run import Floats, Run

# Half a width apart in the pedestal, and close enough beyond it to follow a SiPM's dark peaks.
_FLANK = np.concatenate([np.arange(0.5, 12, 0.5), 12 * 1.04 ** np.arange(135)])
_KNOTS = np.concatenate([-_FLANK[30::-1], [0.0], _FLANK])
_TABLE = np.unique(np.concatenate([np.arange(-5, 5, 1 / 16), np.arange(-12, 30, 0.25), _KNOTS]))
# In widths: half the stretch over which the density is taken, the pedestal's end, its least width.
_SLOPE_REACH, _PEDESTAL_END, _NARROWEST = 0.25, 3.5, 0.1
# Stands in for no trigger at all, whose normal quantile would be infinite.
_NEARLY_NONE = 0.2
# Beyond the data the shape falls as a Gaussian, for this many widths.
_EXTENSION = 10.0


class NoiseShape(NamedTuple):
    """The share of triggers below each charge, and its slope. `run` is None where it is assumed."""

    share: Floats
    density: Floats
    run: Run | None = None
    # Of the pedestal. They are far from 0 and 1 only where its bins are coarse.
    centre: float = 0.0
    width: float = 1.0

    def share_below(self, charge: Floats) -> Floats:
        return np.interp(charge, _TABLE, self.share)

    def density_at(self, charge: Floats) -> Floats:
        return np.interp(charge, _TABLE, self.density, left=0, right=0)


GAUSSIAN = NoiseShape(special.ndtr(_TABLE), np.exp(-(_TABLE**2) / 2) / math.sqrt(2 * math.pi))


def measured_shape(dark: Run) -> NoiseShape:
    """The dark run itself, pulses and all, interpolated on the scale of normal quantiles.

    There a Gaussian is a straight line, so it comes out exactly however coarse the bins are, and
    any other shape is followed as closely as they allow.
    """
    knots = dark.snapped(_KNOTS)
    counts = dark.below(knots)
    total = dark.triggers
    # Of the knots with nothing beyond them, only the innermost says anything.
    first = max(int(np.searchsorted(counts, 0.5)) - 1, 0)
    last = int(np.searchsorted(counts, total - 0.5)) + 1
    knots, counts = knots[first:last], counts[first:last]
    scores = special.ndtri(np.clip(counts, _NEARLY_NONE, total - _NEARLY_NONE) / total)
    if len(knots) > 3:
        if counts[0] < 0.5:
            scores[0] = min(scores[0], scores[1] - (knots[1] - knots[0]))
        if counts[-1] > total - 0.5:
            scores[-1] = max(scores[-1], scores[-2] + (knots[-1] - knots[-2]))
    rise = 0.0 if dark.overflow else _EXTENSION
    knots = np.concatenate([[knots[0] - _EXTENSION], knots, [knots[-1] + _EXTENSION]])
    scores = np.concatenate([[scores[0] - _EXTENSION], scores, [scores[-1] + rise]])
    places = _TABLE + np.array([[0], [-_SLOPE_REACH], [_SLOPE_REACH]])
    share, before, after = special.ndtr(np.interp(places, knots, scores))
    pedestal = float(np.interp(_PEDESTAL_END, _TABLE, share))
    low, centre, high = np.interp(pedestal * FLANKS, share, _TABLE).tolist()
    density = (after - before) / (2 * _SLOPE_REACH)
    return NoiseShape(share, density, dark, centre, max((high - low) / 2, _NARROWEST))
