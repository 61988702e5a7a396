"""A gallery of faults: how often a wrong mu is marked good, and how often a right one is not.

    python benchmarks/faults.py [--repeats N] [--released PYTHON] [--only WORD] [--by-tube]

Each fault spoils runs of every tube, with and without a dark run, and pecal is told nothing. A run
is wrong if it is `good` and its interval misses the truth. --released names the Python of another
installation, such as release 1.0.0, which gets the same runs.
"""

import argparse
import json
import math
import os
import subprocess
import zlib
from collections.abc import Iterator

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from accuracy_tubes import Source, headline_sources
from faults_gallery import FAULTS, Bench, Fault, histogram

import pecal

MOST_WRONG, MOST_LOST = 7, 2
LIGHTS, TRIGGERS = (0.5, 1.6), 10_000
# mu, lit triggers and dark triggers.
HEALTHY = [
    (0.05, 10_000, 10_000),
    (0.5, 500, 10_000),
    (1.6, 500, 10_000),
    (1.6, 10_000, 10_000),
    (2.7, 4400, 30_000),
    (4, 10_000, 10_000),
]


def judged(source: Source, fault: Fault, size: float, run: tuple, seed: str) -> dict:
    """Whether each run was good, whether it was wrong too, and its relative error if good."""
    (mu, triggers, dark_triggers), rng = run, np.random.default_rng(zlib.crc32(seed.encode()))
    lit = fault.spoil(Bench(source.charges, mu, triggers, rng), size)
    lit = lit if fault.is_list or isinstance(lit, dict) else histogram(lit)
    for dark in (histogram(source.charges(0, dark_triggers, rng)), None):
        result = pecal.estimate(lit, dark)
        # Without a dark run, dark pulses count as light.
        truth = mu if dark else mu + source.dark
        good = result.quality == "good"
        wrong = good and not result.interval.low <= truth <= result.interval.high
        yield good, wrong, result.mu / truth - 1 if good else math.nan


def cases() -> Iterator[tuple[str, str, Fault, float, list[tuple]]]:
    for run in HEALTHY:
        for is_list in (False, True):
            label = f"healthy {'list' if is_list else 'histogram'}, mu {run[0]}, {run[1]}"
            yield (
                label,
                "healthy",
                Fault(lambda bench, _: bench.steady(), (), is_list=is_list),
                0,
                [run],
            )
    runs = [(mu, TRIGGERS, TRIGGERS) for mu in LIGHTS]
    for kind in ("shown", "hidden"):
        for name, fault in FAULTS.items():
            for size in fault.sizes if kind == "shown" else fault.hidden:
                yield f"{name} {size}", kind, fault, size, runs


def measured(repeats: int, only: str) -> Iterator[dict]:
    sources = headline_sources()
    for label, kind, fault, size, runs in cases():
        if only in f"{label} {kind}":
            count = repeats * len(LIGHTS) // len(runs)
            found = {
                name: [
                    each
                    for run in runs
                    for repeat in range(count)
                    for each in judged(source, fault, size, run, f"{label}{name}{run}{repeat}")
                ]
                for name, source in sources.items()
            }
            yield {"label": label, "kind": kind, "runs": found}


def figures(runs: list) -> tuple[float, float, float]:
    good, wrong, error = np.array(runs, dtype=float).T
    return (
        100 * good.mean(),
        100 * wrong.mean(),
        100 * np.nanmean(error) if good.any() else math.nan,
    )


def columns(runs: list) -> str:
    return "{:7.0f}{:7.1f}{:+7.0f}".format(*figures(runs)).replace("+nan", "   -")


def all_runs(rows: list[dict]) -> list:
    return [run for row in rows for runs in row["runs"].values() for run in runs]


def report(rows: list[dict], before: list[dict], by_tube: bool) -> None:
    heading = "   good  wrong   bias"
    print(
        f"{'in % of the runs; bias of good ones':<42}{heading}"
        + f"  released:{heading}" * bool(before)
    )

    def line(label: str, chosen: list[int]) -> None:
        old = " " * 11 + columns(all_runs([before[at] for at in chosen])) if before else ""
        print(f"{label:<42}{columns(all_runs([rows[at] for at in chosen]))}{old}")

    for kind in ("healthy", "shown", "hidden"):
        if not (chosen := [at for at, row in enumerate(rows) if row["kind"] == kind]):
            continue
        print()
        for at in chosen:
            line(rows[at]["label"], [at])
            for name, runs in rows[at]["runs"].items() if by_tube else ():
                print(f"    {name:<38}{columns(runs)}")
        line(f"all {kind} ({len(all_runs([rows[at] for at in chosen]))} runs)", chosen)
    print()
    if healthy := all_runs([row for row in rows if row["kind"] == "healthy"]):
        lost = 100 - figures(healthy)[0]
        print(f"healthy runs that lose good: {lost:.1f} % (target: at most {MOST_LOST} %)")
    for name in FAULTS:
        if runs := all_runs(
            [row for row in rows if row["kind"] == "shown" and row["label"].startswith(name)]
        ):
            wrong = figures(runs)[1]
            verdict = "met" if wrong <= MOST_WRONG else "MISSED"
            print(f"{name:<28}wrong in {wrong:4.1f} % (target: at most {MOST_WRONG} %) {verdict}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=1, help="runs a tube, light and size")
    parser.add_argument("--released", metavar="PYTHON", help="another installation, to compare")
    parser.add_argument("--only", default="", metavar="WORD", help="rows that hold this word")
    parser.add_argument("--by-tube", action="store_true")
    parser.add_argument("--json", action="store_true", help="print every run and no table")
    options = parser.parse_args()
    rows, before = list(measured(options.repeats, options.only)), []
    if options.json:
        print(json.dumps(rows))
        return
    if options.released:
        command = [
            options.released,
            __file__,
            "--json",
            f"--repeats={options.repeats}",
            f"--only={options.only}",
        ]
        before = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    report(rows, before, options.by_tube)


if __name__ == "__main__":
    main()
