"""What the mean and the variance of the charges say, which needs no resolved pedestal.

Pulses of mean size q add mu q to the mean, and F mu q^2 to the variance. F is 1.1 to 1.7.
"""

import math
from dataclasses import dataclass
from typing import Self

from pecal._models import ChargeSpectrum, InputError, Spectrum, native
from pecal.client._bench._pulse_heights import PulseHeights

_SIGNIFICANT = 5.0
_USUAL_EXCESS_NOISE = 1.3


@dataclass(frozen=True)
class Photostatistics:
    """What the light adds to the dark run, in the spectra's unit."""

    mean: float
    mean_sigma: float
    variance: float
    variance_sigma: float
    overflow_share: float

    @classmethod
    def of(cls, lit: Spectrum, dark: Spectrum) -> Self:
        lit_heights, dark_heights = _heights(lit, 1), _heights(dark, 1)
        if lit_heights.mean() < dark_heights.mean():
            lit_heights, dark_heights = _heights(lit, -1), _heights(dark, -1)
        on, off = _moments(lit_heights), _moments(dark_heights)
        beyond = lit_heights.mean((lit_heights.values >= lit_heights.top).astype(float))
        return cls(
            mean=on[0] - off[0],
            mean_sigma=math.hypot(on[1], off[1]),
            variance=on[2] - off[2],
            variance_sigma=math.hypot(on[3], off[3]),
            overflow_share=beyond,
        )

    @property
    def shows_pulses(self) -> bool:
        """Steady pickup moves only the mean, and noise only the variance."""
        return (
            self.mean > _SIGNIFICANT * self.mean_sigma
            and self.variance > _SIGNIFICANT * self.variance_sigma
        )

    @property
    def rough_charge(self) -> float:
        """Of one photoelectron, to about a third."""
        return self.variance / self.mean / _USUAL_EXCESS_NOISE

    @property
    def rough_mu(self) -> float:
        return self.mean / self.rough_charge

    def is_surely_below(self, other: "Photostatistics", factor: float) -> bool:
        """Whether the mean is less than `factor` times the other's."""
        error = math.hypot(self.mean_sigma, factor * other.mean_sigma)
        return self.mean + _SIGNIFICANT * error < factor * other.mean


def _heights(run: Spectrum, sign: int) -> PulseHeights:
    spectrum = native(run)
    if not isinstance(spectrum, ChargeSpectrum):
        raise InputError("take must return charges, a histogram or waveforms: counts have no gain")
    return PulseHeights.of(spectrum, sign)


def _moments(heights: PulseHeights) -> tuple[float, float, float, float]:
    """The mean and its error, and the variance and its error."""
    mean = heights.mean()
    squares = (heights.values - mean) ** 2
    variance = heights.mean(squares)
    scatter = heights.mean((squares - variance) ** 2)
    return (
        mean,
        math.sqrt(variance / heights.triggers),
        variance,
        math.sqrt(scatter / heights.triggers),
    )
