"""Accuracy and time of pecal on charge spectra, beside the methods in use.

    python benchmarks/accuracy.py [--repeats N] [--conditions] [--all | --tubes NAME ...]

Every method gets the same spectra, in turn. pecal is told nothing. The cuts and Saldanha's method
get the charges unbinned and the pedestal from the dark run. spefit starts at the true widths and
mu. The tubes are those of pecal.simulate, and those of ../shared/tubes.py where that exists. --all
adds tubes of other shapes.
"""

import argparse
import math
import os
import time
import zlib
from collections import defaultdict
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from accuracy_spefit import Spefit, install
from accuracy_tubes import DETECTORS, HELD_OUT, Source, headline_sources, histogram, random_detector

import pecal

Z = 1.96


class Condition(NamedTuple):
    mu: float = 1.6
    triggers: int = 10_000
    dark_run: bool = True

    def __str__(self) -> str:
        return f"mu {self.mu}, {self.triggers} triggers" + (
            "" if self.dark_run else ", no dark run"
        )


CONDITIONS = [
    *(Condition(mu) for mu in (0.1, 0.5, 3, 5)),
    Condition(triggers=1000),
    Condition(dark_run=False),
]


class Answer(NamedTuple):
    mu: float
    low: float
    high: float
    good: bool = True
    seconds: float = math.nan


def sources() -> dict[str, Source | None]:
    """None draws another tube for every spectrum."""
    found = headline_sources()
    for name, each in (DETECTORS | HELD_OUT).items():
        silicon = name.startswith("sipm")
        found[name] = Source(each.charges, each.dark, 0.05 if silicon else 0.3, silicon)
    return found | {"random": None}


def below_cut(lit: np.ndarray, dark: np.ndarray, cut: float) -> Answer:
    """mu from the shares of the two runs that lie below a charge."""
    of_lit, of_dark = max(np.mean(lit < cut), 1 / len(lit)), np.mean(dark < cut)
    mu = math.log(of_dark / of_lit)
    sigma = math.sqrt((1 / of_lit - 1) / len(lit) + (1 / of_dark - 1) / len(dark))
    return Answer(mu, mu - Z * sigma, mu + Z * sigma)


def by_pecal(lit: dict, dark: dict | None, method: str) -> Answer:
    started = time.process_time()
    result = pecal.estimate(lit, dark, method=method)
    seconds = time.process_time() - started
    if result.mu is None:
        return Answer(math.nan, math.nan, math.nan, False, seconds)
    interval = result.interval
    return Answer(result.mu, interval.low, interval.high, result.quality == "good", seconds)


def answers(
    source: Source, condition: Condition, rng: np.random.Generator, spefit: Spefit | None
) -> dict[str, Answer]:
    lit, dark = (source.charges(mu, condition.triggers, rng) for mu in (condition.mu, 0))
    binned = histogram(lit)
    found = {
        method: by_pecal(binned, histogram(dark) if condition.dark_run else None, method)
        for method in ("auto", "fit")
    }
    if not condition.dark_run:
        # Dark pulses then count as light.
        return {
            name: Answer(*(value - source.dark for value in each[:3]), *each[3:])
            for name, each in found.items()
        }
    flank, middle = np.quantile(dark, [0.159 * math.exp(-source.dark), math.exp(-source.dark) / 2])
    found["cut 3 widths"] = below_cut(lit, dark, middle + 3 * (middle - flank))
    found["cut 0.25 p.e."] = below_cut(lit, dark, middle + 0.25)
    found["Saldanha"] = below_cut(lit, dark, np.quantile(dark, 1 / 3))
    if spefit:
        start = {"noise": middle - flank, "width": source.width, "mu": condition.mu}
        mean, error, seconds = spefit.fit(binned, silicon=source.silicon, **start)
        mu = mean - source.dark
        found["spefit"] = Answer(mu, mu - Z * error, mu + Z * error, True, seconds)
    return found


def row(tube: str, method: str, found: list[Answer], truth: float) -> str:
    mu, low, high, good, seconds = np.array(found, dtype=float).T
    given = np.isfinite(mu)
    if not given.any():
        return f"{tube:<16}{method:<14}no estimate"
    error = 100 * (mu[given] / truth - 1)
    rms = math.sqrt(np.mean(error**2))
    held = 100 * np.mean((low <= truth) & (truth <= high), where=given)
    half_width = 50 * np.mean(high - low, where=given) / truth
    timed = "" if np.isnan(seconds[0]) else f"{1e3 * np.median(seconds):7.1f}"
    return (
        f"{tube:<16}{method:<14}{error.mean():+7.2f}{rms:7.2f}{held:7.0f}"
        f"{half_width / rms:11.1f}{100 * good.mean():7.0f}{timed}"
    )


def table(condition: Condition, names: list[str], repeats: int, spefit: Spefit | None) -> None:
    print(f"\n{condition}; {repeats} spectra a tube")
    print(f"{'tube':<16}{'method':<14} bias %  RMS % held % reach/RMS good %     ms")
    known = sources()
    for name in names:
        rng = np.random.default_rng(zlib.crc32(f"{name} {condition}".encode()))
        found = defaultdict(list)
        for _ in range(repeats):
            source = known[name]
            if source is None:
                detector = random_detector(rng)
                source = Source(detector.charges, detector.dark)
            rival = spefit if known[name] else None
            for method, answer in answers(source, condition, rng, rival).items():
                found[method].append(answer)
        for method, each in found.items():
            if condition == Condition() or method in ("auto", "fit"):
                print(row(name, method, each, condition.mu), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=200, help="spectra a tube")
    parser.add_argument("--tubes", nargs="+", default=[], choices=sources(), metavar="NAME")
    parser.add_argument("--all", action="store_true", help="add tubes of other shapes")
    parser.add_argument("--conditions", action="store_true", help="vary mu, triggers and dark run")
    parser.add_argument("--python", help="a Python 3.13 for spefit; looked for if absent")
    parser.add_argument("--no-spefit", action="store_true")
    options = parser.parse_args()
    names = options.tubes or list(sources() if options.all else headline_sources())
    spefit = None if options.no_spefit or options.conditions else Spefit(install(options.python))
    try:
        for condition in CONDITIONS if options.conditions else [Condition()]:
            table(condition, names, options.repeats, spefit)
    finally:
        if spefit:
            spefit.close()


if __name__ == "__main__":
    main()
