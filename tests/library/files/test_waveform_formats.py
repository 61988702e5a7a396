"""One simulated run gives the same charges through every format."""

import gzip
import io
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

import pecal
from pecal.files import read
from pecal.waveforms import integrate
from tests.support import drs4
from tests.support.damage import DAMAGE
from tests.support.formats import hdf5, lists, records, tree, wavedump, wavedump_text, written
from tests.support.waveforms import Bench

BENCH = Bench(sample_ns=2, length=128, light_ns=190, baseline=200, dark_rate_hz=1e5, height=-25)
SAMPLES = BENCH.waveforms(1500).clip(0).astype("i2")
FEW = SAMPLES[:60]
LENGTH = {"record_length": 128}


def named(name):
    return {"name": name}


def as_lists(file):
    dataset = file.create_dataset("samples", len(SAMPLES), h5py.vlen_dtype("i2"))
    dataset[:] = SAMPLES


def behind_a_soft_link(file):
    file["raw/ch0"], file["raw/ch1"] = SAMPLES, SAMPLES[::-1]
    file["view/tube"] = h5py.SoftLink("/raw/ch0")


CHANNELS = np.stack([SAMPLES[::-1], SAMPLES], axis=1)
BINARY = {
    "WaveDump": (lambda: wavedump(SAMPLES), {"channel": 3}),
    "WaveDump, 8 bits": (lambda: wavedump(SAMPLES, "u1"), {}),
    "WaveDump, 742": (lambda: wavedump(SAMPLES, "<f4", 8), {}),
    "WaveDump, older 742": (lambda: wavedump(SAMPLES, "<f4", 6), LENGTH),
    "WaveDump, bare": (lambda: wavedump(SAMPLES, words=0), LENGTH),
    "WaveDump, bare 8 bits": (lambda: wavedump(SAMPLES, "u1", 0), LENGTH),
    "WaveDump, bare 742": (lambda: wavedump(SAMPLES, "<f4", 0), LENGTH),
    "WaveDump, gzip": (lambda: gzip.compress(wavedump(SAMPLES), 1), {}),
    "npy": (lambda: written(np.save, SAMPLES), {}),
    "npy, big-endian": (lambda: written(np.save, SAMPLES.astype(">f8")), {}),
    "npy, Fortran": (lambda: written(np.save, np.asfortranarray(SAMPLES, ">i4")), {}),
    "npy, flat": (lambda: written(np.save, SAMPLES.ravel()), LENGTH),
    "npy, channels": (lambda: written(np.save, np.asfortranarray(CHANNELS)), {"channel": 1}),
    "npy, records": (lambda: written(np.save, records(SAMPLES)), {}),
    "npz": (lambda: written(np.savez_compressed, ns=np.arange(128), wf=SAMPLES), {}),
    "npz, Fortran": (lambda: written(np.savez, a=FEW, b=np.asfortranarray(SAMPLES)), named("b")),
    "TTree, arrays": (lambda: tree({"wf": SAMPLES}), {}),
    "TTree, lists": (
        lambda: tree({"n": np.arange(1500), "wf": lists(SAMPLES)}, compression=uproot.LZ4(1)),
        named("run/events/wf"),
    ),
    "TTree, channels": (lambda: tree({"wf": CHANNELS}), {"channel": 1}),
    "RNTuple, arrays": (lambda: tree({"wf": SAMPLES}, rntuple=True), named("run/events")),
    "RNTuple, lists": (
        lambda: tree({"n": np.arange(1500), "wf": lists(SAMPLES)}, rntuple=True),
        named("/run/events;1/wf"),
    ),
    "HDF5": (lambda: hdf5(data=SAMPLES, file_options={"userblock_size": 512}), {}),
    "HDF5, gzip": (
        lambda: hdf5(data=SAMPLES.astype(">f4"), chunks=(97, 50), compression="gzip", shuffle=True),
        named("/run/samples"),
    ),
    "HDF5, LZF": (lambda: hdf5(data=SAMPLES, compression="lzf", fletcher32=True), named("run")),
    "HDF5, column": (lambda: hdf5(data=records(SAMPLES)), named("run/samples/samples")),
    "HDF5, lists": (lambda: hdf5(as_lists), {}),
    "HDF5, soft link": (lambda: hdf5(behind_a_soft_link), named("view/tube")),
}


