import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pecal import InputError
from pecal.files import read
from tests.support import drs4
from tests.support.damage import DAMAGE
from tests.support.drs4 import BOARD, CELLS, digitised, even_widths, pulses, recording

GATE = (280, 320)
CHARGES = np.array([0.0, -1.6, -3.2, -0.4, -12.0])
TIMES = drs4.sample_times(even_widths(), np.zeros(len(CHARGES), int))
CLEAN = recording(digitised(pulses(TIMES, CHARGES)))
HEADER, EVENT = drs4.HEADER_BYTES, drs4.EVENT_BYTES


def charges_of(reading):
    return np.array(reading.signal.charges)


def codes(reading):
    return [flag.code for flag in reading.flags]


def test_a_hand_packed_file_gives_the_area_of_its_rectangle(load):
    samples = np.full(CELLS, 32768, "<u2")
    samples[600:620] -= 6554  # 100 mV for 10 ns over 50 ohm
    data = (
        b"DRS2TIMEB#\x97\x0aC002" + np.full(CELLS, 0.5, "<f4").tobytes()
        + b"EHDR" + bytes(20) + b"B#\x97\x0aT#\x9b\x03C002" + bytes(4) + samples.tobytes()
    )  # fmt: skip
    reading = load(data)
    assert reading.signal.charges == pytest.approx([-20], rel=1e-3)
    assert (reading.format, reading.signal.unit) == ("drs4", "pC")
    assert "board 2711, channel 2" in reading.description


@settings(max_examples=40)
@given(
    layout=st.dictionaries(
        st.integers(0, 65535), st.sets(st.integers(1, 4), min_size=1), min_size=1, max_size=3
    ),
    events=st.integers(1, 4),
    scalers=st.booleans(),
    magic=st.sampled_from([b"DRS2", b""]),
    centre_mv=st.sampled_from([0, 450]),
    seed=st.integers(0, 1000),
)
def test_every_channel_of_any_layout_gives_its_own_charges(
    load, layout, events, scalers, magic, centre_mv, seed
):
    rng = np.random.default_rng(seed)
    keys = [(board, number) for board, numbers in layout.items() for number in sorted(numbers)]
    cells = {board: rng.integers(0, CELLS, events) for board in layout}
    # A slow swing of the widths moves the pulse by many samples with the trigger cell.
    swing = 0.2 * np.sin(np.arange(CELLS) * 2 * np.pi / CELLS)
    widths = {key: swing + rng.uniform(0.4, 0.6, CELLS) for key in keys}
    truth = {key: rng.uniform(0, 20, events) for key in keys}
    raw = {
        key: digitised(pulses(drs4.sample_times(widths[key], cells[key[0]]), truth[key]), centre_mv)
        for key in keys
    }
    data = drs4.header(widths, magic=magic)
    data += drs4.events(raw, cells, scalers=scalers, centre_mv=centre_mv)
    for board, channel in keys:
        reading = load(data, board=board, channel=channel, gate=GATE)
        assert charges_of(reading) == pytest.approx(truth[board, channel], rel=2e-3, abs=0.01)


@pytest.mark.parametrize(("mu", "pickup_mv"), [(1.6, 0), (0.03, 0), (20, 0), (0.2, 8), (1.6, 40)])
def test_the_proposed_gate_holds_the_light_and_little_else(load, mu, pickup_mv):
    data, truth = drs4.led_run(np.random.default_rng(1), 1500, mu, pickup_mv=pickup_mv)
    reading = load(data)
    start, stop = reading.gate
    assert 280 < start < 293
    assert 307 < stop < 320
    assert reading.window_ns == pytest.approx(stop - start)
    assert reading.signal.polarity == "negative"
    error = charges_of(reading) - truth
    assert abs(error.mean()) < 0.005 * max(mu, 1) * 1.6 + 0.004 * pickup_mv
    assert error.std() < 0.05


