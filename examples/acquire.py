"""Scan one tube in a closed LED loop and send every point to pecal.

    python examples/acquire.py SERIAL [--url URL] [--spectra | --joint]

It runs against the simulator. For a real station, give `run_scan` your own `set_led`, `move_to`
and `take`. The key, where one is needed, comes from PECAL_KEY.
"""

import argparse
import os
import sys
from datetime import UTC, datetime

from pecal import LedLimits, PecalError, Result
from pecal.client import Client, ScanPoint, run_scan, scan_points
from pecal.simulate import Station

ZENITHS_DEG = [13, 28, 41, 55, 66, 79, 85]
LED_LIMITS = LedLimits(max_setting=16383, max_step=2)


def show(point: ScanPoint, result: Result) -> None:
    mu = "none" if result.mu is None else f"{result.mu:.3f} +- {result.sigma:.3f}"
    print(f"point {point.point:3}  mu {mu}  {result.triggers:6} triggers  {result.quality}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Scan one simulated tube.")
    parser.add_argument("serial")
    parser.add_argument("--url", default=os.environ.get("PECAL_URL", "http://127.0.0.1:8000"))
    parser.add_argument("--scan", default=f"{datetime.now(UTC):%Y%m%d-%H%M%S}")
    parser.add_argument("--precision", type=float, default=0.01, help="wanted sigma/mu")
    parser.add_argument("--spectra", action="store_true", help="send histograms, not counts")
    parser.add_argument("--joint", action="store_true", help="histograms, analysed as one scan")
    options = parser.parse_args()

    station, spectra = Station(), options.spectra or options.joint
    with Client(options.url, station="simulated") as client:
        report = run_scan(
            client,
            options.serial,
            options.scan,
            points=scan_points(ZENITHS_DEG, by_azimuth=True),
            set_led=station.set_led,
            move_to=station.move_to,
            take=station.take_histogram if spectra else station.take_counts,
            start=3000,
            limits=LED_LIMITS,
            joint=options.joint,
            target_precision=options.precision,
            photons=station.photons,
            window_ns=station.window_ns,
            progress=show,
        )
        queued = client.flush().queued

    print(f"{report.triggers} triggers, {report.tuning_triggers} of them for tuning")
    print(f"LED set points: {report.settings}")
    for problem in report.unstable_leds.values():
        print(problem)
    if report.imprecise:
        print(f"Short of the target: points {report.imprecise}")
    if queued:
        sys.exit(f"{queued} measurements wait in the spool; `pecal flush` sends them")


if __name__ == "__main__":
    try:
        main()
    except PecalError as error:
        sys.exit(str(error))
