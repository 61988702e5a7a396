"""A scan's figures against exact sums and seeded simulation."""

import math

import numpy as np
import pytest

from pecal_service._assessment.figures import PointFigures
from pecal_service._assessment.layout import place_points
from pecal_service._assessment.models import Figure
from pecal_service._assessment.summary import summarise
from pecal_service._assessment.wording import show_figure
from pecal_service._config import Geometry

ANGLES = [13, 28, 41, 55, 66, 79, 85]


def ring(count=24, **fields):
    return [PointFigures(point, "good", 1.5, 0.02)._replace(**fields) for point in range(count)]


def summary(points, **geometry):
    return summarise(points, Geometry(**geometry), len(points))


@pytest.mark.parametrize(
    ("fields", "sigma"),
    [
        ({}, 0.02 / math.sqrt(24)),
        ({"sigma_dark": 0.012, "dark_digest": "one"}, math.hypot(0.016 / math.sqrt(24), 0.012)),
        ({"sigma_syst": 0.03}, math.hypot(0.02 / math.sqrt(24), 0.03)),
        ({"photons_sigma": 0.1}, math.hypot(0.02 / math.sqrt(24), 0.03)),
    ],
)
def test_shared_errors_do_not_average_out(fields, sigma):
    pde = summary(ring(photons=5, **fields)).pde
    assert (pde.value, pde.sigma) == pytest.approx((0.3, sigma / 5))


def test_the_errors_that_a_joint_analysis_shares_are_those_of_its_covariance():
    shared = np.random.default_rng(1).normal(0, 0.005, (24, 3))
    covariance = shared @ shared.T + np.diag(0.02**2 - (shared**2).sum(axis=1))
    points = [
        point._replace(shared_errors=row.tolist())
        for point, row in zip(ring(), shared, strict=True)
    ]
    assert summary(points).rings[0].mu.sigma == pytest.approx(math.sqrt(covariance.sum()) / 24)


@pytest.mark.parametrize("depth", [0, 0.03, 0.15])
def test_intervals_hold_where_points_share_a_smooth_error(depth):
    """As where they borrow gain from their neighbours: the error looks like a non-uniformity."""
    rng, turn = np.random.default_rng(2), np.linspace(0, 2 * np.pi, 48, endpoint=False)
    shared = 0.012 * np.transpose([np.ones(48), np.cos(turn), np.sin(turn), np.cos(2 * turn)])
    truth = 1.5 * (1 + depth * np.cos(turn))
    sigmas = np.sqrt(0.012**2 + (shared**2).sum(axis=1))
    held = []
    for _ in range(200):
        mus = truth + shared @ rng.normal(size=4) + rng.normal(0, 0.012, 48)
        found = summary(
            [
                PointFigures(point, "good", mu, sigma, photons=5, shared_errors=row)
                for point, (mu, sigma, row) in enumerate(zip(mus, sigmas, shared, strict=True))
            ]
        )
        expected = ((found.pde, 0.3), (found.non_uniformity, truth.std() / 1.5))
        held.append([abs(got.value - value) <= 2.0001 * got.sigma for got, value in expected])
    assert min(np.mean(held, axis=0)) >= 0.92


def test_separate_dark_runs_do_average_out():
    points = [point._replace(dark_digest=str(point.point)) for point in ring(sigma_dark=0.012)]
    assert summary(points).rings[0].mu.sigma == pytest.approx(0.02 / math.sqrt(24))


