"""The share of healthy measured spectra that are `good`.

    python benchmarks/measured.py [--each]

It needs ../shared/data, whose README says which runs are healthy.
"""

import argparse
import csv
import os
from collections.abc import Iterator

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from accuracy_tubes import SHARED

import pecal
from pecal import files

DATA = SHARED / "data"
ALONE = [
    "drsosc-export/pmt_ctrl5p05_led_thresh_charge.txt",
    "sipm/compass.txt",
    "sipm/janus.txt",
    "sipm-laser/charges.npy",
]
NOISY_POINT = "point_33"


def authors(folder: str) -> list[dict[str, str]]:
    with (DATA / folder / "authors.csv").open() as table:
        return list(csv.DictReader(table))


def healthy_runs() -> Iterator[tuple[str, str, files.Reading]]:
    """The group, the name and the run."""
    for path in [*sorted(DATA.glob("angle-scan/*")), DATA / "voltage-scan/turn15_CH1.root"]:
        yield (
            "one PMT, with a dark run",
            path.name,
            files.read(path, name="signal", dark_name="noise"),
        )
    for row in authors("many-tubes"):
        if row["accepted"] == "1":
            name = f"hist_charge_{row['channel']}"
            yield "many-tubes", name, files.read(DATA / "many-tubes/tank.root", name=name)
    for row in authors("surface-scan"):
        if row["mu"] and (name := row["name"]) != NOISY_POINT:
            yield "surface-scan", name, files.read(DATA / "surface-scan/scan.root", name=name)
    for name in ALONE:
        yield "others", name, files.read(DATA / name)
    pair = DATA / "sipm-with-dark"
    yield "others", pair.name, files.read(pair / "lit.txt", dark=pair / "dark.txt")
    yield "others", "wf0.npy", files.read(DATA / "waveforms/wf0.npy", sample_ns=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--each", action="store_true", help="print every run")
    prints_each, groups = parser.parse_args().each, {}
    for group, name, run in healthy_runs():
        result = pecal.estimate(run.signal, run.dark)
        syst = 100 * result.sigma_syst / result.mu if result.mu else np.nan
        for label in (group, "all"):
            groups.setdefault(label, []).append((result.quality == "good", syst))
        if prints_each:
            flags = " ".join(f"{flag.code}:{flag.severity}" for flag in result.flags)
            print(f"{name[-30:]:<32}{result.mu or np.nan:7.3f}{syst:6.1f} % {flags}")
    print(f"{'':<28}runs  good %  median sigma_syst %")
    for label, found in sorted(groups.items(), key=lambda each: each[0] == "all"):
        good, syst = np.array(found).T
        print(f"{label:<28}{len(found):4}{100 * good.mean():8.0f}{np.nanmedian(syst):10.1f}")


if __name__ == "__main__":
    main()
