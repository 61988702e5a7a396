"""What bright flashes show about an LED, whatever the pulses of the tube look like.

Steady light that is r times as bright gives the sum of r charges of the dimmer run. So the
characteristic function of a bright run is that of a dim one to the power r, and nothing need be
known of the photoelectron. Missed flashes add a pedestal to this, and varying ones add width.
"""

import math
from typing import NamedTuple

import numpy as np

from pecal.client._bench._pulse_heights import PulseHeights, Values

# What the test must catch, and what it lets pass. At mu 2.7 the latter cost 1 % and 0.3 % of mu.
MISSED, _HARMLESS_MISSED = 0.02, 0.002
_SPREAD, _HARMLESS_SPREAD = 0.2, 0.05
# With less than this ratio of the light, the two runs say nothing about each other.
_LEAST_RATIO = 1.5

# A lattice of charges in photoelectrons. Noise below the pedestal wraps round to its end.
_STEP, _SIZE, _BELOW = 0.125, 2048, 64
_LATTICE = ((np.arange(_SIZE) + _BELOW) % _SIZE - _BELOW) * _STEP
_HIGHEST = 100.0
# The spectra are compared on a few ramps, too wide and too round to feel a SiPM's peaks.
_NARROWEST_RAMP, _ROUNDING, _MOST_RAMPS = 1.1, 0.2, 7
_TAIL = 0.01
_ITERATIONS = 4
# Where the fit starts if nearly every trigger overflows.
_PAST_TOP = 1.4
# exp(-2 q) is 1 for an empty trigger and soon 0 for any other, however wide the pedestal is.
_DAMPING, _LOWEST = 2.0, -0.6


class Evidence(NamedTuple):
    """The size of a fault, and by how many errors it exceeds a harmless one or misses a bad one."""

    size: float
    above_harmless: float
    below_fault: float

    @property
    def sensitivity(self) -> float:
        """How many errors lie between a harmless fault and one that must be caught."""
        return self.above_harmless + self.below_fault


class Comparison(NamedTuple):
    missed: Evidence
    spread: Evidence
    # The dim run's part of the variance of `spread`.
    dim_share: float


def excess_of_empties(
    seen: float, expected: float, triggers: float, expected_variance: float = 0.0
) -> float:
    """In errors. Square roots keep a few counts nearly normal."""
    of_counting = (math.sqrt(seen) + math.sqrt(expected)) ** 2 / (4 * triggers)
    return (seen - expected) / math.sqrt(of_counting + expected_variance)


def compare(dim: PulseHeights, bright: PulseHeights) -> Comparison | None:
    """Both runs are from one place on the tube. None if their light is too much alike."""
    if fitted := _fit(dim, bright):
        return fitted
    # A short range, or a gross fault, defeats the fit. Overflow only makes this ratio too low.
    ratio = bright.mean() / dim.mean()
    if ratio < _LEAST_RATIO:
        return None
    relative = sum(
        (run.mean(run.values**2) / run.mean() ** 2 - 1) / run.triggers for run in (dim, bright)
    )
    return Comparison(_missed(dim, bright, ratio, relative * ratio**2), Evidence(0, 0, 0), 0.0)


