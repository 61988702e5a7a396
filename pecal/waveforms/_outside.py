"""The share of the light that a gate loses."""

import math
from typing import NamedTuple

import numpy as np

from pecal._models import Floats
from pecal.waveforms._arrays import Mask, column_quantiles, correlation, summed, widened, width_of
from pecal.waveforms._light import Light

_CELLS_IN_A_GATE = 4
_DISTURBED = 2.0  # times the usual scatter
_SIGNIFICANCE, _SUSPICIOUS = 3.0, 1.7
_FEWEST_EVENTS = 100
_TAIL_GATES = 2
_ABOVE_AFTERPULSES = 0.2


class Loss(NamedTuple):
    share: float
    """Of the light's charge."""
    photoelectrons: float
    """The part of that share which is whole pulses, and so is missing from mu."""
    is_suspected: bool = False
    """Whether there is a sign of late light, which more events would measure better."""


def light_outside(light: Light, start: float, stop: float) -> Loss:
    """For a gate from `start` to `stop`, in the survey's bins."""
    survey = light.survey
    borders = np.arange(survey.length + 1)
    held = np.diff(borders.clip(start, stop))
    cut = float((1 - held[light.bins]) @ light.profile)
    if survey.events < _FEWEST_EVENTS:
        return Loss(cut, 0.0)
    is_apart = held == 0
    is_apart[light.bins] = False
    late, significance = _scattered_light(light, is_apart)
    apart = max(late * (significance > _SIGNIFICANCE), _further_flashes(light, is_apart))
    whole_pulses = cut and min(cut, 1 - _likeness(light, held))
    cut += (1 - cut) * _slow_tail(light, max(math.ceil(stop), light.bins.stop))
    return Loss(
        apart + (1 - apart) * cut, apart + (1 - apart) * whole_pulses, significance > _SUSPICIOUS
    )


def _slow_tail(light: Light, start: int) -> float:
    """The share of each pulse that comes after bin `start`, too low for the gate to have followed.

    It grows with the charge in the gate. Medians leave out afterpulses, which few events have.
    """
    survey, areas = light.survey, light.areas
    length = min(_TAIL_GATES * (light.bins.stop - light.bins.start), survey.length - start)
    is_bright = areas > max(
        areas.mean(), np.median(areas) + _SIGNIFICANCE * survey.noise_of(light.bins)
    )
    count = int(is_bright.sum())
    if length <= 0 or count < _FEWEST_EVENTS / 4:
        return 0.0
    tails = light.sign * survey.areas(slice(start, start + length))
    of_tail, of_gate = (
        np.median(each[is_bright]) - np.median(each[~is_bright]) for each in (tails, areas)
    )
    error = math.sqrt(math.pi / 2 * survey.events / count / (survey.events - count)) * width_of(
        tails
    )
    # A baseline that wanders also lifts the gate and the tail together, but as much as it scatters.
    is_real = of_tail > _SIGNIFICANCE * error and of_gate > _SIGNIFICANCE * width_of(tails)
    return float(of_tail / (of_tail + of_gate)) if is_real else 0.0


def _likeness(light: Light, held: Floats) -> float:
    """Where only the tails are cut, what the gate keeps still follows the whole."""
    kept = light.survey.departures[:, light.bins] @ held[light.bins].astype(np.float32)
    return correlation(kept, light.areas) ** 2


def _further_flashes(light: Light, is_apart: Mask) -> float:
    """For light that fills most events, whose variance tells how much it is."""
    own = float(light.areas.var())
    variances = [flash.variance for flash in light.further if is_apart[flash.bins].all()]
    further = sum(variance for variance in variances if variance > _ABOVE_AFTERPULSES * own)
    return further / (further + own) if further else 0.0


def _scattered_light(light: Light, is_apart: Mask) -> tuple[float, float]:
    """The share of pulses at other times, and how many standard errors it is from zero.

    Such pulses lift the mean waveform above the median one, while steady pickup lifts both alike.
    Dark pulses are measured in the earliest bins. Tails, undershoot and afterpulses grow with the
    charge in the gate, which late light does not.
    """
    survey = light.survey
    width = max(1, (light.bins.stop - light.bins.start) // _CELLS_IN_A_GATE)
    skip = light.bins.stop % width  # so that a cell begins where the gate ends
    cells = light.sign * summed(survey.departures[:, skip:], width)
    is_bright = light.areas > light.areas.mean()
    if light.mean_area <= 0 or not 0 < is_bright.sum() < survey.events - 1:
        return 0.0, 0.0
    areas = (light.areas - light.areas.mean()).astype(np.float32)
    cells -= areas[:, None] * (areas @ cells / (areas @ areas))
    dim, bright = cells[~is_bright], cells[is_bright]
    low, median = column_quantiles(dim, 0.1, 0.5)
    counts = is_apart[skip : skip + len(median) * width].reshape(-1, width).all(axis=1)
    counts &= ~widened(counts & (median - low > _DISTURBED * np.median(median - low)), 1)
    is_early = counts & (np.arange(len(median)) < light.bins.start // width * 2 // 3)
    counts &= ~is_early
    weights = (counts - is_early * counts.sum() / max(is_early.sum(), 1)).astype(np.float32)
    lifts = (dim - median) @ weights, (bright - column_quantiles(bright, 0.5)) @ weights
    # From the dim and the bright events to those with nothing in the gate.
    at_dim, at_bright = (light.mean_area + areas[part].mean() for part in (~is_bright, is_bright))
    lever = max(0.0, float(at_dim / (at_bright - at_dim)))
    lost = float((1 + lever) * lifts[0].mean() - lever * lifts[1].mean())
    errors = [float(lift.std()) / math.sqrt(len(lift)) for lift in lifts]
    error = math.hypot((1 + lever) * errors[0], lever * errors[1])
    return (lost / (lost + light.mean_area), lost / error) if min(lost, error) > 0 else (0.0, 0.0)
