"""The result that the service will give, worked out from the spool while it is away."""

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from pecal._analysis import HISTORY_DEPTH, estimate_point, pooled
from pecal._models import InputError, LedLimits, LedReading, Measurement, Result, Spectrum
from pecal.client._delivery._calibrated_ranges import Ranges
from pecal.client._delivery._entry import DarkRun, Entry


@dataclass(frozen=True)
class _Step:
    """A point after one of its runs: the pool that the run started or joined, and its result."""

    runs: tuple[Measurement, ...]
    request: Measurement
    result: Result

    @property
    def reading(self) -> LedReading | None:
        led = self.request.led
        return None if led is None or led.setting is None else LedReading(led.setting, self.result)


def _lamp(request: Measurement) -> tuple[str | None, int | None]:
    return request.station, request.led.channel if request.led else None


def _history(
    request: Measurement, first_id: str | None, steps: Sequence[_Step]
) -> list[LedReading]:
    """The last reading of each other recent pool that the same LED lit."""
    readings = {
        step.runs[0].id: reading
        for step in steps[-HISTORY_DEPTH:]
        if step.runs[0].id != first_id
        and _lamp(step.request) == _lamp(request)
        and (reading := step.reading)
    }
    return list(readings.values())


def _step(
    run: Measurement, steps: Sequence[_Step], dark: Spectrum | None, limits: LedLimits | None
) -> _Step:
    runs = (*steps[-1].runs, run) if run.accumulate and steps else (run,)
    request = pooled(runs)
    result = estimate_point(request, limits, _history(request, runs[0].id, steps), dark)
    return _Step(runs, request, result)


class LocalAnalysis:
    """Replays a point's runs as the service will. The last point's steps are remembered."""

    def __init__(self, limits: LedLimits | None) -> None:
        self._limits = limits
        self._remembered: dict[Hashable, _Step] = {}

    def result(
        self, measurement: Measurement, earlier: Iterable[Entry], calibrated: Ranges
    ) -> Result:
        """`earlier` holds the scan's dark runs and the point's measurements, oldest first."""
        dark = None
        runs: dict[str | None, Measurement] = {}
        for entry in earlier:
            with suppress(InputError):
                request = entry.request()
                if isinstance(request, DarkRun):
                    dark = request.dark
                elif isinstance(request, Measurement):
                    runs.setdefault(request.id, request)
        first_sent = runs.setdefault(measurement.id, measurement)
        if dict(first_sent) | {"taken_at": None} != dict(measurement) | {"taken_at": None}:
            raise InputError(f"id: {measurement.id!r} belongs to a measurement with another body")

        known, steps = self._remembered, dict[Hashable, _Step]()
        key = hash((dark and dark.model_dump_json(), *calibrated.items()))
        for run in runs.values():
            key = hash((key, run.model_dump_json()))
            limits = self._limits_for(run, calibrated)
            try:
                steps[key] = known.get(key) or _step(run, list(steps.values()), dark, limits)
            except InputError:
                # An earlier run that the service will refuse does not count.
                if run is first_sent:
                    raise
            if run is first_sent:
                break
        self._remembered = steps
        return steps[key].result

    def _limits_for(self, run: Measurement, calibrated: Ranges) -> LedLimits | None:
        led = run.led
        if led is None or led.photons is not None or led.channel not in calibrated:
            return self._limits
        return (self._limits or LedLimits()).calibrated_at(calibrated[led.channel])
