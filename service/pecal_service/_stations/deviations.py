"""Each tube against the norm of its model at this station, as a series for each LED. No I/O."""

import bisect
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pecal_service._stations.control_chart import (
    ALL_LEDS,
    ONE_LED,
    Episode,
    Floats,
    Series,
    scatter_of,
)
from pecal_service._stations.readings import MIN_PDE, Reading, ScanLevels

# The key of the series that all LEDs have in common. The others are channels.
COMMON = None
Channel = int | None

LEAST_NORM_TUBES = 4
# A norm rests on a model's first tubes and on those just after reference scans, so that it cannot
# follow a slow fade. The first few of them, the seed, tell whether the rest came before a drift.
_FIRST_TUBES, _AFTER_REFERENCE = 30, 10
_FIRST_SEED, _SEED_AFTER_REFERENCE = 5, 3
# A model that appears later than this may have met faded LEDs from its first tube on.
_FOUNDING_SCANS = 12
# Mounting a tube again moves a ring by about a per cent.
_SAME_RESULT = 0.03
_ORDINARY_SIGMAS = 2.8
# Below this share of the least PDE a tube is not merely at the low end of good ones.
_WEAK = 0.96


def row_medians(table: Floats) -> Floats:
    """Of the finite entries. NumPy's nanmedian takes thirty times as long."""
    ordered, count = np.sort(table, axis=1), np.isfinite(table).sum(axis=1)
    rows = np.arange(len(table))
    medians: Floats = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return medians


