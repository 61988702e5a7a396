"""Files past a limit are refused without being unpacked into memory."""

import gzip
import io
import json
import lzma
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import cramjam
import numpy as np
import pytest
import uproot

from pecal.files import read
from pecal.files._root import _file as _root
from tests.support import drs4
from tests.support.formats import hdf5, wavedump, written
from tests.support.waveforms import Bench

_READ_UNDER_A_CAP = """
import json, resource, sys
import psutil, uproot
from pecal import FileFormatError
from pecal.files import read
cap = psutil.Process().memory_info().vms + (256 << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        print(json.dumps(read(path).description))
    except FileFormatError as error:
        print(json.dumps(str(error)))
"""


def sparse(start, size):
    def write(path):
        with path.open("wb") as file:
            file.write(start)
            file.truncate(size)

    return write


def content(make):
    return lambda path: path.write_bytes(make())


def npy_header(*shape):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def packed_array(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("q.npy", npy_header(9_000_000) + bytes(72_000_000))


def fine_histogram(bins):
    def write(path):
        with uproot.recreate(path) as file:
            file["h"] = np.ones(bins), np.arange(bins + 1.0)

    return write


TWO_EVENTS = drs4.recording(np.zeros((2, drs4.CELLS), "<u2"))
TOO_LARGE = {
    "gzip of 4 GB": (content(lambda: gzip.compress(b"1\n" * 2**20) * 2000), "unpacks to more"),
    "text of 4 GB": (sparse(b"1\n" * 4096, 4 << 30), "64 MiB for text"),
    "lines": (content(lambda: b"1\n" * 30_000_000), "2,010,000 lines"),
    "JSON values": (content(lambda: b"[" + b"1," * 10_000_000), "1,000,000 values"),
    "JSON lists": (content(lambda: b"[" + b"[]," * 900_000), "10,000 lists"),
    "npy of 8 GB": (sparse(npy_header(10**9), 8 * 10**9 + 128), "8,000,000 values"),
    "npy rows": (sparse(npy_header(1_000_001), 9 * 10**6), "1,000,000 rows"),
    "packed npz": (packed_array, "8,000,000 values"),
    "ROOT record": (fine_histogram(600_000), "limit of 4 MiB"),
    "ROOT bins": (fine_histogram(100_001), "100,000 bins"),
    "bins left out": (content(lambda: b"q,counts\n0,5\n1,7\n2,9\n1e10,1\n"), "100,000 bins"),
    "MCA channels": (content(lambda: b"$DATA:\n0 1\n" + b"1\n" * 100_001), "100,000 channels"),
    "WaveDump events": (sparse(wavedump(np.ones((5000, 64))), 200 * 10**6), "1,000,000 events"),
    "waveforms in an array": (sparse(npy_header(2 * 10**6, 99), 2 * 10**9), "1,000,000 events"),
    "DRS4 events": (sparse(TWO_EVENTS, 2100 * 10**6), "1,000,000 events"),
}


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on memory")
    folder = tmp_path_factory.mktemp("large")
    paths = [folder / case for case in TOO_LARGE]
    for path, (write, _) in zip(paths, TOO_LARGE.values(), strict=True):
        write(path)
    command = [sys.executable, "-c", _READ_UNDER_A_CAP, *paths]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    for path in paths:
        path.unlink()
    assert done.returncode == 0, done.stderr
    return dict(zip(TOO_LARGE, map(json.loads, done.stdout.splitlines()), strict=True))


@pytest.mark.parametrize("case", TOO_LARGE)
def test_the_refusal_names_the_limit(messages, case):
    assert TOO_LARGE[case][1] in messages[case]


@pytest.mark.parametrize(
    ("algorithm", "compress"),
    [
        (b"ZL", lambda data: zlib.compress(data, 1)),
        (b"XZ", lambda data: lzma.compress(data, preset=0)),
        (b"ZS", lambda data: bytes(cramjam.zstd.compress(data))),
    ],
)
def test_a_root_block_is_not_inflated_past_the_size_it_declares(algorithm, compress):
    block = compress(bytes(32 << 20))
    header = algorithm + b"\0" + len(block).to_bytes(3, "little") + (1000).to_bytes(3, "little")
    tracemalloc.start()
    try:
        with pytest.raises((ValueError, cramjam.DecompressionError)):
            _root._inflated(header + block, 1000)
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (lambda samples: drs4.recording(samples, drs4.even_widths(1.0)), {}),
        (wavedump, {"sample_ns": 1}),
        (lambda samples: written(np.save, samples), {"sample_ns": 1}),
        (lambda samples: hdf5(data=samples), {"sample_ns": 1}),
    ],
    ids=["DRS4", "WaveDump", "npy", "HDF5"],
)
def test_waveforms_are_not_held_in_memory(save, write, options):
    samples = Bench(length=drs4.CELLS).waveforms(2000).astype("<u2")
    peaks = []
    for times in (5, 15):
        path = save(write(np.tile(samples, (times, 1))))
        tracemalloc.start()
        try:
            assert read(path, **options).signal.total == 2000 * times
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] - peaks[0] < 10 * samples.nbytes / 5
