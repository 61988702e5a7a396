"""The cells that a fit compares, and the finer grid on which its model is computed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pecal._analysis.charge._run import Floats, Run

Complexes = NDArray[np.complex128]

# In pedestal widths: the finest step, and the room left below the first cell.
_STEP, _LEFT_MARGIN = 0.4, 3.0
# Bins below this share of a step are as good as no bins.
_NEGLIGIBLE_BIN = 0.01


@dataclass(frozen=True)
class Grid:
    """Equal steps of charge, in pedestal widths, that Fourier transforms take as periodic.

    Values are damped by exp(-alpha q) before a transform and restored after it, so that what
    lies past the end does not wrap around. The transforms are thus Laplace's, at `s`.
    """

    nodes: Floats
    step: float
    damping: Floats
    s: Complexes
    # Takes damped steps to cells. The last cell, open above, gets minus what the others hold.
    to_cells: Floats
    edges: Floats
    counts: Floats

    def transform(self, masses: Floats) -> Complexes:
        return np.fft.rfft(masses * self.damping)

    def damped(self, transforms: Complexes) -> Floats:
        return np.fft.irfft(transforms, len(self.damping))

    @property
    def sizes(self) -> Floats:
        return np.asarray(self.nodes[:-1] - self.nodes[0])


def grid_for(
    lit: Run, wanted_edges: Floats, *, padding: float, decay: float, most_steps: int
) -> Grid:
    """The grid is `padding` times as long as the cells, and damps by exp(-`decay`) over that."""
    edges = lit.snapped(wanted_edges)
    first = float(edges[0])
    span = float(edges[-1]) - first + _LEFT_MARGIN
    step = max(_STEP, span * padding / most_steps)
    if (width := lit.bin_width(0.0)) > _NEGLIGIBLE_BIN * step:
        # Equal bins then end on nodes, and need no interpolation.
        step = width / math.ceil(width / step) if width > step else width * round(step / width)
    edges = lit.snapped(first + step * np.rint((edges - first) / step))
    margin = math.ceil(_LEFT_MARGIN / step)
    size = 2 * fft.next_fast_len(math.ceil(span * padding / step / 2) + 2, real=True)
    places = np.arange(size + 1.0)
    damping = np.exp(-decay / size * places[:-1])
    covered = np.zeros((len(edges) + 2, size))
    covered[1:-1] = ((edges - first) / step + margin)[:, None] - places[:-1]
    covered = np.minimum(np.maximum(covered, 0), 1)
    below = np.concatenate([[0.0], lit.below(edges), [lit.triggers]])
    return Grid(
        nodes=first + (places - margin) * step,
        step=step,
        damping=damping,
        s=np.asarray((decay + 2j * np.pi * places[: size // 2 + 1]) / (size * step)),
        to_cells=((covered[1:] - covered[:-1]) / damping).T,
        edges=edges,
        counts=np.maximum(below[1:] - below[:-1], 0),
    )
