"""The pedestal, the single-photoelectron response and the curves, on the sender's axis."""

import math
from typing import NamedTuple

import numpy as np

from pecal._analysis.charge.fit.cells import PULSE_CELL
from pecal._analysis.charge.fit.pedestal import Fit
from pecal._analysis.charge.fit.spacing import peak_spacing
from pecal._analysis.charge.prepare.aligned_runs import AlignedRuns
from pecal._analysis.charge.prepare.run import ChargeRun
from pecal._analysis.model import Solution, looked_up, most_likely_size
from pecal._models import ChargeOptions, Curves, Floats, Response

_ELECTRON_C = 1.602176634e-19
_ELECTRONS = {
    "e": 1.0,
    "C": 1 / _ELECTRON_C,
    "nC": 1e-9 / _ELECTRON_C,
    "pC": 1e-12 / _ELECTRON_C,
    "fC": 1e-15 / _ELECTRON_C,
}
# With more than this share beyond the last bin, the tail cannot be extended with confidence.
HEAVY_OVERFLOW = 0.1
_MOST_CLIPPED = 0.01
_PEDESTAL_SAMPLES = np.arange(-4.2, 4.3, 0.6)
# Levels that frame a run. A spark lies this many frames and photoelectrons outside them.
_FRAME, _SPARK_FRAMES, _SPARK_SIZES = np.array([0.001, 0.995]), 3, 10
# Gauss and Laguerre's two-point rule, which gives an exponential tail its mean and variance.
_TAIL_NODES, _TAIL_WEIGHTS = np.array([0.586, 3.414]), np.array([0.85, 0.15])
# Of the variance that the mean charge and mu share, the least that is left in their ratio.
_LEAST_UNSHARED = 0.01
# In photoelectrons: how far up the peak is sought, and the stretch in which an empty valley counts
# as one trigger.
_PEAK_SOUGHT, _EMPTY_VALLEY = 1.3, 0.2
# From this mu on, a SiPM's first peak is too small to tell its spacing and its cross-talk.
_BRIGHT = 3.5
_AFTERPULSE_SIZE = 0.38


class Moments(NamedTuple):
    """Of the charge that the light adds to a trigger, and the variance of that mean."""

    mean: float
    variance: float
    mean_variance: float


class SpeFigures(NamedTuple):
    """One photoelectron, in pedestal widths."""

    peak: float
    peak_to_valley: float | None = None
    crosstalk: float | None = None
    mean: float | None = None
    mean_sigma: float | None = None
    resolution: float | None = None


def tail_length(run: ChargeRun) -> float:
    """The charge over which the spectrum falls by e at the histogram's end."""
    beyond = max(run.overflow, 1.0)
    return float(run.edges[-1] - run.quantile(run.triggers - math.e * beyond))


def _moments(run: ChargeRun, size: float) -> tuple[float, float]:
    """Overflow continues the tail, and underflow counts at the first edge.

    A trigger far beyond all others is a spark, and is left out.
    """
    low, high = run.quantile(_FRAME * run.triggers + np.array([1, -1]))
    reach = _SPARK_FRAMES * (high - low) + _SPARK_SIZES * size
    start, stop = np.searchsorted(run.edges, [low - reach, high + reach])
    edges = run.edges[start:stop]
    counts, centres = np.diff(run.cumulative[start:stop]), (edges[1:] + edges[:-1]) / 2
    if run.overflow and stop == len(run.edges):
        length = min(tail_length(run), _SPARK_SIZES * size)
        counts = np.append(counts, _TAIL_WEIGHTS * run.overflow)
        centres = np.append(centres, run.edges[-1] + length * _TAIL_NODES)
    if not start:
        counts, centres = np.append(counts, run.underflow), np.append(centres, run.edges[0])
    total = max(counts.sum(), 1)
    mean = counts @ centres / total
    return float(mean), float(counts @ (centres - mean) ** 2 / total)


def light_moments(runs: AlignedRuns, fit: Fit, clipped: int) -> Moments | None:
    solution, size = fit.solution, fit.size
    lit, dark, values = runs.lit, runs.dark, solution.values
    if lit.overflow > HEAVY_OVERFLOW * lit.triggers or clipped > _MOST_CLIPPED * lit.triggers:
        return None
    mean, variance = _moments(lit, size)
    lowest = (float(lit.quantile(lit.underflow)) - values["shift"]) / fit.stretch
    of_noise, noise_variance = _moments(dark, size) if dark else solution.noise.moments(lowest)
    mean_variance = variance / lit.triggers + solution.sigma("shift") ** 2
    stretch = math.exp(values["stretch"])
    return Moments(
        mean - values["shift"] - of_noise * stretch,
        variance - noise_variance * stretch**2,
        mean_variance + (noise_variance / dark.triggers if dark else 0.0),
    )


