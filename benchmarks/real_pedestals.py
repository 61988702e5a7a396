"""Simulated light on measured noise: bias, errors and quality where mu is known.

    python benchmarks/real_pedestals.py [--repeats N]

It needs ../shared/benches.py. A run is wrong if it is `good` and its interval misses the truth.
"""

import argparse
import itertools
import os
import sys
import zlib

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from accuracy_tubes import SHARED

import pecal

sys.path.append(str(SHARED))
import benches
import tubes

PULSES, LIGHTS, TRIGGERS = ("dynode", "mcp"), (0.1, 1.6), (10_000, 300_000)


def judged(noise: str, tube: str, mu: float, triggers: int, repeat: int) -> list[tuple]:
    """With a dark run and without: good, wrong, the error and `sigma_syst`, as shares of mu."""
    rng = np.random.default_rng(zlib.crc32(f"{noise}{tube}{mu}{triggers}{repeat}".encode()))
    pedestal = benches.NOISES[noise]
    lit, dark = (benches.run(pedestal, tubes.TUBES[tube], each, triggers, rng) for each in (mu, 0))
    found = []
    # Without a dark run, dark pulses count as light.
    for result, truth in (
        (pecal.estimate(lit, dark), mu),
        (pecal.estimate(lit), mu + pedestal.dark),
    ):
        good = result.quality == "good"
        wrong = good and not result.interval.low <= truth <= result.interval.high
        error = np.nan if result.mu is None else result.mu / truth - 1
        found.append((good, wrong, error, (result.sigma_syst or np.nan) / truth))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=20, help="runs a row")
    repeats = parser.parse_args().repeats
    print(f"{'in %':<32}{'with a dark run':^28}{'without':^28}")
    print(f"{'noise, pulses, mu, triggers':<32}" + "   good  wrong   bias   syst" * 2)
    rows = []
    for row in itertools.product(benches.NOISES, PULSES, LIGHTS, TRIGGERS):
        rows.append(100 * np.nanmean([judged(*row, repeat) for repeat in range(repeats)], axis=0))
        figures = "".join("{:7.0f}{:7.0f}{:+7.1f}{:7.1f}".format(*each) for each in rows[-1])
        print(f"{', '.join(map(str, row)):<32}{figures}", flush=True)
    for label, each in zip(("with a dark run", "without"), np.swapaxes(rows, 0, 1), strict=True):
        good, wrong = each[:, :2].mean(axis=0)
        bias = np.abs(each[:, 2]).max()
        print(f"{label}: {good:.1f} % good, {wrong:.1f} % wrong, largest bias {bias:.1f} %")


if __name__ == "__main__":
    main()
