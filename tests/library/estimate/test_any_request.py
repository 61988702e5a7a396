"""Whatever is valid gives a finite, consistent result, with no exception and no warning."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

import pecal

TRIGGERS = st.one_of(
    st.integers(1, 30), st.sampled_from([100, 10_000, 10**9, 10**12]), st.integers(1, 10**12)
)
SETTINGS = st.one_of(st.integers(0, 20), st.integers(0, 5000), st.floats(0, 10), st.floats(0, 1e12))


@st.composite
def part_of(draw, triggers):
    few = draw(st.integers(0, min(triggers, 12)))
    return draw(st.sampled_from([few, triggers - few, round(draw(st.floats(0, 1)) * triggers)]))


@st.composite
def pedestal_counts(draw):
    triggers = draw(TRIGGERS)
    return {"triggers": triggers, "pedestal": draw(part_of(triggers))}


@st.composite
def peak_counts(draw):
    triggers = draw(TRIGGERS)
    return {
        "triggers": triggers,
        "peak": draw(st.one_of(st.integers(1, 5), st.integers(1, 1000))),
        "count": draw(part_of(triggers)) // draw(st.sampled_from([1, 5, 100])),
        "branch": draw(st.sampled_from([None, "low", "high"])),
    }


@st.composite
def all_peaks(draw):
    counts = st.one_of(st.integers(0, 3), st.integers(0, 5000), st.integers(0, 10**11))
    empty = st.sampled_from([0, 0, 1, 30, 490]).map(lambda length: [0] * length)
    peaks = draw(empty) + draw(st.lists(counts, min_size=1, max_size=8)) + draw(empty)
    return {"peaks": peaks, "overflow": draw(counts) or int(not any(peaks))}


COUNTS = st.one_of(pedestal_counts(), peak_counts(), all_peaks())
NOISE = st.one_of(
    st.just({}),
    st.fixed_dictionaries({"dark": COUNTS}),
    st.fixed_dictionaries(
        {
            "dark_rate_hz": st.one_of(st.floats(0, 1e8), st.floats(0, 1e12)),
            "window_ns": st.one_of(st.just(100), st.floats(1e-12, 1e12)),
        }
    ),
)


def methods_for(signal):
    if "peaks" in signal:
        return ["auto", "pedestal", "all_peaks", "fit"] + ["peak"] * (len(signal["peaks"]) > 1)
    return ["auto", "peak"] + ["pedestal"] * ("pedestal" in signal)


def check(result, limits):
    text = result.model_dump_json()
    json.dumps(result.model_dump(), allow_nan=False)
    assert pecal.Result.model_validate_json(text) == result
    assert (result.mu is None) == (result.quality == "unusable")
    assert result.quality == "good" or result.flags
    if result.mu is not None:
        assert result.sigma > 0
        assert result.interval.low <= result.mu <= result.interval.high
    advice = result.advice
    assert 0 <= advice.band[0] < advice.mu_opt < advice.band[1]
    if advice.action in ("increase", "decrease"):
        assert advice.factor > 0
        assert (advice.factor > 1) == (advice.action == "increase")
    if advice.setting is not None:
        assert limits.min_setting <= advice.setting <= (limits.max_setting or float("inf"))
    assert 0 <= (advice.triggers_needed or 0) <= 10**12


@settings(max_examples=600)
@given(COUNTS, NOISE, st.floats(1e-6, 0.99), st.data())
def test_any_counts_give_a_sound_result(signal, noise, precision, data):
    method = data.draw(st.sampled_from(methods_for(signal)))
    result = pecal.estimate(signal, **noise, method=method, target_precision=precision)
    check(result, pecal.LedLimits())


@settings(max_examples=300)
@given(
    st.lists(st.tuples(SETTINGS, st.one_of(pedestal_counts(), peak_counts())), max_size=7),
    st.sampled_from([{}, {"min_setting": 2.5, "max_setting": 4095, "max_step": 1.5}]),
    NOISE,
)
def test_any_history_gives_sound_advice(runs, limits, noise):
    limits, history = pecal.LedLimits(**limits), []
    for setting, signal in runs:
        led = {"setting": setting}
        result = pecal.estimate(signal, **noise, led=led, history=history, limits=limits)
        check(result, limits)
        history.append(pecal.LedReading(setting, result))
