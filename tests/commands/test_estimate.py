import json
from xml.etree import ElementTree

import numpy as np
import pytest

from pecal import Result
from tests.support.command import pecal_in_process as pecal
from tests.support.formats import wavedump
from tests.support.server import run_pecal
from tests.support.waveforms import Bench


def result_of(*arguments, code=0):
    exit_code, out, err = pecal("estimate", *arguments, "--json")
    assert exit_code == code, err
    return Result.model_validate_json(out)


def test_waveforms_give_the_true_mu_and_gain_in_one_command(waveforms):
    done = run_pecal("estimate", "lit.dat", "--dark", "dark.dat", "--json", cwd=waveforms)
    assert (done.returncode, done.stderr) == (0, "")
    result = Result.model_validate_json(done.stdout)
    assert result.quality == "good"
    assert result.mu == pytest.approx(1.2, abs=0.08)
    assert result.response.gain == pytest.approx(1.6e-12 / 1.602e-19, rel=0.06)


def test_waveforms_bring_their_own_dark_run_unless_a_rate_is_given(tmp_path):
    bench = Bench(mu=0.5, dark_rate_hz=1e6)
    (file := tmp_path / "wave0.dat").write_bytes(wavedump(bench.waveforms(4000), words=0))
    options = file, "--sample-ns", 1, "--record-length", 512, "--gate", "315:365"
    result = result_of(*options, "--mv-per-count", 0.25)
    assert result.mu == pytest.approx(0.5, abs=3 * result.sigma)
    assert result.noise.lambda_ == pytest.approx(0.05, abs=0.02)
    electrons = -bench.photoelectron * 0.25 / 50 * 1e-12 / 1.602e-19
    assert result.response.gain == pytest.approx(electrons, rel=0.05)
    by_rate = result_of(*options, "--no-dark-gates").noise
    assert (by_rate.lambda_, by_rate.sigma) == (pytest.approx(0.05, rel=0.1), 0)
    assert result_of(*options, "--dark-rate-hz", 2e6).noise.lambda_ == pytest.approx(0.1)


def test_the_text_gives_mu_and_what_to_do(counts_file):
    code, out, _ = pecal("estimate", counts_file(6065), "--led-setting", 3000)
    assert code == 0
    for words in ("0.5000 +- 0.0081", "good", "increase it to 3.19 times", "9561", "15,949 more"):
        assert words in out


def test_the_analysis_options_arrive(counts_file):
    lit, dark = counts_file(1827), counts_file(9048, "dark.json")
    assert result_of(lit, "--dark", dark).mu == pytest.approx(1.599650, abs=1e-6)
    by_rate = result_of(lit, "--dark-rate-hz", 5e5, "--window-ns", 200, "--target-precision", 0.02)
    assert (by_rate.noise.lambda_, by_rate.advice.triggers_needed) == (pytest.approx(0.1), 0)


def test_a_threshold_counts_plainly_in_both_runs(tmp_path):
    rng = np.random.default_rng(2)
    for name, empty in (("lit", 1827), ("dark", 9048)):
        charges = rng.permutation(np.arange(10000) >= empty) * -5 + rng.uniform(-1, 1, 10000)
        np.save(tmp_path / name, charges)
    options = "--threshold", -2.5, "--polarity", "negative"
    result = result_of(tmp_path / "lit.npy", "--dark", tmp_path / "dark.npy", *options)
    assert result.mu == pytest.approx(1.599650, abs=1e-6)


def test_a_files_warning_is_said_once_and_flags_the_result(waveforms):
    _, out, err = pecal("estimate", waveforms / "cut.dat", "--gate", "285:315")
    assert "gate 285:315 ns" in out
    assert ("truncated" in out, "warning: cut.dat: the last event is truncated" in err) == (0, 1)
    assert "drs4_truncated" in [flag.code for flag in result_of(waveforms / "cut.dat").flags]


def test_a_limit_is_printed_and_exits_with_3(counts_file):
    code, out, _ = pecal("estimate", counts_file(0))
    assert (code, "above 8.11" in out) == (3, True)
    assert result_of(counts_file(0), code=3).mu is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "absent.csv"),
        (". --plot out.png", "go with one file"),
        ("counts.json --pattern *.json", "goes with a folder"),
        ("counts.json --dark absent.csv", "absent.csv"),
        ("counts.json --channel 1", "--channel does not apply to JSON"),
        ("counts.json --threshold 1", "--threshold does not apply"),
        ("counts.json --gate 5", "START:STOP"),
        ("counts.json --dark-rate-hz 5", "needs window_ns"),
        ("counts.json --target-precision nan", "target_precision"),
        ("counts.json --plot out.docx", ".png"),
        ("counts.json --plot absent/out.png", "no folder"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(counts_file, monkeypatch, arguments, message):
    monkeypatch.chdir(counts_file(2019).parent)
    code, out, err = pecal("estimate", *arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_control_characters_in_a_file_do_not_reach_the_terminal(tmp_path):
    path = tmp_path / "run\x1b[2J.csv"
    path.write_text("q\x1b[2J,counts\n" + "".join(f"{q},{n}\n" for q, n in enumerate([9, 70, 8])))
    _, out, err = pecal("estimate", path)
    assert "run\\x1b[2J.csv" in out
    assert "\x1b" not in out + err


def plotted(tmp_path, *arguments):
    """The words in the picture, which matplotlib keeps as comments."""
    target = tmp_path / "plot.svg"
    assert pecal("estimate", *arguments, "--plot", target)[0] in (0, 3)
    assert ElementTree.parse(target).getroot().tag.endswith("svg")
    return target.read_text()


def test_the_plot_of_a_spectrum_shows_both_runs_and_the_pedestal(waveforms, tmp_path):
    picture = plotted(tmp_path, waveforms / "lit.dat", "--dark", waveforms / "dark.dat")
    for words in ("lit run, 3,000 triggers", "dark run", "<!-- pedestal -->", "charge (pC)"):
        assert words in picture


@pytest.mark.parametrize(
    ("spectrum", "words"),
    [
        ({"triggers": 10000, "pedestal": 2019}, "this run"),
        ({"triggers": 10000, "pedestal": 0}, "above 8.11"),
        ({"triggers": 10000, "peak": 3, "count": 700}, "counting peak 3"),
        ({"charges": [2.5] * 20}, "lit run, 20 triggers"),
        ({"low": 0, "high": 1, "counts": [7]}, "lit run, 7 triggers"),
        ({"low": 0, "high": 1, "counts": [0, 0], "overflow": 5}, "lit run, 5 triggers"),
    ],
)
def test_anything_can_be_plotted(tmp_path, spectrum, words):
    path = tmp_path / "$\\run$ 光.json"
    path.write_text(json.dumps(spectrum))
    assert words in plotted(tmp_path, path)