def test_points_under_unlike_light_are_not_compared():
    two_leds = [p._replace(channel=p.point // 24, setting=3000) for p in ring(48)]
    found = summary(two_leds)
    assert (found.pde, found.non_uniformity) == (None, None)
    assert [each.non_uniformity.value for each in found.rings] == [0, 0]

    retuned = [p._replace(channel=0, setting=3000 + p.point % 2) for p in ring()]
    assert (summary(retuned).rings[0].mu, summary(retuned).non_uniformity) == (None, None)
    assert summary(ring()).non_uniformity is None


def test_known_photons_make_unlike_light_comparable():
    points = [p._replace(mu=0.3 * (4 + p.point), photons=4 + p.point) for p in ring()]
    found = summary(points)
    assert (found.pde.value, found.non_uniformity.value) == pytest.approx((0.3, 0))


def test_rings_weigh_as_zones_of_a_sphere():
    points = [p._replace(zenith_deg=(15, 45, 75)[p.point]) for p in ring(3)]
    zones = [1 - math.sqrt(3) / 2, math.sqrt(3) / 2 - 0.5, 0.5]
    assert [each.weight for each in summary(points).rings] == pytest.approx(zones)


@pytest.mark.parametrize(
    ("fields", "geometry", "place"),
    [
        ({}, {}, (1, None, 90)),
        ({}, {"zenith_deg": ANGLES}, (1, 28, 90)),
        ({}, {"zenith_deg": ANGLES, "point_order": "azimuth_by_azimuth"}, (2, 41, 60)),
        ({"channel": 5}, {"zenith_deg": ANGLES, "first_channel": 1}, (4, 66, 90)),
        ({"zenith_deg": 54.6, "azimuth_deg": -15}, {"zenith_deg": ANGLES}, (3, 55, 345)),
    ],
)
def test_where_point_30_lies(fields, geometry, place):
    assert place_points(ring(1, point=30, **fields), Geometry(**geometry)) == [place]


@pytest.mark.parametrize(
    ("field", "value", "sigma", "shown"),
    [
        ("pde", 0.29, 0.00223, "29.00 % ± 0.22 %"),
        ("dark_rate_hz", 20021, 2004, "20.0 kHz ± 2.0 kHz"),
        ("gain", 1.0234e7, 1.2e5, "1.023e+07 ± 0.012e+07"),
        ("peak_to_valley", 3.14159, 0, "3.142"),
    ],
)
def test_a_figure_has_the_digits_of_its_error(field, value, sigma, shown):
    assert show_figure(field, Figure(value=value, sigma=sigma)) == shown


@pytest.mark.parametrize("last_ring", [1.0, 0.97, 0.85, 0.67])
def test_mean_and_non_uniformity_are_unbiased_with_errors_that_hold(last_ring):
    """One dark run for the scan, and a calibration with a 1 % error for each LED."""
    rng = np.random.default_rng(5)
    channels = np.repeat(np.arange(7), 24)
    truth = 0.3 * np.where(channels == 6, last_ring, 1)
    pulls = []
    for _ in range(300):
        photons = 5 * rng.normal(1, 0.01, 7)
        mus = 5 * truth + rng.normal(0, 0.016, 168) + rng.normal(0, 0.012)
        points = [
            point._replace(mu=mu, channel=channel, photons=photons[channel])
            for point, mu, channel in zip(
                ring(168, sigma_dark=0.012, photons_sigma=0.05), mus, channels.tolist(), strict=True
            )
        ]
        found = summary(points)
        expected = ((found.pde, truth.mean()), (found.non_uniformity, truth.std() / truth.mean()))
        pulls.append([(figure.value - value) / figure.sigma for figure, value in expected])
    pde, spread = np.transpose(pulls)
    assert (pde.mean(), pde.std()) == pytest.approx((0, 1), abs=0.15)
    assert np.mean(abs(spread).round(9) <= 2) > 0.92
    # A spread cannot be negative, so one no larger than the errors is skewed.
    assert last_ring > 0.9 or abs(spread.mean()) < 0.2


@pytest.mark.parametrize(
    ("numbers", "missing", "strays", "rings"),
    [
        ([*range(168), 1000], [], [1000], 7),
        (range(169), [], [168], 7),
        (range(1, 169), [], [], 7),
        ([*range(1, 169), 1000], [], [1000], 7),
        ([*range(167), 1000], [167], [1000], 7),
        ([*range(192), 1000], [], [1000], 8),
        (range(1000, 1004), [*range(168)], [], 1),
    ],
)
def test_how_the_points_numbers_are_read(numbers, missing, strays, rings):
    points = [PointFigures(number, "good", 1.5, 0.02) for number in numbers]
    found = summarise(points, Geometry(), 168)
    assert (found.missing_points, found.stray_points, len(found.rings)) == (missing, strays, rings)
    assert missing or {each.points for each in found.rings} == {24}
