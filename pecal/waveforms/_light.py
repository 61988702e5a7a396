"""Where in the record the light is, told from pickup by how it varies between events.

Steady pickup does not vary at all. Pickup that jitters varies at every sample, but its area does
not. The area of light varies, and with a tail to one side, since photoelectrons are counted.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from pecal._models import Floats
from pecal.waveforms._arrays import (
    MAD_TO_SIGMA,
    correlation,
    peak_near,
    stretches,
    widened,
    width_of,
)
from pecal.waveforms._survey import Survey

_SIGNIFICANCE = 5.0
_EXCESS_VARIANCE = 0.25  # of the noise's; clock pickup modulates it by less
_ROUNDING = 1e-6
_STRAYS = 3  # a muon or an afterpulse in so many events must not decide anything
_ABOVE_DARK = 6.0  # standard deviations
_EVENTS_TO_JUDGE = 200  # with fewer, only the mean waveform is trusted to show no light
_CLEAR_SKEW = 0.3  # Poisson light has more up to mu = 10
_ENOUGH_PULSES = 100
_FOLLOWS = 0.5  # as a correlation
_FOOT = 0.02
_MARGIN, _MARGIN_NS = 0.25, 1.0  # the share is of the rise time
_LONGEST = 0.7  # of the record; the rest is for the baseline
_FEWEST_EMPTY = 8
_SAME_SHAPE = 0.97
# A pulse is large from this many times the noise of a sample, and outranks light whose
# photoelectrons have under 1/_OUTRANKS of its area. Ringing swings back by over this share.
_LARGE, _OUTRANKS, _SWING = 50.0, 20.0, 0.4
_STEADY, _STEADIEST_LIGHT = 1.3, 0.01  # times the noise, and of the area
_END_BINS, _SPIKE_NS, _SPIKE = 2, 2.0, 0.98


class Stretch:
    """Bins that vary more than noise does, and the statistics of their area."""

    def __init__(self, survey: Survey, bins: slice) -> None:
        self.bins = bins
        areas = survey.areas(bins)
        ordered, strays = np.sort(areas), min(_STRAYS, survey.events // 50)
        self.areas = areas.clip(ordered[strays], ordered[-1 - strays])
        self.areas -= self.areas.mean()
        squares = self.areas**2
        self.variance = float(squares.mean())
        scale = self.variance or 1.0
        self.skew = float(squares @ self.areas) / survey.events / scale**1.5
        self.is_skewed = abs(self.skew) > _SIGNIFICANCE * math.sqrt(6 / survey.events)
        excess = float((survey.variance[bins] - survey.noise_variance).sum())
        self.is_coherent = self.variance > excess

        self.pulses = 0
        """The events with a clear pulse, if they are more than elsewhere in the record."""
        if self.is_skewed or self.is_coherent:
            self.pulses = self._pulses_above_dark(survey)

    def _pulses_above_dark(self, survey: Survey) -> int:
        side, start, stop = (1 if self.skew > 0 else -1), self.bins.start, self.bins.stop
        # Half a pulse where they are few, and half the scatter where they are many.
        least = max(1, abs(self.skew)) * math.sqrt(self.variance) / 2
        length = stop - start
        places = [*range(start - length, -1, -length), *range(stop, survey.length - length, length)]
        others = [survey.areas(slice(at, at + length)) for at in places[:: len(places) // 5 + 1]]
        own, *dark = (np.count_nonzero(side * areas > least) for areas in (self.areas, *others))
        usual = sorted(dark)[(len(dark) - 1) // 2] if dark else 0
        return int(own - usual) if own - usual > _ABOVE_DARK * math.sqrt(usual + 2) else 0


@dataclass(frozen=True)
class Light:
    survey: Survey
    bins: slice
    """The gate that holds it."""
    sign: int
    """Of the pulses; 0 where none were seen, and the gate is a guess."""
    profile: Floats
    """Its mean shape in the gate's bins, without pickup. The sum is 1."""
    is_sure: bool = False
    """Whether further events would hardly change the gate."""
    further: tuple[Stretch, ...] = ()
    """Other flashes in the record."""
    unexplained: int | None = None
    """The bin of a large pulse that is the same in every event."""

    @cached_property
    def areas(self) -> Floats:
        """Each event's area in the gate, with the pulses positive."""
        areas: Floats = self.survey.areas(self.bins) + self.survey.mean[self.bins].sum()
        return self.sign * areas

    @cached_property
    def pickup(self) -> Floats:
        """The mean waveform of the empty events; zero where they cannot be told."""
        survey, areas = self.survey, self.areas
        noise = survey.noise_of(self.bins)
        lowest = float(np.sort(areas)[min(_STRAYS, len(areas) - 1)])
        distance = np.abs(areas - peak_near(areas, lowest + 2.5 * noise, noise))
        empty = distance <= 2.5 * noise
        # An even spread would put as many beside the peak as in its core.
        core = (distance <= 1.5 * noise).sum()
        beside = ((distance > 2.5 * noise) & (distance <= 4 * noise)).sum()
        if core < _FEWEST_EMPTY or core - 2 * beside < 2 * math.sqrt(core + 4 * beside):
            return np.zeros(survey.length)
        waveform: Floats = survey.mean + empty.astype(np.float32) @ survey.departures / empty.sum()
        inside = self.sign * waveform[self.bins]
        is_pulse = inside @ self.profile > _SAME_SHAPE * math.sqrt(
            (inside @ inside) * (self.profile @ self.profile)
        )
        is_seen = abs(inside.sum()) > 3 * noise / math.sqrt(empty.sum())
        return waveform if is_seen and not is_pulse else np.zeros(survey.length)

    @cached_property
    def mean_area(self) -> float:
        """Of the light alone."""
        return float(self.areas.mean() - self.sign * self.pickup[self.bins].sum())

    @property
    def photoelectron_area(self) -> float:
        """Roughly: the variance of Poisson light is its mean times this, and a little more."""
        variance = self.areas.var() - self.survey.noise_of(self.bins) ** 2
        return float(variance / self.mean_area / 1.1) if self.mean_area > 0 else 0.0


