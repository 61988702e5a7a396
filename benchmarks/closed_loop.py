"""Triggers, moves, precision and bias of closed-loop scans, and the power of the LED test.

    python benchmarks/closed_loop.py counts|spectra|joint|leds [--scans N] [--tubes A B ...]

A tube is a kind of the simulator, or TUBE/SURFACE of ../shared (such as dynode/smooth). Each LED
starts anywhere from mu 0.1 to 8. Whole scans go through the real client to a real server.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from closed_loop_stations import OWN_TUBES, station_of
from numpy.typing import NDArray

from pecal import estimate
from pecal.client import Client, ScanReport, run_scan
from pecal.simulate import Station
from pecal_service._app.demo import scratch_server

IDEAL = 168 * 15_442
PRECISION = {"counts": 0.01, "spectra": 0.01, "joint": 0.0124}
MOST_TRIGGERS = {"counts": 1.1 * IDEAL, "spectra": math.inf, "joint": 840_000}
MOST_MOVES, MOST_FOR_TESTS = 60, 0.03
RATE_HZ = 500
START_MU = (0.1, 8.0)
FAULTS = {"healthy": {}, "2 % missed": {"missed": 0.02}, "20 % spread": {"spread": 0.2}}


@dataclass(frozen=True)
class Outcome:
    report: ScanReport
    moves: int
    errors: NDArray[np.float64]
    pulls: NDArray[np.float64]
    covered: NDArray[np.bool_]


def scan(client, station: Station, name: str, mode: str, take: str, **options) -> ScanReport:
    rng = np.random.default_rng(station.tube.seed)
    # Both extremes are in every scan, and the other five LEDs lie anywhere between.
    levels = rng.permutation([*START_MU, *np.exp(rng.uniform(*np.log(START_MU), 5))])
    return run_scan(
        client,
        name,
        "benchmark",
        points=sorted(station.points, key=lambda point: point.azimuth_deg),
        set_led=station.set_led,
        move_to=station.move_to,
        take=getattr(station, f"take_{take}"),
        start={channel: station.setting_for(channel, mu) for channel, mu in enumerate(levels)},
        limits=station.limits,
        target_precision=PRECISION[mode],
        joint=mode == "joint",
        **options,
    )


def outcome_of(station: Station, report: ScanReport) -> Outcome:
    results = [report.joint.get(p.point, report.results[p.point]) for p in station.points]
    truth = np.array([station.true_mu(p, report.settings[p.channel]) for p in station.points])
    mu, sigma, low, high = np.array(
        [(r.mu, r.sigma, r.interval.low, r.interval.high) for r in results], float
    ).T
    covered = (low <= truth) & (truth <= high)
    return Outcome(report, station.moves, mu / truth - 1, (mu - truth) / sigma, covered)


@contextmanager
def real_client() -> Iterator[Client]:
    with (
        tempfile.TemporaryDirectory() as folder,
        scratch_server(Path(folder)) as url,
        Client(url, key="", spool=Path(folder) / "spool") as client,
    ):
        yield client


def whole_scans(mode: str, tubes: list[str], scans: int, take: str) -> list[str]:
    """Print a row for each tube, and return the targets that were missed."""
    print(
        "tube              triggers      most  minutes  tuning   tests  moves  short  accused"
        "  scatter  bias              pulls  covered"
    )
    missed = []
    with real_client() as client:
        for number, tube in enumerate(tubes):
            outcomes = []
            for seed in range(number * scans, (number + 1) * scans):
                station = station_of(tube, seed)
                report = scan(client, station, f"SIM-D{seed}", mode, take)
                outcomes.append(outcome_of(station, report))
            missed += [f"{tube}: {target}" for target in print_row(tube, mode, outcomes)]
    return missed


def print_row(tube: str, mode: str, outcomes: list[Outcome]) -> list[str]:
    reports = [outcome.report for outcome in outcomes]
    triggers = np.array([report.triggers for report in reports])
    tuning = np.mean([report.tuning_triggers / report.triggers for report in reports])
    tests = max(report.led_test_triggers / report.triggers for report in reports)
    moves = max(outcome.moves for outcome in outcomes)
    short = sum(len(report.imprecise) for report in reports)
    accused = sum(len(report.unstable_leds) for report in reports)
    errors = np.array([outcome.errors for outcome in outcomes])
    # A scan's points share its dark run, so the error of the bias comes from whole scans.
    bias_error = errors.mean(axis=1).std(ddof=1) / math.sqrt(len(errors))
    print(
        f"{tube:15} {triggers.mean():10,.0f} {triggers.max():9,} "
        f"{triggers.mean() / RATE_HZ / 60:8.1f} {tuning:7.1%} {tests:7.1%} {moves:6} {short:6} "
        f"{accused:8} {errors.std():8.2%}  {errors.mean():+.2%} +- {bias_error:.2%} "
        f"{np.std([outcome.pulls for outcome in outcomes]):7.2f} "
        f"{np.mean([outcome.covered for outcome in outcomes]):8.1%}",
        flush=True,
    )
    met = {
        "triggers": triggers.max() <= MOST_TRIGGERS[mode],
        "moves": moves <= MOST_MOVES,
        "share of the LED tests": tests <= MOST_FOR_TESTS,
        "precision": not short,
    }
    return [target for target, is_met in met.items() if not is_met]


class FirstAzimuth:
    """Stands in for the client, and ends the scan once each LED has had its test."""

    class DoneError(Exception):
        pass

    def __init__(self) -> None:
        self.accused: dict[int, bool] = {}

    def submit_dark(self, pmt, scan, dark):
        self.dark = dark
        return SimpleNamespace(status="delivered")

    def submit(self, pmt, scan, point, signal, *, led, flags, **fields):
        self.accused[led.channel] = bool(flags)
        if len(self.accused) == 7:
            raise self.DoneError
        return SimpleNamespace(result=estimate(signal, self.dark, target_precision=0.9))


def led_tests(tubes: list[str], scans: int, take: str) -> None:
    """Two LEDs of each scan have a fault. The scan is a joint one, which allows the least."""
    mode = "counts" if take == "counts" else "joint"
    print("LEDs accused   " + "".join(f"{fault:>14}" for fault in FAULTS))
    for tube in tubes:
        accused = {fault: [] for fault in FAULTS}
        for seed in range(scans):
            station, client = station_of(tube, seed), FirstAzimuth()
            faults = np.random.default_rng(seed).permutation([*FAULTS, *["healthy"] * 4])
            for led, fault in zip(station.leds, faults, strict=True):
                for condition, size in FAULTS[fault].items():
                    setattr(led, condition, size)
            with suppress(FirstAzimuth.DoneError):
                scan(client, station, "SIM", mode, take)
            for channel, fault in enumerate(faults):
                accused[fault].append(client.accused[channel])
        cells = (f"{sum(each)} of {len(each)}" for each in accused.values())
        print(f"{tube:15}" + "".join(f"{cell:>14}" for cell in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Closed-loop scans on simulated tubes.")
    parser.add_argument("mode", choices=[*PRECISION, "leds"])
    parser.add_argument("--scans", type=int, default=4, choices=range(2, 1000), metavar="N")
    parser.add_argument("--tubes", nargs="+", default=OWN_TUBES)
    parser.add_argument("--take", choices=["counts", "histogram", "charges"], default="histogram")
    options = parser.parse_args()
    take = "counts" if options.mode == "counts" else options.take
    if options.mode == "leds":
        led_tests(options.tubes, options.scans, take)
    elif missed := whole_scans(options.mode, options.tubes, options.scans, take):
        sys.exit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
