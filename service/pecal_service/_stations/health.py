"""From a station's scans to what is suspected of its LEDs, and the doubts on each scan. No I/O.

Three signs raise a suspicion: a reference scan that finds other light than was believed, a run of
tubes beside their norm, and a ring that differs evenly from its neighbours.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from statistics import median

from pecal_service._stations import evidence
from pecal_service._stations.control_chart import Episode
from pecal_service._stations.deviations import COMMON, Channel, Deviations
from pecal_service._stations.readings import Reading, ScanLevels
from pecal_service._stations.suspicions import Doubt, Suspicion

# A reference scan puts earlier scans in doubt from this drift on, and the station from the next.
_LEAST_DRIFT = 0.02
_SUSPECT_DRIFT = 0.03
_DRIFT_SIGMAS = 3.5
# Smaller steps add up to a slow drift while each is at least this, in one direction.
_LEAST_STEP = 0.007
# So many tubes after a reference scan would have shown it, had its calibration not held.
_TUBES_TO_CONFIRM = 3
_ODD_TUBES_TO_SUSPECT = 3
# A drift may be larger than it looks by this many errors, and a little more.
_REACH_SIGMAS, _REACH_SPARE = 2.5, 0.01
# A step may have come this many scans before the first that shows it.
_START_UNCERTAINTY = 2
# A slow drift is noticed late: it may have begun this many of its lengths earlier.
_LEAD_IN = 3


def _beyond(drift: float, error: float) -> float:
    return drift + math.copysign(_REACH_SIGMAS * error + _REACH_SPARE, drift)


def _measured_drifts(found: ScanLevels) -> dict[Channel, tuple[float, float]]:
    """A reference scan's significant drifts with their errors: that of all LEDs, and the rest."""
    drifts = {led.channel: led.drift for led in found.leds if led.drift}
    if not drifts:
        return {}
    values, errors, shared = zip(*drifts.values(), strict=True)
    common, parts = median(values), dict[Channel, tuple[float, float]]()
    error = math.hypot(median(errors) * math.sqrt(math.pi / 2 / len(drifts)), median(shared))
    is_common = abs(common) > max(_LEAST_DRIFT, _DRIFT_SIGMAS * error)
    if is_common and all(value / common > 1 / 3 for value in values):
        parts[COMMON] = common, error
    for channel, drift in drifts.items():
        own, error = (
            (drift.value - common, drift.error)
            if COMMON in parts
            else (drift.value, math.hypot(drift.error, drift.shared_error))
        )
        if abs(own) > max(_LEAST_DRIFT, _DRIFT_SIGMAS * error):
            parts[channel] = own, error
    return parts