def find_light(survey: Survey) -> Light:
    """A large pulse in every event outranks small ones, which may be afterpulses or glitches."""
    faint = _faint_light(survey)
    mean = survey.mean - np.median(survey.mean[survey.resting])
    peak = int(np.abs(mean).argmax())
    sign = 1 if mean[peak] > 0 else -1
    bins = _around(survey, sign * mean, peak, 0.0)
    if faint.sign and faint.bins.start <= peak < faint.bins.stop:
        return faint
    pulse = sign * mean
    is_one_sided = pulse.min() > -_SWING * pulse[peak]
    is_large = pulse[peak] > _LARGE * math.sqrt(survey.noise_variance * survey.width)
    outranks = not faint.sign or pulse[bins].sum() > _OUTRANKS * faint.photoelectron_area
    if not (is_one_sided and outranks):
        return faint
    area, areas = pulse[bins].sum(), survey.areas(bins)
    if width_of(areas) < max(_STEADY * survey.noise_of(bins), _STEADIEST_LIGHT * area):
        return replace(faint, unexplained=peak) if is_large else faint
    if area < _SIGNIFICANCE * areas.std():
        return faint
    shape = pulse[bins].clip(0)
    return Light(survey, bins, sign, shape / shape.sum(), is_sure=is_large)


def _is_glitch(survey: Survey, stretch: Stretch) -> bool:
    """A digitiser's first and last samples are often wrong, and no light is timed to lie there.

    Nor does a tube give all of a pulse within a nanosecond or two.
    """
    variance = survey.variance[stretch.bins] - survey.noise_variance
    is_full = variance > variance.max() / 4
    full = stretch.bins.start + np.flatnonzero(is_full)
    is_at_end = full[0] < _END_BINS or full[-1] >= survey.length - _END_BINS
    is_spike = survey.bin_ns <= _SPIKE_NS and variance.max() > _SPIKE * variance.clip(0).sum()
    return bool(is_at_end or is_spike)


