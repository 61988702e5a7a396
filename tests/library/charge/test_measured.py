"""The expectations in ../shared/data/README.md."""

import csv
import math

import numpy as np
import pytest

from pecal import estimate, estimate_scan, files
from tests.support.shared import shared_path
from tests.support.spectra import on_axis

ANGLES = dict.fromkeys(range(0, 25, 5), (1.11, 0.08)) | {
    25: (1.05, 0.08),
    30: (0.42, 0.035),
    35: (0.060, 0.012),
}


def root_pair(name):
    reading = files.read(shared_path(f"data/{name}_CH1.root"), name="signal", dark_name="noise")
    return reading.signal, reading.dark


def spectrum(name):
    return files.read(shared_path(f"data/{name}")).signal


@pytest.mark.parametrize("method", ["auto", "fit"])
@pytest.mark.parametrize("angle", ANGLES)
def test_the_angle_scan(angle, method):
    result = estimate(*root_pair(f"angle-scan/turn_6_angle_{angle}"), method=method)

    mu, tolerance = ANGLES[angle]
    assert (result.mu, result.quality) == (pytest.approx(mu, abs=tolerance), "good")


def test_a_cut_loses_the_small_pulses():
    signal, dark = root_pair("angle-scan/turn_6_angle_0")
    cut = 3 * estimate(signal, dark).response.pedestal_width

    result = estimate(signal.model_copy(update={"threshold": cut}), dark)
    assert 0.8 < result.mu < 0.95


def test_the_highest_voltage():
    assert estimate(*root_pair("voltage-scan/turn15")).mu == pytest.approx(1.1, abs=0.1)


@pytest.mark.parametrize("with_dark", [True, False])
@pytest.mark.parametrize("turn", range(10, 15))
def test_lower_voltages_are_not_resolved(turn, with_dark):
    result = estimate(*root_pair(f"voltage-scan/turn{turn}")[: 1 + with_dark])

    assert result.quality != "good"
    if with_dark:
        assert (result.flags[0].code, result.advice.action) == ("pedestal_not_resolved", None)


def test_negative_charges_without_a_dark_run():
    resolved, merged = (
        estimate(spectrum(f"drsosc-export/pmt_ctrl{control}_led_thresh_charge.txt"))
        for control in ("5p05", "4p0")
    )

    assert (resolved.mu, resolved.response.polarity) == (pytest.approx(1.2, abs=0.15), "negative")
    assert (merged.quality, merged.flags[0].code) == ("unusable", "pedestal_not_resolved")


def test_a_bright_sipm():
    result = estimate(spectrum("awkward/Spettro-pettine-1.CSV"))

    assert (result.mu, result.advice.action) == (pytest.approx(7.2, abs=0.2), "decrease")


@pytest.mark.parametrize("method", ["auto", "fit"])
@pytest.mark.parametrize(
    "names",
    [
        ["drs4/test.dat"],
        ["awkward/M11_LED_25muA.csv", "awkward/M11_LED_dark.csv"],
        ["awkward/M11_LED_25muA.csv"],
        ["awkward/afterpulses-delayedgate.CSV"],
        ["awkward/ON_HRDW_Charge_Histo(Time 1800)_01-13-25 Time 1023.txt"],
    ],
)
def test_runs_that_no_led_triggered_are_never_good(names, method):
    assert estimate(*map(spectrum, names), method=method).quality != "good"


def test_a_selection_of_triggers_is_never_good():
    result = estimate(spectrum("depleted/PMT_NB0088_HV1700.root"))

    assert (result.quality, result.flags[0].code) == ("doubtful", "not_poisson")


def test_sipms_with_an_offset_and_overlapping_peaks():
    compass, janus = spectrum("sipm/compass.txt"), estimate(spectrum("sipm/janus.txt"))
    result = estimate(compass)

    at_valley = estimate(compass.model_copy(update={"threshold": 258}))
    assert (result.mu, result.advice.action) == (pytest.approx(at_valley.mu, abs=0.04), "keep")
    assert janus.mu == pytest.approx(1.7, abs=0.25)
    assert janus.advice.action != "decrease"