@pytest.fixture(scope="module")
def expected():
    run = integrate(SAMPLES, 2)
    result = pecal.estimate(run.signal, run.dark)
    assert result.mu == pytest.approx(BENCH.mu, abs=3 * result.sigma)
    return run


@pytest.mark.parametrize("case", BINARY)
def test_binary_formats(load, expected, case):
    write, options = BINARY[case]
    reading = load(write(), sample_ns=2, **options)
    assert (reading.gate, reading.flags) == (expected.gate, [])
    assert reading.signal.charges == pytest.approx(expected.signal.charges, abs=0.01)
    assert reading.dark.charges == pytest.approx(expected.dark.charges, abs=0.01)
    assert reading.dark_rate_hz == expected.dark_rate_hz > 0


def test_drs4_gives_the_same_mu(load):
    samples = Bench(length=drs4.CELLS, baseline=30000, height=-600, noise=20).waveforms(1000)
    of_board = load(drs4.recording(samples.astype("<u2"), drs4.even_widths(1.0)))
    run = integrate(samples, 1.0, mv_per_count=1000 / 65535)
    assert (of_board.gate, of_board.signal.unit) == (run.gate, run.signal.unit)
    assert of_board.signal.charges == pytest.approx(run.signal.charges, abs=0.01)


@pytest.mark.parametrize("dtype", ["u1", "<u2", "<i2", "<f4"])
@pytest.mark.parametrize("noise", [0.3, 2, 20])
def test_the_type_of_bare_samples_is_told_at_any_baseline(load, dtype, noise):
    rng = np.random.default_rng(1)
    levels = {"u1": (45, 50, 128, 200), "<i2": (0,), "<f4": (130, 2048, 4000)}
    for level in levels.get(dtype, (123, 640, 0x0F0F, 0x2020, 0x3131, 15500, 0x4242, 60000)):
        data = rng.normal(level, noise, (100, 128))
        data = data if dtype == "<f4" else np.rint(data)
        reading = load(data.astype(dtype).tobytes(), sample_ns=1, gate=(80, 100), **LENGTH)
        assert f"no headers, {np.dtype(dtype).name}," in reading.description


def rows(samples=FEW, **options):
    return written(np.savetxt, samples, **{"fmt": "%d"} | options).decode()


FRAME = pd.DataFrame(FEW)
LABELLED = FRAME.set_axis([f"s{at}" for at in range(128)], axis=1)
LABELLED.insert(0, "taken", "2024-05-06 07:08:09")
LABELLED.insert(1, "board", 0)
LABELLED.insert(2, "time tag", np.arange(60) * 250_007)
TEXT = {
    "WaveDump": (wavedump_text(FEW), {}),
    "WaveDump, 742": (wavedump_text(FEW, is_742=True, channel="TR_0_0"), {}),
    "WaveDump, decimal commas": (wavedump_text(FEW, is_742=True).replace(".", ","), {}),
    "WaveDump, bare": (wavedump_text(FEW, headers=False), LENGTH),
    "WaveDump, bare 742": (wavedump_text(FEW, headers=False, is_742=True), LENGTH),
    "a column from pandas": (pd.Series(FEW.ravel()).to_csv(index=False), LENGTH),
    "a column under a heading": ("Run 12\nsample\n" + rows(FEW.ravel()) + "end\n", LENGTH),
    "beside their numbers": (pd.Series(FEW.ravel(), name="adc").to_csv(), LENGTH),
    "one of three columns": (
        rows(np.c_[FEW.ravel(), -FEW.ravel(), 0 * FEW.ravel()]),
        LENGTH | named("1"),
    ),
    "a label at the end": (rows(np.c_[FEW, np.arange(60) * 250_007]), {}),
    "spaces": (rows(fmt="%6d", header="run 12, 1500 V"), {}),
    "exponents": (rows(fmt="%.6e", delimiter="\t"), {}),
    "a separator at the end": (rows(delimiter=", ", newline=",\n"), {}),
    "decimal commas": (rows(fmt="%.2f", delimiter=";").replace(".", ","), {}),
    "decimal commas and spaces": (rows(fmt="%.2f").replace(".", ","), {}),
    "pandas": (FRAME.to_csv(), {}),
    "quoted, with labels": (LABELLED.to_csv(quoting=1), {}),
    "times above": (rows(np.vstack([np.arange(128) * 2, FEW])), {}),
}
SAVED = {
    "plain": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "blank lines, no last end": lambda text: text.replace("\n", " \n\n").rstrip().encode(),
}


