"""The voltage for a target gain, on simulated series and on measured ones.

    python benchmarks/voltage.py [--series N] [--only KIND/CASE|measured ...] [--no-dark]

The detectors are pecal's own simulated ones, and `tubes:NAME` those of ../shared/tubes.py. That and
`measured` need ../shared. It ends with an error if a target is missed.
"""

import argparse
import re
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from closed_loop_stations import shared

from pecal import Histogram, VoltageRun, estimate, estimate_voltage, files
from pecal.simulate import Station, Tube

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
TRIGGERS, MU = 10_000, 1.6
MOST_ERROR, LEAST_COVERED = 0.015, 0.88
# Each run's gain over the design's, at which the noise is 0.045 photoelectrons.
GAINS = {"resolved": (0.5, 0.7, 1.0, 1.3, 1.7), "unresolved": (0.04, 0.09, 0.5, 1.0, 1.5)}
KINDS = ["dynode", "mcp", "sipm", *(f"tubes:{name}" for name in ("dynode", "mcp", "drift"))]
CASES = [f"{kind}/{case}" for kind in KINDS for case in GAINS]
# The authors' figures.
SPACINGS, BREAKDOWN_V = (158.1, 194.3, 230.4, 266.0, 302.0, 336.2, 371.0), 51.80


def station_series(kind, gains, seed):
    """The runs, the dark runs among them, the target charge, and the true charge by voltage."""
    tube = Tube(kind, seed=seed)
    station = Station(tube, seed=seed)
    point = station.points[0]
    setting = station.setting_for(point.channel, MU)
    local = tube.gain_at(point.zenith_deg, point.azimuth_deg) / tube.mean_gain(tube.voltage_v)
    design, runs = tube.mean_gain(tube.voltage_v), []
    for gain in gains:
        volts = tube.voltage_for(gain * design)
        station.set_voltage(volts)
        station.set_led(point.channel, 0)
        dark = station.take_histogram(TRIGGERS)
        station.set_led(point.channel, setting)
        runs.append((volts, station.take_histogram(TRIGGERS), dark))
    return runs, lambda volts: local * tube.mean_gain(volts) / design, {"target_gain": design}


def reference_series(name, gains, seed):
    """The same for a tube of ../shared, whose charge is in its main peak at 1500 V."""
    tubes, rng = shared("tubes"), np.random.default_rng(seed)
    tube, exponent = tubes.TUBES[name], rng.uniform(6.5, 9)
    mean = (1 - tube.low - tube.tail) + tube.low * tube.low_mean + tube.tail * 3.5 * 5 * 0.11

    def run(gain, mu):
        charges = gain * tubes.charges(replace(tube, noise=tube.noise / gain), mu, TRIGGERS, rng)
        counts = np.histogram(charges, 1000, (-1, 24))[0].tolist()
        return Histogram(counts=counts, low=-1, high=24, overflow=int(np.sum(charges > 24)))

    runs = [(1500 * gain ** (1 / exponent), run(gain, MU), run(gain, 0)) for gain in gains]
    return runs, lambda volts: (volts / 1500) ** exponent, {"target_charge": mean}


def simulated(case, count, with_dark):
    """Print a row, and return the missed targets."""
    kind, gains = case.split("/")
    make = reference_series if ":" in kind else station_series
    rows = []
    for seed in range(count):
        seed += zlib.crc32(case.encode())
        spectra, truth, target = make(kind.removeprefix("tubes:"), GAINS[gains], seed)
        runs = [
            VoltageRun(high_voltage_v=volts, signal=lit, dark=dark, result=estimate(lit, dark))
            for volts, lit, dark in (
                (v, lit, dark if with_dark else None) for v, lit, dark in spectra
            )
        ]
        found = estimate_voltage(runs, **target)
        if found.quality == "good":
            low, high = truth(found.interval.low), truth(found.interval.high)
            used = sum(point.used for point in found.points)
            rows.append((truth(found.voltage_v) - 1, (high - low) / 3.92, low <= 1 <= high, used))
    if not rows:
        print(f"{case:24} none is good")
        return [case]
    error, sigma, covered, used = np.array(rows).T
    rms = np.sqrt(np.mean(error**2))
    print(
        f"{case:24} {len(rows) / count:5.0%} {rms:7.2%} {error.mean():+7.2%} {sigma.mean():7.2%} "
        f"{covered.mean():8.0%} {used.mean():5.1f}",
        flush=True,
    )
    met = {"error": rms <= MOST_ERROR, "coverage": covered.mean() >= LEAST_COVERED}
    return [f"{case}: {target}" for target, is_met in met.items() if not is_met]


def measured_series(folder, expression, scale=1, **reading):
    runs = [
        files.read(path, **reading).fields()
        | {"high_voltage_v": scale * float(re.search(expression, path.name)[1])}
        for path in (DATA / folder).iterdir()
    ]
    return sorted(runs, key=lambda run: run["high_voltage_v"])


def measured():
    bias = estimate_voltage(measured_series("bias-series", r"([\d.]+)v"), of="peak")
    spacings = np.array([point.charge for point in bias.points], float) / SPACINGS - 1
    worst = np.abs(spacings).max()
    print(f"\nbias-series: spacings within {worst:.2%}, breakdown at {bias.breakdown_v:.2f} V")
    hv = estimate_voltage(measured_series("hv-series", r"HV(\d+)"), target_charge=200, of="peak")
    left_out = [point.high_voltage_v for point in hv.points if not point.used]
    print(
        f"hv-series: exponent {hv.exponent:.2f}, 200 at {hv.voltage_v:.0f} +- "
        f"{hv.voltage_sigma_v:.0f} V, {hv.quality}, left out {left_out}"
    )
    runs = measured_series("voltage-scan", r"turn(\d+)", 100, name="signal", dark_name="noise")
    scan = estimate_voltage(runs)
    used, resolved = (sum(getattr(p, name) for p in scan.points) for name in ("used", "resolved"))
    print(
        f"voltage-scan: exponent {scan.exponent:.2f}, {used} of 6 runs used, {resolved} resolved, "
        f"{scan.quality}"
    )
    met = {
        "bias-series": worst <= 0.015 and abs(bias.breakdown_v - BREAKDOWN_V) <= 0.1,
        "hv-series": abs(hv.exponent - 7.8) <= 0.4 and abs(hv.voltage_v - 1532) <= 15,
        "the spoilt run": left_out == [1700],
        "voltage-scan": used >= 5,
    }
    return [target for target, is_met in met.items() if not is_met]


def main():
    parser = argparse.ArgumentParser(description="The voltage for a target gain.")
    parser.add_argument("--series", type=int, default=100, metavar="N")
    parser.add_argument("--only", nargs="+", default=[*CASES, "measured"])
    parser.add_argument("--no-dark", action="store_true", help="Send no dark runs.")
    options = parser.parse_args()
    print("The true gain at the found voltage, over the target.")
    print(f"{'':24}  good     RMS    bias   sigma  covered  runs")
    missed = []
    for case in options.only:
        is_measured = case == "measured"
        missed += (
            measured() if is_measured else simulated(case, options.series, not options.no_dark)
        )
    if missed:
        sys.exit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
