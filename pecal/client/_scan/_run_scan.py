"""A whole scan in a closed loop: tune and test each LED, then count until each point is precise."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pecal._models import (
    DEFAULT_PRECISION,
    InputError,
    JointResult,
    LedLimits,
    Purpose,
    Result,
    validated,
)
from pecal.client._bench._acquisition import Acquisition
from pecal.client._bench._errors import abort_reported
from pecal.client._bench._hardware import Bench
from pecal.client._bench._points import ScanPoint
from pecal.client._client import Client
from pecal.client._scan._first_pass import Photons, Scan
from pecal.client._scan._plan import Plan, rings_of
from pecal.client._scan._point_runs import Visits, is_precise
from pecal.client._scan._remeasure import return_to_short_points
from pecal.waveforms import Integrator

_DARK_TRIGGERS, _JOINT_DARK_TRIGGERS = 50_000, 30_000


@dataclass(frozen=True)
class ScanReport:
    """`results` and `joint` by point, `settings` by LED channel.

    `triggers` counts all that were taken. `unstable_leds` says by channel what the test of the
    LEDs found, and `untested_leds` lists those that it could not judge.
    """

    results: dict[int, Result]
    settings: dict[int, float]
    imprecise: list[int]
    triggers: int
    tuning_triggers: int
    joint: dict[int, JointResult] = field(default_factory=dict)
    led_test_triggers: int = 0
    unstable_leds: dict[int, str] = field(default_factory=dict)
    untested_leds: list[int] = field(default_factory=list)


def run_scan(
    client: Client,
    pmt: str,
    scan: str,
    *,
    points: Iterable[ScanPoint],
    set_led: Callable[[int, Any], object],
    take: Callable[[int], Any],
    move_to: Callable[[ScanPoint], object] | None = None,
    integrator: Integrator | None = None,
    start: float | Mapping[int, float],
    limits: LedLimits | None = None,
    tune: bool = True,
    test_leds: bool = True,
    keep_calibrated: bool = True,
    joint: bool = False,
    target_precision: float = DEFAULT_PRECISION,
    max_triggers: int = 100_000,
    dark_triggers: int | None = None,
    max_noise: float = 0.5,
    photons: Photons | None = None,
    window_ns: float | None = None,
    expected_points: int | None = None,
    purpose: Purpose = "test",
    high_voltage_v: float | None = None,
    metadata: Mapping[str, Any] | None = None,
    progress: Callable[[ScanPoint, Result], object] | None = None,
) -> ScanReport:
    """Take a dark run, then measure `points`, in their order, to `target_precision`.

    Every LED is left off. A scan that ends early is reported to the service with its cause.

    Args:
        client: Sends the runs.
        pmt: The tube's serial.
        scan: The scan's name.
        points: Where to measure, as `scan_points` gives them.
        set_led: `(channel, setting)` drives an LED, with 0 for off.
        take: `(triggers)` returns counts, a spectrum or a `waveforms.Run`; with `integrator`, an
            array of events by samples.
        move_to: `(point)` positions the light.
        integrator: Turns waveforms into charges. Unless it was given a gate, the tuned light sets
            one for the whole scan.
        start: The first set point, for all LEDs or by channel.
        limits: The bounds and largest step of the set points. Tuning needs `max_setting`.
        tune: False keeps `start`, and tests no LED.
        test_leds: Whether to test each tuned LED with bright flashes.
        keep_calibrated: Without `photons`, tune only within the range that the service has
            calibrated.
        joint: Whether `target_precision` is that of the spectra analysed together, which halves
            the triggers.
        target_precision: The statistical sigma/mu, the dark run's part included.
        max_triggers: The most that one point gets.
        dark_triggers: The dark run's length: by default 50,000, and 30,000 with `joint`.
        max_noise: A dark run with more photoelectrons per trigger is a light leak.
        photons: `(channel, setting)` gives the photons per flash, or a pair of them and their
            error.
        window_ns: The length of the charge gate. Waveforms bring their own.
        expected_points: The points of the whole scan; sent with every run, as are the next three.
        purpose: A `check` never gives the tube's status.
        high_voltage_v: The tube's voltage.
        metadata: Anything else that is to be stored.
        progress: `(point, result)` is called after each visit to a point.

    Raises:
        DeadLedError: An LED gives no light.
        LightLeakError: The tube sees light while every LED is off.
        ScanError: Their base; an LED cannot be tuned.
    """
    order = list(points)
    rings = rings_of(order)
    if dark_triggers is None:
        dark_triggers = _JOINT_DARK_TRIGGERS if joint else _DARK_TRIGGERS
    starts = start if isinstance(start, Mapping) else dict.fromkeys(rings, start)
    if missing := [channel for channel in rings if channel not in starts]:
        raise InputError(f"start has no set point for LED {missing[0]}")
    plan: Plan = validated(
        Plan,
        {
            "pmt": pmt,
            "scan": scan,
            "start": {channel: starts[channel] for channel in rings},
            "limits": LedLimits() if limits is None else limits,
            "tune": tune,
            "joint": joint,
            "test_leds": test_leds and tune,
            "purpose": purpose,
            "high_voltage_v": high_voltage_v,
            "target_precision": target_precision,
            "max_triggers": max_triggers,
            "dark_triggers": dark_triggers,
            "max_noise": max_noise,
        },
    )
    submit = partial(
        client.submit,
        plan.pmt,
        plan.scan,
        target_precision=plan.target_precision,
        window_ns=window_ns,
        expected_points=expected_points,
        joint=plan.joint,
        purpose=plan.purpose,
        high_voltage_v=plan.high_voltage_v,
        metadata=metadata,
    )
    calibrated = _calibrated_ranges(client) if tune and keep_calibrated and not photons else {}
    bench = Bench(set_led, Acquisition(take, integrator), move_to, plan.max_noise, plan.joint)
    run = Scan(
        plan,
        bench,
        Visits(plan, bench, submit),
        order,
        rings,
        {channel: plan.limits_of(channel, calibrated.get(channel)) for channel in rings},
        partial(client.submit_dark, plan.pmt, plan.scan),
        photons,
        progress or (lambda point, result: None),
    )
    with abort_reported(client, plan.pmt, plan.scan), bench.leds_off_before_and_after(rings):
        bench.begin_in_the_dark(order[0], plan.dark_triggers)
        run.measure()
        found = return_to_short_points(run.visits, order, run.progress) if run.is_joint else {}
        run.visits.release()
    return _report(run, found)


def _calibrated_ranges(client: Client) -> dict[int, tuple[float, float]]:
    # A script's stand-in for the client needs only `submit` and `submit_dark`.
    ranges: dict[int, tuple[float, float]] = getattr(client, "calibrated_ranges", dict)()
    return ranges


def _report(run: Scan, joint: dict[int, JointResult]) -> ScanReport:
    results = {point.point: run.visits.points[point.point].result for point in run.order}
    best = {point: joint.get(point, result) for point, result in results.items()}
    tested = {channel for channel, finding in run.findings.items() if finding.tested}
    return ScanReport(
        results=results,
        settings={channel: lamp.tuning.setting for channel, lamp in run.lamps.items()},
        imprecise=[
            point
            for point, result in best.items()
            if result.quality == "unusable" or not is_precise(result.rel_sigma, run.plan)
        ],
        triggers=run.bench.triggers,
        tuning_triggers=run.tuning_triggers,
        joint=joint,
        led_test_triggers=run.tests.spent,
        unstable_leds={
            channel: finding.flag.message
            for channel, finding in run.findings.items()
            if finding.flag
        },
        untested_leds=[channel for channel in run.rings if channel not in tested],
    )
