"""ROOT, NumPy, JSON and MCA files, and what is refused on sight."""

import gzip
import io
import json
import pickle
import sys
import zipfile

import hist
import numpy as np
import openpyxl
import pytest
import uhi.io.json
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

from pecal import InputError
from pecal._models._spectra import native
from pecal.files import read
from tests.support.damage import DAMAGE
from tests.support.formats import Kept, written

RNG = np.random.default_rng(1)
CHARGES = RNG.normal(RNG.poisson(1.5, 4000), 0.2)
COUNTS, EDGES = np.histogram(CHARGES, 60, (-0.3, 4))
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
FLOW = (CHARGES < -0.3).sum(), (CHARGES > 4).sum()


def filled(storage="Double", axis=None, **fill):
    axis = axis or hist.axis.Regular(60, -0.3, 4, label="Charge [pC]")
    return hist.Hist(axis, storage=getattr(hist.storage, storage)()).fill(CHARGES, **fill)


def scaled(factor, *, variances=False, dtype=">f8", entries=4000, less=0):
    """As TH1::Scale leaves it, which keeps the number of entries."""
    counts = filled().values(flow=True)
    return uproot.writing.identify.to_TH1x(
        *("h", "", ((counts - less * (counts > 50)) * factor).astype(dtype), entries, 0, 0, 0, 0),
        counts * factor**2 if variances else None,
        uproot.writing.identify.to_TAxis("xaxis", "", 60, -0.3, 4),
    )


def root(*cycles, compression=None, **objects):
    buffer = Kept()
    with uproot.recreate(buffer, compression=compression) as file:
        for name, item in [*cycles, *objects.items()]:
            file[name] = item
    return buffer.getvalue()


def as_uhi(document):
    return json.dumps(document, default=uhi.io.json.default)


def lines(values):
    return "".join(f"{value:8}\r\n" for value in values)


WITH_FLOW = {
    "TH1D": root(h=filled()),
    "TH1 with variances": root(h=filled("Weight")),
    "TH1 with edges": root(h=filled(axis=hist.axis.Variable(EDGES))),
    "TH1, zlib": root(h=filled(), compression=uproot.ZLIB(5)),
    "TH1, LZMA": root(h=filled(), compression=uproot.LZMA(1)),
    "TH1, LZ4": root(h=filled(), compression=uproot.LZ4(1)),
    "TH1, Zstandard": root(h=filled(), compression=uproot.ZSTD(1)),
    "TH1 in a folder, beside a note": root(("run/h", filled()), note="1500 V"),
    "TH1, latest cycle": root(("h", filled() * 0.5), ("h", filled())),
    "TH1, normalised": root(h=scaled(1 / 4000)),
    "TH1, a density with variances": root(h=scaled(0.37, variances=True)),
    "TH1F, scaled": root(h=scaled(1 / 7, dtype=">f4")),
    "TH1, doubled": root(h=scaled(2, variances=True)),
    "npz with infinite edges": written(
        np.savez, counts=[FLOW[0], *COUNTS, FLOW[1]], edges=[-np.inf, *EDGES, np.inf]
    ),
    "UHI": as_uhi(filled()),
    "UHI of integers, by name": as_uhi({"h": filled("Int64")}),
    "UHI in UTF-16": as_uhi(filled()).encode("utf-16"),
    "UHI, gzip": gzip.compress(as_uhi(filled()).encode()),
    "UHI, pasted": f"```json\n// run 12\n{as_uhi(filled())}\n```\n",
}
WITHOUT_FLOW = {
    "npy of rows": written(np.save, np.column_stack([CENTRES, COUNTS])),
    "npy on its side": written(np.save, np.array([EDGES[:-1], EDGES[1:], COUNTS])),
    "npy of records": written(np.save, np.rec.fromarrays([COUNTS, CENTRES], names="counts,q")),
    "npz": written(np.savez, counts=COUNTS, edges=EDGES),
    "npz with centres too": written(np.savez, centres=CENTRES, counts=COUNTS, edges=EDGES),
    "npz without names": written(np.savez_compressed, COUNTS, EDGES),
    "JSON": json.dumps({"edges": EDGES.tolist(), "counts": COUNTS.tolist()}),
    "a request": json.dumps({"signal": {"low": -0.3, "high": 4, "counts": COUNTS.tolist()}}),
}


@pytest.mark.parametrize("case", WITH_FLOW | WITHOUT_FLOW)
def test_histograms(load, case):
    signal = native(load((WITH_FLOW | WITHOUT_FLOW)[case]).signal)
    assert signal.counts == COUNTS.tolist()
    assert signal.bin_edges() == pytest.approx(EDGES)
    assert (signal.underflow, signal.overflow) == (FLOW if case in WITH_FLOW else (0, 0))


LISTS = {
    "npy": written(np.save, CHARGES),
    "npy, big-endian float32": written(np.save, CHARGES.astype(">f4")),
    "npy of one column": written(np.save, CHARGES[:, None]),
    "npz": written(np.savez, q=CHARGES, voltage=1500),
    "JSON list": json.dumps(CHARGES.tolist(), indent=1),
    "JSON object": json.dumps({"charges": CHARGES.tolist()}),
}


@pytest.mark.parametrize("case", LISTS)
def test_charges(load, case):
    assert load(LISTS[case]).signal.charges == pytest.approx(CHARGES, rel=1e-6)


