"""Reproduce the table and the four figures of arXiv:1802.05437 with pecal.stats.

    python examples/paper.py [FOLDER]

Prints the table and writes figure1.png to figure4.png. Needs the extra `plot`. Lines are the
formulas. Each point is the scatter of the corrected mu over simulated experiments. A second table
covers what the paper leaves open: the third peak near mu = 3.
"""

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.stats import binom, poisson

from pecal import stats

TRIGGERS = 10_000
EXPERIMENTS = 1_000
WINDOW_NS = 100
DARK_RATES_HZ = (0, 1e3, 1e4, 1e5, 1e6, 1e7)
BLUE, MAGENTA = "#0072b2", "#cc4f9b"
ERROR_LABEL = r"$\sigma_\mu / \mu$, %"

rng = np.random.default_rng(1802)


def simulated_estimates(mean: float, triggers: int, peak: int) -> NDArray[np.float64]:
    """The corrected estimate of each experiment; NaN where its peak is empty."""
    counts = rng.binomial(triggers, poisson.pmf(peak, mean), EXPERIMENTS)
    if peak == 0:
        return stats.pedestal_estimate(triggers, counts).mu
    return stats.peak_estimate(triggers, peak, counts, branch="low" if mean < peak else "high").mu


def simulated_percent(mu: float, triggers: int = TRIGGERS, lam: float = 0, peak: int = 0) -> float:
    found = simulated_estimates(mu + lam, triggers, peak) - simulated_estimates(lam, triggers, 0)
    return 100 * float(np.nanstd(found, ddof=1) / np.nanmean(found))


def print_table() -> None:
    print(f"N = D = {TRIGGERS}, window {WINDOW_NS} ns")
    print(f"{'rate, Hz':>9} {'lambda':>7} {'mu_opt':>7} {'sigma/mu, %':>12} {'F':>7} simulated, %")
    for rate in DARK_RATES_HZ:
        lam = stats.dark_mean(rate, WINDOW_NS)
        mu_opt, rel_sigma, noise_factor = stats.optimum(lam, triggers=TRIGGERS)
        print(
            f"{rate:9.0f} {lam:7g} {mu_opt:7.4f} {100 * rel_sigma:12.4f} {noise_factor:7.4f} "
            f"{simulated_percent(mu_opt, lam=lam):12.2f}"
        )


def print_turning_point() -> None:
    print(f"\nThird peak on its true branch, N = {TRIGGERS}, summed over every count")
    print(
        f"{'mu':>5} {'mean estimate':>14} {'within 1.96 sigma, %':>21} {'in the interval, %':>19}"
    )
    counts = np.arange(1, TRIGGERS // 3)
    for mu in (2.5, 3, 3.3, 3.65, 4):
        weights = binom.pmf(counts, TRIGGERS, poisson.pmf(3, mu))
        branch = "low" if mu < 3 else "high"
        found = stats.peak_estimate(TRIGGERS, 3, counts, branch=branch)
        low, high = stats.peak_limits(TRIGGERS, 3, counts, branch=branch)
        by_sigma = 100 * weights @ (abs(found.mu - mu) < 1.96 * found.sigma)
        by_interval = 100 * weights @ ((low <= mu) & (mu <= high))
        print(f"{mu:5.2f} {weights @ found.mu:14.3f} {by_sigma:21.1f} {by_interval:19.1f}")


def error_axes(title: str, highest_mu: float, highest_percent: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.set(title=title, xlabel=r"$\mu$, photoelectrons", ylabel=ERROR_LABEL)
    axes.set(xlim=(0, highest_mu), ylim=(0, highest_percent))
    axes.grid(alpha=0.3)
    return figure, axes


def draw_error(
    axes: Axes, label: str, colour: str, triggers: int = TRIGGERS, lam: float = 0, peak: int = 0
) -> None:
    highest_mu = axes.get_xlim()[1]
    fine = np.linspace(0.001, highest_mu, 1000)
    expected = 100 * stats.relative_error(fine, triggers, lam=lam, peak=peak)
    axes.plot(fine, expected, color=colour, linewidth=1, label=label)
    lights = np.arange(0.05, highest_mu + 0.01, highest_mu / 100)
    scatter = [simulated_percent(mu, triggers, lam, peak) for mu in lights]
    axes.plot(lights, scatter, "o", color=colour, markersize=2.5)
    for branch in ("low", "high") if peak else ("high",):
        best = stats.optimum(lam, triggers=triggers, peak=peak, branch=branch)
        axes.annotate(
            f"{100 * best.rel_sigma:.2f} % at {best.mu_opt:.2f}",
            (best.mu_opt, 100 * best.rel_sigma),
            xytext=(0, -17),
            textcoords="offset points",
            horizontalalignment="center",
            color=colour,
            arrowprops={"arrowstyle": "-", "color": colour},
        )
    axes.legend(loc="upper right", title="lines: formula, points: simulated")


def pedestal_without_noise() -> Figure:
    figure, axes = error_axes("Pedestal method without noise", 5, 15)
    draw_error(axes, "N = 1000", MAGENTA, triggers=1000)
    draw_error(axes, f"N = {TRIGGERS}", BLUE)
    return figure


def third_peak() -> Figure:
    figure, axes = error_axes(f"Third peak, N = {TRIGGERS}", 10, 10)
    axes.axvspan(
        *stats.peak_limits(TRIGGERS, 3, TRIGGERS * poisson.pmf(3, 3), branch="high"),
        color="0.9",
        label="branches join: use the interval",
    )
    draw_error(axes, "n = 3", BLUE, peak=3)
    return figure


def pedestal_with_noise() -> Figure:
    figure, axes = error_axes(f"Pedestal method with a dark run, N = D = {TRIGGERS}", 5, 8)
    draw_error(axes, r"$\lambda$ = 1", MAGENTA, lam=1)
    draw_error(axes, r"$\lambda$ = 0.1", BLUE, lam=0.1)
    return figure


def optimum_by_peak() -> Figure:
    peaks = list(range(11))
    best = stats.optimum(triggers=TRIGGERS, peak=peaks)
    scatter = np.array(
        [simulated_percent(mu, peak=peak) for mu, peak in zip(best.mu_opt, peaks, strict=True)]
    )
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    light, error = figure.subplots(2, sharex=True)
    light.plot(peaks, best.mu_opt, "s-", color=BLUE, linewidth=1, markersize=4)
    light.set(title=f"The best light for each peak, N = {TRIGGERS}", ylabel=r"$\mu_\mathrm{opt}$")
    error.plot(peaks, 100 * best.rel_sigma, color=BLUE, linewidth=1, label="formula")
    bars = scatter / math.sqrt(2 * EXPERIMENTS)
    error.errorbar(peaks, scatter, bars, fmt="o", color=BLUE, markersize=3, label="simulated")
    error.set(xlabel="counted peak n", ylabel=ERROR_LABEL, xticks=peaks)
    error.legend()
    for axes in (light, error):
        axes.grid(alpha=0.3)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("paper-figures"))
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    print_table()
    print_turning_point()
    figures = (pedestal_without_noise, third_peak, pedestal_with_noise, optimum_by_peak)
    for number, draw in enumerate(figures, start=1):
        path = folder / f"figure{number}.png"
        draw().savefig(path, dpi=130)
        print(f"wrote {path}")


if __name__ == "__main__":
    main()
