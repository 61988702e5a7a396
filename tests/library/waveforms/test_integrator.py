from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pecal import InputError, Measurement
from pecal.waveforms import Integrator, integrate
from tests.support import drs4
from tests.support.waveforms import Bench

BENCH = Bench(sample_ns=2, length=160, light_ns=240, dark_rate_hz=1e5)
SAMPLES = BENCH.waveforms(5000)


def test_a_rectangle_gives_its_area_in_pc():
    samples = np.full((3, 200), 1000)
    samples[:, 150:160] += np.array([[0], [200], [400]])  # 100 mV for 20 ns over 50 ohm
    run = integrate(samples, 2, mv_per_count=0.5)
    assert (run.signal.charges, run.signal.unit) == (pytest.approx([0, 40, 80]), "pC")
    assert (run.signal.polarity, run.baseline) == ("positive", 1000)


@pytest.mark.parametrize("portion", [1, 333, 2500])
def test_portions_from_one_buffer_give_what_the_whole_gives(portion):
    whole, integrator, buffer = integrate(SAMPLES, 2), Integrator(2), np.empty((portion, 160))
    for start in range(0, len(SAMPLES), portion):
        part = buffer[: len(SAMPLES) - start]
        part[:] = SAMPLES[start : start + portion]
        integrator.add(part[0] if portion == 1 else part)
    run = integrator.finish()
    assert (run.gate, run.dark_rate_hz) == (whole.gate, whole.dark_rate_hz)
    assert run.signal.charges == pytest.approx(whole.signal.charges, abs=0.05)
    assert run.dark.charges == pytest.approx(whole.dark.charges, abs=0.05)


def test_the_first_run_with_light_sets_the_gate_of_the_scan():
    integrator = Integrator(2)
    integrator.add(replace(BENCH, mu=0).waveforms(500))
    assert (integrator.finish().flags[0].code, integrator.gate) == ("no_pulse", None)
    integrator.add(SAMPLES)
    gate = integrator.finish().gate
    for changes, codes in (
        ({"mu": 0}, []),
        ({"mu": 4}, []),
        ({"light_ns": 150}, ["pulse_outside_gate"]),
    ):
        integrator.add(replace(BENCH, **changes).waveforms(500))
        run = integrator.finish()
        assert (run.gate, run.signal.total, [flag.code for flag in run.flags]) == (gate, 500, codes)


def test_light_that_comes_on_late_is_waited_for():
    run = integrate(np.vstack([replace(BENCH, mu=0).waveforms(3000), SAMPLES]), 2)
    assert (run.gate[0] < BENCH.light_ns < run.gate[1], run.flags) == (True, [])


@pytest.mark.parametrize("portion", [7, 600])
def test_each_event_may_have_its_own_times(portion):
    rng = np.random.default_rng(1)
    times = rng.uniform(0.5, 1.5, (600, 400)).cumsum(axis=1) - 200
    charges = -1.6 * rng.poisson(1, 600)
    mv = drs4.pulses(times, charges, at_ns=100) + rng.normal(7, 0.1, times.shape)
    integrator = Integrator(mv_per_count=1)
    for start in range(0, 600, portion):
        integrator.add(mv[start : start + portion], times[start : start + portion])
    run = integrator.finish()
    assert run.signal.charges == pytest.approx(charges, rel=0.01, abs=0.07)
    assert 70 < run.gate[0] < 92 < 108 < run.gate[1] < 130


def test_the_unit_of_the_samples_does_not_matter():
    counts, volts = integrate(SAMPLES, 2), integrate((SAMPLES - 3000) * 1e-4, 2, mv_per_count=1000)
    assert (volts.gate, volts.dark_rate_hz) == (
        counts.gate,
        pytest.approx(counts.dark_rate_hz, 0.02),
    )
    assert np.array(volts.signal.charges) * 500 == pytest.approx(counts.signal.charges, abs=3)


def test_a_run_gives_the_fields_of_a_measurement():
    run = integrate(SAMPLES, 2, gate="236:246")
    measurement = Measurement(pmt="EA1", scan="s", point=0, **run.fields())
    assert (measurement.window_ns, measurement.dark) == (10, run.dark)
    assert measurement.dark_rate_hz == run.dark_rate_hz > 0
    assert measurement.flags[0].code == "light_outside_gate"


ONES, TIMES = np.ones((3, 100)), np.arange(100.0)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((ONES,), {}, "give the Integrator sample_ns"),
        ((ONES, 2e-9), {}, "sample_ns"),
        ((ONES[:0], 1), {}, "no events"),
        ((ONES.T, 1), {}, "from 16 to 65,536 samples, not 3"),
        ((ONES[None], 1), {}, "events by samples"),
        (([[1] * 20, [1] * 21], 1), {}, "the same number of samples"),
        ((ONES * [[1], [np.inf], [1]], 1), {}, "event 2 holds inf"),
        ((ONES, 1), {"gate": (90, 120)}, "ends after the waveform"),
        ((ONES, 1), {"gate": (60, 50)}, "must stop after it starts"),
        ((ONES, 1), {"gate": (1, 99)}, "no samples for the baseline"),
        ((ONES, 1), {"full_scale": (9, 0)}, "the lowest value, then"),
        ((ONES,), {"times_ns": TIMES[:50]}, "has the shape"),
        ((ONES,), {"times_ns": TIMES[::-1]}, "must increase"),
        ((ONES,), {"times_ns": np.arange(300).reshape(3, 100)}, "each event's trigger"),
    ],
)
def test_invalid(arguments, options, message):
    with pytest.raises(InputError, match=message):
        integrate(*arguments, **options)


def test_a_refused_portion_leaves_the_run_as_it_was():
    integrator = Integrator(2)
    integrator.add(SAMPLES[:200])
    for wrong in (ONES, SAMPLES[:5] * np.nan):
        with pytest.raises(InputError):
            integrator.add(wrong)
    assert integrator.finish().signal.total == 200


@settings(max_examples=200)
@given(
    arrays(
        float, st.tuples(st.integers(1, 6), st.integers(16, 90)), elements=st.floats(-1e10, 1e10)
    ),
    st.sampled_from([1, 60]),
    st.sampled_from([0.01, 1, 50]),
    st.none() | st.tuples(st.floats(0, 1), st.floats(0, 1)),
)
def test_any_samples_give_charges_or_a_message(samples, times, sample_ns, shares):
    gate = shares and tuple(np.sort(shares) * samples.shape[1] * sample_ns)
    try:
        said = integrate(np.tile(samples, (times, 1)), sample_ns, gate=gate).signal.total
    except InputError as error:
        said = "gate" in str(error) and len(samples) * times
    assert said == len(samples) * times
