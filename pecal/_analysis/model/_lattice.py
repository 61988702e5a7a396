"""The equal steps of charge on which spectra are convolved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pecal._models import Floats

Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class Lattice:
    """Fourier transforms take it as periodic, so what lies past its end would wrap around.

    Masses are therefore damped before a transform, by exp(-`decay`) over the whole length, and
    restored after it. The transforms are thus Laplace's, at `s`. `nodes` is even.
    """

    step: float
    nodes: int
    decay: float = 7.0

    @cached_property
    def sizes(self) -> Floats:
        return np.asarray(np.arange(self.nodes) * self.step, dtype=np.float64)

    @cached_property
    def damping(self) -> Floats:
        return np.asarray(np.exp(-self.decay / self.nodes * np.arange(self.nodes)))

    @cached_property
    def s(self) -> Complexes:
        turns = np.arange(self.nodes // 2 + 1)
        return np.asarray((self.decay + 2j * np.pi * turns) / (self.nodes * self.step))

    def transform(self, masses: Floats) -> Complexes:
        """Of the masses in the first steps, along the last axis."""
        return np.fft.rfft(masses * self.damping[: masses.shape[-1]], self.nodes)

    def masses(self, transforms: Complexes) -> Floats:
        return np.asarray(np.fft.irfft(transforms, self.nodes) / self.damping)
