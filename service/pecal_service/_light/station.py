"""The photons of a station's LEDs at any time, from the observations before and after.

LEDs that one reference scan calibrates together have a series in common, and each has its own.
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import cache, cached_property
from statistics import NormalDist, median
from typing import NamedTuple

import numpy as np

from pecal._models import Floats
from pecal_service._config import LightModel
from pecal_service._light import series
from pecal_service._light.led_history import AFTER, LedHistory, Observation
from pecal_service._light.light_curve import Light

# Under this channel a reference scan corrects the stated photons of points that name no LED.
NO_CHANNEL = -1
# The observations that bear on a time: so many before it, and AFTER after it.
_BEFORE = 10
# An interval's estimate is computed at these shares of it, and beyond the ends at these gaps.
_SHARES, _GAPS = np.linspace(0, 1, 17), np.append(0, np.geomspace(0.02, 8, 16))
_USUAL_GAP_S = 86_400.0
# The light after LEDs were touched, and the scale of a meter whose error is not stated.
_TOUCHED, _METER = 0.15, 0.03
# The chance that a station's statement was once right, where its first reference scan finds it off.
_ONCE_RIGHT = 0.25
_DIGITS = 4
# Beyond this many usual gaps an unrecorded jump becomes likely, whatever the drift.
_LONGEST_WAIT = 4.0


class LedChange(NamedTuple):
    """The LED, or with None every LED, was touched or replaced."""

    at: datetime
    channel: int | None


class Bounds(NamedTuple):
    """How far the light's logarithm may have been below and above the estimate.

    It is `open` where no later observation vouches for it; then `since` is the time, in seconds,
    of the last observation or change.
    """

    dimmer: float = 0.0
    brighter: float = 0.0
    jumped: bool = False
    open: bool = True
    since: float = 0.0


class Drift(NamedTuple):
    """The light's logarithm over its first observation's, and over the last calibration's."""

    level: float
    correction: float
    common_sigma: float
    own_sigma: float
    common: Bounds
    own: Bounds


class _Track:
    """One series, with its estimates by interval."""

    def __init__(
        self, seen: Sequence[Observation], changes: list[float], model: LightModel, scale: float
    ) -> None:
        self.seen, self.times, self._changes = seen, [each.time for each in seen], changes
        self._model, self._scale = model, scale
        self._table = cache(self._tabulate)

    def _window(self, after: int) -> tuple[series.Series, float, float]:
        """With the time of its first observation, and its usual gap: the unit of its ages."""
        seen = self.seen[max(after - _BEFORE, 0) : after + AFTER]
        times, levels, errors, shared = np.array([each[:4] for each in seen]).T
        gaps = np.diff(np.unique(times))
        gap = float(np.quantile(gaps, 0.75)) if gaps.size else _USUAL_GAP_S
        tubes = np.array([each.tube or 0 for each in seen])
        if self._scale == 1 and tubes.any():
            shared = np.where(tubes, shared, np.where(errors, errors, _METER))
        stated = np.diag(errors**2) + np.outer(shared, shared) * (tubes == tubes[:, None])
        breaks = [(each.time, series.FREE) for each in seen[1:] if each.is_unrelated]
        breaks += [(at, _TOUCHED**2) for at in self._changes if at > times[0] - _GAPS[-1] * gap]
        at, variance = np.array(breaks).reshape(-1, 2).T
        ages = (times - times[0]) / gap
        jumps = np.column_stack([(at - times[0]) / gap, variance])
        return series.Series(ages, levels, stated, (tubes > 0).astype(float), jumps), times[0], gap

    def _tabulate(self, after: int) -> tuple[Floats, series.Estimate]:
        window, start, gap = self._window(after)
        if after == 0 or after == len(self.times):
            times = self.times[-1] + gap * _GAPS if after else start - gap * _GAPS[::-1] - 1e-3
        else:
            earlier, later = self.times[after - 1 : after + 1]
            times = earlier + (later - earlier) * np.minimum(_SHARES, 1 - 1e-6)
        inside = [at for at in self._changes if times[0] < at <= times[-1]]
        times = np.unique([*times, *inside, *(at - 1e-3 for at in inside if at - 1e-3 > times[0])])
        ages = (times - start) / gap
        return times, series.estimate(window, ages, self._model, self._scale)

    def at(self, time: float) -> tuple[float, float, Bounds]:
        """The level, its error and its bounds."""
        after = bisect.bisect_right(self.times, time)
        times, found = self._table(after)
        has_reference = self._scale == 1 and any(each.tube for each in self.seen)
        sigma = found.sigma if has_reference else found.drift
        level, error, dimmer, brighter = (
            float(np.interp(time, times, each))
            for each in (found.value, sigma, found.dimmer, found.brighter)
        )
        changed = self._changes[: bisect.bisect_right(self._changes, time)]
        since = max([0.0, *self.times[:after][-1:], *changed[-1:]])
        is_open = not 0 < after < len(self.times) or found.cut_off > 0.5
        if not is_open:
            until = self.seen[after]
            is_open = until.is_unrelated or any(time < at <= until.time for at in self._changes)
        jumped = found.jump > series.BEYOND or (since > 0 and since not in self.times[:after][-1:])
        bounds = Bounds(round(dimmer, 3), round(brighter, 3), jumped, is_open, since)
        return level, error, bounds

    def due(self, tolerance: float) -> float:
        """When the light may first be further off than the tolerance."""
        times, found = self._table(len(self.times))
        latest = times[0] + _LONGEST_WAIT * self._window(len(self.times))[2]
        # Mounting alone may exceed it, which no reference scan cures.
        beyond = found.dimmer > max(tolerance, 1.2 * found.dimmer[0])
        return float(min([latest, *times[beyond]]))

    def last_jump(self) -> float:
        """Its size, if one that nobody recorded probably lies before the last observation."""
        last = len(self.times) - 1
        is_likely = last > 0 and self._table(last)[1].jump > 0.5
        return self.seen[last].level - self.seen[last - 1].level if is_likely else 0.0


