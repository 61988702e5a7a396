"""How a detector follows its voltage. Every factor is 1 at the rated voltage."""

import math
from dataclasses import dataclass

# The overvoltage at which a photoelectron starts an avalanche in 63 % of cases.
_AVALANCHE_V = 2.0


@dataclass(frozen=True)
class PowerLaw:
    """A PMT: only its gain depends on the voltage."""

    rated_v: float
    exponent: float

    def gain(self, volts: float) -> float:
        return math.pow(volts / self.rated_v, self.exponent)

    def efficiency(self, volts: float) -> float:
        return 1.0

    def crosstalk(self, volts: float) -> float:
        return 0.0


@dataclass(frozen=True)
class Overvoltage:
    """A SiPM: one cell's gain and the cross-talk grow in proportion from the breakdown on."""

    rated_v: float
    breakdown_v: float
    rated_crosstalk: float

    def gain(self, volts: float) -> float:
        """Of the mean pulse, which holds the cross-talk."""
        return self._drive(volts) * (1 - self.rated_crosstalk) / (1 - self.crosstalk(volts))

    def efficiency(self, volts: float) -> float:
        rated = (self.rated_v - self.breakdown_v) / _AVALANCHE_V
        return math.expm1(-rated * self._drive(volts)) / math.expm1(-rated)

    def crosstalk(self, volts: float) -> float:
        return min(self.rated_crosstalk * self._drive(volts), 0.9)

    def _drive(self, volts: float) -> float:
        return max(volts - self.breakdown_v, 0.0) / (self.rated_v - self.breakdown_v)
