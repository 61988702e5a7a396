"""The spectra of ../shared/cases/README.md."""

import pytest

from pecal import estimate, files
from tests.support.shared import shared_path


def case(name):
    return files.read(shared_path(f"cases/{name}")).signal


def codes(result):
    return [flag.code for flag in result.flags]


@pytest.mark.parametrize(
    ("name", "options", "dark", "code"),
    [
        ("thinned-pedestal.json", {}, None, "not_poisson"),
        ("thinned-pedestal.json", {"triggers": 100_000}, None, "triggers_missing"),
        ("self-triggered.json", {}, None, "ambiguous_pedestal"),
        ("pedestal-step.npy", {}, "dark.json", "baseline_moved"),
        ("led-stops.npy", {}, "dark.json", "unsteady_light"),
        ("range-ends-early.csv", {}, None, "overflow_missing"),
    ],
)
def test_the_fault_is_named(name, options, dark, code):
    result = estimate(case(name).model_copy(update=options), dark and case(dark))

    assert (result.quality, result.response.polarity) == ("doubtful", "positive")
    assert code in codes(result)


@pytest.mark.parametrize(
    ("name", "dark", "method", "mu", "notes"),
    [
        ("saturated.npy", None, "auto", 1.6, ["clipped"]),
        ("saturated.npy", "dark.json", "fit", 1.6, ["clipped"]),
        ("overlapping-peaks.txt", None, "auto", 2.1, []),
        ("zero-codes.npy", None, "auto", 1.0, ["stuck_readings"]),
    ],
)
def test_the_right_mu_is_found(name, dark, method, mu, notes):
    result = estimate(case(name), dark and case(dark), method=method)

    assert (result.mu, result.quality, codes(result)) == (
        pytest.approx(mu, rel=0.03),
        "good",
        notes,
    )
