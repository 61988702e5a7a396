"""The joint analysis of whole scans, beside the points' own results and the paper's station time.

    python benchmarks/joint.py [--scans N] [--only TUBE/SURFACE|defects|loop ...] [--mu MU]

The scans are those of ../shared/scans.py. It ends with an error if a target is missed.
"""

import argparse
import sys
import time
import zlib
from dataclasses import replace

import numpy as np
from closed_loop import RATE_HZ, whole_scans
from closed_loop_stations import BINS, RANGE, shared

from pecal import Histogram, PointRun, estimate, estimate_scan
from pecal_service._assessment import PointFigures
from pecal_service._assessment.summary import summarise
from pecal_service._config import Geometry

TRIGGERS, DARK_TRIGGERS, POINTS = 4400, 30_000, 168
PAPER_PRECISION, PAPER_MINUTES = 0.0124, 56
MOST_SCATTER = {"flat": 0.0124, "smooth": 0.0124, "edge": 0.014, "patch": 0.016, "rough": 0.02}
MOST_SCATTER_OF_MCP = 0.013
MOST_BIAS, MOST_BIAS_AT_EDGE = 0.01, 0.015
LEAST_COVERED, MOST_TIME = 0.92, 3.0
CASES = [f"{tube}/{surface}" for tube in ("dynode", "mcp") for surface in MOST_SCATTER]
CASES += [f"{tube}/smooth" for tube in ("ideal", "pickup", "drift", "sipm", "noisy")]
# Light, gain, and the share of missed flashes. Each is at four points of a scan.
DEFECTS = {
    "20 % less efficiency": (0.8, 1, 0),
    "15 % less gain": (1, 0.85, 0),
    "5 % less gain": (1, 0.95, 0),
    "2 % of flashes missed": (1, 1, 0.02),
    "4 % of flashes missed": (1, 1, 0.04),
}


def histogram(charges):
    low, high = RANGE
    return Histogram(
        counts=np.histogram(charges, BINS, RANGE)[0].tolist(),
        low=low,
        high=high,
        underflow=int(np.sum(charges < low)),
        overflow=int(np.sum(charges > high)),
    )


def analysed(points, tube, rng):
    """The scan's result, and its time over that of the points one by one."""
    dark = histogram(shared("tubes").charges(tube, 0, DARK_TRIGGERS, rng))
    signals = [histogram(point.charges) for point in points]
    start = time.process_time()
    results = [estimate(signal, dark) for signal in signals]
    alone = time.process_time() - start
    runs = [
        PointRun(
            signal=signal,
            zenith_deg=point.zenith_deg,
            azimuth_deg=point.azimuth_deg,
            led={"channel": point.channel},
            result=result,
        )
        for point, signal, result in zip(points, signals, results, strict=True)
    ]
    joint = estimate_scan(runs, dark).joint
    best = [found or own for found, own in zip(joint, results, strict=True)]
    return results, best, (time.process_time() - start) / alone


def summary_of(points, figures):
    """The service's, for a light of 10 photons a flash."""
    rows = [
        PointFigures(
            point.point,
            "good",
            photons=10.0,
            channel=point.channel,
            zenith_deg=point.zenith_deg,
            azimuth_deg=point.azimuth_deg,
            **each,
        )
        for point, each in zip(points, figures, strict=True)
    ]
    return summarise(rows, Geometry(), POINTS)


def summary_pulls(points, joint):
    """Of mean PDE and non-uniformity."""
    fields = {"mu", "sigma", "sigma_syst", "shared_errors"}
    found = summary_of(points, [each.model_dump(include=fields) for each in joint])
    true = summary_of(points, [{"mu": point.mu, "sigma": 0.0} for point in points])
    pairs = (found.pde, true.pde), (found.non_uniformity, true.non_uniformity)
    return [(figure.value - truth.value) / figure.sigma for figure, truth in pairs]


def covers(result, mu):
    return result.interval.low <= mu <= result.interval.high


def scans_of(case, scans, mu):
    name, surface = case.split("/")
    tube = shared("tubes").TUBES[name]
    for seed in range(scans):
        rng = np.random.default_rng([zlib.crc32(case.encode()), seed])
        yield list(shared("scans").scan(tube, surface, mu, TRIGGERS, rng)), tube, rng


