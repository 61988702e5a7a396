"""The service's speed, memory and storage, on real servers and scratch databases.

    python -m benchmarks.service [PART ...] [--database KIND] [--tubes N]

What is compared is measured in turns within one run. Needs Linux and the extra `dev`.
"""

import argparse
import importlib
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.service.rig import Rig
from tests.support.postgres import Cluster

PARTS = ("ingest", "stations", "joint", "storage", "sizes", "scale")
KINDS = ("sqlite", "postgresql")


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Of {', '.join(PARTS)}.")
    parser.add_argument("--database", choices=KINDS, help="Default: both.")
    parser.add_argument("--tubes", type=int, default=20_000, help="For `scale`; 0.3 MB each.")
    parser.add_argument("--scans", type=int, default=20, help="For `ingest`.")
    parser.add_argument("--folder", type=Path, help="For the databases; must be on a real disk.")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    return options


def main() -> None:
    options = _options()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print("| work | database | measured | target | |\n|---|---|---|---|---|")
    for kind in [options.database] if options.database else KINDS:
        for part in options.parts or PARTS:
            with ExitStack() as scratch:
                folder = scratch.enter_context(tempfile.TemporaryDirectory(dir=options.folder))
                postgres = kind == "postgresql"
                cluster = scratch.enter_context(Cluster(options.folder)) if postgres else None
                rig = Rig(kind, Path(folder), cluster)
                importlib.import_module(f"benchmarks.service.{part}").run(rig, options)


if __name__ == "__main__":
    main()
