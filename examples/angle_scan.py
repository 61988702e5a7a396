"""Post a measured angle scan from ROOT files, or read it back. Needs the extra `root`.

    python examples/angle_scan.py FOLDER [--url URL]    post each file as one point
    python examples/angle_scan.py [--url URL]           print what the service holds

Each file is named like `turn_6_angle_15_CH1.root` and holds the histograms `signal` and `noise`,
as in the data of github.com/akira-okumura/SPEEX (MIT, Akira Okumura).
"""

import argparse
import re
import sys
from pathlib import Path

import httpx

from pecal import files

PMT, SCAN = "SPEEX-1", "angles"


def checked(reply: httpx.Response) -> dict:
    if reply.is_error:
        sys.exit(reply.json()["detail"])
    return reply.json()


def post(service: httpx.Client, folder: Path) -> None:
    named = ((re.search(r"angle_(\d+)", path.name), path) for path in folder.glob("*.root"))
    by_angle = sorted((int(angle[1]), path) for angle, path in named if angle)
    if not by_angle:
        sys.exit(f"{folder} holds no ROOT file with angle_N in its name")
    for point, (angle, path) in enumerate(by_angle):
        reading = files.read(path, name="signal", dark=path, dark_name="noise")
        measurement = {
            "id": f"{PMT}-{path.stem}",
            "pmt": PMT,
            "scan": SCAN,
            "point": point,
            "expected_points": len(by_angle),
            "zenith_deg": angle,
            "signal": reading.signal.model_dump(exclude_defaults=True),
            "dark": reading.dark.model_dump(exclude_defaults=True),
        }
        checked(service.post("/v1/measurements", json=measurement))


def show(service: httpx.Client) -> None:
    print("angle  mu     stat.  syst.  quality")
    for point in checked(service.get(f"/v1/pmts/{PMT}/scans/{SCAN}"))["points"]:
        result = point["result"]
        figures = (result[name] for name in ("mu", "sigma", "sigma_syst"))
        cells = ("-    " if figure is None else f"{figure:.3f}" for figure in figures)
        print(f"{point['zenith_deg']:5g}", *cells, result["quality"], sep="  ")


def main() -> None:
    parser = argparse.ArgumentParser(description="Post an angle scan, or read it back.")
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    options = parser.parse_args()
    with httpx.Client(base_url=options.url, timeout=60) as service:
        if options.folder:
            post(service, options.folder)
        show(service)


if __name__ == "__main__":
    main()
