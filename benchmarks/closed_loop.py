"""Triggers, precision and bias of closed-loop scans on simulated tubes.

    python benchmarks/closed_loop.py [--scans N] [--spectra]

Each LED starts anywhere from mu 0.1 to 8. Points go through the real client to a real server.
"""

import argparse
import math
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pecal.client import Client, run_scan
from pecal.simulate import Station, Tube
from pecal_service._app.demo import scratch_server

PRECISION = 0.01
IDEAL = 168 * 15_442
BUDGET = 1.1 * IDEAL
START_MU = (0.1, 8.0)


@dataclass(frozen=True)
class Outcome:
    triggers: int
    tuning: int
    untuned: float
    worst_precision: float
    errors: NDArray[np.float64]
    pulls: NDArray[np.float64]
    covered: NDArray[np.bool_]


def counting_needs(mu: float) -> float:
    """Triggers for PRECISION from the pedestal count, without noise."""
    return math.expm1(mu) / (mu * PRECISION) ** 2


def scan(client: Client, seed: int, spectra: bool) -> Outcome:
    station = Station(Tube("mcp" if seed % 4 == 3 else "dynode", seed=seed), seed=seed)
    rng = np.random.default_rng(seed)
    # Both extremes are in every scan, and the other five LEDs lie anywhere between.
    levels = rng.permutation([*START_MU, *np.exp(rng.uniform(*np.log(START_MU), 5))])
    start = {channel: station.setting_for(channel, mu) for channel, mu in enumerate(levels)}
    report = run_scan(
        client,
        f"SIM-{seed}",
        "benchmark",
        points=station.points,
        set_led=station.set_led,
        move_to=station.move_to,
        take=station.take_histogram if spectra else station.take_counts,
        start=start,
        limits=station.limits,
        target_precision=PRECISION,
    )
    results = [report.results[point.point] for point in station.points]
    truth = np.array([station.true_mu(p, report.settings[p.channel]) for p in station.points])
    mu = np.array([result.mu for result in results], float)
    sigma = np.array([result.sigma for result in results], float)
    bounds = np.array([(r.interval.low, r.interval.high) for r in results if r.interval], float)
    return Outcome(
        triggers=station.triggers,
        tuning=report.tuning_triggers,
        untuned=sum(counting_needs(station.true_mu(p, start[p.channel])) for p in station.points),
        worst_precision=float(np.max(sigma / mu)),
        errors=mu / truth - 1,
        pulls=(mu - truth) / sigma,
        covered=(bounds[:, 0] <= truth) & (truth <= bounds[:, 1]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Closed-loop scans on simulated tubes.")
    parser.add_argument("--scans", type=int, default=24, choices=range(2, 1000), metavar="N")
    parser.add_argument("--spectra", action="store_true", help="histograms in place of counts")
    options = parser.parse_args()

    print(f"Triggers in units of 168 x 15,442 = {IDEAL:,}\n")
    print("scan  closed loop  of which tuning  untuned counting  worst sigma/mu")
    outcomes = []
    with (
        tempfile.TemporaryDirectory() as folder,
        scratch_server(Path(folder)) as url,
        Client(url, key="", spool=Path(folder) / "spool") as client,
    ):
        for seed in range(options.scans):
            outcomes.append(outcome := scan(client, seed, options.spectra))
            print(
                f"{seed:4}  {outcome.triggers / IDEAL:11.3f}  {outcome.tuning / IDEAL:15.3f}  "
                f"{outcome.untuned / IDEAL:16.2f}  {outcome.worst_precision:14.4%}"
            )

    triggers = np.array([outcome.triggers for outcome in outcomes]) / IDEAL
    untuned = np.mean([outcome.untuned for outcome in outcomes]) / IDEAL
    worst = max(outcome.worst_precision for outcome in outcomes)
    # A scan's points share its dark run, so the error of the bias comes from whole scans.
    scan_bias = np.array([outcome.errors.mean() for outcome in outcomes])
    bias, bias_error = scan_bias.mean(), scan_bias.std(ddof=1) / math.sqrt(scan_bias.size)
    pulls = np.concatenate([outcome.pulls for outcome in outcomes])
    coverage = np.mean([outcome.covered for outcome in outcomes])
    print(f"\nclosed loop: mean {triggers.mean():.3f}, most {triggers.max():.3f}")
    print(f"untuned LEDs: mean {untuned:.2f}")
    print(f"bias of mu over {pulls.size} points: {bias:+.3%} +- {bias_error:.3%}")
    print(f"scatter over sigma {pulls.std():.3f}; the 95 % interval held the truth {coverage:.1%}")
    if not worst <= PRECISION:
        sys.exit(f"Missed: a point is only {worst:.3%} precise")
    if not options.spectra and triggers.max() * IDEAL > BUDGET:
        sys.exit(f"Missed: a scan took more than {BUDGET:,.0f} triggers")


if __name__ == "__main__":
    main()
