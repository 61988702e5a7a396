"""How many voltages `find_voltage` needs, and how near to the target the true gain ends.

    python benchmarks/closed_loop_voltage.py [--tubes N] [--take histogram|charges|waveforms]

A PMT starts anywhere within 300 V of its voltage, and a SiPM within 2.5 V. The LED starts anywhere
from mu 0.1 to 8. Nothing is sent.
"""

import argparse
import sys
from collections import Counter
from types import SimpleNamespace

import numpy as np

from pecal.client import ScanError, VoltageLimits, find_voltage
from pecal.simulate import Station, Tube
from pecal.waveforms import Integrator

PMT_LIMITS = VoltageLimits(min_v=1000, max_v=2200, max_step_v=150, safe_v=0)
SIPM_LIMITS = VoltageLimits(min_v=52, max_v=60, max_step_v=1.5, safe_v=0)
# The target gain, the farthest start, and the limits.
CASES = {
    "dynode": (1e7, 300, PMT_LIMITS),
    "mcp": (1e7, 300, PMT_LIMITS),
    "sipm": (4e6, 2.5, SIPM_LIMITS),
}
MOST_VOLTAGES, LEAST_SHARE = 5, 0.9
NO_CLIENT = SimpleNamespace(submit=lambda *place, **fields: None)


def search(kind: str, seed: int, take: str) -> tuple[int, float, int]:
    """The voltages tried, the error of the true gain at the end, and the triggers."""
    target, farthest_v, limits = CASES[kind]
    rng, station = np.random.default_rng([seed, 19]), Station(Tube(kind, seed=seed), seed=seed)
    tube = station.tube
    report = find_voltage(
        NO_CLIENT,
        "SIM",
        "benchmark",
        set_voltage=station.set_voltage,
        set_led=station.set_led,
        take=getattr(station, f"take_{take}"),
        integrator=Integrator(station.sample_ns, mv_per_count=1) if take == "waveforms" else None,
        start=station.setting_for(0, np.exp(rng.uniform(np.log(0.1), np.log(8)))),
        limits=station.limits,
        start_v=tube.voltage_for(target) + rng.uniform(-farthest_v, farthest_v),
        voltage_limits=limits,
        target_gain=target,
    )
    return len(report.result.points), tube.gain_at(13, 0) / target - 1, report.triggers


def main() -> None:
    parser = argparse.ArgumentParser(description="The voltage loop on simulated detectors.")
    parser.add_argument("--tubes", type=int, default=100)
    parser.add_argument("--kinds", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--take", choices=["histogram", "charges", "waveforms"], default="charges")
    options = parser.parse_args()
    print("kind    at most 5  gave up  gain: RMS    mean  triggers  tubes by voltages")
    missed = []
    for kind in options.kinds:
        found = []
        for seed in range(options.tubes):
            try:
                found.append(search(kind, seed, options.take))
            except ScanError as error:
                print(f"{kind} {seed}: {error}", file=sys.stderr)
        voltages, errors, triggers = np.array(found).reshape(-1, 3).T
        share = (voltages <= MOST_VOLTAGES).sum() / options.tubes
        print(
            f"{kind:7} {share:9.0%} {options.tubes - len(found):8} "
            f"{np.sqrt(np.mean(errors**2)):10.2%} {errors.mean():+7.2%} {triggers.mean():9,.0f}  "
            f"{dict(sorted(Counter(map(int, voltages)).items()))}",
            flush=True,
        )
        missed += [kind] * bool(share < LEAST_SHARE)
    if missed:
        sys.exit("Missed: " + ", ".join(missed))


if __name__ == "__main__":
    main()