def spe_figures(lit: ChargeRun, fit: Fit, moments: Moments | None) -> SpeFigures:
    """The mean and the resolution hold for any shape (Saldanha et al., arXiv:1602.03150)."""
    solution, mu, sigma = fit.solution, fit.mu, fit.sigma
    peak = fit.size * most_likely_size(fit.values)
    if fit.is_silicon and mu > _BRIGHT:
        peak = peak_spacing(lit) or peak
    pulses = SpeFigures(peak, peak_to_valley(fit), fit.values.get("crosstalk"))
    if moments is None or moments.mean <= 0:
        return pulses
    mean = moments.mean / mu
    # The mean charge and mu rise and fall together, by as much as mu's least possible variance.
    shared = mu / solution.model.triggers
    relative = (moments.mean_variance / mean**2 + sigma**2 - 2 * shared) / mu**2
    square = moments.variance / (mu * mean**2) - 1
    if pulses.crosstalk is not None and mu > _BRIGHT:
        # With cross-talk p, one cell fires 1/(1 + ln(1 - p)) in all.
        cell = peak * (1 + _AFTERPULSE_SIZE * fit.values["afterpulse"])
        pulses = pulses._replace(crosstalk=max(-math.expm1(cell / mean - 1), 0.0))
    return pulses._replace(
        mean=mean,
        mean_sigma=mean * math.sqrt(max(relative, _LEAST_UNSHARED * shared / mu**2)),
        resolution=math.sqrt(square) if square > 0 else None,
    )


def _steps(solution: Solution) -> Floats:
    return solution.model.steps(solution.prediction, solution.prediction.light)


def peak_to_valley(fit: Fit) -> float | None:
    """Of the fitted spectrum."""
    solution, peak, grid = fit.solution, fit.peak, fit.solution.model.grid
    charge = grid.centres - solution.values["shift"]
    shares = _steps(solution)[(charge > 0) & (charge < _PEAK_SOUGHT * peak)]
    rises = np.flatnonzero(np.diff(shares) > 0)
    if not rises.size:
        return None
    top = rises[0] + int(np.argmax(shares[rises[0] :]))
    least = grid.lattice.step / (_EMPTY_VALLEY * peak * solution.model.triggers)
    ratio = float(shares[top] / max(shares[:top].min(), least))
    return ratio if ratio > 1 else None


def electrons_per_unit(options: ChargeOptions) -> float | None:
    """At the anode, for the sender's unit of charge; None where that is not stated."""
    return _ELECTRONS[options.unit] / options.amplification if options.unit else None


def response_of(
    runs: AlignedRuns,
    options: ChargeOptions,
    pedestal: tuple[float, float] | None,
    pulses: SpeFigures | None = None,
) -> Response:
    fields: dict[str, float | None] = {}
    if pedestal:
        position, width = pedestal
        fields |= {
            "pedestal_position": runs.as_sent(position),
            "pedestal_width": width * runs.unit,
        }
    if pulses:
        fields |= {
            "spe_peak": pulses.peak * runs.unit if pulses.peak > 0 else None,
            "resolution": pulses.resolution,
            "peak_to_valley": pulses.peak_to_valley,
            "crosstalk": pulses.crosstalk,
        }
    if pulses and pulses.mean and pulses.mean_sigma:
        mean = pulses.mean * runs.unit
        fields |= {"spe_mean": mean, "spe_mean_sigma": pulses.mean_sigma * runs.unit}
    for name, size in (("gain", fields.get("spe_mean")), ("peak_gain", fields.get("spe_peak"))):
        if size and (electrons := electrons_per_unit(options)) and math.isfinite(size * electrons):
            fields[name] = size * electrons
    polarity = "positive" if runs.sign > 0 else "negative"
    return Response.model_validate({"polarity": polarity, "unit": options.unit} | fields)


def curves_of(runs: AlignedRuns, solution: Solution, samples: int) -> Curves | None:
    """The pedestal closely, and `samples` more charges up to the end of the fitted range."""
    grid, values = solution.model.grid, solution.values
    near = values["shift"] + _PEDESTAL_SAMPLES * math.exp(values["stretch"])
    end = float(grid.edges[-1])
    count = min(samples, math.ceil((end - near[-1]) / PULSE_CELL))
    charge = np.append(near, np.linspace(near[-1], end, max(count, 0) + 1)[1:])
    centres, least = grid.centres, 1e-12
    model, pedestal = (
        np.exp(np.interp(charge, centres, np.log(np.maximum(shares, least)))) / grid.lattice.step
        for shares in (_steps(solution), math.exp(-values["mu"]) * solution.prediction.noise)
    )
    return _curves(runs, charge, pedestal, model)


def noise_curves(runs: AlignedRuns, shift: float) -> Curves | None:
    """For a run that is all pedestal."""
    return _curves(
        runs, _PEDESTAL_SAMPLES + shift, looked_up(runs.noise.table, _PEDESTAL_SAMPLES)[:, 1]
    )


def _curves(runs: AlignedRuns, charge: Floats, *densities: Floats) -> Curves | None:
    digits = 2 - math.floor(math.log10(runs.unit))
    places = [round(runs.as_sent(each), digits) for each in charge.tolist()[:: runs.sign]]
    if len(set(places)) < len(places):
        return None
    triggers = runs.lit.triggers

    def rounded(density: Floats) -> list[float]:
        scaled = np.where(density * triggers < 1e-3, 0, density * (triggers / runs.unit))
        return [float(f"{each:.3g}") for each in scaled.tolist()[:: runs.sign]]

    pedestal, *model = map(rounded, densities)
    if not np.isfinite([pedestal, *model]).all():
        return None
    return Curves(charge=places, pedestal=pedestal, model=model[0] if model else None)