def _fit(dim: PulseHeights, bright: PulseHeights) -> Comparison | None:
    """Fit the ratio of the light, and see whether the bright run is wider than that explains."""
    ramps = _ramps(bright, min(dim.top, bright.top, _HIGHEST) - _STEP)
    if (count := len(ramps)) < 2:
        return None
    dim_shares, seen = _on_lattice(dim), ramps @ _on_lattice(bright)
    transform = np.fft.rfft(dim_shares)
    log = np.log(np.abs(transform) + 1e-12) + 1j * np.unwrap(np.angle(transform))

    ratio = min(light_of(bright), _PAST_TOP * bright.top) / dim.mean()
    for _ in range(_ITERATIONS):
        if not _LEAST_RATIO <= ratio <= _HIGHEST:
            return None
        shares, slope, bend = (np.fft.irfft(log**n * np.exp(ratio * log)) for n in range(3))
        # How each trigger of the dim run moves the prediction for each ramp.
        pull = ratio * np.fft.irfft(np.fft.rfft(ramps) * np.exp((ratio - 1) * log).conj())
        of_dim = _covariance(pull, dim_shares) / dim.triggers
        of_bright = _covariance(ramps, np.maximum(shares, 0)) / bright.triggers
        weight = np.linalg.inv(of_dim + of_bright + np.eye(count) / bright.triggers**2)
        # Flashes that scatter by c add c^2 (r^2 - r)/2 times the second derivative by r.
        design = ramps @ np.array([slope, bend * (ratio**2 - ratio) / 2]).T
        residual, normal = seen - ramps @ shares, design.T @ weight @ design
        step = float(design[:, 0] @ weight @ residual / normal[0, 0])
        ratio += max(step, -ratio / 2)

    errors = np.linalg.inv(normal)
    estimator = (errors @ design.T @ weight)[1]
    square, sigma = float(estimator @ residual), math.sqrt(errors[1, 1])
    spread = Evidence(
        math.sqrt(max(square, 0)),
        (square - _HARMLESS_SPREAD**2) / sigma,
        (_SPREAD**2 - square) / sigma,
    )
    missed = _missed(dim, bright, ratio, 1 / normal[0, 0])
    return Comparison(missed, spread, float(estimator @ of_dim @ estimator) / sigma**2)


def light_of(run: PulseHeights) -> float:
    """Roughly the mean height, even where most triggers overflow. Infinite if nearly all do."""
    median, low = run.quantile(0.5), run.quantile(0.16)
    if run.quantile(1) < run.top or median < run.top / 2:
        return run.mean()
    if median < run.top:
        return median
    return low + math.sqrt(max(low, 0)) if low < run.top else math.inf


def _ramps(bright: PulseHeights, top: float) -> Values:
    """Functions on the lattice that rise from 0 to 1 in turn, and are flat from `top` on."""
    low, high = bright.quantile(_TAIL), min(bright.quantile(1 - _TAIL), top - 2 * _ROUNDING)
    count = min(max(int((high - low) / _NARROWEST_RAMP), 0), _MOST_RAMPS)
    knots = np.linspace(low, high, count + 1)[:, None]
    above = _ROUNDING * np.logaddexp(0, (np.minimum(_LATTICE, top) - knots) / _ROUNDING)
    return np.asarray(-np.diff(above, axis=0) / np.diff(knots, axis=0), float)


def _on_lattice(run: PulseHeights) -> Values:
    """The share of the triggers at each charge of the lattice, split so as to keep the mean."""
    steps = np.clip(run.values, -_BELOW * _STEP / 2, _HIGHEST) / _STEP
    lower = np.floor(steps).astype(int)
    upper_part = (steps - lower) * run.weights
    below = np.bincount(lower % _SIZE, run.weights - upper_part, _SIZE)
    above = np.bincount((lower + 1) % _SIZE, upper_part, _SIZE)
    return np.asarray((below + above) / run.triggers, float)


def _covariance(functions: Values, shares: Values) -> Values:
    return np.cov(functions, aweights=shares, ddof=0)


def _missed(dim: PulseHeights, bright: PulseHeights, ratio: float, of_ratio: float) -> Evidence:
    """The same power law holds for the mean of exp(-2 q), which counts the empty triggers."""

    def damped(run: PulseHeights, power: int = 1) -> float:
        return run.mean(np.exp(-power * _DAMPING * np.maximum(run.values, _LOWEST)))

    seen, of_dim = damped(bright), damped(dim)
    expected = of_dim**ratio
    dim_variance = (damped(dim, 2) / of_dim**2 - 1) / dim.triggers
    variance = expected**2 * (ratio**2 * dim_variance + math.log(of_dim) ** 2 * of_ratio)
    return Evidence(
        max(seen - expected, 0),
        excess_of_empties(seen, expected + _HARMLESS_MISSED, bright.triggers, variance),
        -excess_of_empties(seen, expected + MISSED, bright.triggers, variance),
    )
