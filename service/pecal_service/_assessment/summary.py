"""A scan's figures. Points are compared only where their light is comparable."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import median

import numpy as np

from pecal._models import Floats
from pecal_service._assessment.averages import Sample, number_sources
from pecal_service._assessment.figures import PointFigures
from pecal_service._assessment.layout import place_points, read_numbering, ring_weights
from pecal_service._assessment.models import Figure, Ring, Summary
from pecal_service._config import Geometry

# Noise alone stays below this share of a working LED's mu, even where no dark run removes it.
_DEAD_SHARE = 0.04
_CLEAR_LIGHT = 0.1
_POINTS_TO_CALL_DEAD = 3


def _column(values: Iterable[float | None]) -> Floats:
    return np.array([value or 0.0 for value in values], np.float64)


def _mu_sample(points: Sequence[PointFigures]) -> Sample:
    """The joint analysis gives the errors that its points share, those of dark runs included."""
    shared = np.zeros((len(points), max((len(p.shared_errors) for p in points), default=0)))
    for row, point in zip(shared, points, strict=True):
        row[: len(point.shared_errors)] = point.shared_errors
    dark_error = _column(point.sigma_dark for point in points)
    variance = _column(point.sigma for point in points) ** 2
    own_variance = np.maximum(variance - dark_error**2 - (shared**2).sum(axis=1), 0)
    sample = Sample.independent(_column(point.mu for point in points), np.sqrt(own_variance))
    sample = sample.sharing(number_sources([point.dark_digest for point in points]), dark_error)
    # The systematic error comes from the tube's pulse shape, which all points have.
    return sample.all_sharing(_column(point.sigma_syst for point in points), *shared.T)


class _Efficiencies:
    """mu and PDE of the usable points, to be averaged over any part of the tube."""

    def __init__(self, points: Sequence[PointFigures]) -> None:
        self._mu = _mu_sample(points)
        lights = [point.light for point in points]
        self._light = number_sources(lights)
        self._light_stated = np.array([None not in light[1:] for light in lights], np.bool_)
        self._photons = _column(point.photons for point in points)
        per_photon = 1 / np.where(self._photons > 0, self._photons, np.inf)
        whole = _column(point.photons_sigma for point in points) * per_photon
        of_reference = _column(point.reference_error for point in points)
        of_led = np.sqrt(np.maximum(whole**2 - of_reference**2, 0))
        calibrations = number_sources([point.calibration_id or point.light for point in points])
        pde = self._mu.scaled(per_photon)
        self._pde = pde.sharing(calibrations, pde.values * of_led).all_sharing(
            pde.values * of_reference
        )

    def over(self, weights: Floats) -> tuple[Figure | None, Figure | None, Figure | None]:
        """Mean mu, mean PDE and non-uniformity of the points that have a weight."""
        chosen = np.flatnonzero(weights)
        if not chosen.size:
            return None, None, None
        light, photons = self._light[chosen], self._photons[chosen]
        one_level = (light == light[0]).all() and (
            self._light_stated[chosen[0]] or (photons == photons[0]).all()
        )
        mu = self._mu.mean(weights) if one_level else None
        if photons.all():
            pde = self._pde.mean(weights)
            return mu, pde, self._pde.relative_spread(weights, pde)
        if mu and self._light_stated[chosen[0]]:
            return mu, None, self._mu.relative_spread(weights, mu)
        return mu, None, None


def _scaler_rate(rates: Floats) -> Figure:
    """A rate comes with no error, so that is taken from the scatter between the points."""
    variance = float(rates.var()) / max(rates.size - 1, 1) if np.ptp(rates) else 0.0
    return Figure(value=float(rates.mean()), sigma=math.sqrt(variance))


def _dark_rate(points: Sequence[PointFigures], default_window_ns: float | None) -> Figure | None:
    """The mean over the distinct dark runs, including those of points that had no light."""
    if counted := [point.dark_rate_hz for point in points if point.dark_rate_hz is not None]:
        return _scaler_rate(np.array(counted))
    runs = {
        (point.dark_digest or point.noise_lambda, window): (
            point.noise_lambda * 1e9 / window,
            (point.noise_sigma or 0.0) * 1e9 / window,
        )
        for point in points
        if point.noise_lambda is not None and (window := point.window_ns or default_window_ns)
    }
    if not runs:
        return None
    rates, errors = zip(*runs.values(), strict=True)
    return Figure(value=sum(rates) / len(runs), sigma=math.hypot(*errors) / len(runs))


def _typical(values: Iterable[float | None], shared_share: float = 0.0) -> Figure | None:
    """The median, with the error that the scatter gives it."""
    known = np.array([value for value in values if value is not None])
    if not known.size:
        return None
    middle = float(np.median(known))
    scatter = math.sqrt(math.pi / 2 * float(known.var()) / max(known.size - 1, 1))
    return Figure(value=middle, sigma=math.hypot(scatter, middle * shared_share))


def _systematic_share(points: Sequence[PointFigures]) -> float:
    """The gain is a mean charge over mu, so it inherits mu's relative systematic error."""
    total = sum(point.mu or 0.0 for point in points)
    return sum(point.sigma_syst or 0.0 for point in points) / total if total > 0 else 0.0