@pytest.mark.parametrize("case", TEXT)
def test_text_however_it_was_saved(load, case, monkeypatch):
    monkeypatch.setattr("pecal.files._text._encoding._PASSAGE_BYTES", 20_001)
    text, options = TEXT[case]
    charges = integrate(FEW, 2).signal.charges
    for save in SAVED.values():
        reading = load(save(text), sample_ns=2, **options)
        assert (reading.signal.charges, reading.flags) == (pytest.approx(charges, abs=0.01), [])


@pytest.mark.parametrize(
    ("data", "options", "cuts"),
    [
        (wavedump(FEW), {}, [1, 100, 256, 270]),
        (wavedump(FEW, words=0), LENGTH, [1, 255]),
        (wavedump_text(FEW), {}, [5, 300, 530, 600, 620]),
        (wavedump_text(FEW, headers=False), LENGTH, [5, 300]),
        (rows(), {}, [9, 300]),
    ],
    ids=["headers", "bare", "text", "bare text", "rows"],
)
def test_a_last_event_that_is_cut_short_is_left_out(load, data, options, cuts):
    for cut in cuts:
        reading = load(data[:-cut], sample_ns=2, **options)
        assert (reading.signal.total, [flag.code for flag in reading.flags]) == (59, ["truncated"])


def test_a_dark_file_takes_the_place_of_the_gates_before_the_light(save):
    dark = Bench(length=128, mu=0).waveforms(200)
    path = save(written(np.savez, lit=SAMPLES, off=dark))
    reading = read(path, name="lit", dark_name="off", sample_ns=2, mv_per_count=0.5)
    assert (reading.dark.total, reading.dark.unit, reading.flags) == (200, "pC", [])
    assert read(path, name="lit", sample_ns=2, dark_gates=False).dark is None


def test_open_files_of_every_kind_are_read_and_left_open(save):
    data = written(np.savez, lit=FEW, off=FEW[:9])
    options = {"name": "lit", "dark_name": "off", "sample_ns": 2}
    charges = read(save(data), **options).signal
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("run", data)
    further_on = io.BytesIO(b"label" + data)
    further_on.read(5)
    with (
        save(data).open("rb") as plain,
        gzip.open(save(gzip.compress(data), "packed")) as packed,
        zipfile.ZipFile(buffer).open("run") as member,
    ):
        for file in (plain, packed, member, further_on, io.BytesIO(gzip.compress(data))):
            reading = read(file, **options)
            assert (reading.signal, reading.dark.total, file.closed) == (charges, 9, False)
    assert read(io.StringIO(rows()), sample_ns=2, dark_gates=False).signal == charges
    with pytest.raises(pecal.FileFormatError, match="the open file: is empty"):
        read(io.BytesIO())


@pytest.mark.parametrize(
    "bench",
    [
        Bench(length=128, light_ns=80),
        Bench(length=1024, mu=0.05, height=15),
        Bench(length=256, light_ns=150, mu=5, jumps=0),
        Bench(length=200, sample_ns=10, light_ns=900, rise_ns=2, fall_ns=2, jumps=0),
    ],
)
@pytest.mark.parametrize("scale", [1, 0.37])
def test_raw_samples_never_pass_as_charges(load, refusal, bench, scale):
    column = bench.waveforms(300).ravel() * scale
    assert "--record-length" in refusal(written(np.save, column))
    for reading in (
        load(written(np.save, column), layout="charges"),
        load(tree({"q": column}, portion=10**6)),
    ):
        assert [(flag.code, flag.severity) for flag in reading.flags] == [
            ("file_raw_samples", "doubtful")
        ]