AMPTEK = f"<<PMCA SPECTRUM>>\r\nTAG - Röhre\r\n<<DATA>>\r\n{lines(COUNTS)}<<END>>\r\n"
ORTEC = f"$SPEC_ID:\r\ntube\r\n$DATA:\r\n0 59\r\n{lines(COUNTS)}$ROI:\r\n0\r\n"


@pytest.mark.parametrize("text", [AMPTEK, ORTEC], ids=["Amptek", "ORTEC"])
def test_mca(load, text):
    signal = load(text.encode("cp1252")).signal
    assert (signal.counts, signal.low, signal.high) == (COUNTS.tolist(), -0.5, 59.5)


def test_root_gives_the_unit_and_any_cycle(load):
    data = root(("h", filled()), ("h", filled() + filled()))
    assert load(data).signal.unit == "pC"
    assert [load(data, name=name).signal.total for name in ("h;1", "h;2")] == [4000, 8000]


@pytest.mark.parametrize(
    "data",
    [
        root(lit=filled() + filled(), off=filled()),
        as_uhi({"lit": filled() + filled(), "off": filled()}),
        written(np.savez, lit=np.tile(CHARGES, 2), off=CHARGES),
    ],
    ids=["ROOT", "UHI", "npz"],
)
def test_lit_and_dark_runs_go_by_name(save, data):
    path = save(data, "at 12:30")
    for reading in (
        read(f"{path}:lit", dark=f"{path}:off"),
        read(path, name="lit", dark_name="off"),
    ):
        assert (reading.signal.total, reading.dark.total) == (8000, 4000)
    with pytest.raises(InputError, match="'lit', 'off'"):
        read(path)
    with pytest.raises(InputError, match="two names"):
        read(f"{path}:lit", name="off")


def test_root_without_uproot_names_the_extra(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "uproot", None)
    assert "extra" in refusal(WITH_FLOW["TH1D"])


def archive(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def workbook():
    return written(openpyxl.Workbook().save)


DEEP = '{"uhi_schema": 1, "axes": ' + "[" * 5000 + "]" * 5000 + "}"


def refusal_of_depth(text):
    """The depth at which Python's parser gives up depends on its version."""
    try:
        json.loads(text)
    except RecursionError:
        return "nested too deeply"
    return "nested more than the limit of 16 levels"


INVALID = {
    "normalised TH1": (root(h=filled() / 4000), "not counts"),
    "TH1 scaled by a whole number": (root(h=filled("Weight", weight=3)), "weighted or scaled"),
    "TH1 that lost its entries": (root(h=scaled(1 / 4000, entries=62)), "not counts"),
    "TH1 scaled and subtracted": (root(h=scaled(1 / 4000, less=3)), "not counts"),
    "TH2": (root(h=np.histogram2d(CHARGES, CHARGES)), "found 'TH2D h'"),
    "ROOT without objects": (root(), "found nothing"),
    "ROOT cut short": (root(h=filled())[:1500], "damaged ROOT file"),
    "npy cut short": (LISTS["npy"][:-20], "cut short"),
    "npy header": (LISTS["npy"][:30], "damaged .npy header"),
    "npy of objects": (written(np.save, np.array([COUNTS, EDGES], object)), "never opened"),
    "npy of text": (written(np.save, np.array(["a", "b"])), "not real numbers"),
    "npy of waveforms": (written(np.save, np.zeros((100, 1024))), "with --sample-ns"),
    "npy with NaN": (written(np.save, np.append(CHARGES, np.nan)), "row 4001"),
    "npy of a density": (
        written(np.save, np.histogram(CHARGES, density=True, bins=60)[0]),
        "not counts",
    ),
    "npz cut short": (WITHOUT_FLOW["npz"][:-30], "damaged or encrypted"),
    "zip": (archive(run="1\n2\n"), "Unpack it first"),
    "spreadsheet": (workbook(), "Save the table as CSV"),
    "pickle": (pickle.dumps(CHARGES), "never opened"),
    "HDF5": (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
    "picture": (b"\x89PNG\r\n\x1a\n" + bytes(99), "picture"),
    "raw floats": (CHARGES.tobytes(), "binary file of an unknown format"),
    "web page": ("<!DOCTYPE html><title>404</title>", "HTML"),
    "gzip cut short": (gzip.compress(LISTS["npy"])[:-99], "damaged gzip"),
    "JSON cut short": (WITH_FLOW["UHI"][:-9], "not valid JSON at line 1"),
    "JSON list with NaN": ("[NaN, 1.5, 2.5]", "item 1 of the list"),
    "JSON key twice": ('{"triggers": 9, "pedestal": 1, "pedestal": 2}', "'pedestal' twice"),
    "JSON nested": (DEEP, refusal_of_depth(DEEP)),
    "JSON misspelt": ('{"triggers": 9, "pedestl": 1}', "did you mean 'pedestal'"),
    "UHI normalised": (as_uhi(filled() / 4000), "normalised"),
    "Amptek cut short": (AMPTEK[:-30], "no <<END>>"),
    "ORTEC cut short": (ORTEC[:-99], "announces the channels '0 59'"),
    "MCA with a fraction": (AMPTEK.replace("<<END>>", "0.5\n<<END>>"), "'0.5' is not a count"),
}


@pytest.mark.parametrize("case", INVALID)
def test_invalid(refusal, case):
    data, message = INVALID[case]
    assert message in refusal(data)


@settings(max_examples=400)
@given(st.sampled_from([*WITH_FLOW.values(), *WITHOUT_FLOW.values(), AMPTEK, ORTEC]), DAMAGE)
def test_damage_gives_a_spectrum_or_a_message(survives, data, damage):
    survives(data, damage)