def _dead_leds(points: Sequence[PointFigures], geometry: Geometry) -> list[int]:
    """Where every LED is dark, the tube or its voltage is the likelier cause."""
    by_channel, settings = defaultdict(list), {}
    for point in points:
        if point.channel is not None and point.mu is not None:
            by_channel[point.channel].append(point.mu)
            settings[point.channel] = point.setting or 0.0
    brightest = max(map(median, by_channel.values()), default=0.0)
    return sorted(
        channel
        for channel, mus in by_channel.items()
        if len(mus) >= min(_POINTS_TO_CALL_DEAD, geometry.azimuths)
        and max(mus) < min(_DEAD_SHARE * brightest, _CLEAR_LIGHT) < brightest - _CLEAR_LIGHT
        # One that is driven far below the others may only be under its threshold.
        and settings[channel] >= median(settings.values()) / 2
    )


def summarise(scanned: Sequence[PointFigures], geometry: Geometry, expected: int) -> Summary:
    numbering = read_numbering(scanned, expected)
    strays = set(numbering.strays)
    points = [point for point in scanned if point.point not in strays]
    places = place_points(points, geometry, expected)
    zeniths = {place.ring: place.zenith_deg for place in places}
    areas, weighting = ring_weights(zeniths, geometry)
    placed = [(point, place) for point, place in zip(points, places, strict=True) if point.usable]
    usable = [point for point, _ in placed]
    ring_of = np.array([place.ring for _, place in placed])
    lit_rings = set(ring_of.tolist())
    surface = sum(areas[ring] for ring in lit_rings)

    efficiencies = _Efficiencies(usable)
    weights = np.zeros(len(usable))
    rings = []
    for ring in sorted(zeniths):
        members = ring_of == ring
        count = int(np.count_nonzero(members))
        within = members / max(count, 1)
        share = areas[ring] / surface if count else 0.0
        weights += share * within
        mu, pde, spread = efficiencies.over(within)
        rings.append(
            Ring(
                ring=ring,
                zenith_deg=zeniths[ring],
                points=count,
                weight=share,
                mu=mu,
                pde=pde,
                non_uniformity=spread,
            )
        )
    _, pde, non_uniformity = efficiencies.over(weights)

    return Summary(
        expected_points=expected,
        measured_points=len(points),
        missing_points=numbering.missing,
        unusable_points=[point.point for point in points if not point.usable],
        doubtful_points=[point.point for point in usable if point.quality == "doubtful"],
        first_point=numbering.first,
        stray_points=numbering.strays,
        dead_leds=_dead_leds(points, geometry),
        rings=rings,
        weighting=weighting,
        pde=pde,
        non_uniformity=non_uniformity,
        dark_rate_hz=_dark_rate(points, geometry.window_ns),
        gain=_typical((point.gain for point in usable), _systematic_share(usable)),
        peak_to_valley=_typical(point.peak_to_valley for point in usable),
    )
