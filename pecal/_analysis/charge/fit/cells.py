"""The cells that a fit compares, in pedestal widths, and the lattice under them."""

import math

import numpy as np
from scipy import fft

from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.charge.prepare.run import ChargeRun
from pecal._analysis.model import Grid, Lattice
from pecal._models import Floats

# The lattice's finest step, its least margin below the first cell, and its length over the cells'.
_STEP, _MARGIN, _PADDING = 0.4, 3.0, 1.7
# Bins below this share of a step are as good as no bins.
_NEGLIGIBLE_BIN = 0.01
PEDESTAL_END, PULSE_CELL = 4.0, 0.6
# A pedestal with more triggers than _FULL_PEDESTAL has the finer cells.
_FINE_CELL, _COARSE_CELL, _FULL_PEDESTAL = 0.5, 0.8, 300
_WING_EDGES = -np.array([24.0, 16, 11, 8, 6, 4.8])
# Cells start where this many triggers lie below, and at the latest at this charge.
_FEWEST_BELOW, _LATEST_START = 3, -1.5


def pedestal_edges(runs: AlignedRuns, mu: float, stop: float, size: float) -> Floats:
    """Wings are followed for as far as a photoelectron of `size` can carry them back."""
    is_full = runs.lit.triggers * math.exp(-mu) > _FULL_PEDESTAL
    core = np.arange(-PEDESTAL_END, stop, _FINE_CELL if is_full else _COARSE_CELL)
    edges = np.concatenate([_WING_EDGES[-size < _WING_EDGES], core])
    return edges[(runs.lit.below(edges) > _FEWEST_BELOW) | (edges > _LATEST_START)]


def grid_for(lit: ChargeRun, wanted_edges: Floats, most_steps: int) -> Grid:
    edges = lit.snapped(wanted_edges)
    first = float(edges[0])
    # The triggers of a wing's open cell lie well below its edge.
    margin = max(_MARGIN, -first / 2)
    length = (float(edges[-1]) - first + margin) * _PADDING
    step = max(_STEP, length / most_steps)
    if (width := lit.bin_width(0.0)) > _NEGLIGIBLE_BIN * step:
        # Equal bins then end on nodes, and need no interpolation.
        step = width / math.ceil(width / step) if width > step else width * round(step / width)
    # Many edges lie just halfway between two nodes, where rounding must not be left to chance.
    edges = lit.snapped(first + step * np.floor((edges - first) / step + 3 / 8))
    nodes = 2 * fft.next_fast_len(math.ceil(length / step / 2) + 2, real=True)
    counts = np.diff(lit.below(edges), prepend=0, append=lit.triggers)
    start = first - step * math.ceil(margin / step)
    return Grid(Lattice(step, nodes), start, edges, np.maximum(counts, 0))
