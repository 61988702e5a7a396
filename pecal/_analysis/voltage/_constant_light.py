"""Runs at one light: whether it was constant, and the mean charge that it gave at each voltage.

A PMT's mu hardly depends on its voltage. So the mean charge follows the gain, even where the
pedestal is not resolved. The runs that do resolve it are the `references`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pecal._analysis.voltage._least_squares import FALSE_ALARM, SIGNIFICANT, fitted, nested
from pecal._analysis.voltage._series import Figure, SeriesRun

# From run to run mu may move by this share unnoticed, with the LED or the collection efficiency.
LIGHT_WANDER = 0.01
# So may mean^2 / variance, since a photoelectron's relative width changes with the voltage.
_RATIO_WANDER = 0.03
# In pedestal widths: how far a baseline may move unnoticed, with a dark run and without.
_BASELINE_WANDER, _BARE_BASELINE_WANDER = 0.02, 0.05
# The share of the noise's variance that is in doubt, with a dark run and without.
_NOISE_DOUBT, _BARE_NOISE_DOUBT = 0.1, 0.7
# Two ways to take one run's mean differ by this share of it, in the tail.
_TAIL_DOUBT = 0.003


class _Baseline(NamedTuple):
    """The mean charge of a lit run's noise, above that of its dark run if it has one."""

    level: float
    # Of `level`, and of each run about it.
    error: float
    scatter: float


def is_constant(references: Sequence[SeriesRun]) -> bool:
    mu, chance, syst = np.array([run.mu for run in references]).T
    own = np.diag(chance**2 + LIGHT_WANDER**2)
    fit = fitted(np.ones((len(mu), 1)), np.log(mu), own, nested(syst))
    return len(mu) < 2 or float(special.chdtrc(len(mu) - 1, fit.chi2)) > FALSE_ALARM


def resolved_charge(run: SeriesRun) -> Figure:
    """The mean charge that the light adds to a trigger of a reference."""
    assert run.mu
    assert run.mean_size
    mu, resolution = run.mu.value, run.response.resolution or 0.0
    chance = math.sqrt((1 + resolution**2) / (mu * run.result.triggers))
    return Figure(mu * run.mean_size.value, chance)


def unresolved_charge(run: SeriesRun, references: Sequence[SeriesRun]) -> Figure | None:
    """The same for any run, from its plain mean. None where it does not stand out of its error."""
    lit, dark = run.lit_moments, run.dark_moments
    if lit is None:
        return None
    baseline = _baseline(references, has_dark=dark is not None)
    charge = lit.mean - (dark.mean if dark else 0.0) - baseline.level
    chance = math.sqrt(lit.mean_error2 + (dark.mean_error2 if dark else 0.0) + baseline.scatter**2)
    if not charge > SIGNIFICANT * math.hypot(chance, baseline.error):
        return None
    return Figure(charge, chance / charge, baseline.error / charge)


def light_ratio(run: SeriesRun, charge: Figure, references: Sequence[SeriesRun]) -> float | None:
    """The run's light over the references', where its spectrum shows that the two differ.

    The light adds a mean of mu g and a variance of mu g^2 (1 + r^2), so mean^2 / variance follows
    mu whatever the gain g.
    """
    lit, dark = run.lit_moments, run.dark_moments
    known = [
        math.log(each.mu.value / (1 + each.response.resolution**2))
        for each in references
        if each.mu and each.response.resolution
    ]
    if lit is None or not known:
        return None
    noise = dark.variance if dark else noise_width(references) ** 2
    doubt = noise * (_NOISE_DOUBT if dark else _BARE_NOISE_DOUBT)
    expected = charge.value**2 / math.exp(float(np.median(known)))
    best = min(math.hypot(each.mu.chance, each.mu.syst) for each in references if each.mu)
    relative = math.hypot(2 * charge.chance, 2 * charge.syst, _RATIO_WANDER, best)
    chance2 = lit.variance_error2 + (dark.variance_error2 if dark else 0.0)
    added = lit.variance - noise
    if abs(added - expected) < SIGNIFICANT * math.sqrt(
        chance2 + doubt**2 + (relative * expected) ** 2
    ):
        return None
    return expected / added if added > 0 else math.inf


def noise_width(references: Sequence[SeriesRun]) -> float:
    return float(np.median([run.noise_width for run in references]))


def _baseline(references: Sequence[SeriesRun], *, has_dark: bool) -> _Baseline:
    """Firing the LED may move it, which the references show."""
    wander = noise_width(references) * (_BASELINE_WANDER if has_dark else _BARE_BASELINE_WANDER)
    seen = [each for run in references if (each := _level(run, has_dark=has_dark))]
    if not seen:
        return _Baseline(0.0, wander / _BASELINE_WANDER, wander)
    levels, errors = np.array(seen).T
    weights = 1 / (errors**2 + wander**2 + 1e-300)
    level = float(np.average(levels, weights=weights))
    scatter = max(math.sqrt(np.average((levels - level) ** 2, weights=weights)), wander)
    return _Baseline(level, math.hypot(scatter, errors.min()), scatter)


def _level(run: SeriesRun, *, has_dark: bool) -> tuple[float, float] | None:
    """A reference's baseline and its error."""
    lit, dark, charge = run.lit_moments, run.dark_moments, resolved_charge(run).value
    position = run.scale * (run.response.pedestal_position or 0.0)
    if has_dark and dark is None:
        return None
    if lit is None:
        return position - (dark.mean if dark and has_dark else 0.0), 0.0
    if dark and has_dark:
        return lit.mean - dark.mean - charge, _TAIL_DOUBT * charge
    dark_pulses = run.result.noise.lambda_ / run.mu.value if run.result.noise and run.mu else 0.0
    return lit.mean - charge * (1 + dark_pulses), _TAIL_DOUBT * charge
