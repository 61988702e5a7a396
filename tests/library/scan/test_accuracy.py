"""Joint results against the truth of simulated scans."""

from dataclasses import replace

import numpy as np
import pytest

from pecal import Charges, as_spectrum, estimate, estimate_scan, files
from tests.library.scan.simulated import (
    AZIMUTH,
    DYNODE,
    MCP,
    POINTS,
    RING,
    RINGS,
    SIPM,
    SMOOTH,
    healthy,
    histogram,
    scan_of,
)
from tests.support.shared import shared_path

ROUGH = SMOOTH * np.random.default_rng(1).lognormal(0, 0.04, POINTS)
CASES = {
    "mcp": ({"tube": MCP}, 0.016),
    "sipm": ({"tube": SIPM}, 0.014),
    "steps between rings": ({"gains": np.array([1, 1.3, 0.7, 1, 1.2, 0.6])[RING]}, 0.015),
    "a weak half": ({"gains": SMOOTH * np.where(AZIMUTH < 180, 0.85, 1)}, 0.016),
    "rough gains": ({"gains": ROUGH}, 0.019),
    "small pulses at the edge": (
        {"tube": [replace(DYNODE, small=0.08 + 0.035 * ring) for ring in range(RINGS)]},
        0.017,
    ),
    "no dark run": ({"dark": False}, 0.015),
    "overflow": ({"tube": MCP, "spectrum": lambda charges: histogram(charges, 4.0)}, 0.017),
    "overflow that was lost": (
        {"spectrum": lambda charges: as_spectrum(np.histogram(charges, 300, (-1, 9.5)))},
        0.015,
    ),
    "negative whole charges": (
        {"spectrum": lambda charges: Charges(charges=np.rint(3000 - 70 * charges).tolist())},
        0.015,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_scan_beats_its_points_with_honest_errors(case):
    options, most_scatter = CASES[case]
    scan = scan_of(**options)
    found = estimate_scan(scan.points, scan.dark)
    errors = scan.errors(found.joint)
    assert errors.std() < min(most_scatter, 0.9 * scan.errors(found.results).std())
    assert abs(errors.mean()) < 0.012
    assert 0.7 < scan.pulls(found.joint).std() < 1.25
    assert scan.covered(found.joint).mean() > 0.88
    assert not any(flag.code == "light_differs" for each in found.joint for flag in each.flags)


def test_shared_errors_describe_how_the_means_of_rings_scatter():
    pulls, alone = [], []
    for scan in map(healthy, range(6)):
        joint = estimate_scan(scan.points, scan.dark).joint
        shared = np.array([each.shared_errors for each in joint])
        variances = np.array([each.sigma for each in joint]) ** 2
        covariance = shared @ shared.T
        assert (covariance.diagonal() < variances).all()
        np.fill_diagonal(covariance, variances)
        for ring in np.eye(RINGS)[:, RING]:
            miss = ring @ (scan.errors(joint) * scan.mu)
            pulls.append(miss / np.sqrt(ring @ covariance @ ring))
            alone.append(miss / np.sqrt(ring @ variances))
    # Their mean is the bias that sigma_syst answers for.
    assert 0.7 < np.std(pulls) < 1.3
    assert np.std(alone) > 1.2 * np.std(pulls)


def test_points_at_very_different_light_help_each_other():
    scan = scan_of(mu=np.geomspace(0.15, 3.5, RINGS)[RING])
    joint = estimate_scan(scan.points, scan.dark).joint
    assert 0.7 < scan.pulls(joint).std() < 1.25
    assert scan.covered(joint).mean() > 0.88


def test_few_points_without_geometry_keep_honest_errors():
    pulls = []
    for scan in map(healthy, range(3)):
        points = [{"signal": point.signal, "result": point.result} for point in scan.points]
        parts = [estimate_scan(points[at::18], scan.dark).joint for at in range(18)]
        pulls += scan.pulls([parts[at % 18][at // 18] for at in range(POINTS)]).tolist()
    assert 0.8 < np.sqrt(np.mean(np.square(pulls))) < 1.2


def test_the_gain_map_is_the_tubes():
    def in_pc(charges):
        return histogram(charges).model_copy(update={"unit": "pC", "amplification": 10.0})

    scan = scan_of(spectrum=in_pc)
    joint = estimate_scan(scan.points, scan.dark).joint
    relative, sigma, gain = np.array(
        [(each.relative_gain, each.relative_gain_sigma, each.gain) for each in joint]
    ).T
    assert (np.abs(relative - SMOOTH / np.median(SMOOTH)) < 3.5 * sigma).all()
    assert np.median(sigma) < 0.01
    mean_pulse_pc = 1 - DYNODE.small * 2 / 3
    assert np.mean(gain / SMOOTH) == pytest.approx(mean_pulse_pc / 1.602e-7 / 10, rel=0.012)


def test_a_measured_run_cut_into_points_agrees_with_the_whole():
    path = shared_path("data/angle-scan/turn_6_angle_10_CH1.root")
    run, rng = files.read(path, name="signal", dark_name="noise"), np.random.default_rng(0)
    left, points = np.array([run.signal.underflow, *run.signal.counts, run.signal.overflow]), []
    for _ in range(12):
        part = rng.multivariate_hypergeometric(left, run.signal.total // 12)
        left -= part
        under, *counts, over = part.tolist()
        fields = {"counts": counts, "underflow": under, "overflow": over, "triggers": None}
        points.append(run.signal.model_copy(update=fields))
    found = estimate_scan(points, run.dark)
    joint, own = ([each.mu for each in results] for results in (found.joint, found.results))
    whole = estimate(run.signal, run.dark)
    assert whole.interval.low < np.mean(joint) < whole.interval.high
    assert np.std(joint) < np.std(own) or [flag.code for flag in found.flags] == ["joint_no_gain"]
