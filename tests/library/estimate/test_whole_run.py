"""`estimate` takes a run whole, with its noise and its flags."""

from types import SimpleNamespace

import pytest

from pecal import estimate

DIM, DARK = {"triggers": 10_000, "pedestal": 9000}, {"triggers": 10_000, "pedestal": 9900}


def run_of(**fields):
    return SimpleNamespace(fields=lambda: {"signal": DIM} | fields)


def test_a_run_brings_its_noise_and_arguments_win():
    other = {"triggers": 10_000, "pedestal": 9500}

    assert estimate(run_of(dark=DARK)) == estimate(DIM, DARK)
    assert estimate(run_of(dark=DARK), other) == estimate(DIM, other)
    assert estimate(run_of(dark=DARK), run_of(signal=other)) == estimate(DIM, other)
    rated = run_of(dark_rate_hz=1e5, window_ns=100)
    assert estimate(rated).noise.lambda_ == pytest.approx(0.01)
    assert estimate(rated, window_ns=200).noise.lambda_ == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("code", "severity", "quality", "action"),
    [
        ("truncated", "note", "good", "increase"),
        ("light_outside_gate", "doubtful", "doubtful", "increase"),
        ("pulse_outside_gate", "doubtful", "doubtful", None),
        ("light_unexplained", "doubtful", "doubtful", None),
        ("too_bright", "doubtful", "doubtful", "decrease"),
    ],
)
def test_its_flags_set_the_quality_and_the_advice(code, severity, quality, action):
    result = estimate(run_of(flags=[{"code": code, "message": "Seen.", "severity": severity}]))

    assert [flag.code for flag in result.flags] == [code]
    assert (result.quality, result.advice.action) == (quality, action)
