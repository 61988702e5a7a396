"""A whole scan in a closed loop: tune each LED once, then count until each point is precise."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, Self

from pydantic import AfterValidator, model_validator

from pecal._models import (
    DEFAULT_PRECISION,
    InputError,
    InputModel,
    Led,
    LedLimits,
    Name,
    Positive,
    Precision,
    Result,
    Spectrum,
    Triggers,
    validated,
)
from pecal.client._bench import OFF, Bench, DeadLedError, ScanError, is_lit, level, margin
from pecal.client._client import Client
from pecal.client._points import ScanPoint
from pecal.client._replies import Delivery, Submission
from pecal.client._tuning import Tuning, tune_led, whole_if_possible

_SMALLEST_RUN = 200
# Tuning bursts tell only roughly how many triggers a point needs.
_FIRST_RUN_SHARE = 0.8
# Outside these multiples of the tuned level, a run may show a dying LED or a new leak.
_TOO_DIM, _TOO_BRIGHT = 0.5, 1.3


@dataclass(frozen=True)
class ScanReport:
    """`results` by point and `settings` by LED channel. `triggers` counts all that were taken."""

    results: dict[int, Result]
    settings: dict[int, float]
    imprecise: list[int]
    triggers: int
    tuning_triggers: int


class _Plan(InputModel):
    pmt: Name
    scan: Name
    start: dict[int, Annotated[Positive, AfterValidator(whole_if_possible)]]
    limits: LedLimits
    tune: bool
    target_precision: Precision
    max_triggers: Triggers
    dark_triggers: Triggers
    max_noise: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.limits.min_setting, self.limits.max_setting
        if high is None and self.tune:
            raise ValueError("limits needs max_setting, or a dead LED would be driven ever higher")
        high = math.inf if high is None else high
        for channel, setting in self.start.items():
            if not low <= setting <= high:
                raise ValueError(
                    f"start: {setting:g} for LED {channel} is outside the limits, "
                    f"{low:g} to {high:g}"
                )
        return self

    def limits_of(self, channel: int) -> LedLimits:
        start = self.start[channel]
        return self.limits if self.tune else LedLimits(min_setting=start, max_setting=start)


@dataclass
class _Scan:
    plan: _Plan
    bench: Bench
    submit: Callable[..., Submission]
    submit_dark: Callable[[Any], Delivery]
    photons: Callable[[int, Any], float] | None
    progress: Callable[[ScanPoint, Result], object] | None
    results: dict[int, Result] = field(default_factory=dict)
    settings: dict[int, float] = field(default_factory=dict)
    tuning_triggers: int = 0
    _unchecked: list[int] = field(default_factory=list)

    def measure_ring(self, ring: Sequence[ScanPoint]) -> None:
        tuning = self._tune(ring)
        channel = ring[0].channel
        self.settings[channel] = tuning.setting
        photons = self.photons(channel, tuning.setting) if self.photons else None
        led = validated(Led, {"channel": channel, "setting": tuning.setting, "photons": photons})
        needs: list[float] = []
        for point in ring:
            # The first run's length comes from other points, so it cannot bias this one.
            first_run = min(needs, default=_FIRST_RUN_SHARE * self._need(tuning.result))
            result = self._measure_point(point, tuning, led, first_run, point == ring[-1])
            needs.append(self._need(result))
            self.results[point.point] = result
            if self.progress:
                self.progress(point, result)
        self.bench.light(channel, OFF)

    def _tune(self, ring: Sequence[ScanPoint]) -> Tuning:
        before, channel = self.bench.triggers, ring[0].channel
        try:
            tuning = tune_led(
                self.bench, ring, self.plan.start[channel], self.plan.limits_of(channel)
            )
        except ScanError:
            # A leak is the likelier cause, if there is one.
            if not self.results:
                self.bench.check_dark_run(None)
            self._check_dark(ring[0])
            raise
        if not self.results:
            self._send_dark_run(tuning.result)
        self._check_dark(tuning.point)
        self.tuning_triggers += self.bench.triggers - before
        return tuning

    def _send_dark_run(self, lit: Result) -> None:
        self.bench.check_dark_run(lit)
        if (delivery := self.submit_dark(self.bench.dark)).status == "refused":
            raise ScanError(f"the dark run was refused: {delivery.problem}")

    def _need(self, result: Result) -> float:
        """The triggers with which this result would just have met the target."""
        if not result.rel_sigma or result.quality == "unusable":
            return self.plan.max_triggers
        return result.triggers * (result.rel_sigma / self.plan.target_precision) ** 2

    def _measure_point(
        self, point: ScanPoint, tuning: Tuning, led: Led, wanted: float, ends_ring: bool
    ) -> Result:
        taken = 0
        while True:
            triggers = min(max(math.ceil(wanted), _SMALLEST_RUN), self.plan.max_triggers - taken)
            run = self.bench.take(point, tuning.setting, triggers)
            self._vet(run, point, tuning, check_dark=ends_ring and not taken)
            result = self.submit(
                point.point,
                run,
                led=led,
                zenith_deg=point.zenith_deg,
                azimuth_deg=point.azimuth_deg,
                accumulate=taken > 0,
            ).result
            if point.point not in self._unchecked:
                self._unchecked.append(point.point)
            taken += run.total
            hopeless = result.quality == "unusable" or not is_lit(result)
            if hopeless or self.is_precise(result) or taken >= self.plan.max_triggers:
                return result
            # Stopping looks at the precision alone, which is nearly flat in mu at the tuned level.
            wanted = result.advice.triggers_needed or self._need(result) - result.triggers

    def is_precise(self, result: Result) -> bool:
        reached = result.rel_sigma or math.inf
        return result.quality != "unusable" and 0 < reached <= self.plan.target_precision

    def _vet(self, run: Spectrum, point: ScanPoint, tuning: Tuning, *, check_dark: bool) -> None:
        """Before a run is sent, make sure that an odd level is the tube's and not the station's."""
        result, tuned = self.bench.analyse(run), level(tuning.result)
        if check_dark or level(result) - margin(result) > _TOO_BRIGHT * tuned:
            self._check_dark(point)
        if level(result) + margin(result) < _TOO_DIM * tuned:
            again = self.bench.burst(tuning.point, tuning.setting)
            if level(again) + margin(again) < _TOO_DIM * tuned:
                raise DeadLedError(
                    f"dead LED: channel {point.channel} failed before point {point.point}. At "
                    f"point {tuning.point.point} it gave mu {tuned:.2f} and now gives "
                    f"{level(again):.2f}. Check the LED, its cable and the tube's high voltage, "
                    "and measure this ring again.",
                    point.channel,
                )

    def _check_dark(self, point: ScanPoint) -> None:
        self.bench.check_still_dark(point, self._unchecked)
        self._unchecked.clear()


def _rings(points: Iterable[ScanPoint]) -> dict[int, list[ScanPoint]]:
    rings: dict[int, list[ScanPoint]] = {}
    numbers = set()
    for point in points:
        if point.point in numbers:
            raise InputError(f"points: point {point.point} is listed twice")
        numbers.add(point.point)
        rings.setdefault(point.channel, []).append(point)
    if not rings:
        raise InputError("points is empty")
    return rings


def run_scan(
    client: Client,
    pmt: str,
    scan: str,
    *,
    points: Iterable[ScanPoint],
    set_led: Callable[[int, Any], object],
    take: Callable[[int], Any],
    move_to: Callable[[ScanPoint], object] | None = None,
    start: float | Mapping[int, float],
    limits: LedLimits | None = None,
    tune: bool = True,
    target_precision: float = DEFAULT_PRECISION,
    max_triggers: int = 100_000,
    dark_triggers: int = 50_000,
    max_noise: float = 0.5,
    photons: Callable[[int, Any], float] | None = None,
    window_ns: float | None = None,
    expected_points: int | None = None,
    metadata: Mapping[str, Any] | None = None,
    progress: Callable[[ScanPoint, Result], object] | None = None,
) -> ScanReport:
    """Take a dark run, then tune each LED and measure its points to `target_precision`.

    `set_led(channel, setting)` drives an LED, with 0 for off. `take(n)` returns the spectrum of n
    triggers. `move_to(point)` positions the light. `start` is the first set point, for all LEDs or
    by channel; tuning moves it within `limits`, and `tune=False` keeps it. `max_triggers` caps each
    point. A dark run above `max_noise` photoelectrons per trigger is a leak.
    `photons(channel, setting)` gives photons per flash, where they are known.

    Raises DeadLedError, LightLeakError, or their base ScanError. Every LED is left off.
    """
    rings = _rings(points)
    starts = start if isinstance(start, Mapping) else dict.fromkeys(rings, start)
    if missing := [channel for channel in rings if channel not in starts]:
        raise InputError(f"start has no set point for LED {missing[0]}")
    plan: _Plan = validated(
        _Plan,
        {
            "pmt": pmt,
            "scan": scan,
            "start": {channel: starts[channel] for channel in rings},
            "limits": LedLimits() if limits is None else limits,
            "tune": tune,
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
        metadata=metadata,
    )
    bench = Bench(set_led, take, move_to, plan.max_noise)
    run = _Scan(
        plan, bench, submit, partial(client.submit_dark, plan.pmt, plan.scan), photons, progress
    )
    with bench.leds_off_before_and_after(rings):
        first_point = next(iter(rings.values()))[0]
        bench.take_dark_run(first_point, plan.dark_triggers)
        for ring in rings.values():
            run.measure_ring(ring)
    return ScanReport(
        results=run.results,
        settings=run.settings,
        imprecise=[point for point, result in run.results.items() if not run.is_precise(result)],
        triggers=bench.triggers,
        tuning_triggers=run.tuning_triggers,
    )