def test_one_huge_stray_pulse_does_not_draw_the_gate(load):
    rng = np.random.default_rng(2)
    times = drs4.sample_times(even_widths(), np.zeros(600, int))
    mv = pulses(times, -1.6 * rng.poisson(0.3, 600)) + rng.normal(0, 0.4, times.shape)
    mv[:1] += pulses(times[:1], [-70], at_ns=420)
    start, stop = load(recording(digitised(mv))).gate
    assert start < 300 < stop < 330


def test_the_dark_run_takes_the_lit_runs_gate(save):
    rng = np.random.default_rng(3)
    lit, _ = drs4.led_run(rng, 200, 1.6)
    dark, _ = drs4.led_run(rng, 200, 1.6, at_ns=420)
    reading = read(save(lit), dark=save(dark, "dark"))
    assert reading.gate[1] < 320
    assert np.abs(reading.dark.charges).max() < 0.15


def test_a_run_without_light_and_a_gate_beside_the_pulse_are_reported(load):
    unlit, _ = drs4.led_run(np.random.default_rng(4), 600, 0)
    (flag,) = load(unlit).flags
    assert (flag.code, flag.severity) == ("drs4_no_pulse", "doubtful")
    assert not load(unlit, gate=GATE).flags
    assert codes(load(CLEAN, gate="400:440")) == ["drs4_pulse_outside_gate"]


@pytest.mark.parametrize("at_ns", [20, 60, 480])
def test_a_pulse_near_either_end_of_the_record(load, at_ns):
    reading = load(recording(digitised(pulses(TIMES, CHARGES, at_ns))))
    assert charges_of(reading) == pytest.approx(CHARGES, rel=0.005, abs=0.01)


def jumping(mv):
    mv += np.array([-20, 3, 0, 7, 40])[:, None]


def with_early_pulse(mv):
    mv += pulses(TIMES, np.full(len(mv), -8.0), at_ns=150)


def with_spikes(mv):
    mv[:, :2] += 60
    mv[:, -2:] -= 60
    mv[:, 200] += 18
    mv[:, 565:567] += 18
    mv[:, 636] += 18


@pytest.mark.parametrize("disturb", [jumping, with_early_pulse, with_spikes])
def test_disturbances_leave_the_charges_as_they_are(load, disturb):
    mv = pulses(TIMES, CHARGES) + np.random.default_rng(5).normal(0, 0.3, TIMES.shape)
    disturb(mv)
    assert charges_of(load(recording(digitised(mv)), gate=GATE)) == pytest.approx(CHARGES, abs=0.08)


