"""What `estimate_scan` takes, and what it does with odd scans."""

import pickle

import numpy as np
import pytest

from pecal import InputError, Measurement, estimate, estimate_scan
from tests.library.scan.simulated import DYNODE, SIPM, Tube, healthy, histogram

COUNTS = {"triggers": 10_000, "pedestal": 2019}


def mus(results):
    return [each.mu for each in results]


def test_every_form_of_a_point_gives_the_same_result():
    scan = healthy()
    signals = [point.signal for point in scan.points[:6]]
    found = estimate_scan(signals, scan.dark)
    assert found.results == [estimate(signal, scan.dark) for signal in signals]
    assert pickle.loads(pickle.dumps(found)) == found
    dark = scan.dark.model_dump()
    assert estimate_scan({"signal": each.model_dump(), "dark": dark} for each in signals) == found
    sent = [Measurement(pmt="A", scan="a", point=0, signal=signal) for signal in signals]
    assert estimate_scan(sent, dark) == found


def test_the_order_of_placed_points_does_not_matter():
    scan = healthy()
    backwards = estimate_scan(scan.points[::-1], scan.dark).joint[::-1]
    assert mus(backwards) == pytest.approx(mus(estimate_scan(scan.points, scan.dark).joint), 1e-4)


def test_the_unit_the_offset_and_the_sign_of_charge_do_not_matter():
    rng = np.random.default_rng(0)
    dark, *lit = (DYNODE.charges(mu, 4000, rng) for mu in [0] + [2.5] * 8)
    moved = estimate_scan([7e-9 - 3e-12 * each for each in lit], 7e-9 - 3e-12 * dark)
    assert mus(moved.joint) == pytest.approx(mus(estimate_scan(lit, dark).joint), rel=2e-3)


def test_counts_and_unusable_points_have_no_joint_result_and_change_none():
    scan = healthy()
    blinded = np.random.default_rng(0).normal(40, 7, 3000)
    joint = estimate_scan([*scan.points[:20], COUNTS, blinded], scan.dark).joint
    assert joint == [*estimate_scan(scan.points[:20], scan.dark).joint, None, None]


@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_spectra_stand_alone(count):
    assert estimate_scan(healthy().points[:count]).joint == [None] * count


def test_dark_pulses_are_subtracted_however_they_are_known():
    rng = np.random.default_rng(0)
    lit = [histogram(SIPM.charges(2.0, 4000, rng)) for _ in range(12)]
    noises = {
        "a rate": lambda: {"dark_rate_hz": 1e6, "window_ns": 100},
        "counts": lambda: {"dark": {"triggers": 100_000, "pedestal": 90_484}},
        "a run for each point": lambda: {"dark": histogram(SIPM.charges(0, 4000, rng))},
    }
    for name, noise in noises.items():
        joint = estimate_scan([{"signal": signal} | noise() for signal in lit]).joint
        assert np.mean(mus(joint)) == pytest.approx(2.0, abs=0.025), name
        assert max(each.rel_sigma for each in joint) < 0.016, name


@pytest.mark.parametrize("seed", range(25))
def test_an_odd_scan_never_raises_or_gains_in_quality(seed):
    rng = np.random.default_rng(seed)
    tube = Tube(*rng.random(5) * [0.4, 0.4, 0.5, 0.3, 0.1] * (rng.random(5) < 0.6))

    def run(mu):
        triggers, gain = rng.choice([60, 700, 5000, 20_000]), rng.choice([1, 1, 1, 0.4, 3, 300])
        charges = tube.charges(mu, triggers, rng, gain) + rng.choice([0, 0, 0, 0.1, 5])
        top = rng.choice([1.5, 6, 40])
        forms = charges, np.round(charges, 1), np.minimum(charges, top), histogram(charges, top)
        return forms[rng.integers(4)]

    points = [
        {
            "signal": run(rng.choice([0, 0.03, 0.5, 2, 3, 6])),
            "zenith_deg": [None, 0.0, 90.0][rng.integers(3)],
            "azimuth_deg": [None, -360.0, 10.0][rng.integers(3)],
        }
        for _ in range(rng.integers(3, 14))
    ]
    dark = tube.charges(0, 3000, rng) if seed % 2 else None
    found = estimate_scan(points * (1 + seed % 3), dark)
    for own, joint in zip(found.results, found.joint, strict=True):
        if joint:
            assert 0 <= joint.interval.low <= max(joint.mu, 0) <= joint.interval.high
            assert joint.quality != "good" or own.quality == "good"
            # At a gain unlike the dark run's, only the joint fit finds the dark pulses.
            assert abs(joint.mu - own.mu) <= tube.dark + 6 * np.hypot(
                own.sigma, own.sigma_syst or 0
            )


@pytest.mark.parametrize(
    ("points", "dark", "message"),
    [
        (COUNTS, None, "points: must be a list"),
        (None, None, "points: must be a list"),
        ([COUNTS, {"triggers": 1, "pedestal": 2}], None, r"points\[1\]: .*above triggers"),
        ([{"signal": COUNTS, "zenith_deg": 200}], None, r"points\[0\]: zenith_deg"),
        ([COUNTS], "dark.csv", "dark: "),
    ],
)
def test_bad_input_names_its_place(points, dark, message):
    with pytest.raises(InputError, match=message):
        estimate_scan(points, dark)
