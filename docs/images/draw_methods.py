"""Draws the pictures of the manual's methods from seeded simulation. Needs the extra `plot`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from pecal import stats
from pecal.simulate import Station, Tube
from pecal_service._config import LightModel
from pecal_service._light import series

HERE = Path(__file__).parent
PECAL = Path(sys.executable).with_name("pecal")


def spectrum_and_gain(folder: Path) -> None:
    station = Station(Tube(seed=2))
    (folder / "dark.json").write_text(station.take_histogram(10_000).model_dump_json())
    station.set_led(0, station.setting_for(0, 1.6))
    for volts in range(1350, 1600, 50):
        station.set_voltage(volts)
        (folder / f"{volts}V.json").write_text(station.take_histogram(10_000).model_dump_json())
    for picture, command in {
        "spectrum.png": "estimate 1450V.json --dark dark.json",
        "gain.png": "voltage . --pattern {voltage}V.json --target-gain 1e7",
    }.items():
        plot = ["--plot", HERE.resolve() / picture]
        subprocess.run([PECAL, *command.split(), *plot], cwd=folder, check=True)


def precision() -> None:
    figure, axes = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
    mu = np.geomspace(0.05, 7, 200)
    for lam in (0, 0.1, 1):
        axes.plot(mu, 100 * stats.relative_error(mu, 10_000, lam=lam), label=f"lambda = {lam}")
    axes.axvspan(1, 2, color="0.9", label="keep, without noise")
    axes.set(xscale="log", ylim=(0, 6), xlabel="mu", ylabel="sigma/mu at 10,000 triggers (%)")
    axes.legend()
    figure.savefig(HERE / "precision.png", dpi=100)


def light() -> None:
    def truth(age: np.ndarray) -> np.ndarray:
        return -0.012 * age - 0.08 * (age > 4.6)

    ages = np.arange(8.0)
    seen = truth(ages) + np.random.default_rng(1).normal(0, 0.005, ages.size)
    observed = series.Series(ages, seen, np.zeros((8, 8)), np.ones(8))
    gaps = [start + np.linspace(0, 0.999, 20) for start in range(9)]
    found = [series.estimate(observed, gap, LightModel()) for gap in gaps]
    at = np.concatenate(gaps)
    value, sigma = (100 * np.concatenate([each[part] for each in found]) for part in (0, 1))
    figure, axes = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
    axes.fill_between(at, value - sigma, value + sigma, alpha=0.25, label="its error")
    axes.plot(at, value, label="estimate")
    axes.plot(at, 100 * truth(at), "k:", label="truth, with an unrecorded jump")
    axes.plot(ages, 100 * seen, "o", label="reference scans")
    axes.set(xlabel="time, in gaps between reference scans", ylabel="change of the light (%)")
    axes.legend(loc="lower left", fontsize="small")
    figure.savefig(HERE / "light.png", dpi=100)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        spectrum_and_gain(Path(scratch))
    precision()
    light()
