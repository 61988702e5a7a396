"""Charges in ROOT trees and HDF5 files, and the ways in which those could reach outside."""

import sys

import awkward as ak
import h5py
import numpy as np
import pytest

from tests.support.formats import hdf5, tree

RNG = np.random.default_rng(1)
CHARGES = RNG.normal(RNG.poisson(1.5, 2000), 0.2)
CODES = np.rint(200 + 40 * CHARGES).astype("i4")
COLUMNS = {"event": np.arange(2000), "q": CHARGES, "adc": CODES}
TABLE = np.rec.fromarrays(COLUMNS.values(), names=list(COLUMNS))
NESTED = {"pmt": ak.zip({"q": CHARGES, "adc": CODES})}
SINGLES = {"q": ak.unflatten(CHARGES, 1)}


@pytest.mark.parametrize(
    ("data", "name", "charges"),
    [
        (tree(COLUMNS), "run/events/q", CHARGES),
        (tree(COLUMNS, name="T"), "T/adc", CODES),
        (tree(SINGLES), "run/events/q", CHARGES),
        (tree(COLUMNS, rntuple=True), "run/events/adc", CODES),
        (tree(NESTED, rntuple=True), "run/events/pmt.q", CHARGES),
        (tree(NESTED, rntuple=True), "run/events/pmt/adc", CODES),
        (hdf5(data=CHARGES, compression="gzip"), None, CHARGES),
        (hdf5(data=CODES[:, None]), "run/samples", CODES),
        (hdf5(data=TABLE, chunks=(64,)), "run/samples/adc", CODES),
    ],
    ids=range(9),
)
def test_charges_keep_their_order(load, data, name, charges):
    reading = load(data, name=name)
    assert (reading.signal.charges, reading.flags) == (charges.tolist(), [])


def unwritten(shape, chunks):
    return hdf5(shape=shape, dtype="i2", chunks=chunks, compression="gzip")


def circle(file):
    file["a"], file["b"] = h5py.SoftLink("/b"), h5py.SoftLink("/a")


def with_plugin(file):
    file.create_dataset("q", (99,), "f4", compression=32001, allow_unknown_filter=True)


PLAIN_TREE = tree(COLUMNS, name="T", compression=None)
UNEVEN = {"wf": ak.unflatten(np.ones(64 * 3), [64, 64, 60, 4])}
INVALID = {
    "several branches": (tree(COLUMNS), None, "holds 'event', 'q', 'adc'. Choose one as"),
    "absent branch": (PLAIN_TREE, "T/x", "has no branch 'x'"),
    "an expression": (PLAIN_TREE, "T/q*2", "has no branch 'q*2'"),
    "uneven lists": (tree(UNEVEN), "run/events/wf", "event 3 has 60 values"),
    "text": (tree({"s": ak.Array(["a", "b"])}), None, "not real numbers"),
    "waveforms in a tree": (tree({"wf": np.ones((9, 40))}), None, "with --sample-ns"),
    "a quote in a class": (PLAIN_TREE.replace(b"fAutoSave", b'fAuto"ave'), "T/q", "a class that"),
    "tree cut short": (PLAIN_TREE[:-3000], "T/q", "damaged"),
    "several columns": (hdf5(data=TABLE), None, "holds 'event', 'q', 'adc'. Choose one as"),
    "absent dataset": (hdf5(data=CHARGES), "run/x", "no dataset 'run/x'; it holds 'run/samples'"),
    "a single value": (hdf5(data=1.5), None, "a single value"),
    "no rows": (hdf5(data=np.ones(0)), None, "is empty"),
    "words": (hdf5(data=["a", "b"]), None, "holds no numbers"),
    "links in a circle": (hdf5(circle), "a", "in a circle"),
    "a plugin": (hdf5(with_plugin), "q", "plugin (filter 32001), which is never loaded"),
    "2 TB of nothing": (unwritten((10**9, 1000), (100, 1000)), None, "unpacks to more than"),
    "a chunk of 2 GB": (
        hdf5(shape=(99,), maxshape=(None,), dtype="i2", chunks=(10**9,)),
        None,
        "unpacks to more than",
    ),
    "HDF5 cut short": (hdf5(data=CHARGES)[:3000], None, "damaged HDF5 file"),
}


@pytest.mark.parametrize("case", INVALID)
def test_invalid(refusal, case):
    data, name, message = INVALID[case]
    assert message in refusal(data, name=name)


@pytest.mark.parametrize("name", ["link", "soft", "folder/samples", "stored", "virtual"])
def test_no_other_file_is_opened(save, refusal, name):
    other, raw = str(save(hdf5(data=CHARGES), "other")), str(save(CHARGES.tobytes(), "raw"))

    def fill(file):
        file["link"] = h5py.ExternalLink(other, "run/samples")
        file["folder"] = h5py.ExternalLink(other, "run")
        file["soft"] = h5py.SoftLink("/folder/samples")
        file.create_dataset("stored", CHARGES.shape, "f8", external=[(raw, 0, CHARGES.nbytes)])
        layout = h5py.VirtualLayout(CHARGES.shape, "f8")
        layout[:] = h5py.VirtualSource(other, "run/samples", CHARGES.shape)
        file.create_virtual_dataset("virtual", layout)

    assert "another file, which is never opened" in refusal(hdf5(fill), name=name)


def test_hdf5_without_h5py_names_the_extra(refusal, monkeypatch):
    data = hdf5(data=CHARGES)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "the extra `hdf5`" in refusal(data)
