"""What the triggers look like without the LED, in pedestal widths, with the pulses upwards.

A dark run is its own model. Without one the noise is a Gaussian core with the departures that
measured pedestals show. Either is a table against charge.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pecal._analysis.model._priors import Prior, Values
from pecal._models import Floats

# The shares of a Gaussian below its centre, and one width to either side.
FLANKS = special.ndtr(np.array([-1.0, 0.0, 1.0]))

# The table's rows are a twentieth of a width apart in the core, and in proportion far from it.
_CORE, _ROWS_A_FOLD, _MIDDLE_ROW = 3.0, 64, 448
_CHARGES = _CORE * np.sinh(np.arange(-_MIDDLE_ROW, _MIDDLE_ROW + 1) / _ROWS_A_FOLD)

# Exponentials, as their length and the share of the triggers that they usually stay within. Wings
# point away from the pulses, and come from a pulse in the baseline's samples or from undershoot.
# Tails point towards them, and come from ringing or from a gate that follows the largest sample.
_WINGS = {
    "short_wing": (1.3, 0.03),
    "wing": (4.0, 0.01),
    "long_wing": (14.0, 0.02),
    "strays": (200.0, 0.01),
}
_TAILS = {"short_tail": (1.0, 0.3), "tail": (2.0, 0.06), "long_tail": (4.0, 0.01)}
# In photoelectrons. Measured tails are shorter, and what is longer is usually small pulses.
_USUAL_TAIL = 0.08
# Pickup gives a share of the triggers this many times the noise.
_WIDE = 2.8

NOISE_TAILS = tuple(_TAILS)
NOISE_DEPARTURES = ("skew", "kurtosis", "wide", *_WINGS, *_TAILS)


def noise_priors(size: float) -> dict[str, Prior]:
    """Of NOISE_DEPARTURES, where a photoelectron is `size` widths."""
    priors = {
        "skew": Prior(0.0, 0.07, -0.7, 0.7, freedom=2),
        "kurtosis": Prior(0.0, 0.3, -1.0, 1.5),
        "wide": Prior(0.0, 0.1, 0.0, 0.6),
    }
    priors |= {name: Prior(0.0, share, 0.0, 0.9, 2) for name, (_, share) in _WINGS.items()}
    for name, (length, share) in _TAILS.items():
        priors[name] = Prior(0.0, share / (1 + (length / size / _USUAL_TAIL) ** 2), 0.0, 1.0, 2)
    return priors


def _gaussian(charge: Floats) -> Floats:
    """Rows: the share below each charge, and the density."""
    return np.array([special.ndtr(charge), np.exp(-(charge**2) / 2) / math.sqrt(2 * math.pi)])


def _exponential(length: float) -> Floats:
    """What smearing a Gaussian with an exponential adds to its rows. `length` has a sign."""
    side, rate = math.copysign(1, length), 1 / abs(length)
    along = side * _CHARGES
    carried = np.exp(rate**2 / 2 - rate * along + special.log_ndtr(along - rate))
    return np.array([-side * carried, rate * carried - _GAUSSIAN[1]])


_GAUSSIAN = _gaussian(_CHARGES)
_HERMITE = [special.eval_hermitenorm(order, _CHARGES) * _GAUSSIAN[1] for order in (2, 3, 4)]
_DEPARTURES = np.array(
    [
        # The first two terms of Edgeworth's series.
        [-_HERMITE[0] / 6, _HERMITE[1] / 6],
        [-_HERMITE[1] / 24, _HERMITE[2] / 24],
        _gaussian(_CHARGES / _WIDE) / [[1], [_WIDE]] - _GAUSSIAN,
        *(_exponential(-length) for length, _ in _WINGS.values()),
        *(_exponential(length) for length, _ in _TAILS.values()),
    ]
)
_PLAIN_TABLE = np.vstack([_GAUSSIAN, _DEPARTURES[:, 0]]).T.copy()
_BY_DEPARTURE = _DEPARTURES.transpose(0, 2, 1).reshape(len(_DEPARTURES), -1)


def noise_table(departures: Floats) -> Floats:
    """A column each for the share below a charge, the density, and the share's slopes."""
    table = _PLAIN_TABLE.copy()
    table[:, :2] += (departures @ _BY_DEPARTURE).reshape(-1, 2)
    return table