@pytest.mark.parametrize("channel", [1, 3, 4])
def test_cosmic_muons_have_no_good_mu(channel):
    name = "data/drs4/Run_Light_28_5V_tr_mutopbottom1_5mm_Fibers_May10_allthree.dat"
    reading = files.read(shared_path(name), channel=channel)

    assert estimate(reading.signal).quality != "good"
    assert estimate(reading.signal, reading.dark).quality != "good"


def authors(folder):
    with shared_path(f"data/{folder}/authors.csv").open() as table:
        return list(csv.DictReader(table))


def member(name):
    path, _, inner = name.partition(":")
    return files.read(shared_path(f"data/{path}"), name=inner or None).signal


@pytest.mark.study
def test_the_tubes_of_a_tank():
    found, ratios, peaks = [], [], []
    for row in authors("many-tubes"):
        signal = member(f"many-tubes/tank.root:hist_charge_{row['channel']}")
        result = estimate(signal)
        assert result.interval.low >= 0
        assert "baseline_moved" not in [flag.code for flag in result.flags]
        if row["channel"] in ("333", "349", "353"):
            assert result.quality != "good" or result.mu < 0.01
        if row["accepted"] == "1":
            found.append(result)
            ratios.append(result.mu / estimate(signal.model_copy(update={"threshold": 4e-4})).mu)
            peaks.append(result.response.spe_peak / float(row["spe_nC"]))

    assert np.mean([1.05 < ratio < 1.4 for ratio in ratios]) > 0.8
    assert np.median([each.sigma_syst / each.mu for each in found]) < 0.15
    assert np.mean([each.quality == "good" for each in found]) > 0.9
    assert np.median(peaks) == pytest.approx(0.85, abs=0.05)


def test_the_surface_scan_alone_and_jointly():
    rows = authors("surface-scan")
    scan = estimate_scan([member(f"surface-scan/scan.root:{row['name']}") for row in rows])

    assert [flag.code for flag in scan.flags] == ["joint_no_gain"]
    for row, own, joint in zip(rows, scan.results, scan.joint, strict=True):
        if row["mu"] and row["name"] != "point_33":
            # The authors count the 2.5 % of point_24's triggers that lie far below as empty.
            most = 1.14 if row["name"] == "point_24" else 1.1
            assert (own.quality, own.response.polarity) == ("good", "positive")
            assert 0.97 < own.mu / float(row["mu"]) < most
            assert joint.mu == own.mu


@pytest.mark.parametrize("triggers", [3000, 30_000, 100_000])
def test_a_textbook_sipm_is_good_at_any_length(triggers):
    result = estimate(spectrum("sipm-laser/charges.npy").charges[:triggers])

    assert result.quality == "good"
    assert result.mu == pytest.approx(1.40, abs=math.hypot(0.02, 3 * result.sigma))
    assert 0 < result.response.crosstalk < 0.15


def test_counted_photoelectrons_that_vary_too_little():
    result = estimate(spectrum("sipm-laser/whole-numbers.csv"))

    assert (result.method, result.quality) == ("all_peaks", "doubtful")
    assert result.flags[0].code == "not_poisson"


def test_a_sipm_with_a_busy_dark_run():
    result = estimate(spectrum("sipm-with-dark/lit.txt"), spectrum("sipm-with-dark/dark.txt"))

    assert (result.mu, result.quality) == (pytest.approx(2.16, abs=0.2), "good")


def test_bright_sipms_give_their_authors_spacings():
    volts = ["54", "54.5", "55", "55.5", "56", "56.5", "57"]
    found = [estimate(spectrum(f"bias-series/{each}v.CSV")).response.spe_peak for each in volts]

    assert found == pytest.approx([158.1, 194.3, 230.4, 266.0, 302.0, 336.2, 371.0], rel=0.015)


@pytest.mark.parametrize(
    "name",
    [
        "sipm/janus.txt",
        "sipm/compass.txt",
        "depleted/PMT_NB0088_HV1700.root",
        *(f"many-tubes/tank.root:hist_charge_{channel}" for channel in range(335, 465, 16)),
        *(f"surface-scan/scan.root:point_{point}" for point in range(0, 41, 8)),
    ],
)
def test_a_measured_mu_does_not_depend_on_the_unit(name):
    signal = member(name)
    plain = estimate(signal)

    for scale in (1.6e-7, 0.37, -3.0, 1e4):
        assert estimate(on_axis(signal, scale)).mu == pytest.approx(plain.mu, abs=plain.sigma / 5)
