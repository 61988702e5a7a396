"""Time and memory of turning each format's waveforms into charges.

    python benchmarks/waveforms_speed.py [--events N] [--large N] [--only WORD]

Each format is timed beside what its library needs to read and sum the same file. The large files
need 1 GB of scratch space, one at a time.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import awkward
import h5py
import numpy as np
import uproot

from pecal.files import read
from tests.support import drs4, formats
from tests.support.waveforms import Bench

TIME_TARGET = 5
MEMORY_TARGET_MB = 100
"""For the growth: the charges themselves must be kept."""
_PORTION = 2000
_SECONDS_EACH = 2
BENCH = Bench(length=1024, sample_ns=0.5, light_ns=300, height=-600, noise=25, baseline=32000)
TIMED = {"sample_ns": BENCH.sample_ns}

_PEAK_MEMORY = """
import ast, pathlib, re, sys
from pecal.files import read
read(sys.argv[1], **ast.literal_eval(sys.argv[2]))
print(int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]) / 1e3)
"""


class Format(NamedTuple):
    write: Callable[[Path, np.ndarray, int], None]
    """Writes the events so many times over."""
    bare: Callable[[Path], Any]
    options: dict[str, Any] = TIMED


def repeated(encode: Callable[[np.ndarray], bytes], header_bytes: int = 0) -> Any:
    def write(path: Path, events: np.ndarray, times: int) -> None:
        data = encode(events)
        with path.open("wb") as file:
            file.writelines([data[:header_bytes], *[data[header_bytes:]] * times])

    return write


def as_drs4(events: np.ndarray) -> bytes:
    rng = np.random.default_rng(0)
    cells = rng.integers(0, drs4.CELLS, len(events))
    return drs4.recording(events, rng.uniform(0.3, 0.7, drs4.CELLS), cells)


def write_npy(path: Path, events: np.ndarray, times: int, order: str = "C") -> None:
    shape = len(events) * times, events.shape[1]
    array = np.lib.format.open_memmap(path, "w+", events.dtype, shape, order == "F")
    for at in range(times):
        array[at * len(events) : (at + 1) * len(events)] = events


def write_npz(path: Path, events: np.ndarray, times: int) -> None:
    with path.open("wb") as file:
        np.savez(file, wf=np.tile(events, (times, 1)))


def write_hdf5(path: Path, events: np.ndarray, times: int, **options: Any) -> None:
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("wf", (len(events) * times, 1024), events.dtype, **options)
        for at in range(times):
            dataset[at * len(events) : (at + 1) * len(events)] = events


def write_root(
    path: Path, events: np.ndarray, times: int, make: str = "mktree", form: Any = np.asarray
) -> None:
    with uproot.recreate(path, compression=uproot.LZ4(1)) as file:
        tree = getattr(file, make)("T", {"wf": form(events)})
        for _ in range(times - 1):
            tree.extend({"wf": form(events)})


def sum_npz(path: Path) -> Any:
    with np.load(path) as archive:
        return archive["wf"].sum()


def sum_hdf5(path: Path) -> Any:
    with h5py.File(path) as file:
        return file["wf"][:].sum()


def sum_root(path: Path) -> Any:
    with uproot.open(path) as file:
        return awkward.to_numpy(file["T"]["wf"].array()).sum()


def sum_of(dtype: str) -> Any:
    return lambda path: np.fromfile(path, dtype).sum()


BRANCH = TIMED | {"name": "T/wf"}
FORMATS = {
    "DRS4": Format(repeated(as_drs4, drs4.HEADER_BYTES), sum_of("u2"), {}),
    "WaveDump": Format(repeated(formats.wavedump), sum_of("u2")),
    "WaveDump, 742, bare": Format(
        repeated(lambda events: formats.wavedump(events / 16.1, "<f4", 0)),
        sum_of("f4"),
        TIMED | {"record_length": 1024},
    ),
    "npy": Format(write_npy, lambda path: np.load(path).sum()),
    "npy, Fortran order": Format(partial(write_npy, order="F"), lambda path: np.load(path).sum()),
    "npz": Format(write_npz, sum_npz),
    "HDF5": Format(write_hdf5, sum_hdf5),
    "HDF5, LZF": Format(partial(write_hdf5, chunks=(100, 1024), compression="lzf"), sum_hdf5),
    "TTree, arrays": Format(write_root, sum_root, BRANCH),
    "TTree, lists": Format(partial(write_root, form=formats.lists), sum_root, BRANCH),
    "RNTuple": Format(partial(write_root, make="mkrntuple", form=formats.lists), sum_root, BRANCH),
}


def cpu_seconds(*works: Callable[[], Any]) -> list[float]:
    """Medians of interleaved runs."""

    def rounds() -> Iterator[list[float]]:
        until = time.process_time() + _SECONDS_EACH
        while time.process_time() < until:
            times = [time.process_time()]
            for work in works:
                work()
                times.append(time.process_time())
            yield np.diff(times).tolist()

    return [statistics.median(times) for times in zip(*rounds(), strict=True)]


def peak_mb(path: Path, options: dict[str, Any]) -> float:
    command = [sys.executable, "-c", _PEAK_MEMORY, str(path), repr(options)]
    return float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=10_000)
    parser.add_argument("--large", type=int, default=500_000, help="0 leaves memory out")
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    events = BENCH.waveforms(_PORTION).astype("<u2")
    print(f"{options.events:,} events of 1,024 samples; target {TIME_TARGET} x")
    print(f"{'format':20}  pecal ms  library ms  ratio  peak MB, and at {options.large:,} events")
    is_met = True
    for name, form in FORMATS.items():
        if options.only not in name:
            continue
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "run")
            form.write(path, events, options.events // _PORTION)
            own, bare = cpu_seconds(partial(read, path, **form.options), partial(form.bare, path))
            line = f"{name:20} {1000 * own:9.1f} {1000 * bare:11.1f} {own / bare:6.1f}"
            is_met &= own <= TIME_TARGET * bare
            if options.large:
                small = peak_mb(path, form.options)
                form.write(path, events, options.large // _PORTION)
                large = peak_mb(path, form.options)
                line += f" {small:8.0f} {large:8.0f}"
                is_met &= large <= small + MEMORY_TARGET_MB
        print(line, flush=True)
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
