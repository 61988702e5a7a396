"""The runs of a voltage series: the light is set, and each run is checked and sent."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from pecal import estimate
from pecal._models import Led, LedLimits, Result, VoltageRun
from pecal.client._bench._acquisition import Acquired
from pecal.client._bench._errors import DeadLedError, ScanError
from pecal.client._bench._hardware import OFF, Bench, is_lit, level
from pecal.client._bench._points import ScanPoint
from pecal.client._bench._tuning import tune_and_keep_gate
from pecal.client._voltage._photostatistics import Photostatistics
from pecal.client._voltage._steering import Step

# Runs at one light help each other, so it is tuned again only this far from its best level.
_FAR_OFF = 2.0
_ROUGH_ERROR = 0.1


class LowGainBench(Bench):
    """Where the gain is too low to resolve the pedestal, a rough mu serves to tune the light."""

    def analyse(self, run: Acquired) -> Result:
        result, dark = super().analyse(run), self.dark_run_for(run)
        if dark is None:
            return result
        pulses = Photostatistics.of(run.signal, dark)
        if result.advice.action or not pulses.shows_pulses:
            return result
        mu = pulses.rough_mu
        advice = result.advice.model_copy(update={"factor": result.advice.mu_opt / mu})
        rough = {"mu": mu, "sigma": _ROUGH_ERROR * mu, "sigma_syst": 0.0, "interval": None}
        return result.model_copy(update=rough | {"quality": "doubtful", "advice": advice})


@dataclass
class Series:
    """`setting` is the LED's, and `submit` sends a run."""

    bench: Bench
    place: ScanPoint
    setting: float
    limits: LedLimits
    triggers: int
    dark_triggers: int
    submit: Callable[..., object]
    steps: list[Step] = field(default_factory=list)
    runs: list[VoltageRun] = field(default_factory=list)

    def measure(self, signed_v: float) -> None:
        """Add the run at the present voltage. Raises ScanError unless it shows pulses."""
        self._set_light(signed_v)
        run = self.bench.take(self.place, self.setting, self.triggers)
        self.bench.light(self.place.channel, OFF)
        dark = self.bench.dark
        assert dark is not None
        pulses = Photostatistics.of(run.signal, dark)
        if run.unexplained:
            raise ScanError(f"at {signed_v:g} V {run.unexplained[0].message}")
        if not pulses.shows_pulses:
            raise self._no_signal(signed_v)
        fields = run.fields() | {
            "signal": run.signal,
            "dark": dark,
            "flags": list(run.flags),
            "led": Led(channel=self.place.channel, setting=self.setting),
            "high_voltage_v": signed_v,
        }
        # The loop steers by its own analysis, so no reply of a service can move the voltage.
        result = estimate(run.signal, dark, flags=run.flags)
        self.submit(len(self.runs), **fields)
        self.runs.append(VoltageRun.model_validate(fields | {"result": result}))
        self.steps.append(Step(abs(signed_v), self.setting, pulses, result))

    def _set_light(self, signed_v: float) -> None:
        """The pedestal and the dark pulses change with the voltage, so each has its dark run."""
        if not self.steps:
            self.bench.begin_in_the_dark(self.place, self.dark_triggers)
            self._tune()
            return
        self.bench.take_dark_run(self.place, self.dark_triggers)
        burst = self.bench.burst(self.place, self.setting)
        self.bench.check_dark_run(burst)
        if not is_lit(burst):
            raise self._no_signal(signed_v)
        if abs(math.log(level(burst) / burst.advice.mu_opt)) > math.log(_FAR_OFF):
            self._tune()

    def _tune(self) -> None:
        ring = [self.place]
        try:
            tuning = tune_and_keep_gate(
                self.bench, ring, self.setting, self.limits, self.dark_triggers
            )
        except ScanError:
            # A leak is the likelier cause, if there is one.
            self.bench.check_for_flood()
            raise
        self.bench.check_dark_run(tuning.result)
        self.setting = tuning.setting

    def _no_signal(self, signed_v: float) -> DeadLedError:
        return DeadLedError(
            f"no signal at {signed_v:g} V with LED {self.place.channel} at {self.setting:g}. "
            "Check the LED, the cables and whether the supply has tripped.",
            self.place.channel,
        )
