import json

import numpy as np
import pytest

from pecal import estimate
from tests.library.scan.simulated import Tube
from tests.support.command import pecal_in_process as pecal


def plan(*arguments):
    code, out, err = pecal("plan", *arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def test_without_noise_it_is_the_papers_optimum():
    answer = plan()
    assert (answer["mu_opt"], answer["triggers"]) == (pytest.approx(1.5936, abs=1e-4), 15_442)
    assert answer["scan_seconds"] == pytest.approx(168 * 15_442 / 500)
    assert "1 h 26 min for 168 points" in pecal("plan")[1]


def test_with_noise_it_is_the_papers_table():
    options = "--dark-rate-hz 500000 --window-ns 200 --trigger-rate-hz 1000 --points 10"
    answer = plan(*options.split(), "--target-precision", 0.013355)
    expected = {"mu_opt": 1.7059, "noise_factor": 1.0748, "triggers": 1e4, "scan_seconds": 100}
    assert {name: answer[name] for name in expected} == pytest.approx(expected, rel=2e-4)
    assert answer["dark_triggers"] == answer["triggers"]


def test_another_light_needs_more_triggers():
    assert plan("--mu", 0.5)["triggers"] == 25_949  # (e^mu - 1) / (0.01 mu)^2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--dark-rate-hz 5000", "needs --window-ns"),
        ("--dark-rate-hz -1 --window-ns 5", "dark_rate_hz"),
        ("--target-precision 1", "target_precision"),
        ("--trigger-rate-hz 0", "trigger_rate_hz"),
        ("--mu nan", "mu"),
        ("--joint --mu 9", "--joint needs a mu from"),
        ("--joint --points 2", "at least 3 points"),
        ("--mu 100", "no practical number of triggers"),
    ],
)
def test_bad_input(arguments, message):
    code, out, err = pecal("plan", *arguments.split())
    assert (code, out) == (2, "")
    assert message in err


def test_a_joint_scan_follows_the_advice_and_takes_half_the_papers_time():
    answer = plan("--joint", "--target-precision", 0.0124)
    spectrum = Tube().charges(1.0, 5000, np.random.default_rng(0))
    assert answer["mu_opt"] == estimate(spectrum, joint=True).advice.mu_opt
    assert 22 < answer["scan_seconds"] / 60 < 28
    assert answer["dark_triggers"] > 20_000


@pytest.mark.parametrize("change", ["--points 12", "--mu 1", "--dark-rate-hz 1e6 --window-ns 200"])
def test_a_joint_scan_needs_more_triggers_with(change):
    assert plan("--joint", *change.split())["triggers"] > 1.05 * plan("--joint")["triggers"]
