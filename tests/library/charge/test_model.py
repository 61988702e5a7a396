"""The model of a spectrum against exact sums and numerical derivatives."""

import math

import numpy as np
import pytest
from scipy import stats

from pecal._analysis import model
from pecal._analysis.charge import ChargeRun
from pecal._analysis.charge.fit.cells import grid_for

SIZE = 12.0
SHARED = {"mu": 1.0, "shift": 0.0, "stretch": 0.0} | dict.fromkeys(model.NOISE_DEPARTURES, 0.0)
KINDS = {
    "dynode": model.SMALL_PRIORS,
    "mcp": model.SMALL_PRIORS | model.SECOND_PEAK_PRIORS,
    "sipm": model.SIPM_PRIORS,
    "faults": model.SMALL_PRIORS
    | {"missed": model.Prior(0.1, 1), "stepped": model.Prior(0.2, 1), "step": model.Prior(3, 1)},
}


def model_of(kind):
    run = ChargeRun(np.array([-10.0, 100]), np.array([0.0, 1]), 1, binned=False)
    grid = grid_for(run, np.arange(-4, 60, 0.8), most_steps=512)
    values = {name: prior.centre for name, prior in (model.PEAK_PRIORS | KINDS[kind]).items()}
    pulse = model.PulseShape(grid.lattice, SIZE)
    return model.SpectrumModel(grid, model.GAUSSIAN, pulse, 1), SHARED | values


@pytest.mark.parametrize("kind", KINDS)
def test_slopes_are_the_derivatives(kind):
    spectrum, centres = model_of(kind)
    values = {name: value + 0.04 for name, value in centres.items()}
    slopes = spectrum.predict(values, list(values)).slopes

    for name, slope in zip(values, slopes, strict=True):
        step = 0.02 if name in ("shift", "stretch", "step") else 1e-4
        up, down = (spectrum.predict(values | {name: values[name] + s}, []) for s in (step, -step))
        numerical = (up.counts - down.counts) / (2 * step)
        assert slope == pytest.approx(numerical, abs=0.02 * np.abs(slope).max()), name


def test_a_sipm_follows_the_generalised_poisson_law():
    spectrum, values = model_of("sipm")
    mu, branching, width = 1.6, 0.2, 0.06
    values |= {"mu": mu, "crosstalk": -math.expm1(-branching), "width": math.log(width)}
    values |= {"symmetry": 0.95}
    cells = np.arange(30)
    mean = mu + cells * branching
    shares = mu / mean * stats.poisson.pmf(cells, mean)
    spreads = np.sqrt(1 + cells * (width * SIZE) ** 2)
    below = stats.norm.cdf(spectrum.grid.edges[:, None], cells * SIZE, spreads) @ shares

    assert spectrum.predict(values, []).counts.cumsum()[:-1] == pytest.approx(below, abs=2e-4)


@pytest.mark.parametrize("bin_width", [0.1, 1, 2.5])
def test_a_gaussian_pedestal_is_recovered_from_any_bins(bin_width):
    edges = bin_width * (np.arange(-100, 100) + 0.3)
    noise = model.NoiseShape.measured(edges, 1e9 * stats.norm.cdf(edges), 10**9, ends=True)
    charges = np.linspace(-3, 3, 50)

    shares = [noise.share_below(charge) for charge in charges]
    assert shares == pytest.approx(stats.norm.cdf(charges), abs=3e-4)


@pytest.mark.parametrize(("name", "length"), [("tail", 2.0), ("wing", -4.0)])
def test_a_tail_is_a_gaussian_smeared_by_an_exponential(name, length):
    noise = model.GAUSSIAN.at(SHARED | {name: 1.0})
    charges = np.linspace(-12, 12, 25)

    exact = stats.exponnorm(abs(length))
    below = exact.cdf(charges) if length > 0 else exact.sf(-charges)
    assert [noise.share_below(charge) for charge in charges] == pytest.approx(below, abs=2e-4)
