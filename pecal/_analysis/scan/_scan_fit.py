"""The whole analysis of one group of spectra: fit, borrow, set aside what disagrees, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pecal._analysis.scan import _flags
from pecal._analysis.scan._borrowing import Borrowing
from pecal._analysis.scan._cells import LitRun, cells_of
from pecal._analysis.scan._disagreement import disagreements
from pecal._analysis.scan._pooled_fit import Mask, PooledFit
from pecal._analysis.scan._spectrum_model import GAIN, MISSED, OWN, PULSES, SHAPE
from pecal._analysis.scan._surface import Surface
from pecal._models import Flag, Floats

FEWEST_POINTS = 3
_MOST_ROUNDS = 5
# A gross fault pulls the shared shape, and so makes sound points disagree a little. In each round
# only those leave whose chi^2 is at least this share of the worst.
_NEAR_WORST = 0.25
# Up to this change of a point's shape, the likelihood's expansion holds.
_LINEAR = 0.04
# A gain is reported as a defect from this chance and this size on.
_SURE_DEFECT, _NOTABLE_GAIN = 0.99, 0.05
# The share of the hidden pulses that is in doubt, and its rise with the noise's width in
# photoelectrons. So the intervals held on the random tubes of benchmarks/accuracy_tubes.py.
_UNSEEN, _UNSEEN_BY_WIDTH = 0.15, 1.2


@dataclass(frozen=True)
class ScanFit:
    """Arrays have a row for each lit run, and mean something only for the `members`."""

    members: Mask
    flags: dict[int, Flag]
    # Net of the dark pulses, where there is a dark run.
    mu: Floats
    variances: Floats
    shared_covariance: Floats
    sigma_syst: Floats
    # The mean photoelectron on the senders' axis, and its relative error.
    spe_mean: Floats
    spe_error: Floats


def fit_scan(runs: Sequence[LitRun], surface: Surface) -> ScanFit | None:
    """None where the runs cannot be described together."""
    members = np.ones(len(runs), np.bool_)
    fit = PooledFit.starting(cells_of(runs), members).solved().with_steady_pedestals()
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        borrowing = Borrowing(fit.solved(), surface)
        found = disagreements(borrowing)
        worst = max((each.chi2 for row, each in found.items() if members[row]), default=0.0)
        staying = np.ones(len(runs), np.bool_)
        for row, each in found.items():
            staying[row] = members[row] and each.chi2 < _NEAR_WORST * worst
        if not rounds_left:
            break
        if (staying != members).any():
            if staying.sum() < FEWEST_POINTS:
                return None
            fit, members = borrowing.fit.among(staying), staying
        elif borrowing.shape_change() > _LINEAR:
            fit = borrowing.with_shapes()
        else:
            break
    sound = members & ~np.isin(np.arange(len(runs)), list(found))
    if not borrowing.fit.has_converged or sound.sum() < FEWEST_POINTS:
        return None
    flags = _gain_flags(borrowing) | {row: each.flag for row, each in found.items()}
    figures = (*_light(borrowing), *_photoelectrons(borrowing))
    return ScanFit(sound, flags, *figures) if all(np.isfinite(f).all() for f in figures) else None


def _gain_flags(borrowing: Borrowing) -> dict[int, Flag]:
    change = (borrowing.parameters - borrowing.predicted_parameters)[:, GAIN]
    is_defect = borrowing.maps[GAIN].defect_chances > _SURE_DEFECT
    rows = np.flatnonzero(is_defect & (np.abs(change) > _NOTABLE_GAIN))
    return {row: _flags.gain_differs(np.exp(change[row])) for row in rows.tolist()}


def _light(borrowing: Borrowing) -> tuple[Floats, Floats, Floats, Floats]:
    """mu, its variances, their shared part, and the systematic error."""
    fit = borrowing.fit
    rows = fit.prediction.cells.dark_row
    has_dark, covariance = rows >= 0, fit.own_covariance[rows, PULSES]
    dark_pulses = has_dark * (fit.prediction.own + fit.step[1])[rows, PULSES]
    mu = borrowing.parameters[:, PULSES] - dark_pulses
    variances, shared = borrowing.covariance(np.eye(MISSED)[[PULSES] * len(rows)])

    coupling = fit.expansion[1][rows, : covariance.shape[1], OWN:]
    slopes = (
        borrowing.slopes_of_pulses() + has_dark[:, None] * (covariance[:, None] @ coupling)[:, 0]
    )
    of_chance, of_priors = fit.shared_covariances()
    common = slopes @ of_chance @ slopes.T
    common += (rows == rows[:, None]) * has_dark * covariance[:, PULSES]
    syst = np.sum(slopes @ of_priors * slopes, axis=1) + (mu * _unseen_pulses(borrowing)) ** 2
    scale = fit.overdispersion
    return mu, scale * (variances + common.diagonal()), scale * (shared + common), np.sqrt(syst)


def _unseen_pulses(borrowing: Borrowing) -> Floats:
    """The relative error from the pulses smaller than the noise, whose number is extrapolated."""
    prediction = borrowing.fit.prediction
    lattice, width = prediction.cells.lattice, np.exp(-np.median(borrowing.parameters[:, GAIN]))
    is_hidden = np.clip((width - lattice.borders[:-1]) / np.diff(lattice.borders), 0, 1)
    pulses = prediction.pulse.shape + borrowing.parameters[:, SHAPE] @ prediction.pulse.variations
    hidden = np.abs(lattice.masses(pulses) @ is_hidden)
    return np.asarray(hidden * (_UNSEEN + _UNSEEN_BY_WIDTH * width))


def _photoelectrons(borrowing: Borrowing) -> tuple[Floats, Floats]:
    prediction, parameters = borrowing.fit.prediction, borrowing.parameters
    pulse, shape = prediction.pulse, prediction.shape
    mean = shape.mean_sizes(pulse.shape)
    by_shape = shape.mean_sizes(pulse.shape + pulse.variations) - mean
    sizes = mean + parameters[:, SHAPE] @ by_shape
    slopes = np.zeros_like(parameters)
    slopes[:, GAIN], slopes[:, SHAPE] = 1, by_shape / mean
    errors = np.sqrt(borrowing.covariance(slopes)[0])
    return prediction.cells.unit * np.exp(parameters[:, GAIN]) * sizes, errors
