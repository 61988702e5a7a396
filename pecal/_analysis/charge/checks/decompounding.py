"""Whether a whole spectrum can be a Poisson sum of pulses, whatever their shape.

The logarithm of such a spectrum's Laplace transform is mu (pulse(s) - 1), plus a term of the noise
that stays near zero charge. Transformed back, it gives the mean number of pulses of each size in a
trigger ("decompounding"). None of these numbers can be negative. A pedestal that is too small for
the rest needs negative pulses near two photoelectrons, and one too large needs them further up.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pecal._analysis.charge.prepare.run import ChargeRun
from pecal._models import Floats

# The grid: its steps, and how many of them make a photoelectron.
_STEPS, _STEPS_A_PEAK = 256, 16
# Dampings of the transform, for each step. The pedestal must outweigh the damped pulses, or the
# transform nears zero. The weakest is taken that keeps this share of the best one's frequencies.
_DAMPINGS, _NEARLY_BEST = np.array([0.7, 1.3, 2.0, 2.8]) / _STEPS_A_PEAK, 0.8
# Undoing the damping also magnifies what the kernel cuts off, by at most exp of this.
_MOST_UNDAMPING = 7.0
# The transform is used up to where it sinks to this many times its own noise.
_ABOVE_NOISE = 3.0
# A Gaussian kernel smooths the answer. It has fallen by this many of its widths at that frequency,
# and lies between these widths in photoelectrons.
_KERNEL_REACH, _NARROWEST_KERNEL, _WIDEST_KERNEL = 3.7, 0.15, 0.7
# The last border stays this many kernels short of the overflow.
_KERNEL_CLEARANCE = 3.0
# The borders between sizes of pulse, in steps, and the fewest steps between two of them.
_BORDERS, _NARROWEST_RANGE = np.arange(20, 84, 4), 12
# Triggers further below the pedestal than this many widths are left out.
_PEDESTAL_REACH = 5.0
# The share of mu by which an amplifier that is not quite linear may make a range negative, and the
# pulses a trigger by which the grid's wrapping around may.
_TOLERANCE, _WRAPPING = 0.004, 3e-4

_PLACES = np.arange(_STEPS + 1)
_FREQUENCIES = 2 * np.pi * _PLACES / _STEPS
_DAMPED = np.exp(-_DAMPINGS[:, None] * _PLACES[:-1])


def negative_pulses(run: ChargeRun, centre: float, width: float, peak: float, mu: float) -> float:
    """By how many standard deviations the worst range of sizes holds fewer pulses than none."""
    step = peak / _STEPS_A_PEAK
    margin = min(math.ceil(max(_PEDESTAL_REACH * width, run.bin_width(centre)) / step), _STEPS // 4)
    below = run.below(centre + (_PLACES - margin - 0.5) * step)
    shares = (below[1:] - below[:-1]) / run.triggers
    transforms = np.fft.rfft(shares * _DAMPED)
    is_lost = (
        np.abs(transforms) <= _ABOVE_NOISE * np.sqrt(_DAMPED**2 @ shares / run.triggers)[:, None]
    )
    is_lost[:, -1] = True
    reaches = is_lost.argmax(axis=1)
    chosen = int((reaches >= _NEARLY_BEST * reaches.max()).argmax())
    alpha, usable = float(_DAMPINGS[chosen]), int(reaches[chosen])
    kernel = max(_NARROWEST_KERNEL * _STEPS_A_PEAK, _KERNEL_REACH / _FREQUENCIES[max(usable, 1)])
    known = (run.edges[-1] - centre) / step if run.overflow else math.inf
    last = min(known - _KERNEL_CLEARANCE * kernel, _MOST_UNDAMPING / alpha)
    borders = _BORDERS[(_KERNEL_REACH * kernel < _BORDERS) & (last > _BORDERS)]
    if kernel > _WIDEST_KERNEL * _STEPS_A_PEAK or not borders.size:
        return 0.0

    s = alpha + 1j * _FREQUENCIES[:usable]
    transform = transforms[chosen, :usable] * np.exp(s * margin)
    # Adding up the steps keeps the logarithm on one branch.
    logarithm = np.log(transform / np.append(1, transform[:-1])).cumsum()
    # A constant belongs to zero charge, and would only ring where the frequencies end.
    constant = logarithm[-1].real
    summing = -np.exp((s * kernel) ** 2 / 2) / s
    rows = np.array([logarithm - constant, 1 / transform]) * summing
    of_pulses, of_trigger = np.fft.irfft(rows, _STEPS)
    # The pulses above each border, the last at infinity, and what one more trigger would add.
    above = np.append(of_pulses[borders] * np.exp(alpha * borders) - constant, 0.0)
    influence = np.zeros((len(above), _STEPS))
    influence[:-1] = of_trigger.take((borders + margin)[:, None] - _PLACES[:-1], mode="wrap")
    influence[:-1] *= np.exp(alpha * (borders + margin))[:, None] * _DAMPED[chosen]
    means = influence @ shares
    covariance = ((influence * shares) @ influence.T - means[:, None] * means) / run.triggers
    return _worst_range(np.append(borders, _STEPS), above, covariance, _TOLERANCE * mu + _WRAPPING)


def _worst_range(
    borders: NDArray[np.intp], above: Floats, covariance: Floats, tolerance: float
) -> float:
    variances = covariance.diagonal()
    errors = np.sqrt(np.abs(variances[:, None] + variances - 2 * covariance) + tolerance**2)
    is_range = borders - borders[:, None] >= _NARROWEST_RANGE
    return float(np.max((above - above[:, None]) / errors, where=is_range, initial=0.0))
