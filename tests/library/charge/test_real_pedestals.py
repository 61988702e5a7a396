"""Known light on noise with tails and wings."""

import itertools

import numpy as np
import pytest

from benchmarks.accuracy_tubes import DETECTORS, Detector, histogram
from pecal import estimate
from tests.support.shared import reference_module


@pytest.mark.study
def test_measured_noise_is_good_and_its_intervals_hold():
    tubes, benches = reference_module("tubes"), reference_module("benches")
    rng, found = np.random.default_rng(71), []
    for noise, tube, mu, triggers in itertools.product(
        benches.NOISES.values(), ("dynode", "mcp"), (0.1, 1.6), (10_000, 300_000)
    ):
        for _ in range(3):
            lit, dark = (
                benches.run(noise, tubes.TUBES[tube], each, triggers, rng) for each in (mu, 0)
            )
            for result, truth in ((estimate(lit, dark), mu), (estimate(lit), mu + noise.dark)):
                holds = result.interval.low <= truth <= result.interval.high
                found.append((result.quality == "good", holds, result.mu / truth - 1))
    good, holds, error = np.array(found).T

    assert good[::2].mean() >= 0.97
    assert good[1::2].mean() >= 0.85
    assert (good * (1 - holds)).mean() <= 0.06
    assert np.abs(error.reshape(-1, 3, 2).mean(axis=1)).max() < 0.1


@pytest.mark.parametrize("length", [0.04, 0.08, -0.15])
@pytest.mark.parametrize("triggers", [10_000, 300_000])
def test_a_tail_of_the_noise_is_not_taken_for_light(length, triggers):
    def noise(rng, count):
        return rng.normal(0, 0.04, count) + length * rng.exponential(1, count) * (
            rng.random(count) < 0.2
        )

    tube = Detector(DETECTORS["scatter"].pulse, noise)
    result = estimate(histogram(tube.charges(0.15, triggers, np.random.default_rng(72))))

    assert result.quality == "good"
    assert result.interval.low < 0.15 < result.interval.high
    assert result.mu == pytest.approx(0.15, abs=0.015 + 2 * result.sigma)
    if length > 0.05:
        assert any("dark run would settle" in flag.message for flag in result.flags)
