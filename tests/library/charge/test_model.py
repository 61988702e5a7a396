"""The model of a spectrum against exact sums and numerical derivatives."""

import math

import numpy as np
import pytest
from scipy import stats

from pecal._analysis.charge import _priors
from pecal._analysis.charge import _spe_shapes as _pulses
from pecal._analysis.charge._grid import grid_for
from pecal._analysis.charge._noise_shape import GAUSSIAN, measured_shape
from pecal._analysis.charge._run import Run
from pecal._analysis.charge._spectrum_model import Model

SIZE = 12.0
SHARED = _priors.MU | _priors.UNKNOWN_NOISE | _priors.PEAK | _priors.SMALL
KINDS = {
    "window": (_pulses.open_mixture, _priors.WINDOW),
    "mcp": (_pulses.photomultiplier, _priors.MCP),
    "sipm": (_pulses.silicon, _priors.SIPM),
}


def model_of(kind):
    run = Run(np.array([-10.0, 100]), np.array([0.0, 1]), 1, binned=False)
    grid = grid_for(run, np.arange(-4, 60, 0.8), padding=2, decay=8, most_steps=512)
    pulse, priors = KINDS[kind]
    values = {name: prior.centre for name, prior in (SHARED | priors).items()}
    return Model(grid, GAUSSIAN, pulse(grid, SIZE), 1), values


@pytest.mark.parametrize("kind", KINDS)
def test_slopes_are_the_derivatives(kind):
    model, centres = model_of(kind)
    values = {name: value + 0.04 for name, value in centres.items()}
    slopes = model.predict(values, list(values)).slopes

    for name, slope in zip(values, slopes, strict=True):
        step = 0.02 if name in ("shift", "stretch") else 1e-4
        up, down = (model.predict(values | {name: values[name] + s}, []) for s in (step, -step))
        numerical = (up.counts - down.counts) / (2 * step)
        assert slope == pytest.approx(numerical, abs=0.02 * np.abs(slope).max()), name


def test_a_sipm_follows_the_generalised_poisson_law():
    model, values = model_of("sipm")
    mu, branching, width = 1.6, 0.2, 0.06
    values |= {"mu": mu, "cross_talk": -math.expm1(-branching), "width": math.log(width)}
    values |= {"symmetry": 0.95}
    cells = np.arange(30)
    mean = mu + cells * branching
    shares = mu / mean * stats.poisson.pmf(cells, mean)
    spreads = np.sqrt(1 + cells * (width * SIZE) ** 2)
    below = stats.norm.cdf(model.grid.edges[:, None], cells * SIZE, spreads) @ shares

    assert model.predict(values, []).counts.cumsum()[:-1] == pytest.approx(below, abs=2e-4)


@pytest.mark.parametrize("bin_width", [0.1, 1, 2.5])
def test_a_gaussian_pedestal_is_recovered_from_any_bins(bin_width):
    edges = bin_width * (np.arange(-100, 100) + 0.3)
    dark = Run(edges, 1e9 * stats.norm.cdf(edges), 10**9, binned=True)
    charges = np.linspace(-3, 3, 50)

    shares = measured_shape(dark).share_below(charges)
    assert shares == pytest.approx(stats.norm.cdf(charges), abs=3e-4)