def test_a_fast_pulse_of_a_spikes_height_is_kept(load):
    fast = np.linspace(-0.4, -0.8, len(TIMES))
    reading = load(recording(digitised(pulses(TIMES, fast, 300.2, sigma_ns=0.6))), gate=GATE)
    assert charges_of(reading) == pytest.approx(fast, abs=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_clipped_events_are_counted_and_kept(load, sign):
    signal = load(recording(digitised(pulses(TIMES, sign * np.array([1, 100, 2, 200, 3]))))).signal
    assert (signal.total, signal.clipped) == (5, 2)
    assert sign * signal.charges[3] > sign * signal.charges[1] > 80


def test_samples_that_wrapped_below_the_range_stay_negative(load):
    steps = np.rint(((pulses(TIMES, CHARGES * 0.7) - 450) / 1000 + 0.5) * 65535)
    assert steps.min() < 0
    reading = load(recording((steps % 65536).astype("<u2"), centre_mv=450), gate=GATE)
    assert charges_of(reading) == pytest.approx(CHARGES * 0.7, abs=0.01)
    assert reading.signal.clipped == 1


@pytest.mark.parametrize("missing", [1, 4, 2000, EVENT - 2])
@pytest.mark.parametrize("events", [2, 5])
def test_a_truncated_last_event_is_left_out_with_a_warning(load, events, missing):
    reading = load(CLEAN[: HEADER + events * EVENT - missing], gate=GATE)
    assert charges_of(reading) == pytest.approx(CHARGES[: events - 1], abs=0.01)
    assert codes(reading) == ["drs4_truncated"]


@pytest.mark.parametrize("broken", [0, -0.3, np.nan, np.inf])
def test_some_broken_cell_widths_give_a_warning(load, broken):
    widths = even_widths()
    widths[::30] = broken
    reading = load(recording(digitised(pulses(TIMES, CHARGES)), widths))
    assert charges_of(reading) == pytest.approx(CHARGES, rel=0.005, abs=0.01)
    assert codes(reading) == ["drs4_time_calibration"]


def test_without_any_calibration_the_charges_have_no_unit(load):
    reading = load(recording(digitised(pulses(TIMES, CHARGES)), np.zeros(CELLS)))
    assert (reading.signal.unit, reading.window_ns) == (None, None)
    assert charges_of(reading) / charges_of(reading)[-1] == pytest.approx(CHARGES / -12, abs=1e-3)
    assert "sampling rate is unknown" in reading.warnings[0]


def test_gzip_is_unpacked(load):
    assert load(gzip.compress(CLEAN)).signal == load(CLEAN).signal


def two_channels(*keys):
    raw = dict.fromkeys(keys, digitised(pulses(TIMES, CHARGES)))
    cells = {board: [0] * len(TIMES) for board, _ in keys}
    return drs4.header(dict.fromkeys(keys, even_widths())) + drs4.events(raw, cells)


INVALID = {
    "several channels": (two_channels((7, 1), (7, 3)), {}, "1, 3. Choose one with --channel"),
    "several boards": (two_channels((7, 1), (8, 1)), {"channel": 1}, "--board and --channel"),
    "absent channel": (CLEAN, {"channel": 2}, "no such channel or board. It holds 5 events of"),
    "absent board": (CLEAN, {"board": 1}, f"board {BOARD} with channel(s) 1"),
    "header only": (CLEAN[:HEADER], {}, "without one complete event"),
    "half a header": (CLEAN[:2000], {}, "without one complete event"),
    "half an event": (CLEAN[: HEADER + 1000], {}, "without one complete event"),
    "channel 9": (CLEAN.replace(b"C001", b"C009", 1), {}, "damaged header"),
    "bytes lost": (CLEAN[:9000] + CLEAN[9010:], {}, f"keep the first {HEADER + 3 * EVENT} bytes"),
    "two files joined": (CLEAN + CLEAN, {}, "damaged at event 6"),
    "gate too late": (CLEAN, {"gate": (500, 600)}, "ends after the waveform"),
    "gate over all": (CLEAN, {"gate": (0, 510)}, "no samples for the baseline"),
    "a name": (CLEAN, {"name": "signal"}, "nothing has a name"),
    "a layout": (CLEAN, {"layout": "counts"}, "--layout does not apply"),
    "WaveDREAM": (b"DRS8" + CLEAN[4:], {}, "WaveDREAM"),
    "before version 5": (CLEAN[HEADER:], {}, "without the TIME header"),
    "XML": (b'<?xml version="1.0"?>\n<!-- DRS -->\n<DRSOSC>\n<Event>', {}, "as binary (.dat)"),
}


@pytest.mark.parametrize("case", INVALID)
def test_invalid(refusal, case):
    data, options, message = INVALID[case]
    assert message in refusal(data, **options)


@pytest.mark.parametrize("gate", ["300", "a:b", "320:280", (-5, 20), "nan:5", "0:inf"])
def test_a_senseless_gate_is_refused(load, gate):
    with pytest.raises(InputError, match="gate"):
        load(CLEAN, gate=gate)


@settings(max_examples=150)
@given(st.sampled_from([CLEAN[: HEADER + 2 * EVENT], two_channels((7, 1), (8, 2))]), DAMAGE)
def test_damage_gives_a_spectrum_or_a_message(survives, data, damage):
    survives(data, damage)
