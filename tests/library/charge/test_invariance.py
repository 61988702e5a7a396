"""The same triggers give the same answer, however they are written down."""

import numpy as np
import pytest

from benchmarks.accuracy_tubes import DETECTORS, histogram, random_detector
from pecal import estimate
from tests.support.spectra import on_axis


@pytest.fixture(scope="module", params=["scatter", "long-tail", "sipm-afterpulse"])
def runs(request):
    rng = np.random.default_rng(21)
    return [DETECTORS[request.param].charges(mu, 10_000, rng) for mu in (1.6, 0)]


@pytest.mark.parametrize("method", ["auto", "fit"])
@pytest.mark.parametrize("with_dark", [True, False])
@pytest.mark.parametrize(("scale", "offset"), [(1.6e-12, 0), (-1, 0), (-250, 8192), (1e9, -3e13)])
def test_unit_offset_and_sign_do_not_matter(runs, scale, offset, with_dark, method):
    runs = runs[: 1 + with_dark]
    plain = estimate(*runs, method=method)
    moved = estimate(*(run * scale + offset for run in runs), method=method)

    assert moved.mu == pytest.approx(plain.mu, abs=0.05 * plain.sigma)
    assert moved.quality == plain.quality == "good"
    assert moved.response.polarity == ("positive" if scale > 0 else "negative")
    position = (moved.response.pedestal_position - offset) / scale
    assert position == pytest.approx(plain.response.pedestal_position, abs=1e-3)
    assert moved.response.spe_mean == pytest.approx(abs(scale) * plain.response.spe_mean, rel=2e-3)


FORMS = {
    "fine": lambda run: histogram(run, 20_000),
    "coarse": lambda run: histogram(run, 80),
    "automatic": lambda run: np.histogram(run, 150),
    "uneven": lambda run: np.histogram(run, 0.3 * np.sinh(np.linspace(-2, 6, 160))),
    "short range": lambda run: histogram(run, 120, -1, 2),
    "pedestal in the underflow": lambda run: histogram(run, 400, -0.08, 9),
    "negative with underflow": lambda run: histogram(-run, 200, -3, 1),
    "triggers for overflow": lambda run: (
        histogram(run, 150, -1, 3) | {"overflow": 0, "triggers": len(run)}
    ),
    "whole numbers": lambda run: np.rint(12 * run + 100.3),
    "whole numbers in wider bins": lambda run: histogram(np.rint(25 * run), 170, -25, 225),
    "whole numbers in narrower bins": lambda run: histogram(np.rint(25 * run), 400, -25, 225),
    "a spark": lambda run: np.append(run, [1e25, -1e25]),
}


@pytest.mark.parametrize("with_dark", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_the_form_hardly_matters(runs, form, with_dark):
    runs = runs[: 1 + with_dark]
    plain, other = estimate(*runs), estimate(*map(FORMS[form], runs))

    assert other.mu == pytest.approx(plain.mu, abs=plain.sigma + other.sigma_syst / 2)
    assert other.quality == "good"


def test_the_two_runs_may_be_binned_differently(runs):
    lit, dark = runs
    plain = estimate(lit, dark)

    for pair in [(histogram(lit), histogram(dark, 57, -0.53, 1.2)), (lit, histogram(dark, 130))]:
        assert estimate(*pair).mu == pytest.approx(plain.mu, abs=plain.sigma / 2)


def test_the_order_of_the_charges_does_not_matter(runs):
    forth, back = estimate(*runs), estimate(*(run[::-1] for run in runs))

    assert forth.model_dump(exclude={"timeline"}) == back.model_dump(exclude={"timeline"})


def test_a_stated_polarity_overrides_detection(runs):
    result = estimate({"charges": runs[0], "polarity": "negative"}, runs[1])

    assert result.response.polarity == "negative"
    assert result.quality != "good"


def test_any_histogram_gives_the_same_mu_in_any_unit_offset_and_sign():
    rng = np.random.default_rng(22)
    for _ in range(40):
        tube, mu = random_detector(rng), rng.choice([0.1, 1, 3])
        bins, triggers = rng.choice([100, 400, 3000]), rng.choice([3000, 100_000])
        runs = [histogram(tube.charges(each, triggers, rng), bins) for each in (mu, 0)]
        runs = runs[: rng.integers(1, 3)]
        scale = rng.choice([-1, 1]) * 10 ** rng.uniform(-12, 6)
        offset = rng.choice([0, 1e3]) * scale
        plain, moved = estimate(*runs), estimate(*(on_axis(run, scale, offset) for run in runs))

        assert moved.mu == pytest.approx(plain.mu, abs=(plain.sigma or 0) / 5)


def test_rounding_the_charges_leaves_mu_alone():
    rng = np.random.default_rng(23)
    for _ in range(20):
        tube = random_detector(rng)
        runs = [tube.charges(mu, 10_000, rng) for mu in (1.6, 0)][: rng.integers(1, 3)]
        plain = estimate(*runs)

        for rounded in (lambda run: run.astype(np.float32), lambda run: run.round(4)):
            assert estimate(*map(rounded, runs)).mu == pytest.approx(plain.mu, abs=plain.sigma / 5)
