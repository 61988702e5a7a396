"""From a scan's points to their own and their joint results."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import optimize

from pecal._analysis._estimate import estimate
from pecal._models import (
    EstimateRequest,
    Interval,
    JointResult,
    PointRun,
    Result,
    ScanResult,
    as_spectrum,
    validated,
)

_FEWEST_POINTS = 4
_SHARED_ERRORS = 16


def estimate_scan(points: Iterable[Any], dark: Any = None) -> ScanResult:
    """Analyse the spectra of one tube together.

    Each point is a `PointRun`, its fields as a mapping, a `Measurement`, or just a spectrum.
    `dark` serves the points that have no dark run or rate of their own.
    """
    scan = [_as_point(point) for point in points]
    dark = None if dark is None else as_spectrum(dark)
    results = [point.result or _own_result(point, dark) for point in scan]
    return ScanResult(results=results, joint=_joint(scan, results))


def _as_point(point: Any) -> PointRun:
    if isinstance(point, PointRun):
        return point
    if isinstance(point, EstimateRequest):
        point = {name: value for name, value in point if name in PointRun.model_fields}
    fields = point if isinstance(point, Mapping) and "signal" in point else {"signal": point}
    checked: PointRun = validated(PointRun, {**fields, "signal": as_spectrum(fields["signal"])})
    return checked


def _own_result(point: PointRun, dark: Any) -> Result:
    own = point.dark is not None or point.dark_rate_hz is not None
    return estimate(
        point.signal,
        point.dark if own else dark,
        method=point.method,
        dark_rate_hz=point.dark_rate_hz,
        window_ns=point.window_ns,
    )


def _joint(scan: list[PointRun], results: list[Result]) -> list[JointResult | None]:
    """Smooth the mean photoelectron over the surface, and divide the mean charge by it."""
    joint: list[JointResult | None] = [None] * len(scan)
    rows = [
        (at, own.mu, each.spe_mean, each.spe_mean_sigma, own.sigma)
        for at, own in enumerate(results)
        if own.quality == "good" and (each := own.response) and each.spe_mean_sigma
    ]
    if len(rows) < _FEWEST_POINTS:
        return joint
    places, mu, size, size_sigma, sigma = np.array(rows).T
    used = [scan[int(at)] for at in places]
    zenith = np.radians([point.zenith_deg or 0 for point in used])
    azimuth = np.radians([point.azimuth_deg or 0 for point in used])
    side = np.sin(zenith)
    place = np.array([side * np.cos(azimuth), side * np.sin(azimuth), np.cos(zenith)])
    kernels = np.array([np.exp(place.T @ place - 1), zenith == zenith[:, None], np.eye(len(mu))])
    seen, noise = np.log(size / np.median(size)), (size_sigma / size) ** 2

    def total(logs: Any) -> Any:
        return np.tensordot(np.exp(2 * logs), kernels, 1) + np.diag(noise) + 1

    def cost(logs: Any) -> float:
        return float(np.linalg.slogdet(total(logs))[1] + seen @ np.linalg.solve(total(logs), seen))

    inverse = np.linalg.inv(total(optimize.minimize(cost, [-4.0] * 3, bounds=[(-7, 0)] * 3).x))
    smooth = seen - noise * (inverse @ seen)
    of_gain = np.diag(noise) - noise * inverse * noise[:, None]
    values, vectors = np.linalg.eigh(of_gain)
    shared = (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, :_SHARED_ERRORS]
    for row, at in enumerate(places.astype(int)):
        own, ratio = results[at], math.exp(smooth[row] - seen[row])
        found = mu[row] / ratio
        of_charge = max((sigma[row] / mu[row]) ** 2 - noise[row], 1.2 / mu[row] / own.triggers)
        error = found * math.sqrt(of_charge + of_gain[row, row])
        reach = 1.96 * math.hypot(error, own.sigma_syst or 0)
        joint[at] = JointResult(
            mu=found,
            sigma=error,
            sigma_syst=own.sigma_syst or 0,
            rel_sigma=error / found,
            interval=Interval(low=found - reach, high=found + reach),
            quality=own.quality,
            flags=own.flags,
            shared_errors=(found * shared[row]).round(6).tolist(),
            relative_gain=math.exp(smooth[row] - np.median(smooth)),
            relative_gain_sigma=math.sqrt(of_gain[row, row]),
            spe_mean=size[row] * ratio,
            gain=own.response.gain * ratio if own.response and own.response.gain else None,
        )
    return joint
