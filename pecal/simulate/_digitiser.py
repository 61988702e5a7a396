"""Pulses as a waveform digitiser records them: negative, in mV across 50 ohms."""

import numpy as np
from numpy.typing import NDArray

SAMPLE_NS = 1.0
SAMPLES = 512
LIGHT_NS = 400.0
_TRANSIT_SPREAD_NS = 1.5
_RISE_NS, _FALL_NS = 1.5, 6.0
_OHMS = 50.0
_FULL_SCALE_MV = 1000.0
_OFFSET_MV = 3.0
# For each pC of the design's photoelectron. Over a gate of 50 ns the noise is a histogram's.
_NOISE_MV, _BASELINE_JITTER_MV = 0.3, 0.2


def light_times_ns(rng: np.random.Generator, count: int) -> NDArray[np.float64]:
    return rng.normal(LIGHT_NS, _TRANSIT_SPREAD_NS, count)


def dark_times_ns(rng: np.random.Generator, count: int) -> NDArray[np.float64]:
    return rng.uniform(0, SAMPLES * SAMPLE_NS, count)


def add_pulses(
    samples: NDArray[np.float64],
    pulses: NDArray[np.int64],
    times_ns: NDArray[np.float64],
    charges_pc: NDArray[np.float64],
) -> None:
    """Put each charge at its moment. `pulses` says how many of them belong to each event."""
    events = np.repeat(np.arange(len(pulses)), pulses)
    at = (times_ns / SAMPLE_NS).astype(np.int64)
    np.add.at(samples, (at, events), charges_pc * _OHMS / SAMPLE_NS)


def digitised(
    samples: NDArray[np.float64], rng: np.random.Generator, photoelectron_pc: float
) -> NDArray[np.float32]:
    """Shape the pulses in `samples`, which is samples by events, and give events by samples."""
    for time_constant_ns in (_RISE_NS, _FALL_NS):
        kept = np.exp(-SAMPLE_NS / time_constant_ns)
        samples *= 1 - kept
        for at in range(1, SAMPLES):
            samples[at] += kept * samples[at - 1]
    events = samples.shape[1]
    noise = _NOISE_MV * rng.standard_normal((events, SAMPLES), np.float32)
    noise += rng.normal(0, _BASELINE_JITTER_MV, (events, 1))
    millivolts = _OFFSET_MV + photoelectron_pc * noise - samples.T
    return np.maximum(millivolts, -_FULL_SCALE_MV).astype(np.float32, order="C")
