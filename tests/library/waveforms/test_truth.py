"""Simulated benches give their true mu, dark rate and share of lost light."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import pecal
from pecal.waveforms import Integrator, integrate
from tests.support.waveforms import BENCHES, Bench, Pickup, bump

TOO_NOISY = ("hum", "jittering pickup under", "varying pickup under")
SHORT = Bench(sample_ns=2, length=160, light_ns=240)


def run_of(bench, events=3000, seed=0, **options):
    return integrate(bench.waveforms(events, seed), bench.sample_ns, **options)


def width(charges):
    low, high = np.quantile(charges, [0.16, 0.84])
    return (high - low) / 2


@pytest.mark.parametrize("mu", [0.05, 1.2, 5])
@pytest.mark.parametrize("name", BENCHES)
def test_the_gate_holds_the_light_and_the_dark_rate_is_true(name, mu):
    bench = replace(BENCHES[name], mu=mu, dark_rate_hz=1e5)
    run = run_of(bench, 2500)
    assert run.gate[0] <= bench.light_ns - 2 * bench.flash_ns
    assert run.gate[1] > bench.light_ns + 2 * bench.flash_ns + 2 * bench.fall_ns
    assert run.window_ns < 50 + 8 * bench.flash_ns + 5 * bench.fall_ns
    assert (run.signal.polarity == "positive", run.flags) == (bench.height > 0, [])
    if run.dark_rate_hz is not None or name not in TOO_NOISY:
        assert run.dark_rate_hz == pytest.approx(1e5, abs=3.5 * run.dark_rate_sigma_hz)
    result = pecal.estimate(run.signal, run.dark)
    if mu < 5 or result.quality == "good":
        assert result.mu == pytest.approx(mu, abs=3.5 * np.hypot(result.sigma, result.sigma_syst))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"wander": 6},
        {"hum": 3},
        {"pickup": (Pickup(-60, 2, bump), Pickup(0, -0.5, bump))},
        {"pickup": (Pickup(-70, 2, jitter_ns=1),)},
    ],
)
def test_the_dark_gates_are_the_lit_gate_without_light(changes):
    bench = replace(Bench(mu=0.3, **changes), dark_rate_hz=0)
    samples = bench.waveforms(4000)
    run = integrate(samples, 1)
    # The same events once more, beside others that have no light.
    both = integrate(np.vstack([samples, replace(bench, mu=0).waveforms(3000, 1)]), 1)
    empty = both.signal.charges[4000:]
    assert width(run.dark.charges) == pytest.approx(width(empty), rel=0.06)
    assert np.median(run.dark.charges) == pytest.approx(np.median(empty), abs=0.25 * width(empty))


def test_gates_that_share_their_noise_count_once():
    assert run_of(Bench()).dark.total >= 3 * 3000
    assert run_of(Bench(hum=4)).dark.total == 3000


def test_no_dark_run_is_given_where_it_would_differ_from_the_lit_gate():
    assert run_of(replace(SHORT, light_ns=50)).dark is None
    assert run_of(BENCHES["varying pickup under"]).dark is None


def test_the_errors_of_the_dark_rate_and_of_mu_hold():
    bench = replace(SHORT, mu=0.2, dark_rate_hz=6e5, pickup=(Pickup(-200, 1, share=0.05),))
    rates, mus = [], []
    for seed in range(60):
        run = run_of(bench, 1500, seed)
        result = pecal.estimate(run.signal, run.dark, method="pedestal")
        rates.append((run.dark_rate_hz - 6e5) / run.dark_rate_sigma_hz)
        mus.append((result.mu - 0.2) / result.sigma)
    for pulls in (rates, mus):
        assert abs(np.mean(pulls)) < 0.5
        assert 0.7 < np.std(pulls) < 1.25


def test_noise_that_hides_the_pulses_gives_no_dark_rate():
    assert run_of(Bench(noise=12, dark_rate_hz=1e5)).dark_rate_hz is None


@pytest.mark.parametrize(("mu", "late"), [(0.2, 0.3), (1, 0.2), (1, 0.08), (5, 0.2)])
def test_late_light_is_flagged_with_its_share(mu, late):
    bench = Bench(mu=mu, late=late, late_ns=100, dark_rate_hz=5e4, pickup=(Pickup(70, 1, bump),))
    run = run_of(bench, 4000)
    assert run.light_outside == pytest.approx(late, rel=0.25)
    (flag,) = run.flags
    assert (flag.code, flag.severity) == ("light_outside_gate", "doubtful")
    assert flag.message.startswith(f"{100 * run.light_outside:.0f} % of the light")
    assert "lowers mu" in flag.message


@pytest.mark.parametrize("mu", [10, 30, 200])
def test_the_afterpulses_of_bright_light_do_not_draw_the_gate(mu):
    start, stop = run_of(replace(SHORT, mu=mu, light_ns=170, afterpulses=0.02)).gate
    assert start < 170 < stop < 215


def test_an_undershoot_stays_outside_the_gate():
    assert run_of(replace(SHORT, mu=3, light_ns=170, undershoot=1)).gate[1] < 200


def test_a_second_flash_is_flagged():
    samples = Bench(mu=2).waveforms(2000) + Bench(mu=1, light_ns=420, noise=0).waveforms(2000, 1)
    assert integrate(samples, 1).light_outside == pytest.approx(1 / 3, abs=0.05)


@pytest.mark.parametrize(
    ("bench", "gate", "effect", "severity"),
    [
        (BENCHES["SiPM"], (680, 760), "the gain", "note"),
        (Bench(), (329, 334), "the gain", "doubtful"),
        (BENCHES["long flash"], (290, 345), "mu", "doubtful"),
    ],
)
def test_a_gate_that_cuts_the_light_is_flagged_with_the_share(bench, gate, effect, severity):
    run = run_of(bench, gate=gate)
    kept = np.mean(run.signal.charges) / (bench.mu * bench.photoelectron)
    assert run.light_outside == pytest.approx(1 - kept, abs=0.05)
    assert (run.flags[0].severity, f"lowers {effect}" in run.flags[0].message) == (severity, True)


@pytest.mark.parametrize("pickup", [(), (Pickup(0, 1, bump),), (Pickup(0, 2, jitter_ns=1),)])
def test_pickup_and_dark_pulses_alone_are_no_light(pickup):
    run = run_of(replace(SHORT, mu=0, dark_rate_hz=2e4, pickup=pickup))
    assert ([flag.code for flag in run.flags], run.dark) == (["no_pulse"], None)


@pytest.mark.parametrize("mu", [1.5, 5])
def test_clipping_is_counted_and_does_not_turn_the_polarity(mu):
    samples = replace(SHORT, mu=mu, baseline=60, jumps=1).waveforms(2000).clip(0)
    signal = integrate(samples, 2).signal
    assert (signal.polarity, signal.clipped) == ("negative", (samples.min(axis=1) == 0).sum())


def codes(run):
    return [flag.code for flag in run.flags]


def with_glitches(samples, columns, share=0.03, seed=1):
    rng = np.random.default_rng(seed)
    samples[rng.random(len(samples)) < share, columns] -= 35
    return samples


@pytest.mark.parametrize("columns", [slice(-9, None), slice(0, 2), slice(40, 41)])
@pytest.mark.parametrize(("mu", "events"), [(0, 500), (0, 5000), (60, 500), (400, 3000)])
def test_glitches_are_no_light_and_hide_none(mu, events, columns):
    bench = replace(SHORT, mu=mu, height=-40 if mu < 100 else -3)
    run = integrate(with_glitches(bench.waveforms(events), columns), 2)
    result = pecal.estimate(run)

    assert result.quality != "good"
    assert codes(run) == (["too_bright"] if mu else ["no_pulse"])
    if mu:
        assert run.gate[0] < bench.light_ns < run.gate[1]
        assert result.advice.action == "decrease"


def test_bright_light_that_jitters_is_not_taken_for_pickup():
    samples = replace(SHORT, mu=0, pickup=(Pickup(0, 8, bump, jitter_ns=3, spread=0.06),))
    result = pecal.estimate(run_of(samples, 500))

    assert (result.quality != "good", result.advice.action) == (True, "decrease")


def test_no_more_light_is_advised_beside_a_large_pulse_that_never_varies():
    run = run_of(replace(SHORT, mu=0, pickup=(Pickup(0, 10, bump),)))

    assert {"light_unexplained", "too_bright"} & set(codes(run))
    assert pecal.estimate(run).advice.action != "increase"


@pytest.mark.parametrize("share", [0.15, 0.3])
def test_a_slow_tail_is_flagged_with_the_share_that_the_gate_loses(share):
    bench = replace(SHORT, mu=1, length=250, jumps=0, noise=0, baseline=0)
    fast = bench.waveforms(5000)
    keep = np.exp(-2 / 60)
    samples = (1 - share) * fast + lfilter([share * (1 - keep)], [1, -keep], fast)
    run = integrate(samples + np.random.default_rng(1).normal(0, 1.5, fast.shape), 2)
    lost = 1 - np.mean(run.signal.charges) / (2 * fast.sum(axis=1).mean())

    assert run.light_outside == pytest.approx(lost, rel=0.4)
    assert "lowers the gain" in run.flags[0].message


def test_saturation_at_a_varying_level_is_counted_and_spares_mu():
    samples = replace(SHORT, mu=1.5, baseline=0, jumps=0).waveforms(5000)
    limits = np.random.default_rng(1).normal(-60, 3, (5000, 1))
    run = integrate(np.maximum(samples, limits), 2)
    result = pecal.estimate(run)

    assert run.signal.clipped == pytest.approx((samples < limits).any(axis=1).sum(), rel=0.25)
    assert [flag.code for flag in result.flags] == ["clipped"]
    assert result.mu == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("name", ["plain", "positive, 4 ns", "5 GS/s", "SiPM"])
@pytest.mark.parametrize("told", ["threshold", "charge", "earlier run"])
def test_a_run_without_light_gives_the_dark_rate(name, told):
    bench = replace(BENCHES[name], dark_rate_hz=3e5)
    options = {
        "threshold": {"pulse_threshold": 0.35 * abs(bench.height)},
        "charge": {"spe_charge": abs(bench.photoelectron)},
        "earlier run": {},
    }[told]
    integrator = Integrator(bench.sample_ns, **options)
    if not options:
        integrator.add(bench.waveforms(1500))
        integrator.finish()
    integrator.add(replace(bench, mu=0).waveforms(4000, 1))
    run = integrator.finish(led_off=True)

    assert run.dark_rate_hz == pytest.approx(3e5, abs=1e4 + 3 * run.dark_rate_sigma_hz)
    assert run.flags == []
