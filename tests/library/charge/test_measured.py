"""The expectations in ../shared/data/README.md."""

import pytest

from pecal import estimate, files
from tests.support.shared import shared_path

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

    # The README's 0.87 needs a cut at channel 265, on the first peak's flank. The valley is at 258.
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