@pytest.mark.parametrize("events", [500, 5000, 50_000])
def test_the_charges_of_an_unhealthy_run_are_not_taken_for_samples(load, events):
    rng = np.random.default_rng(events)
    at = np.arange(events)
    for mu in (0.05, 1.5, 8):
        light = [
            mu,
            mu * (at < events / 2),
            mu * (at % 10 > 0),
            mu * (at // 30 % 2),
            mu * at / events,
        ]
        runs = [rng.normal(rng.poisson(level, events), 0.1) for level in light]
        runs += [runs[0] + 3 * (at > 0.9 * events), runs[0].clip(max=1.3), runs[0].repeat(2)]
        for charges in runs:
            assert not load(written(np.save, charges), layout="charges").flags


TWO = np.vstack([FEW[:1]] * 2)
INVALID = {
    "no sampling time": (wavedump(FEW), {"sample_ns": None}, "with --sample-ns"),
    "rows, no sampling time": (rows(), {"sample_ns": None}, "give --sample-ns"),
    "narrow, no sampling time": (rows(FEW[:, 70:110]), {"sample_ns": None}, "give --sample-ns"),
    "bare, nothing said": (wavedump(FEW, words=0), {"sample_ns": None}, "--record-length"),
    "bare, no length": (wavedump(FEW, words=0), {}, "--record-length"),
    "bare text, no length": (wavedump_text(FEW, headers=False), {}, "--record-length"),
    "flat, no length": (written(np.save, FEW.ravel()), {}, "--record-length"),
    "another length": (wavedump(FEW), {"record_length": 100}, "is 100, but the file says 128"),
    "another channel": (wavedump(FEW), {"channel": 1}, "--channel is 1, but the file says 3"),
    "no whole event": (wavedump(FEW, words=0), {"record_length": 9000}, "not one complete event"),
    "bytes lost": (wavedump(FEW)[:900] + wavedump(FEW)[910:], {}, "damaged at event 5"),
    "two channels joined": (wavedump(FEW) + wavedump(FEW, channel=4), {}, "at event 61"),
    "a sample lost": (wavedump_text(TWO[:, 1:]).replace("127", "128", 1), {}, "has 127 samples"),
    "a word among samples": (wavedump_text(TWO) + "1x\n2\n", {}, "line 271: '1x' is no sample"),
    "NaN under a heading": ("adc\nNaN\n" + rows(FEW.ravel()), LENGTH, "line 2: 'NaN' is no sample"),
    "an emptied sample": (rows(FEW[0]) + '""\n' + rows(FEW[1]), LENGTH, "line 129: "),
    "a short row": (rows() + "1 2 3\n" + rows(), {}, "line 61 has 3 cells"),
    "a gap in a row": (rows() + rows(TWO)[:-4] + "nan\n" + rows(), {}, "line 62: 'nan' is no"),
    "NaN": (written(np.save, np.vstack([FEW, FEW * np.nan])), {}, "event 61 holds nan"),
    "too short": (written(np.save, FEW[:, :8]), {}, "8 samples an event, outside the limits"),
    "no channel": (written(np.save, CHANNELS[:9]), {}, "channels 0 to 1. Choose one"),
    "complex": (written(np.save, FEW * 1j), {}, "not real numbers"),
    "a layout": (written(np.save, FEW), {"layout": "charges"}, "--layout does not apply"),
    "no waveforms": ('{"triggers": 9, "pedestal": 1}', {}, "--sample-ns does not apply to JSON"),
    "DRS4 at another rate": (drs4.recording(np.ones((1, 1024), "<u2")), {}, "the file says 0.5"),
}


@pytest.mark.parametrize("case", INVALID)
def test_invalid(refusal, case):
    data, options, message = INVALID[case]
    assert message in refusal(data, **{"sample_ns": 2} | options)


SMALL = FEW[:4, 60:110]
FUZZED = [
    *(wavedump(SMALL, *form) for form in (("<u2", 6), ("u1", 6), ("<f4", 8), ("<f4", 0))),
    *(wavedump_text(SMALL, headers=headers, is_742=True) for headers in (True, False)),
    *(pd.DataFrame(SMALL).to_csv(), rows(SMALL, fmt="%.1f", delimiter=";").replace(".", ",")),
    *(written(np.save, np.asfortranarray(SMALL, "f4")), written(np.save, records(SMALL))),
    written(np.savez_compressed, wf=SMALL),
]


@settings(max_examples=300)
@given(st.sampled_from(FUZZED), DAMAGE)
def test_damage_gives_a_spectrum_or_a_message(survives, data, damage):
    survives(data, damage, sample_ns=2, record_length=50)
