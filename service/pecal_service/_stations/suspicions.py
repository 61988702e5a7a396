"""From a run of a station's scans to the doubts that its tubes cast on its light. No I/O."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pecal._models import Floats
from pecal_service._config import LightModel
from pecal_service._light import Bounds, Trouble, Tubes, is_restated, trouble_in
from pecal_service._stations.holds import Doubt
from pecal_service._stations.level_rows import FinishedScan
from pecal_service._stations.scan_levels import MIN_PDE, LedLevel

# A failure waits from the first chance of dim light on. A pass waits, and a station is suspect,
# from the second.
_POSSIBLE, _PROBABLE = 0.05, 0.5
# Trouble begins about once in so many scans.
_RATE = 1 / 400
# A ring's scatter over that of whole tubes.
_RING_SHARE = 0.4
# A tube that is scanned again within so many scans is no new witness.
_REPEAT = 3
_ODD_TUBES_TO_SUSPECT = 3
_ODD_RING_SPARE = 0.04
# From one delivery to the next, one of many rings may step by almost this.
_RINGS_OF_DELIVERIES = 0.08
_OF_TUBES, _OF_RING = "the tubes around it", "a ring that differs evenly from both its neighbours"


class Suspicion(NamedTuple):
    """Of an LED as it is now. `drift` is the logarithm of its light over that believed."""

    drift: float
    since: datetime


class Evidence:
    """`numbers` are the scans' places at their station, and `elsewhere` their tubes' at others."""

    def __init__(
        self,
        scans: Sequence[FinishedScan],
        numbers: Sequence[int],
        elsewhere: Sequence[FinishedScan],
        model: LightModel,
    ) -> None:
        self.scans = scans
        self._of_tube: dict[int, list[FinishedScan]] = defaultdict(list)
        for scan in (*scans, *elsewhere):
            self._of_tube[scan.tube].append(scan)
        passed = [any(c[0] == MIN_PDE and c[3] for c in scan.found.checks) for scan in scans]
        maybe_poor = 1.0 - np.array(passed, float)
        witnesses = np.array([self._witness(scan, model) for scan in scans])
        self._leds = [{led.channel: led for led in each.found.leds} for each in scans]
        self.channels = sorted({channel for leds in self._leds for channel in leds})
        self.levels = np.array([self._levels_of(at) for at in range(len(scans))])
        self.levels = self.levels.reshape(len(scans), len(self.channels))
        self.models = _numbered(each.found.model or "" for each in scans)
        labels = np.array(numbers, float), self.models, _numbered(each.batch for each in scans)

        def trouble(levels: Floats, channel: int | None, share: float) -> Trouble:
            return trouble_in(
                levels,
                Tubes(*labels, self._stretches(channel), witnesses * (channel is None), maybe_poor),
                scatter=share * model.tubes,
                deliveries=share * model.deliveries,
                jump=model.jump,
                rate=_RATE,
                poor_deliveries=channel is None,
            )

        common = _medians(self.levels - self._ring_pattern())
        self._trouble = {None: trouble(common, None, 1.0)} | {
            channel: trouble(own, channel, _RING_SHARE)
            for channel, own in zip(self.channels, (self.levels - common[:, None]).T, strict=True)
            if np.nan_to_num(own).any()
        }

    def _witness(self, scan: FinishedScan, model: LightModel) -> float:
        """A tube that is better another time had too little light; one alike elsewhere had not."""
        others = [other for other in self._of_tube[scan.tube] if other is not scan]
        if not others or not scan.found.pde or scan.found.pde < 0 or scan.found.reference:
            return 0.0
        steps = {
            (math.log(other.found.pde / scan.found.pde), other.station != scan.station)
            for other in others
            if other.found.pde and other.found.pde > 0 and not other.found.dead
            if not (other.found.bounds.jumped or any(led.bounds.jumped for led in other.found.leds))
        }
        if any(step > model.jump for step, _ in steps):
            return -1.0
        return float(
            any(abs(step) < model.tolerance and is_elsewhere for step, is_elsewhere in steps)
        )

    def _levels_of(self, at: int) -> list[float]:
        scan, leds = self.scans[at], self._leds[at]
        is_repeated = any(later.tube == scan.tube for later in self.scans[at + 1 : at + _REPEAT])
        if scan.found.reference or not scan.found.pde or is_repeated:
            leds = {}
        found = (leds.get(channel) for channel in self.channels)
        return [led.level if led and led.trusted and led.level else np.nan for led in found]

    def _ring_pattern(self) -> Floats:
        """How each LED's ring usually stands to its tube, so that dim LEDs leave the median."""
        offsets = self.levels - _medians(self.levels)[:, None]
        pattern = np.zeros_like(offsets)
        for model in np.unique(self.models):
            own = np.flatnonzero((self.models == model) & np.isfinite(offsets).any(axis=1))
            first = own[: max(len(own) // 3, 1)]
            pattern[self.models == model] = np.nan_to_num(_medians(offsets[first].T))
        return np.asarray(pattern)

    def _bounds(self, at: int, channel: int | None) -> Bounds | None:
        led = None if channel is None else self._leds[at].get(channel)
        return self.scans[at].found.bounds if channel is None else led and led.bounds

    def _is_restated(self, at: int, channel: int | None) -> bool:
        """Whether the station has changed its statement of the light, as it does for a new LED."""
        changed = [
            is_restated((old.setting, old.stated), (new.setting, new.stated), 0.0)
            for led, new in self._leds[at].items()
            if channel in (None, led) and new.stated
            if (old := self._leds[at - 1].get(led)) and old.stated
        ]
        return 2 * sum(changed) > len(changed)

    def _stretches(self, channel: int | None) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
        """A new one begins with each observation, recorded change or new statement."""
        labels, label = np.full(len(self.scans), -1), 0
        for at in range(len(self.scans)):
            if (bounds := self._bounds(at, channel)) is None:
                continue
            before = self.scans[at - 1].taken_at.timestamp() if at else np.inf
            label += bounds.since > before or (at > 0 and self._is_restated(at, channel))
            labels[at] = label if bounds.open else -1
        return labels

    def doubts(self, at: int) -> Iterator[Doubt]:
        for channel, found in self._trouble.items():
            if found.chance[0, at] > _POSSIBLE:
                yield Doubt(channel, -found.reach[0, at], _OF_TUBES)
            # A weak tube in the first bright scan looks like the last in the right light.
            worst = at + int(np.argmax(found.chance[1, at : at + 2]))
            if found.chance[1, worst] > _PROBABLE:
                yield Doubt(channel, found.reach[1, worst], _OF_TUBES)
        bright = {
            channel: found.reach[1, at]
            for channel, found in self._trouble.items()
            if channel is not None and found.chance[1, at] > _PROBABLE
        }
        # Several LEDs do not brighten together: the others, though they are most, have dimmed.
        for channel in self._leds[at].keys() - bright.keys() if len(bright) > 1 else ():
            yield Doubt(channel, -max(bright.values()), _OF_TUBES)
        for led in self._leds[at].values():
            if led.odd and led.bounds.open and not self._is_tubes_own(at, led):
                yield Doubt(led.channel, led.odd + np.sign(led.odd) * _ODD_RING_SPARE, _OF_RING)

    def _is_alike(self, at: int, led: LedLevel) -> bool:
        other = self._leds[at].get(led.channel)
        return other is not None and other.odd * led.odd > 0

    def _is_tubes_own(self, at: int, led: LedLevel) -> bool:
        """Whether the tube has shown this ring in any scan whose light is beyond doubt."""
        scan = self.scans[at]
        return any(
            other.station != scan.station
            or not same.bounds.open
            or self._has_normal_neighbours(self.scans.index(other), led)
            for other in self._of_tube[scan.tube]
            for same in other.found.leds
            if same.channel == led.channel and same.odd * led.odd > 0
        )

    def _has_normal_neighbours(self, at: int, led: LedLevel) -> bool:
        """Whether the same LED, untouched, was normal for the tubes before and after this one."""
        others = [i for i, each in enumerate(self.scans) if each.tube != self.scans[at].tube]
        before, after = [i for i in others if i < at][-1:], [i for i in others if i > at][:1]
        stretches = self._stretches(led.channel)
        is_untouched = bool(after) and stretches[after[0]] == stretches[at]
        return is_untouched and not any(self._is_alike(i, led) for i in before + after)

    def suspicions(self) -> dict[int, Suspicion]:
        """By LED, from the latest scan."""
        last, found = len(self.scans) - 1, dict[int, Suspicion]()
        for channel, trouble in self._trouble.items():
            for row in np.flatnonzero(trouble.chance[:, last] > _PROBABLE):
                first = int(np.flatnonzero(np.append(1, trouble.chance[row] <= _PROBABLE))[-1])
                drift = (2 * row - 1) * float(trouble.size[row, last])
                if channel is not None and abs(drift) < _RINGS_OF_DELIVERIES:
                    continue
                for led in self._leds[last] if channel is None else [channel]:
                    whole = drift + (found[led].drift if led in found else 0.0)
                    found[led] = Suspicion(whole, self.scans[first].taken_at)
        for each in self._leds[last].values():
            first = last + 1
            while first and each.bounds.since == 0 and self._is_alike(first - 1, each):
                first -= 1
            if len({scan.tube for scan in self.scans[first:]}) >= _ODD_TUBES_TO_SUSPECT:
                found.setdefault(each.channel, Suspicion(each.odd, self.scans[first].taken_at))
        # Where most LEDs have dimmed, the others stand out from them by as much.
        return {led: each for led, each in found.items() if abs(each.drift) > _ODD_RING_SPARE}


def _medians(values: Floats) -> Floats:
    """Of each row, without its NaNs."""
    if not values.shape[1]:
        return np.full(len(values), np.nan)
    ordered, counts = np.sort(values, axis=1), np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return np.asarray((ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2)


def _numbered(keys: Iterable[Hashable]) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
    numbers: dict[Hashable, int] = {None: -1}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
