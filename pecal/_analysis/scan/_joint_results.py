"""From the fit of a group of spectra to each point's joint result."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pecal._analysis._analysed_run import quality_of
from pecal._analysis._tolerances import INTERVAL_SIGMAS
from pecal._analysis.scan._flags import NO_BETTER, TOO_FAINT
from pecal._analysis.scan._scan_fit import ScanFit
from pecal._models import Flag, Floats, Interval, JointResult, Result

_SHARED_ERRORS = 16
_DIGITS = 7
# The joint error holds more of the doubt about small pulses than a point's own, so it may be the
# larger while the points still compare better. Beyond this ratio the own results stand.
_WORST_ERROR_RATIO = 1.5


def joint_results(
    fit: ScanFit, results: Sequence[Result], has_dark_run: Sequence[bool], electrons: float | None
) -> list[JointResult | None]:
    """`electrons` is the number in a unit of charge."""
    # A dark rate, or a dark run that was only counted, takes no part in the fit.
    dark_pulses, dark_sigma = np.array(
        [
            (own.noise.lambda_, own.noise.sigma) if own.noise and not fitted else (0.0, 0.0)
            for own, fitted in zip(results, has_dark_run, strict=True)
        ]
    ).T
    of_dark = (dark_pulses == dark_pulses[:, None]) * np.outer(dark_sigma, dark_sigma)
    mu, sigma = fit.mu - dark_pulses, np.sqrt(fit.variances + dark_sigma**2)
    shared = _shared_errors((fit.shared_covariance + of_dark) * np.outer(fit.members, fit.members))
    alone = np.array([(own.mu, own.sigma, own.sigma_syst or 0) for own in results], np.float64)
    own_mu, own_sigma, own_syst = alone[fit.members].T
    difference = _difference(mu[fit.members], own_mu, own_sigma)
    # The two analyses read the pulses under the pedestal differently. Half of their difference
    # counts as an error, or all of it if no dark run holds the pedestal.
    syst = np.hypot(fit.sigma_syst, mu * difference * (0.5 if any(has_dark_run) else 1.0))
    worse_by = np.median(np.hypot(sigma, syst)[fit.members] / np.hypot(own_sigma, own_syst))
    is_no_steadier = np.median(sigma[fit.members] / own_sigma) > 1 and worse_by > 1
    no_gain = TOO_FAINT if np.median(own_mu) < 1 else NO_BETTER
    typical_size = float(np.median(fit.spe_mean[fit.members]))

    def result(row: int, own: Result) -> JointResult | None:
        flags = [fit.flags[row]] if row in fit.flags else []
        if not fit.members[row]:
            return standing_alone(own, flags)
        size, reach = fit.spe_mean[row], INTERVAL_SIGMAS * math.hypot(sigma[row], syst[row])
        gain = {
            "relative_gain": size / typical_size,
            "relative_gain_sigma": size / typical_size * fit.spe_error[row],
            "spe_mean": size,
            "gain": size * electrons if electrons else None,
        }
        if worse_by > _WORST_ERROR_RATIO or is_no_steadier:
            return standing_alone(own, [*flags, no_gain], **gain)
        return JointResult(
            mu=mu[row],
            sigma=sigma[row],
            sigma_syst=syst[row],
            rel_sigma=sigma[row] / mu[row] if mu[row] > 0 else None,
            interval=Interval(low=max(mu[row] - reach, 0), high=max(mu[row], 0) + reach),
            quality=own.quality,
            flags=[*own.flags, *flags],
            shared_errors=shared[row].tolist(),
            **gain,
        )

    return [result(row, own) for row, own in enumerate(results)]


def _difference(joint: Floats, own: Floats, own_sigma: Floats) -> float:
    """What the two analyses differ by over the scan, beyond chance and relative to mu."""
    weights = joint / own_sigma**2
    difference, information = float(weights @ (own - joint)), float(weights @ joint)
    return math.sqrt(max(difference**2 - information, 0)) / information


def standing_alone(own: Result, flags: Sequence[Flag] = (), **gain: Any) -> JointResult | None:
    """The point's own figures, with what its scan has to say about them."""
    if own.mu is None or own.sigma is None or own.interval is None or own.quality == "unusable":
        return None
    flags = [*own.flags, *flags]
    return JointResult(
        mu=own.mu,
        sigma=own.sigma,
        sigma_syst=own.sigma_syst or 0.0,
        rel_sigma=own.rel_sigma,
        interval=own.interval,
        quality=quality_of(flags),
        flags=flags,
        shared_errors=[0.0] * _SHARED_ERRORS,
        **gain,
    )


def _shared_errors(covariance: Floats) -> Floats:
    """The largest principal components. The rest then counts as each point's own error."""
    variances, directions = np.linalg.eigh(covariance)
    largest = (directions * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :_SHARED_ERRORS]
    return np.pad(largest, ((0, 0), (0, _SHARED_ERRORS - largest.shape[1]))).round(_DIGITS)