class StationLight:
    """`stated` picks the series of the points whose photons the station states itself."""

    def __init__(
        self, histories: Mapping[int, LedHistory], changes: Sequence[LedChange], model: LightModel
    ) -> None:
        self.histories, self.changes, self._model = histories, sorted(changes, key=_time), model
        self._common, self._tracks = cache(self._common_track), cache(self._tracks_of)

    @cached_property
    def _groups(self) -> dict[int, tuple[int, ...]]:
        by_scan = defaultdict(set)
        for channel, history in self.histories.items():
            for scan_id in {each.scan_id for each in history.calibrations} - {None}:
                by_scan[scan_id].add(channel)
        groups = {channel: {channel} for channel in self.histories}
        for together in set(map(frozenset, by_scan.values())):
            for channel in together:
                groups[channel] |= together
        return {channel: tuple(sorted(group)) for channel, group in groups.items()}

    def _changed(self, *channels: int | None) -> list[float]:
        return [_time(change) for change in self.changes if change.channel in channels]

    def _common_track(self, group: tuple[int, ...], stated: bool) -> _Track:
        """Its steps are the medians of those that most of the LEDs took at once."""
        sessions: list[dict[int, tuple[Observation, float]]] = []
        steps = [
            (seen, channel, seen.level - (all_seen[at - 1].level if at else 0.0))
            for channel in group
            for all_seen in [self.histories[channel].observations(stated)]
            for at, seen in enumerate(all_seen)
        ]
        for seen, channel, step in sorted(steps, key=lambda each: each[0].time):
            first = next(iter(sessions[-1].values()))[0] if sessions else None
            if first is None or channel in sessions[-1] or not first.is_with(seen):
                sessions.append({})
            sessions[-1][channel] = seen, step
        common, level = [], 0.0
        for session in (each for each in sessions if 2 * len(each) > len(group)):
            found = [seen for seen, _ in session.values()]
            level += median(step for _, step in session.values())
            error = median(seen.error for seen in found) / math.sqrt(len(found))
            is_unrelated = 2 * sum(seen.is_unrelated for seen in found) > len(found)
            common.append(found[0]._replace(level=level, error=error, is_unrelated=is_unrelated))
        return _Track(common, self._changed(None), self._model, 1)

    def _tracks_of(self, channel: int, stated: bool) -> tuple[_Track, _Track | None] | None:
        seen = self.histories[channel].observations(stated) if channel in self.histories else []
        if not seen:
            return None
        common = self._common(self._groups[channel], stated)
        if len(self._groups[channel]) == 1 or not common.seen:
            return _Track(seen, self._changed(None, channel), self._model, 1), None
        shared = [common.seen[max(bisect.bisect_right(common.times, t.time) - 1, 0)] for t in seen]
        own = [
            each._replace(level=each.level - of_all.level, shared=0.0)
            for each, of_all in zip(seen, shared, strict=True)
        ]
        return common, _Track(own, self._changed(channel), self._model, self._model.own_share)

    def drift(self, channel: int, moment: datetime, *, stated: bool) -> Drift | None:
        """None for an LED that was never observed."""
        if (tracks := self._tracks(channel, stated)) is None:
            return None
        time = moment.timestamp()
        level, common_sigma, common = tracks[0].at(time)
        of_led, own_sigma, own = (
            tracks[1].at(time)
            if tracks[1]
            else (0.0, 0.0, Bounds(open=common.open, since=common.since))
        )
        seen = self.histories[channel].observations(stated)
        last = seen[max(bisect.bisect_right(seen, time, key=lambda each: each.time) - 1, 0)]
        level += of_led
        return Drift(level, level - last.believed, common_sigma, own_sigma, common, own)

    def believed(
        self,
        channel: int | None,
        setting: float | None,
        stated: float | None,
        sigma: float,
        at: datetime,
    ) -> Light | None:
        """By the last calibration alone. None leaves a point with what its station stated."""
        history = self.histories.get(NO_CHANNEL if channel is None else channel)
        if history is None:
            return None
        curve = history.at(at)
        if stated is not None:
            return curve.corrected(None if channel is None else setting, stated, sigma)
        curve = curve if curve.nodes else history.after_next_reference(at)
        if channel is None or (setting is None and not curve.latest_reference):
            return None
        return curve.light(setting or 0.0)

    def light(
        self,
        channel: int | None,
        setting: float | None,
        stated: float | None,
        sigma: float,
        at: datetime,
    ) -> tuple[Light | None, Bounds, Bounds]:
        """With the bounds on what all LEDs share, and on this one's own part."""
        led = NO_CHANNEL if channel is None else channel
        light = self.believed(channel, setting, stated, sigma, at)
        drift = light and self.drift(led, at, stated=stated is not None)
        if light and drift:
            light = light._replace(
                photons=light.photons * math.exp(round(drift.correction, _DIGITS)),
                error=round(math.hypot(light.error, drift.own_sigma), _DIGITS),
                reference_error=round(drift.common_sigma, _DIGITS),
            )
            return light, drift.common, drift.own
        changed = [time for time in self._changed(None, led) if time <= at.timestamp()]
        unseen = Bounds(since=changed[-1] if changed else 0.0)
        if stated is None or led not in self.histories:
            return light, unseen, unseen
        later = self.histories[led].after_next_reference(at)
        found = later.corrected(None if channel is None else setting, stated, sigma)
        until = later.latest_reference[0].valid_from if found else at
        if not found or any(at < c.at <= until and c.channel in (None, led) for c in self.changes):
            return None, unseen, unseen
        light, own = self._before_reference(found, stated, sigma / stated or _METER)
        return light, Bounds(open=False), own

    def _before_reference(self, found: Light, stated: float, error: float) -> tuple[Light, Bounds]:
        """Either the statement was off all along, or the light jumped at some time since."""
        off, model = math.log(found.photons / stated), self._model
        all_along = NormalDist(0, math.hypot(error, found.sigma / found.photons)).pdf(off)
        jump = _ONCE_RIGHT * model.jump / math.pi / (model.jump**2 + off**2)
        # The chance that this point came before the jump.
        share = jump / (jump + all_along) / 2
        scatter = math.hypot(model.mounting, model.mounting, model.wander, found.reference_error)
        light = found._replace(
            photons=found.photons * math.exp(round(-share * off, _DIGITS)),
            reference_error=round(math.hypot(scatter, off * math.sqrt(share - share**2)), _DIGITS),
        )
        if share < series.BEYOND or abs(off) < series.LEAST_JUMP:
            return light, Bounds(open=False)
        low, high = sorted([share * off, (share - 1) * off])
        return light, Bounds(
            round(model.wander - low, 3), round(model.wander + high, 3), True, False
        )

    def _latest_tracks(self) -> dict[int, tuple[_Track, _Track | None]]:
        found = {
            channel: self._tracks(channel, history.is_stated)
            for channel, history in self.histories.items()
        }
        return {channel: tracks for channel, tracks in found.items() if tracks}

    def reference_due(self) -> datetime | None:
        """When the light stops being known as well as the verdicts need."""
        times = [common.due(self._model.tolerance) for common, _ in self._latest_tracks().values()]
        times += map(_time, self.uncalibrated_changes())
        return _EPOCH + timedelta(seconds=min(min(times), _LAST_TIME)) if times else None

    def uncalibrated_changes(self) -> list[LedChange]:
        """Those that no observation has followed, of LEDs whose light rests on observations."""
        last = {
            channel: history.calibrations[-1].valid_from
            for channel, history in self.histories.items()
        }
        return [
            change
            for change in self.changes
            if any(change.channel in (None, led) and at < change.at for led, at in last.items())
        ]

    def last_jumps(self) -> dict[int, float]:
        """By LED, what its last observation found changed beyond all expectation."""
        jumps = {
            channel: sum(track.last_jump() for track in tracks if track)
            for channel, tracks in self._latest_tracks().items()
        }
        return {channel: size for channel, size in jumps.items() if abs(size) > series.LEAST_JUMP}


_EPOCH, _LAST_TIME = datetime.fromisoformat("1970-01-01T00:00Z"), 3.2e10


def _time(change: LedChange) -> float:
    return change.at.timestamp()