class Health:
    """`readings` are the station's, oldest first; `elsewhere` its tubes' at other stations."""

    def __init__(
        self,
        readings: Sequence[Reading],
        elsewhere: Sequence[Reading] = (),
        recalibrated: Mapping[int, Sequence[datetime]] | None = None,
    ) -> None:
        self.readings = readings
        self.references = {
            at: _measured_drifts(each.found)
            for at, each in enumerate(readings)
            if each.found.reference
        }
        moved = bool(next(iter(self.references.values()), None))
        self.deviations = Deviations(readings, recalibrated or {}, first_reference_moved=moved)
        self.suspicions: list[Suspicion] = []
        self._evidence = evidence.Evidence(self.deviations, elsewhere)
        self._raised: dict[int, list[Doubt]] = defaultdict(list)
        for at, parts in self.references.items():
            self._follow_reference(at, parts)
        self._follow_slow_drift()
        self._follow_tubes()
        self._follow_rings()
        # By the scan's index.
        self.doubts = self._evidence.unsettled(self._raised)

    def _doubt_earlier(
        self, channel: Channel, scans: range, stop: int, reach: float, suspicion: Suspicion
    ) -> None:
        series = self.deviations.series[channel]
        for at in scans:
            if self.readings[at].found.checks and (bound := series.bound(at, stop, reach)):
                self._raised[at].append(Doubt(channel, bound, suspicion))

    def _start_of(self, channel: Channel, reference: int, drift: float) -> int:
        """The first scan that a drift found by a reference scan may have touched."""
        series = self.deviations.series[channel]
        first = series.stretch_of(reference).start
        for episode in self.deviations.episodes[channel]:
            explains = abs(episode.level - drift) < 2 * episode.error + _LEAST_DRIFT
            if episode.stop == reference + 1 and explains and series.is_step(episode):
                return max(first, episode.start - _START_UNCERTAINTY)
        return first

    def _is_unconfirmed(self, reference: int) -> bool:
        following = len(self.readings) - 1 - reference
        return reference == max(self.references) and following < _TUBES_TO_CONFIRM

    def _follow_reference(self, at: int, parts: Mapping[Channel, tuple[float, float]]) -> None:
        reading = self.readings[at]
        found = {led.channel: led.drift.value for led in reading.found.leds if led.drift}
        for channel, (drift, error) in parts.items():
            drifts = found if channel is COMMON else {channel: found[channel]}
            start = self._start_of(channel, at, drift)
            large = max(map(abs, drifts.values())) > _SUSPECT_DRIFT
            since = self.readings[start if start < at else max(at - 1, 0)].taken_at
            current = large and self._is_unconfirmed(at)
            suspicion = Suspicion("reference", drifts, since, current, reading.taken_at)
            if channel is COMMON or COMMON not in parts:
                self.suspicions.append(suspicion)
            self._doubt_earlier(channel, range(start, at), at, _beyond(drift, error), suspicion)

    def _follow_slow_drift(self) -> None:
        """Frequent reference scans correct a fade in steps that are each too small to notice."""
        scans = [self.readings[at] for at in self.references]
        if len(scans) < 3 or self.references[max(self.references)]:
            return
        drifts, since = {}, scans[-1].taken_at
        for channel in self.deviations.channels:
            total, began = 0.0, since
            for scan, before in zip(scans[:0:-1], scans[-2::-1], strict=True):
                step = led.drift.value if (led := scan.found.led(channel)) and led.drift else 0.0
                if abs(step) < _LEAST_STEP or step * total < 0:
                    break
                total, began = total + step, before.taken_at
            if abs(total) > _SUSPECT_DRIFT + _LEAST_STEP:
                drifts[channel], since = total, min(since, began)
        if drifts:
            current = self._is_unconfirmed(max(self.references))
            suspicion = Suspicion("reference", drifts, since, current, scans[-1].taken_at)
            self.suspicions.append(suspicion)

    def _blamed(self, channel: Channel, episode: Episode) -> dict[int, float]:
        """The LEDs that have moved. Where most have, one that has not stands out from them."""
        whole = self.deviations.by_led(episode)
        moved = {c: drift for c, drift in whole.items() if drift / episode.level > 0.5}
        if channel is COMMON:
            return moved or dict.fromkeys(whole, episode.level)
        if channel not in moved:
            others = {c: drift for c, drift in whole.items() if drift / episode.level < -0.5}
            if others and self._evidence.overlapping(COMMON, episode):
                return others
        return {channel: episode.level + self._common_during(episode)}

    def _common_during(self, episode: Episode) -> float:
        overlapping = self._evidence.overlapping(COMMON, episode)
        return next((each.level for each in overlapping if each.level * episode.level > 0), 0.0)

    def _follow_tubes(self) -> None:
        for channel, episodes in self.deviations.episodes.items():
            series = self.deviations.series[channel]
            for episode in episodes:
                if self._evidence.blames_tubes(channel, episode):
                    continue
                over = episode.closed or self.deviations.is_recalibrated_after(
                    channel, episode.start
                )
                since = self.readings[episode.start].taken_at
                suspicion = Suspicion("tubes", self._blamed(channel, episode), since, not over)
                self.suspicions.append(suspicion)
                recent = median(series.between(episode.start, episode.stop)[-5:].tolist())
                level = recent if recent / episode.level > 1 else episode.level
                reach = _beyond(level, episode.error)
                for at in range(episode.start, episode.stop):
                    self._raised[at].append(Doubt(channel, reach, suspicion))
                length = episode.stop - episode.start
                lead = _START_UNCERTAINTY if series.is_step(episode) else _LEAD_IN * length
                first = max(series.stretch_of(episode.start).start, episode.start - lead)
                earlier = range(first, episode.start)
                self._doubt_earlier(channel, earlier, episode.stop, reach, suspicion)

    def _follow_rings(self) -> None:
        for at, reading in enumerate(self.readings):
            for led in reading.found.leds:
                if not led.odd or self._evidence.blames_ring(at, led):
                    continue
                alike = self._evidence.odd_run(at, led)
                # With nothing to compare them with, an LED that was dim from the first shows so.
                current = (
                    at == len(self.readings) - 1
                    and len({self.readings[each].tube for each in alike}) >= _ODD_TUBES_TO_SUSPECT
                    and not self.references
                    and not self.deviations.is_recalibrated_after(led.channel, at)
                    and not any(s.current and led.channel in s.drifts for s in self.suspicions)
                )
                since = self.readings[alike[0]].taken_at
                suspicion = Suspicion("ring", {led.channel: led.odd}, since, current)
                if current:
                    self.suspicions.append(suspicion)
                self._raised[at].append(Doubt(led.channel, _beyond(led.odd, led.error), suspicion))
