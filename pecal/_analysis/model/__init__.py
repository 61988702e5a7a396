"""A charge spectrum as noise plus a Poisson number of pulses, and the fit of that to counts.

Single runs (`charge`) and whole scans (`scan`) are both analysed with these parts.
"""

from pecal._analysis.model._lattice import Complexes, Lattice
from pecal._analysis.model._likelihood import CUSHION, Likelihood, deviances
from pecal._analysis.model._noise import (
    FLANKS,
    GAUSSIAN,
    NOISE_DEPARTURES,
    NOISE_TAILS,
    NoiseShape,
    looked_up,
    noise_priors,
    noise_table,
)
from pecal._analysis.model._priors import Prior, Priors, Values, penalty_at, stiffness_at
from pecal._analysis.model._pulse import (
    AFTERPULSE_PRIORS,
    PEAK_PRIORS,
    SECOND_PEAK_PRIORS,
    SILICON_WIDTH,
    SIPM_PRIORS,
    SIPM_SMALL_PRIORS,
    SMALL_PRIORS,
    PulseShape,
    most_likely_size,
)
from pecal._analysis.model._solver import Errors, Solution, bounded_step, solve
from pecal._analysis.model._spectrum import Grid, Prediction, SpectrumModel, compound_poisson