def _robust_mean(values: Floats, scatter: float) -> float:
    """Of those near the densest half. With few tubes the median would scatter too much."""
    ordered, half = np.sort(values), values.size // 2
    start = int((ordered[half:] - ordered[: values.size - half]).argmin())
    mean = float(ordered[start + half // 2])
    for _ in range(3):
        mean = float(values[np.abs(values - mean) <= _ORDINARY_SIGMAS * scatter].mean())
    return mean


def _is_weak(found: ScanLevels) -> bool:
    return any(name == MIN_PDE and pde < _WEAK * limit for name, limit, pde, _ in found.checks)


def _kind(found: ScanLevels) -> Hashable:
    """Tubes of one kind are comparable. Without photons that needs the same set points."""
    return found.model if found.pde else (found.model, *(led.setting for led in found.leds))


class Deviations:
    """`recalibrated` holds the times at which operators changed each LED's calibration.

    `first_reference_moved` says that the light believed before that scan proved wrong.
    """

    def __init__(
        self,
        readings: Sequence[Reading],
        recalibrated: Mapping[int, Sequence[datetime]],
        *,
        first_reference_moved: bool,
    ) -> None:
        self.readings = readings
        self.channels = sorted({led.channel for each in readings for led in each.found.leds})
        self._references = [at for at, each in enumerate(readings) if each.found.reference]
        self._first_reference_moved = first_reference_moved
        self._levels, errors = self._tabulate()
        self._is_news = self._find_news(errors)
        self._stretches = self._split(recalibrated)
        self._kinds = defaultdict(list)
        for at in np.flatnonzero(self._is_news).tolist():
            self._kinds[_kind(readings[at].found)].append(at)

        kinds = [tubes for tubes in self._kinds.values() if len(tubes) >= LEAST_NORM_TUBES]
        early = [tubes for tubes in kinds if tubes[0] < kinds[0][0] + _FOUNDING_SCANS]
        shifted: set[int] = set()
        for known in (early, kinds) if len(early) < len(kinds) else (kinds,):
            self._compare(known, shifted, _FIRST_SEED, _SEED_AFTER_REFERENCE)
            shifted = {
                at
                for series in self.series.values()
                for episode in series.episodes(lenient=True)
                for at in range(episode.start, episode.stop)
            }
        self._compare(kinds, shifted, _FIRST_TUBES, _AFTER_REFERENCE)
        self.episodes: dict[Channel, list[Episode]] = {
            channel: series.episodes() for channel, series in self.series.items()
        }

    def _tabulate(self) -> tuple[Floats, Floats]:
        column = {channel: at for at, channel in enumerate(self.channels)}
        cells = [
            (row, column[led.channel], led.level, led.error)
            for row, each in enumerate(self.readings)
            if not each.found.reference
            for led in each.found.leds
            if led.trusted
        ]
        levels, errors = np.full((2, len(self.readings), max(len(column), 1)), np.nan)
        if cells:
            rows, columns, *figures = zip(*cells, strict=True)
            levels[rows, columns], errors[rows, columns] = figures
        return levels, errors

    def _find_news(self, errors: Floats) -> NDArray[np.bool_]:
        """A tube that gives the same result again is not one more tube."""
        is_news: NDArray[np.bool_] = np.asarray(np.isfinite(self._levels).any(axis=1))
        last_seen: dict[int, int] = {}
        for at in np.flatnonzero(is_news).tolist():
            tube = self.readings[at].tube
            if (before := last_seen.get(tube)) is not None:
                change = np.abs(self._levels[at] - self._levels[before])
                allowed = _SAME_RESULT + 3 * np.hypot(errors[at], errors[before])
                is_news[at] = (change > allowed).any() or np.isnan(change).all()
            last_seen[tube] = at
        return is_news

    def _split(
        self, recalibrated: Mapping[int, Sequence[datetime]]
    ) -> dict[Channel, NDArray[np.intp]]:
        """A reference scan is the last of its stretch."""
        times = [each.taken_at for each in self.readings]
        starts = np.zeros((len(times) + 1, self._levels.shape[1]), np.bool_)
        starts[[at + 1 for at in self._references]] = True
        for column, channel in enumerate(self.channels):
            for moment in recalibrated.get(channel, ()):
                starts[bisect.bisect_left(times, moment), column] = True
        stretches: dict[Channel, NDArray[np.intp]] = {COMMON: (starts.mean(axis=1) > 0.5).cumsum()}
        return stretches | dict(zip(self.channels, starts.cumsum(axis=0).T, strict=False))

    def _norm_tubes(self, tubes: Sequence[int], first: int, after_reference: int) -> list[int]:
        checked = {
            tube
            for reference in self._references
            for tube in tubes[bisect.bisect(tubes, reference) :][:after_reference]
        }
        if self._first_reference_moved and len(later := self._after_first(tubes)) >= _FIRST_SEED:
            tubes = later
        return sorted(checked.union(tubes[:first]))

    def _past_bad_start(self, tubes: list[int]) -> list[int]:
        """A first delivery that fails is no norm for the good tubes after it."""
        first = tubes[:_FIRST_SEED]
        if 2 * sum(_is_weak(self.readings[at].found) for at in first) <= len(first):
            return tubes
        return [at for at in tubes if not _is_weak(self.readings[at].found)] or tubes

    def _after_first(self, tubes: Sequence[int]) -> Sequence[int]:
        return tubes[bisect.bisect(tubes, self._references[0]) :]

    def _compare(
        self, kinds: Sequence[list[int]], shifted: Collection[int], first: int, after_reference: int
    ) -> None:
        self.against_norm = np.full_like(self._levels, np.nan)
        norm_tubes = np.ones(len(self.readings))
        for tubes in kinds:
            normal = [tube for tube in self._past_bad_start(tubes) if tube not in shifted]
            if len(normal := self._norm_tubes(normal, first, after_reference)) < LEAST_NORM_TUBES:
                continue
            # Level and shape apart, since a ring's median alone would scatter as the tubes do.
            levels = self._levels[normal]
            shape = row_medians((levels - row_medians(levels)[:, None]).T)
            heights = row_medians(self._levels - shape)
            scatter = scatter_of(heights[tubes][np.isfinite(heights[tubes])], ALL_LEDS)
            norm = shape + _robust_mean(heights[normal], scatter)
            self.against_norm[tubes] = self._levels[tubes] - norm
            norm_tubes[tubes] = len(normal)
        common = row_medians(self.against_norm)
        self.series: dict[Channel, Series] = {
            COMMON: Series(common, self._stretches[COMMON][:-1], norm_tubes, ALL_LEDS)
        }
        for column, channel in enumerate(self.channels):
            own = self.against_norm[:, column] - common
            self.series[channel] = Series(own, self._stretches[channel][:-1], norm_tubes, ONE_LED)

    @property
    def has_norm(self) -> bool:
        return bool(np.isfinite(self.against_norm).any())

    def is_recalibrated_after(self, channel: Channel, index: int) -> bool:
        """Whether a reference scan or an operator has calibrated the LED since that scan."""
        return bool(self._stretches[channel][index] != self._stretches[channel][-1])

    def by_led(self, episode: Episode) -> dict[int, float]:
        """Each LED's whole deviation over the episode's last tubes."""
        rows = self.against_norm[episode.start : episode.stop]
        rows = rows[np.isfinite(rows).any(axis=1)]
        recent = row_medians(rows[-max(8, len(rows) // 4) :].T)
        return {c: float(x) for c, x in zip(self.channels, recent, strict=True) if np.isfinite(x)}
