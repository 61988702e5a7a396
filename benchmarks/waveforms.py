"""mu, the dark rate and the lost light from simulated waveforms, beside their truth.

python benchmarks/waveforms.py [--repeats N] [--events N]
"""

import argparse
from dataclasses import replace

import numpy as np

import pecal
from pecal.waveforms import Run, integrate
from tests.support.waveforms import BENCHES, Bench

LEVELS = (0.05, 0.3, 1.2, 5)
DARK_RATE_HZ = 1e5


def result_of(run: Run) -> pecal.Result:
    noise = {"dark_rate_hz": run.dark_rate_hz, "window_ns": run.window_ns}
    return pecal.estimate(run.signal, run.dark, **noise)


def compare(name: str, bench: Bench, repeats: int, events: int, seed: int) -> np.ndarray:
    """A row for each run: is good, holds mu, mu's share of the truth, the same two of the rate."""
    rows = []
    for at, mu in enumerate(LEVELS * repeats):
        samples = replace(bench, mu=mu, dark_rate_hz=DARK_RATE_HZ).waveforms(events, seed + at)
        run = integrate(samples, bench.sample_ns)
        result, rate = result_of(run), [np.nan, np.nan]
        is_good = result.quality == "good" and all(flag.severity == "note" for flag in run.flags)
        mus = (
            [result.interval.low <= mu <= result.interval.high, result.mu / mu] if is_good else rate
        )
        if run.dark_rate_hz is not None:
            holds = abs(run.dark_rate_hz - DARK_RATE_HZ) <= 1.96 * run.dark_rate_sigma_hz
            rate = [holds, run.dark_rate_hz / DARK_RATE_HZ]
        rows.append([is_good, *mus, run.dark is not None, *rate])
    say(name, np.array(rows, float))
    return np.array(rows, float)


def say(name: str, rows: np.ndarray) -> None:
    good, holds, mu, dark, rate_holds, rate = 100 * np.ma.masked_invalid(rows).mean(axis=0).filled(
        np.nan
    )
    counted = 100 * np.isfinite(rows[:, -1]).mean()
    print(
        f"{name:24} {good:5.0f} {holds:6.0f} {mu - 100:+6.1f} {dark:9.0f}"
        f" {counted:10.0f} {rate_holds:6.0f} {rate - 100:+6.1f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--events", type=int, default=5000)
    options = parser.parse_args()
    print(f"mu {LEVELS}, dark rate {DARK_RATE_HZ:g} Hz; all in %")
    print(f"{'bench':24}  good  holds   bias  dark run  dark rate  holds   bias")
    rows = [
        compare(name, bench, options.repeats, options.events, 1000 * at)
        for at, (name, bench) in enumerate(BENCHES.items())
    ]
    say("all", np.vstack(rows))
    print("late light, % at mu 1.2: true, found")
    for late in (0.02, 0.05, 0.1, 0.2, 0.4):
        bench = Bench(late=late, dark_rate_hz=DARK_RATE_HZ)
        runs = (
            integrate(bench.waveforms(options.events, seed), 1) for seed in range(options.repeats)
        )
        found = 100 * np.array([run.light_outside for run in runs])
        print(f"{100 * late:5.0f} {found.mean():6.1f} +- {found.std():.1f}")


if __name__ == "__main__":
    main()