def looked_up(table: Floats, charge: Floats) -> Floats:
    """The table's columns at each charge, along a new last axis."""
    place = np.arcsinh(charge / _CORE) * _ROWS_A_FOLD + _MIDDLE_ROW
    place = np.fmin(np.fmax(place, 0), len(_CHARGES) - 1.001)
    row = place.astype(np.intp)
    before = table.take(row, axis=0)
    return np.asarray(before + (place - row)[..., None] * (table.take(row + 1, axis=0) - before))


# In widths: beyond its last trigger a dark run falls as a Gaussian for this far, and its pedestal
# ends here.
_EXTENSION, _PEDESTAL_END = 10.0, 2.0
_NARROWEST = 0.1
# Stands in for no trigger at all, whose normal quantile would be infinite.
_NEARLY_NONE = 0.2


@dataclass(frozen=True)
class NoiseShape:
    table: Floats
    # Those of the dark run, or 0 where the shape is assumed.
    triggers: int = 0

    @classmethod
    def measured(cls, knots: Floats, below: Floats, triggers: int, *, ends: bool) -> "NoiseShape":
        """A dark run, pulses and all, from its triggers `below` each knot.

        It is interpolated on the scale of normal quantiles. There a Gaussian is a straight line,
        so it comes out exactly however coarse the bins are. `ends`: none lie beyond the bins.
        """
        # Of the knots with nothing beyond them, only the innermost says anything.
        first, last = below.searchsorted([0.5, triggers - 0.5]).tolist()
        knots, below = knots[max(first - 1, 0) : last + 1], below[max(first - 1, 0) : last + 1]
        scores = special.ndtri(np.clip(below, _NEARLY_NONE, triggers - _NEARLY_NONE) / triggers)
        if len(knots) > 3 and below[0] < 0.5:
            scores[0] = min(scores[0], scores[1] - (knots[1] - knots[0]))
        if len(knots) > 3 and below[-1] > triggers - 0.5:
            scores[-1] = max(scores[-1], scores[-2] + (knots[-1] - knots[-2]))
        knots = np.concatenate([[knots[0] - _EXTENSION], knots, [knots[-1] + _EXTENSION]])
        scores = np.concatenate(
            [[scores[0] - _EXTENSION], scores, [scores[-1] + ends * _EXTENSION]]
        )
        score, slope = _monotone_cubic(knots, scores)
        share, density = _gaussian(score)
        return cls(np.column_stack([share, density * slope]), triggers)

    def at(self, values: Values) -> "NoiseShape":
        """With the departures among `values`. A dark run has none."""
        if self.triggers:
            return self
        return NoiseShape(noise_table(np.array([values[name] for name in NOISE_DEPARTURES])))

    def share_below(self, charge: float) -> float:
        return float(np.interp(charge, _CHARGES, self.table[:, 0]))

    @cached_property
    def core(self) -> tuple[float, float]:
        """The pedestal's median, and half the span of its central 68 %."""
        share = np.maximum.accumulate(self.table[:, 0])
        pedestal = self.share_below(_PEDESTAL_END) / special.ndtr(_PEDESTAL_END)
        low, centre, high = np.interp(min(pedestal, 1) * FLANKS, share, _CHARGES)
        return float(centre), max(float(high - low) / 2, _NARROWEST)

    def moments(self, lowest: float) -> tuple[float, float]:
        """The mean and the variance, if no charge counts as lower than `lowest`."""
        shares = np.diff(self.table[:, 0])
        charges = np.maximum((_CHARGES[1:] + _CHARGES[:-1]) / 2, lowest)
        mean = float(shares @ charges)
        return mean, float(shares @ (charges - mean) ** 2)


GAUSSIAN = NoiseShape(_PLAIN_TABLE)


def _monotone_cubic(knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Fritsch and Butland's, and its slope, at the table's charges. SciPy's is slow to set up."""
    lengths = np.diff(knots)
    chords = np.maximum(np.diff(values) / lengths, 1e-12)
    slopes = np.concatenate([chords[:1], 2 / (1 / chords[1:] + 1 / chords[:-1]), chords[-1:]])
    place = np.interp(_CHARGES, knots, np.arange(len(knots)))
    at = np.minimum(place.astype(np.intp), len(chords) - 1)
    t, start = place - at, slopes[at]
    cubic = (slopes[:-1] + slopes[1:] - 2 * chords)[at]
    square = chords[at] - start - cubic
    value = values[at] + lengths[at] * t * (start + t * (square + t * cubic))
    return value, start + t * (2 * square + 3 * t * cubic)
