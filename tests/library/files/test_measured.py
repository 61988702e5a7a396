"""The measured files beside the checkout are read whole. The tests of spectra check their mu."""

import struct

import numpy as np
import pytest
import uproot

import pecal
from pecal import FileFormatError
from pecal._analysis import estimate_point
from pecal._models import EstimateRequest
from pecal.files import read
from tests.support.shared import shared_path


def measured(pattern):
    (path,) = shared_path("data").glob(pattern)
    return path


@pytest.mark.parametrize(("folder", "files"), [("angle-scan", 8), ("voltage-scan", 6)])
def test_root_histograms_agree_with_uproots_own_decoder(folder, files):
    paths = sorted(shared_path(f"data/{folder}").iterdir())
    assert len(paths) == files
    for path in paths:
        reading = read(f"{path}:signal", dark=f"{path}:noise")
        with uproot.open(path) as file:
            for run, name in ((reading.signal, "signal"), (reading.dark, "noise")):
                values = file[name].values(flow=True).tolist()
                assert [run.underflow, *run.counts, run.overflow] == values
                assert run.bin_edges() == pytest.approx(file[name].axis().edges())
                assert run.total == pytest.approx(40_000, rel=0.01)
        with pytest.raises(FileFormatError, match="several histograms: 'signal', 'noise'"):
            read(path)


@pytest.mark.parametrize("setting", ["4p0", "5p05"])
def test_drsosc_exports(setting):
    path = measured(f"drsosc-export/*{setting}*")
    left, right, counts = np.loadtxt(path, skiprows=2, unpack=True)
    signal = read(path).signal
    assert (signal.counts, signal.unit, signal.edges) == (counts.tolist(), "pC", None)
    assert signal.bin_edges() == pytest.approx([*left, right[-1]], abs=0.001)


@pytest.mark.parametrize(
    ("name", "separator"), [("M11*muA*", ","), ("M11*dark*", ","), ("Sp*", ";")]
)
def test_plain_tables(name, separator):
    path = measured(f"awkward/{name}")
    centres, counts = np.loadtxt(path, delimiter=separator, skiprows=1, unpack=True)
    signal = read(path).signal
    assert signal.counts == counts.tolist()
    assert np.convolve(signal.bin_edges(), [0.5, 0.5], "valid") == pytest.approx(centres)


@pytest.mark.parametrize(
    ("name", "total", "low"), [("afterpulses*", 90_670_785, -100), ("ON_*", 8_141_891, -100)]
)
def test_decimal_commas_and_a_long_header(name, total, low):
    reading = read(measured(f"awkward/{name}"))
    assert (reading.signal.total, reading.signal.low, reading.flags) == (total, low, [])


def test_a_normalised_histogram_is_restored_to_its_entries():
    reading = read(measured("awkward/PMT_NB0167*"))
    assert (reading.signal.total, reading.flags[0].code) == (535_898, "file_counts_restored")


def test_histograms_and_an_ntuple_of_geant4():
    path = measured("root/geant4.root")
    signal = read(f"{path}:Eabs").signal
    with uproot.open(path) as file:
        values = file["Eabs"].values(flow=True).tolist()
        assert [signal.underflow, *signal.counts, signal.overflow] == values
        assert signal.bin_edges() == pytest.approx(file["Eabs"].axis().edges())
        assert read(f"{path}:B4/Egap").signal.charges == file["B4/Egap"].array().tolist()


def estimate_of(reading):
    """With the file's flags, as the commands do."""
    return estimate_point(EstimateRequest(**reading.fields()), None)


def test_a_tube_in_faint_light():
    result = estimate_of(read(measured("waveforms/wf0.npy"), sample_ns=2))
    assert (result.mu, result.quality) == (pytest.approx(0.94, abs=0.07), "good")


def test_wavedump_with_headers():
    reading = read(measured("waveforms/wave0.dat"), sample_ns=2)
    assert (reading.signal.total, reading.signal.polarity) == (293, "positive")
    assert [flag.code for flag in reading.flags] == ["truncated"]
    assert "uint16, 406 samples" in reading.description


def test_wavedump_of_a_742_without_headers():
    reading = read(measured("waveforms/wave_0.dat"), sample_ns=0.2, record_length=1024)
    assert (reading.signal.total, max(reading.signal.charges) < 0) == (206, True)
    assert estimate_of(reading).quality != "good"


@pytest.mark.parametrize(
    ("name", "mu", "codes"),
    [
        ("jittering-pickup.dat", 0.1, []),
        ("centres-counts-edges.npz", 1.0, []),
        ("infinite-edges.npz", 1.0, []),
        ("scaled.root", 1.0, ["file_counts_restored"]),
    ],
)
def test_cases_that_give_their_mu(name, mu, codes):
    reading = read(shared_path(f"cases/{name}"))
    result = estimate_of(reading)
    assert [flag.code for flag in reading.flags] == codes
    assert (result.mu, result.quality) == (pytest.approx(mu, abs=3 * result.sigma), "good")


@pytest.mark.parametrize("gate", [None, "298:302"])
def test_the_case_of_late_light(gate):
    (flag,) = read(shared_path("cases/late-light.dat"), gate=gate).flags
    assert (flag.code, flag.severity) == ("light_outside_gate", "doubtful")


def test_charges_agree_with_a_plain_integration_of_each_event():
    path = measured("drs4/test.dat")
    data = path.read_bytes()
    widths = np.frombuffer(data, "<f4", 1024, 16).astype(float)
    expected = []
    for at in range(4112, len(data), 2088):
        (cell,) = struct.unpack_from("<H", data, at + 30)
        mv = np.frombuffer(data, "<u2", 1024, at + 40) / 65535 * 1000
        ns = np.append(0, np.cumsum(np.roll(widths, -cell))[:-1])
        grid = np.linspace(280, 330, 2001)
        baseline = mv[(ns > 20) & (ns < 280)].mean()
        expected.append(np.trapezoid(np.interp(grid, ns, mv) - baseline, grid) / 50)
    difference = np.array(read(path, gate=(280, 330), dark_gates=False).signal.charges) - expected
    assert len(difference) == 1000
    # The plain mean lets dark pulses before the gate pull the baseline.
    assert abs(difference.mean()) < 0.03 * abs(np.mean(expected))
    assert difference.std() < 0.15 * np.std(expected)


def test_a_pulse_in_every_event_gives_no_good_mu():
    signal = read(measured("drs4/test.dat")).signal
    assert max(signal.charges) < -2
    assert pecal.estimate(signal).quality != "good"


@pytest.mark.parametrize(
    ("name", "events", "channels", "codes"),
    [
        ("prova*", 10, [1, 2, 3], []),
        ("Run_Light*", 89, [1, 3, 4], []),
        ("171006*", 10, [1, 2], ["drs4_time_calibration"]),
    ],
)
def test_files_of_several_channels(name, events, channels, codes):
    path = measured(f"drs4/{name}")
    listed = ", ".join(map(str, channels))
    with pytest.raises(FileFormatError, match=rf"{events} events .* channel\(s\) {listed}\."):
        read(path)
    for channel in channels:
        reading = read(path, channel=channel)
        assert reading.signal.total == events
        assert [flag.code for flag in reading.flags] == codes


@pytest.mark.parametrize("channel", [1, 3, 4])
def test_the_baseline_with_range_centre_450(channel):
    description = read(measured("drs4/Run_Light*"), channel=channel).description
    assert float(description.partition("baseline ")[2].split()[0]) == pytest.approx(-3, abs=0.5)