def _faint_light(survey: Survey) -> Light:
    varying = _varying(survey)
    candidates = [
        stretch for stretch in varying if stretch.pulses and not _is_glitch(survey, stretch)
    ]
    if not candidates:
        return _light_of_mean(survey, varying)
    largest = max(candidates, key=lambda stretch: stretch.variance)
    skewed = [stretch for stretch in candidates if stretch.is_skewed]
    best = max(skewed, key=lambda stretch: stretch.variance, default=largest)
    # The largest may be pickup whose size varies, or light too bright to be skewed. The skewed
    # pulses are then its afterpulses, and follow it.
    if correlation(best.areas, largest.areas) > 3 / math.sqrt(survey.events):
        best = largest
    # The covariance of each bin with the area has the shape of the light, and none of the pickup.
    covariance: Floats = best.areas.astype(np.float32) @ survey.departures / survey.events
    error = np.sqrt(survey.variance * best.variance / survey.events)
    peak = best.bins.start + int((covariance - 3 * error)[best.bins].argmax())
    # A baseline that wanders adds a level of its own on each side.
    ahead = covariance[max(0, 2 * best.bins.start - best.bins.stop) : best.bins.start]
    behind = covariance[max((peak + survey.length) // 2, best.bins.stop) :]
    for side, level in ((covariance[: peak + 1], ahead), (covariance[peak + 1 :], behind)):
        side -= max(0, np.median(level)) if level.size else 0
    floor = np.minimum(2 * error, covariance[peak] / 4)
    bins = _without_cut_pickup(survey, _around(survey, covariance, peak, floor), best.bins)
    shape = covariance[bins].clip(0)
    if not shape.any():
        return _light_of_mean(survey, varying)
    sign = _sign(survey, best)
    further = [s for s in skewed if s is not best and s.is_coherent and s.skew * sign > 0]
    is_sure = best is largest and best.pulses >= _ENOUGH_PULSES
    return Light(survey, bins, sign, shape / shape.sum(), is_sure, tuple(further))


def _varying(survey: Survey) -> list[Stretch]:
    # A baseline that wanders makes the variance grow along the record.
    noise = median_filter(survey.variance, survey.length * 2 // 3, mode="reflect")
    excess = survey.variance - noise
    scatter = MAD_TO_SIGMA * float(np.median(np.abs(excess)))
    least = (_EXCESS_VARIANCE * noise).clip(max(_SIGNIFICANCE * scatter, _ROUNDING * excess.max()))
    return [Stretch(survey, bins) for bins in stretches(widened(excess > least, 2))]


def _sign(survey: Survey, stretch: Stretch) -> int:
    """Pickup can turn the mean over, and clipping or missed flashes the skew."""
    mean = float(survey.mean[stretch.bins].sum())
    by_mean, by_skew = (1 if figure > 0 else -1 for figure in (mean, stretch.skew))
    if by_mean == by_skew or not stretch.is_skewed or abs(stretch.skew) < _CLEAR_SKEW:
        return by_mean
    # Light's tail leads away from a heap of empty events. In those faults it ends among them.
    areas, noise = by_skew * (mean + stretch.areas), survey.noise_of(stretch.bins)
    has_heap = np.mean(areas < areas.min() + 6 * noise) > 0.1
    return by_skew if has_heap or areas.max() > 4 * noise else by_mean


def _around(survey: Survey, pulse: Floats, peak: int, floor: Floats | float) -> slice:
    """From foot to foot of the pulse, with a margin."""
    outside = np.flatnonzero(pulse <= np.maximum(_FOOT * pulse[peak], floor))
    start = int(outside[outside < peak].max(initial=-1)) + 1
    stop = int(outside[outside > peak].min(initial=survey.length))
    stop = min(stop, start + int(_LONGEST * survey.length))
    margin = max(1, round(_MARGIN * min(peak - start, stop - peak) + _MARGIN_NS / survey.bin_ns))
    return slice(max(start - margin, 0), min(stop + margin, survey.length))


def _without_cut_pickup(survey: Survey, gate: slice, varying: slice) -> slice:
    """An edge that cuts through jittering pickup adds noise, and the whole of it adds none."""
    for side in (slice(varying.start, gate.start), slice(gate.stop, varying.stop)):
        wider = slice(min(gate.start, side.start), max(gate.stop, side.stop))
        if side.stop <= side.start or wider.stop - wider.start > _LONGEST * survey.length:
            continue
        # A tail or an undershoot follows the light, and is no pickup.
        part = survey.areas(side)
        is_free = abs(correlation(part, survey.areas(varying))) < _FOLLOWS
        is_cut = is_free and width_of(part) > 1.5 * survey.noise_of(side)
        added = survey.areas(wider) ** 2 - survey.areas(gate) ** 2
        if is_cut and added.mean() < 2 * added.std() / math.sqrt(survey.events):
            gate = wider
    return gate


def _light_of_mean(survey: Survey, varying: list[Stretch]) -> Light:
    """For few events or a low gain. Among many, a pulse whose area does not vary is pickup."""
    mean = survey.mean - np.median(survey.mean[survey.resting])
    # The quietest half: a long tail or an undershoot may fill the rest.
    noise = min(width_of(part) for part in np.array_split(mean, 2))
    peak = int(np.abs(mean).argmax())
    sign = 1 if mean[peak] > 0 else -1
    pulse = sign * mean
    bins = _around(survey, pulse, peak, min(noise, pulse[peak] / 4))
    jitters = any(s.bins.start <= peak < s.bins.stop and not s.is_coherent for s in varying)
    is_steady = width_of(survey.areas(bins)) <= _STEADY * survey.noise_of(bins)
    is_pickup = survey.events >= _EVENTS_TO_JUDGE and (jitters or is_steady)
    shape = pulse[bins].clip(0)
    if pulse[peak] <= (_SIGNIFICANCE + 1) * noise or is_pickup or not shape.any():
        return Light(survey, bins, 0, shape)
    return Light(survey, bins, sign, shape / shape.sum())
