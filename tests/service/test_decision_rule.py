"""Near a limit, a coarse figure decides nothing."""

import math
import re

import numpy as np
import pytest

from pecal import estimate
from pecal_service._assessment import PointFigures, assess
from pecal_service._config import Config
from tests.support.api import COUNTS, ok, post

WINDOW_NS = 27.5
NOISE = "scan.expected_points = 1\nlimits.max_dark_rate_hz = 5e4\n"


def dark_run(rate_hz, triggers):
    return {
        "triggers": triggers,
        "pedestal": round(triggers * math.exp(-rate_hz * WINDOW_NS / 1e9)),
    }


def standing(api, serial="EA1"):
    tube = ok(api.get(f"/v1/pmts/{serial}"))
    return tube["status"], tube["marginal"], " ".join(tube["reasons"])


def test_counting_noise_no_longer_fails_a_quiet_tube():
    """At 45 kHz, 50,000 dark triggers alone would give 22 failures in 100."""
    rng = np.random.default_rng(4)
    rules = Config.model_validate({"limits": {"max_dark_rate_hz": 5e4}}).rules_for("EA1", None)

    def judge(triggers):
        empty = int(rng.binomial(triggers, math.exp(-45e3 * WINDOW_NS / 1e9)))
        noise = estimate(COUNTS, {"triggers": triggers, "pedestal": empty}).noise
        point = PointFigures(0, "good", 1.6, 0.02, window_ns=WINDOW_NS)
        point = point._replace(noise_lambda=noise.lambda_, noise_sigma=noise.sigma)
        return assess([point], rules, 1).verdict

    ends = []
    for _ in range(300):
        verdict = judge(50_000)
        if verdict.status == "retest":
            asked = re.search(r"\(([\d,]+) in all\)", verdict.reasons[0])[1]
            verdict = judge(int(asked.replace(",", "")))
        ends.append(verdict.status)
    assert ends.count("retest") == 0
    assert ends.count("failed") <= 6


@pytest.mark.parametrize(
    ("rate", "triggers", "config", "status", "marginal"),
    [
        (52e3, 50_000, "", "retest", False),
        (47e3, 50_000, "", "retest", False),
        (20e3, 50_000, "", "passed", False),
        (90e3, 50_000, "", "failed", False),
        (51e3, 10**6, "", "failed", True),
        (49e3, 10**6, "", "passed", True),
        (52e3, 50_000, "verdict.coarse_error = 0.2", "failed", True),
    ],
)
def test_only_a_coarse_figure_near_its_limit_is_a_retest(
    open_api, rate, triggers, config, status, marginal
):
    api = open_api(NOISE + config)
    post(api, dark=dark_run(rate, triggers), window_ns=WINDOW_NS)
    *found, reasons = standing(api)
    assert found == [status, marginal]
    assert ("times as many dark triggers" in reasons) == (status == "retest")


def test_a_scaler_s_rate_serves_the_limit_and_the_dark_run_the_analysis(open_api):
    api, dark = open_api(NOISE), dark_run(58e3, 50_000)
    receipt = post(api, dark=dark, dark_rate_hz=45e3, window_ns=WINDOW_NS)
    assert receipt["result"]["mu"] == estimate(COUNTS, dark).mu
    assert standing(api) == (
        "passed",
        False,
        "Dark rate 45 kHz meets the maximum of 50 kHz.",
    )


def test_triggers_are_not_asked_for_where_the_calibration_is_coarse(open_api):
    api = open_api("scan.expected_points = 1\nlimits.min_pde = 0.25")
    post(api, led={"photons": 6.4, "photons_sigma": 0.64})
    status, _, reasons = standing(api)
    assert status == "retest"
    assert "must become 2.0 times smaller" in reasons


@pytest.mark.parametrize(("required", "status"), [("false", "passed"), ("true", "retest")])
def test_a_tube_that_matches_no_model_says_so(open_api, required, status):
    api = open_api(
        f"{NOISE}verdict.require_model = {required}\nmodels.mcp.serial_prefixes = ['PA']"
    )
    post(api, dark_rate_hz=1e4, window_ns=WINDOW_NS)
    found, _, reasons = standing(api)
    assert (found, reasons.count("matches no model")) == (status, 1)
    assert ok(api.patch("/v1/pmts/EA1", json={"model": "mcp"}))["status"] == "passed"
    assert "no model" not in standing(api)[2]
