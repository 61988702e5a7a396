"""Runs of tubes that lie together beside their norm: a cumulative sum that outliers cannot trip.

Each tube adds ln[(g(x - shift) + e) / (g(x) + e)] to the evidence for a shift, where g is a
Gaussian of height 1. The floor e stands for bad tubes, and caps what any one tube can add.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# What is only kept out of a norm needs this share of an alarm's evidence.
_LENIENCE = 0.6
# About two normal tubes after a large shift, and more after a small one.
_ALL_CLEAR = 6.8
_GRADUAL_SIGMAS = 3.5
_BOUND_SIGMAS = 3.0
_PRIOR_TUBES = 3
# On a norm of so few tubes the scatter is poorly known too, and the least shift is doubled.
_YOUNG_NORM = 5
_MOST_SHIFTS = 40
_LARGEST_GAP = 3
# More than any stretch can gather, so that no run reaches across a calibration.
_BARRIER = 1e5
# The median of |a - b| for two Gaussian values, in sigmas.
_MEDIAN_STEP = 0.954


class Watch(NamedTuple):
    """How a series is watched. Scatters and shifts are in the logarithm."""

    usual_scatter: float
    least_scatter: float
    least_shift: float
    most_per_tube: float
    # An alarm needs this much evidence, and a shift of so many errors, the norm's included.
    alarm: float
    alarm_sigmas: float


# Bad tubes are common, so it takes three alike to doubt all LEDs. Two will do for one ring. The
# alarms were set on simulated stations, to be false less than once in 1,000 tubes.
ALL_LEDS = Watch(0.035, 0.015, least_shift=0.05, most_per_tube=4.0, alarm=8.2, alarm_sigmas=3.6)
ONE_LED = Watch(0.025, 0.008, least_shift=0.04, most_per_tube=6.2, alarm=10.0, alarm_sigmas=4.8)


class Episode(NamedTuple):
    """The scans from `start` to before `stop` lie at `level`. Indices count all scans."""

    start: int
    stop: int
    level: float
    error: float
    # Whether normal tubes follow. If not, it lasts to the end of its stretch.
    closed: bool
    gradual: bool
    # The last scan that speaks for it.
    last: int


def _ending_together(episodes: list[Episode]) -> list[Episode]:
    """The mild start of a fade is over when the deep part that it led into is."""
    for at in range(len(episodes) - 2, -1, -1):
        mild, deep = episodes[at : at + 2]
        leads_into = deep.level / mild.level > 1 and 0 < deep.start - mild.last <= _LARGEST_GAP
        if leads_into and deep.closed and deep.start < mild.stop:
            episodes[at] = mild._replace(stop=deep.stop, closed=True, gradual=True)
    return episodes


def scatter_of(values: Floats, watch: Watch) -> float:
    """From the steps between successive tubes, which a drift hardly touches."""
    steps = np.abs(np.diff(values))
    if not steps.size:
        return watch.usual_scatter
    rough = max(float(np.median(steps)) / _MEDIAN_STEP, watch.least_scatter)
    usual = steps[steps < 5 * rough]
    variance = float(usual @ usual) / 2 + _PRIOR_TUBES * watch.usual_scatter**2
    tubes = usual.size + _PRIOR_TUBES
    # Few tubes may by chance lie close together.
    return max(math.sqrt(variance / tubes) * (1 + 1 / tubes), watch.least_scatter)


class Series:
    """Deviations from the norm, scan by scan; NaN where a scan tells nothing.

    `stretch` numbers the stretches between calibrations, and `norm_tubes` is how many tubes each
    scan's norm rests on.
    """

    def __init__(self, values: Floats, stretch: Indices, norm_tubes: Floats, watch: Watch) -> None:
        self.values, self.stretch, self._watch = values, stretch, watch
        self._known = np.flatnonzero(np.isfinite(values))
        self._x = values[self._known]
        self.scatter = scatter_of(self._x, watch)
        self._norm_tubes = norm_tubes[self._known]
        self._norm_variance = self.scatter**2 / self._norm_tubes

    def stretch_of(self, index: int) -> range:
        number = self.stretch[index]
        return range(*np.searchsorted(self.stretch, (number, number + 1)))

    def between(self, start: int, stop: int) -> Floats:
        return self._x[slice(*np.searchsorted(self._known, (start, stop)))]

    def _evidence(self, shifts: Floats) -> Floats:
        floor = math.exp(-self._watch.most_per_tube)
        x = self._x[:, None] / self.scatter
        shifted = np.exp(-0.5 * np.minimum((x - shifts / self.scatter) ** 2, 100)) + floor
        evidence: Floats = np.log(shifted / (np.exp(-0.5 * np.minimum(x**2, 100)) + floor))
        return evidence

    def _shifts(self) -> Floats:
        least = self._watch.least_shift
        step = self.scatter / 2
        seen = np.unique(np.round(self._x[np.abs(self._x) > least] / step)) * step
        seen = seen[:: 1 + seen.size // _MOST_SHIFTS]
        return np.concatenate([seen, [-least, least]])

    def _episode(self, members: Indices, shift: float, later: Floats) -> Episode:
        """`later` is the evidence of the tubes that follow in its stretch."""
        distance = np.abs(self._x[members] - shift)
        inside = members[distance <= max(3 * self.scatter, distance.min())]
        x = self._x[inside]
        error = math.sqrt(self.scatter**2 / x.size + self._norm_variance[inside].mean())
        place = np.arange(x.size) - (x.size - 1) / 2
        trend = math.copysign(1, shift) * float(place @ x) / math.sqrt(max(float(place @ place), 1))
        start, last = int(self._known[members[0]]), int(self._known[members[-1]])
        closed = bool(later.size and later.cumsum().min() < -_ALL_CLEAR)
        stop = last + 1 if closed else self.stretch_of(start).stop
        gradual = trend > _GRADUAL_SIGMAS * self.scatter
        return Episode(start, stop, float(x.mean()), error, closed, gradual, last)

    def episodes(self, *, lenient: bool = False) -> list[Episode]:
        """The strongest run is taken out first, and then the next. They come oldest first."""
        if self._x.size < 2:
            return []
        share = _LENIENCE if lenient else 1
        alarm, sigmas = share * self._watch.alarm, share * self._watch.alarm_sigmas
        shifts, stretch = self._shifts(), self.stretch[self._known]
        evidence = self._evidence(shifts)
        left, taken = evidence.copy(), np.zeros(self._x.size, np.bool_)
        found: list[Episode] = []
        while True:
            after = left.cumsum(axis=0) - _BARRIER * stretch[:, None]
            before = after - left
            gain = after - np.minimum.accumulate(before)
            last, column = divmod(int(gain.argmax()), shifts.size)
            if gain[last, column] < alarm:
                return _ending_together(sorted(found))
            first = int(before[: last + 1, column].argmin())
            members = first + np.flatnonzero(~taken[first : last + 1])
            members = members[np.argmax(left[members, column] > 0) :]
            later = evidence[last + 1 :, column][stretch[last + 1 :] == stretch[last]]
            episode = self._episode(members, shifts[column], later)
            young = 0 if lenient else _YOUNG_NORM / self._norm_tubes[members[0]]
            least = self._watch.least_shift * (1 + young)
            if abs(episode.level) > max(sigmas * episode.error, least):
                found.append(episode)
            left[members], taken[members] = 0, True

    def is_step(self, episode: Episode) -> bool:
        """Whether the tubes just before were normal, so that the drift's start is known."""
        lead = self.between(self.stretch_of(episode.start).start, episode.start)[-8:]
        steep = abs(episode.level) > 2.5 * self.scatter and not episode.gradual
        return steep and (not lead.size or float(np.median(lead)) / episode.level < 0.25)

    def bound(self, index: int, stop: int, drift: float) -> float:
        """The most that a drift, growing up to `drift` at `stop`, can have reached at a scan.

        It is no larger than the mean deviation of any number of the tubes that came next.
        """
        part = slice(*np.searchsorted(self._known, (index + 1, stop)))
        size, spare = abs(drift), 2 * self.scatter
        x = np.clip(self._x[part] * math.copysign(1, drift), -spare, size + spare)
        count = np.arange(1, x.size + 1)
        error = np.sqrt(self.scatter**2 / count + self._norm_variance[part])
        least = (x.cumsum() / count + _BOUND_SIGMAS * error).min(initial=size)
        return math.copysign(max(float(least), 0), drift)
