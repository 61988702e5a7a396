"""A point that differs from its scan in its efficiency, its gain, its light or its pulses."""

import numpy as np
import pytest

from pecal import Flag, estimate_scan
from tests.library.scan.simulated import DYNODE, POINTS, RING, SMOOTH, Tube, healthy

AT = 28
TRIGGERS = 4400


def analysed(changes):
    """`changes` maps a point to its light, as a factor or one for each flash, its gain and tube."""
    rng, scan = np.random.default_rng(0), healthy()
    charges = {
        at: tube.charges(scan.mu[at] * light, TRIGGERS, rng, SMOOTH[at] * gain)
        for at, (light, gain, tube) in changes.items()
    }
    scan = scan.measured_again(charges)
    found = estimate_scan(scan.points, scan.dark)
    others = [at for at in range(POINTS) if at not in changes]
    errors = np.array([found.joint[at].mu / scan.mu[at] - 1 for at in others])
    assert abs(errors.mean()) < 0.008
    assert errors.std() < 0.015
    assert not [at for at in others if codes(found.joint[at])]
    return found, scan.mu


def codes(result):
    return {flag.code for flag in result.flags if flag.code.endswith("_differs")}


def missing(share):
    return np.random.default_rng(1).random(TRIGGERS) > share


def varying(spread):
    return np.random.default_rng(1).gamma(spread**-2, spread**2, TRIGGERS)


def test_a_weak_point_keeps_its_depth():
    weak = range(3, POINTS, 9)
    found, mu = analysed(dict.fromkeys(weak, (0.8, 1, DYNODE)))
    assert np.mean([found.joint[at].mu / mu[at] for at in weak]) == pytest.approx(0.8, abs=0.012)
    assert not any(codes(found.joint[at]) for at in weak)


@pytest.mark.parametrize("gain", [0.5, 0.85, 1.15])
def test_a_gain_defect_is_named_and_does_not_show_in_mu(gain):
    defects = [AT, AT + 1, AT + 12, AT + 13, 5, 67]
    found, mu = analysed(dict.fromkeys(defects, (1, gain, DYNODE)))
    for at in defects:
        point = found.joint[at]
        assert (point.quality, codes(point)) == ("good", {"gain_differs"})
        assert abs(point.mu - mu[at]) < 3.3 * point.sigma
        assert point.relative_gain == pytest.approx(gain * SMOOTH[at] / np.median(SMOOTH), rel=0.06)


@pytest.mark.parametrize(
    "light", [missing(0.04), missing(0.1), missing(0.5), varying(0.3), varying(0.6)]
)
@pytest.mark.parametrize("gain", [1, 0.8])
def test_a_fault_of_the_light_is_never_good(light, gain):
    found, _ = analysed({AT: (light, gain, DYNODE)})
    assert found.joint[AT].quality == "doubtful"
    assert found.results[AT].quality != "good" or codes(found.joint[AT]) == {"light_differs"}


def test_dropped_empty_triggers_are_a_fault_of_the_light():
    scan, rng = healthy(), np.random.default_rng(0)
    charges = DYNODE.charges(scan.mu[AT], TRIGGERS, rng, SMOOTH[AT])
    scan = scan.measured_again({AT: charges[(charges > 0.2) | (rng.random(TRIGGERS) < 0.4)]})
    assert estimate_scan(scan.points, scan.dark).joint[AT].quality == "doubtful"


def test_an_led_that_misses_flashes_makes_its_ring_doubtful():
    ring = np.flatnonzero(RING == 2).tolist()
    found, _ = analysed(dict.fromkeys(ring, (missing(0.03), 1, DYNODE)))
    assert {found.joint[at].quality for at in ring} == {"doubtful"}


def test_a_point_with_pulses_of_its_own_keeps_its_own_result():
    found, _ = analysed({AT: (1, 1, Tube(width=0.12, small=0.02))})
    point, own = found.joint[AT], found.results[AT]
    assert codes(point) == {"shape_differs"}
    assert (point.mu, point.interval, point.quality) == (own.mu, own.interval, own.quality)


def test_a_doubted_point_is_not_made_good():
    scan = healthy()
    flag = Flag(code="damaged_file", message="The file ends early.", severity="doubtful")
    doubted = scan.points[0].result.model_copy(update={"quality": "doubtful", "flags": [flag]})
    points = [scan.points[0].model_copy(update={"result": doubted}), *scan.points[1:]]
    first, *others = estimate_scan(points, scan.dark).joint
    assert (first.mu, first.quality, first.flags) == (doubted.mu, "doubtful", [flag])
    assert others == estimate_scan(scan.points[1:], scan.dark).joint
