"""What settles a suspicion: a reference scan, normal tubes after it, or a repeat. No I/O."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import median

from pecal_service._assessment import is_restated
from pecal_service._stations.control_chart import Episode
from pecal_service._stations.deviations import COMMON, Channel, Deviations
from pecal_service._stations.readings import LedFigures, Reading
from pecal_service._stations.suspicions import Doubt

# Two stations' calibrations differ by a few per cent, however large the drift in question.
_STATIONS_DIFFER = 0.06
_NORMAL_TUBES = 2
# The first tubes of an episode may be bad ones that came just before the drift.
_UNCERTAIN_MEMBERS = 2
_LONGEST_ODD_RUN = 20
_TUBES_BEFORE_REFERENCE = 3


def _difference(one: Reading, other: Reading, channel: Channel) -> float | None:
    """ln(one / other) at an LED, or the median over the LEDs."""
    if not (one.found.pde and other.found.pde):
        return None
    levels = {led.channel: led.level for led in other.found.leds if led.trusted}
    differences = [
        (led.level or 0.0) - (levels[led.channel] or 0.0)
        for led in one.found.leds
        if led.trusted and led.channel in levels and channel in (COMMON, led.channel)
    ]
    return median(differences) if differences else None


def _agree(one: Reading, other: Reading, channel: Channel, drift: float) -> bool:
    difference = _difference(one, other, channel)
    return difference is not None and abs(difference) < min(abs(drift) / 2, _STATIONS_DIFFER)


def _found_by(reference: Reading, channel: Channel) -> float | None:
    leds = reference.found.leds
    drifts = [led.drift.value for led in leds if led.drift and channel in (COMMON, led.channel)]
    return median(drifts) if drifts else None


def _restated(before: Reading, after: Reading, channel: Channel, drift: float) -> bool:
    """Whether the station has changed its statement of the light, as it does for a new LED."""
    changed = [
        is_restated((old.setting, old.photons), (new.setting, new.photons), drift)
        for old in before.found.leds
        if channel in (COMMON, old.channel) and old.photons
        if (new := after.found.led(old.channel)) and new.photons
    ]
    return 2 * sum(changed) > len(changed)


def _clears(reference: Reading, scan: Reading, channel: Channel, drift: float) -> bool:
    """Whether a reference scan found the light as it was taken to be in the other scan."""
    found = _found_by(reference, channel)
    if found is None or _restated(scan, reference, channel, drift):
        return False
    return abs(found) < abs(drift) / 2


class Evidence:
    def __init__(self, deviations: Deviations, elsewhere: Iterable[Reading]) -> None:
        self._deviations, self._readings = deviations, deviations.readings
        self._here: dict[int, list[int]] = defaultdict(list)
        for at, reading in enumerate(self._readings):
            self._here[reading.tube].append(at)
        self._elsewhere: dict[int, list[Reading]] = defaultdict(list)
        for reading in elsewhere:
            self._elsewhere[reading.tube].append(reading)

    def overlapping(self, channel: Channel, episode: Episode) -> list[Episode]:
        others = self._deviations.episodes[channel]
        return [each for each in others if each.start < episode.stop and episode.start < each.stop]

    def _repeats(self, channel: Channel, episode: Episode) -> tuple[bool, bool]:
        """Whether a tube of the episode was the same at another station, or better anywhere."""
        same = better = False
        inside = range(episode.start, episode.stop)
        for at in inside:
            reading = self._readings[at]
            abroad = self._elsewhere[reading.tube]
            if at >= episode.start + _UNCERTAIN_MEMBERS:
                same |= any(_agree(reading, other, channel, episode.level) for other in abroad)
            at_home = [self._readings[i] for i in self._here[reading.tube] if i not in inside]
            better |= any(
                (_difference(reading, other, channel) or 0.0) / episode.level > 0.5
                for other in (*abroad, *at_home)
            )
        return same, better

    def _outlasts_reference(self, channel: Channel, episode: Episode) -> bool:
        """Tubes that lay as far off while a reference scan vouched for the light are off."""
        series = self._deviations.series[channel]
        reference = series.stretch_of(episode.start).start - 1
        if reference < 0 or series.between(reference, episode.start).size > _UNCERTAIN_MEMBERS:
            return False
        found = _found_by(self._readings[reference], channel)
        before = series.between(0, reference)[-_TUBES_BEFORE_REFERENCE:].tolist()
        if found is None or len(before) < _TUBES_BEFORE_REFERENCE:
            return False
        first = self._readings[episode.start]
        if _restated(self._readings[reference], first, channel, episode.level):
            return False
        return bool(abs((median(before) - found) / episode.level - 1) < 0.5)

    def _new_leds(self, reference: Reading) -> bool:
        """Replaced LEDs each come out differently."""
        drifts = [led.drift for led in reference.found.leds if led.drift]
        common = _found_by(reference, COMMON) or 0.0
        scattered = sum(abs(drift.value - common) > 0.02 + 3 * drift.error for drift in drifts)
        return 2 * scattered > len(drifts)

    def _spares_an_led(self, common: Episode) -> bool:
        return any(
            own.level / common.level < -0.5
            for channel in self._deviations.channels
            for own in self.overlapping(channel, common)
        )

    def blames_tubes(self, channel: Channel, episode: Episode) -> bool:
        """Whether the tubes of an episode are proved to be off themselves."""
        same, better = self._repeats(channel, episode)
        if (same and not better) or self._outlasts_reference(channel, episode):
            return True
        series = self._deviations.series[channel]
        last = self._readings[series.stretch_of(episode.start).stop - 1]
        # A delivery is seldom bad in some rings alone, and does not worsen tube by tube. Normal
        # light afterwards then shows only that the LEDs were mended.
        if channel is not COMMON or self._spares_an_led(episode):
            return False
        if better or episode.gradual or self._new_leds(last):
            return False
        if episode.closed:
            before, after = self._readings[episode.stop - 1 : episode.stop + 1]
            return not _restated(before, after, channel, episode.level)
        return _clears(last, self._readings[episode.start], channel, episode.level)

    def _is_odd(self, at: int, like: LedFigures) -> bool:
        led = self._readings[at].found.led(like.channel)
        return led is not None and led.odd * like.odd > 0

    def odd_run(self, at: int, led: LedFigures) -> range:
        """The scans in a row, around this one, in which the ring is odd."""
        start, stop = at, at + 1
        while start > max(0, at - _LONGEST_ODD_RUN) and self._is_odd(start - 1, led):
            start -= 1
        while stop < min(len(self._readings), at + _LONGEST_ODD_RUN) and self._is_odd(stop, led):
            stop += 1
        return range(start, stop)

    def blames_ring(self, at: int, led: LedFigures) -> bool:
        """Whether the same LED, untouched, was normal right after one tube's odd ring."""
        reading, run = self._readings[at], self.odd_run(at, led)
        if any(self._readings[other].tube != reading.tube for other in run):
            return False
        stretch = self._deviations.series[led.channel].stretch_of(at)
        normal = 0
        for later in self._readings[run.stop : stretch.stop]:
            if led.channel in later.found.dead or _restated(reading, later, led.channel, led.odd):
                return False
            if later.found.reference:
                return _clears(later, reading, led.channel, led.odd)
            same_led = later.found.led(led.channel)
            if later.tube == reading.tube or (same_led and same_led.odd * led.odd > 0):
                return False
            normal += bool(same_led and same_led.trusted and later.found.pde)
            if normal == _NORMAL_TUBES:
                return True
        return False

    def _is_repeated(self, at: int, doubt: Doubt, raised: Mapping[int, Sequence[Doubt]]) -> bool:
        """The same result at another station, or here under light that is not in doubt."""
        reading, channel = self._readings[at], doubt.channel
        drift = math.copysign(max(map(abs, doubt.suspicion.drifts.values())), doubt.reach)
        trusted = list(self._elsewhere[reading.tube])
        for other in self._here[reading.tube]:
            between = self._readings[min(at, other) : max(at, other)]
            is_free = not any(each.channel == channel for each in raised.get(other, ()))
            is_cleared = any(_clears(scan, reading, channel, drift) for scan in between)
            if other != at and (is_free or is_cleared):
                trusted.append(self._readings[other])
        return any(_agree(reading, other, channel, drift) for other in trusted)

    def unsettled(self, raised: Mapping[int, Sequence[Doubt]]) -> dict[int, list[Doubt]]:
        """What a reference scan has measured, no repeat can undo."""
        left = {
            at: [
                doubt
                for doubt in doubts
                if doubt.suspicion.source == "reference" or not self._is_repeated(at, doubt, raised)
            ]
            for at, doubts in raised.items()
            if not self._readings[at].found.reference
        }
        return {at: doubts for at, doubts in left.items() if doubts}