def accuracy(case, scans, mu):
    """Print a row. Return the missed targets, and the pulls of the summaries."""
    rows, times, pulls = [], [], []
    for points, tube, rng in scans_of(case, scans, mu):
        results, joint, ratio = analysed(points, tube, rng)
        times.append(ratio)
        if all(each.mu for each in joint):
            pulls.append(summary_pulls(points, joint))
        rows += [
            (own.mu / p.mu - 1, each.mu / p.mu - 1, each.rel_sigma, covers(each, p.mu))
            for p, own, each in zip(points, results, joint, strict=True)
            if each.quality == "good"
        ]
    own, joint, sigma, covered = np.array(rows).T
    minutes = POINTS * TRIGGERS / RATE_HZ / 60 / PAPER_PRECISION**2
    print(
        f"{case:14} {own.std():7.2%} {own.mean():+7.2%} {minutes * own.var():7.0f}   "
        f"{joint.std():7.2%} {joint.mean():+7.2%} {minutes * joint.var():7.0f} {sigma.mean():7.2%} "
        f"{covered.mean():8.1%} {scans * POINTS - len(rows):8} {np.mean(times):5.1f}",
        flush=True,
    )
    name, surface = case.split("/")
    most_scatter = max(MOST_SCATTER[surface], MOST_SCATTER_OF_MCP * (name == "mcp"))
    met = {
        "scatter": joint.std() <= min(most_scatter, own.std()),
        "bias": abs(joint.mean()) <= (MOST_BIAS_AT_EDGE if surface == "edge" else MOST_BIAS),
        "coverage": covered.mean() >= LEAST_COVERED,
        "time": np.mean(times) <= MOST_TIME,
    }
    return [f"{case}: {target}" for target, is_met in met.items() if not is_met], pulls


def defects(scans, mu):
    charges, found = shared("tubes").charges, {name: [] for name in DEFECTS}
    for _, tube, rng in scans_of("dynode/smooth", scans, mu):
        gains = shared("scans").gains("smooth", rng)
        kinds = rng.permutation([*DEFECTS] * 4 + [""] * (POINTS - 4 * len(DEFECTS)))
        points = []
        for point in shared("scans").scan(tube, "flat", mu, 1, rng):
            light, gain, missed = DEFECTS.get(kinds[point.point], (1, 1, 0))
            gain, lost = gain * gains[point.point], rng.binomial(TRIGGERS, missed)
            at_gain = replace(tube, noise=tube.noise / gain)
            fired = charges(at_gain, light * point.mu, TRIGGERS - lost, rng)
            seen = gain * np.append(fired, charges(at_gain, 0, lost, rng))
            points.append(point._replace(mu=light * point.mu, charges=seen))
        for kind, point, joint in zip(kinds, points, analysed(points, tube, rng)[1], strict=True):
            found.get(kind, []).append((joint, point.mu))
    print("\nsingle points of dynode/smooth     good     bias  covered  gain flag")
    missed = []
    for name, pairs in found.items():
        good = [(joint, mu) for joint, mu in pairs if joint.quality == "good"]
        named = sum(flag.code == "gain_differs" for joint, _ in pairs for flag in joint.flags)
        figures = [(joint.mu / mu - 1, covers(joint, mu)) for joint, mu in good]
        bias, covered = np.mean(figures, axis=0) if good else (0.0, 0.0)
        of_good = f"{bias:+8.2%} {covered:8.0%}" if good else ""
        print(f"{name:28} {len(good):4} of {len(pairs):3} {of_good:17} {named:10}")
        if name in list(DEFECTS)[:2] and not (abs(bias) <= MOST_BIAS and covered >= LEAST_COVERED):
            missed.append(name)
    return missed


def main():
    parser = argparse.ArgumentParser(description="The joint analysis on simulated scans.")
    parser.add_argument("--scans", type=int, default=5, choices=range(2, 1000), metavar="N")
    parser.add_argument("--only", nargs="+", default=[*CASES, "defects", "loop"])
    parser.add_argument("--mu", type=float, default=2.7)
    options = parser.parse_args()
    missed, pulls = [], []
    print(f"Minutes are those that give {PAPER_PRECISION:.2%} a point at {RATE_HZ} Hz.", end=" ")
    print(f"The paper needs {PAPER_MINUTES}.")
    if cases := [case for case in options.only if "/" in case]:
        print(f"{'':15}{'points alone':26}joint")
        columns = "scatter    bias minutes"
        print(f"{'':15}{columns}   {columns}   sigma  covered not good  time")
    for case in cases:
        of_case = accuracy(case, options.scans, options.mu)
        missed, pulls = missed + of_case[0], pulls + of_case[1]
    for name, each in zip(("mean PDE", "non-uniformity"), np.transpose(pulls), strict=False):
        held = np.abs(each) <= 1.96
        print(f"{name}: the 95 % interval held in {held.sum()} of {held.size} scans")
        missed += [name] * bool(held.mean() < LEAST_COVERED)
    if "defects" in options.only:
        missed += defects(2 * options.scans, options.mu)
    if "loop" in options.only:
        print("\nThe closed loop, with tuning, LED tests and the dark run:")
        missed += whole_scans("joint", ["dynode/smooth", "mcp/smooth"], 2, "histogram")
    if missed:
        sys.exit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
