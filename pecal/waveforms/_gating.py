"""One run through one gate, once its first events have shown where everything lies."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pecal._models import Charges, Floats, validated
from pecal.waveforms import _flags
from pecal.waveforms._arrays import Samples
from pecal.waveforms._baseline import Baseline
from pecal.waveforms._dark import ENOUGH_DARK, PulseCounter, dark_run
from pecal.waveforms._light import Light
from pecal.waveforms._outside import light_outside
from pecal.waveforms._run import Run
from pecal.waveforms._saturation import at_one_limit, at_varying_limit
from pecal.waveforms._scaler import Scaler
from pecal.waveforms._settings import Settings
from pecal.waveforms._timing import Block, Gate

_EVENTS_FOR_BASELINE = 512
# Photoelectrons in a flash. No run shows a pedestal beyond 15.
_TOO_BRIGHT, _FEWEST_FOR_A_VARIANCE = 20, 50


class Gating:
    """`blocks` hold the events that showed the `light`. `photoelectron` is an earlier run's."""

    def __init__(
        self,
        settings: Settings,
        gate: Gate | None,
        light: Light,
        blocks: list[Block],
        photoelectron: float | None,
    ) -> None:
        self._settings, self._sign = settings, light.sign
        first = blocks[0]
        self._step_ns = first.timing.step_ns
        survey, axis = light.survey, first.timing.mean_axis(first.rows)
        borders = np.append(axis, axis[-1] + self._step_ns)[:: survey.width] - self._step_ns / 2
        decimals = max(0, -math.floor(math.log10(self._step_ns)))
        ends = np.clip(borders[[light.bins.start, light.bins.stop]], axis[0], axis[-1])
        pulse = round(float(ends[0]), decimals), round(float(ends[1]), decimals)
        self.gate = gate or pulse
        self.is_guess = gate is None and not light.sign
        if gate is not None:
            first.timing.check(gate)

        span = np.interp(self.gate, borders, np.arange(len(borders)))
        if self.gate == pulse:  # but for its rounding
            span[:] = light.bins.start, light.bins.stop
        self._loss = light_outside(light, *span) if light.sign else None
        self.suspects_loss = self._loss is not None and self._loss.is_suspected
        self._flags = [_flags.no_pulse()] if self.is_guess else []
        if self._loss is not None:
            self._flags = _flags.of_loss(self._loss, self.gate, pulse)
        is_measured = light.sign and survey.events >= _FEWEST_FOR_A_VARIANCE
        if is_measured and light.mean_area > _TOO_BRIGHT * light.photoelectron_area:
            self._flags.append(_flags.too_bright(pulse))
        if light.unexplained is not None and not (settings.gate and light.sign):
            self._flags.append(_flags.unexplained(float(borders[light.unexplained])))
        held = np.diff(np.arange(survey.length + 1).clip(*span))
        self._pedestal = float(held @ light.pickup) * self._step_ns if light.sign else 0.0

        columns = first.timing.weights(self.gate).columns
        lit = slice(light.bins.start * survey.width, light.bins.stop * survey.width)
        self._baseline = baseline = Baseline(
            _first_events(blocks),
            columns,
            lit if light.sign else columns,
            (self.gate[1] - self.gate[0]) / self._step_ns,
            dark_gates=settings.dark_gates and not self.is_guess,
        )
        self.samples_used = None if baseline.has_late else columns.stop
        scale = settings.charge_per_area
        self._photoelectron = (
            light.photoelectron_area * self._step_ns * scale if light.is_sure else None
        )
        self._counter, self._scaler = None, None
        charge = settings.spe_charge or (None if light.sign else photoelectron)
        if charge or settings.pulse_threshold:
            height = (settings.pulse_threshold or 0.0) / (settings.mv_per_count or 1.0)
            stop = lit.start if light.sign else None
            self._scaler = Scaler(self._step_ns, stop, height, (charge or 0.0) / scale)
            self.samples_used = self.samples_used if light.sign else None
        if light.sign and baseline.early_cells > baseline.gate_cells:
            reach = 2 * baseline.width / survey.width
            total = np.append(0, np.cumsum(light.profile))
            places = np.arange(len(total))
            share = float((np.interp(places + reach, places, total) - total).max())
            height = share * light.photoelectron_area
            self._counter = PulseCounter(baseline, light.sign, height)
        self._areas: list[Samples] = []
        self._levels: list[Samples] = []
        self._crests: list[Floats] = []
        self._clipped = 0

    def add(self, block: Block) -> None:
        baseline = self._baseline
        earlier = (shift * baseline.width * self._step_ns for shift in baseline.shifts)
        gates = [block.timing.weights((self.gate[0] - ns, self.gate[1] - ns)) for ns in earlier]
        floats, start = baseline.as_floats(block.samples, gates[0].columns.stop)
        residuals, levels = baseline.residuals(block.samples, floats)
        baselines = baseline.of_gates(residuals, levels)
        areas = np.empty((len(gates), len(floats)), np.float32)
        for at, weights in enumerate(gates):
            columns = slice(weights.columns.start - start, weights.columns.stop - start)
            samples = (
                floats[:, columns] if columns.start >= 0 else block.samples[:, weights.columns]
            )
            areas[at] = weights.area(samples, block.rows, baselines[:, at])
        if self._counter is not None:
            self._counter.add(residuals)
        if self._scaler is not None:
            self._scaler.add(block.samples)
        self._areas.append(areas)
        self._levels.append(baselines[:, 0].copy())
        gated = block.samples[:, gates[0].columns]
        if self._settings.full_scale is not None:
            low, high = self._settings.full_scale
            if gated.min() <= low or gated.max() >= high:
                self._clipped += int(((gated <= low) | (gated >= high)).any(axis=1).sum())
        if self._sign:
            crests = gated.max(axis=1) if self._sign > 0 else gated.min(axis=1)
            self._crests.append(self._sign * crests.astype(np.float64))

    def run(self) -> Run:
        mv_per_count, scale = self._settings.mv_per_count, self._settings.charge_per_area
        areas = np.hstack(self._areas)
        lit = areas[0].astype(np.float64) * scale
        gates = list(areas[1:, :: math.ceil(len(lit) / ENOUGH_DARK)].astype(np.float64) * scale)
        rate = None
        if self._counter is not None:
            rate = self._counter.rate(self._baseline.width * self._step_ns)
            is_crowded = self._counter.is_crowded()
            gates = [
                charges
                for charges, shift in zip(gates, self._baseline.shifts[1:], strict=True)
                if not is_crowded[self._baseline.cells_of(shift)].any()
            ]
        if self._scaler is not None:
            rate = self._scaler.rate()
        shared = {"unit": None if mv_per_count is None else "pC"}
        sees_pulse = self._loss is not None and self._loss.share < 1
        polarity = ("positive" if self._sign > 0 else "negative") if sees_pulse else None
        levels, clipped = np.concatenate(self._levels), self._clipped
        if self._crests:
            crests = np.concatenate(self._crests)
            clipped += 0 if self._settings.full_scale else at_one_limit(crests)
            clipped = clipped or at_varying_limit(crests - self._sign * levels, self._sign * lit)
        dark = dark_run(gates, lit, self._sign, self._pedestal * scale)
        return Run(
            signal=validated(
                Charges, shared | {"charges": lit, "polarity": polarity, "clipped": clipped}
            ),
            dark=None if dark is None else validated(Charges, shared | {"charges": dark}),
            dark_rate_hz=None if rate is None else rate.hz,
            dark_rate_sigma_hz=None if rate is None else rate.sigma_hz,
            gate=self.gate,
            light_outside=None if self._loss is None else self._loss.share,
            baseline=float(np.median(levels)),
            flags=self._flags,
            _photoelectron=self._photoelectron,
        )


def _first_events(blocks: list[Block]) -> NDArray[Any]:
    starts = np.cumsum([0, *(len(block.samples) for block in blocks)])
    wanted = (_EVENTS_FOR_BASELINE - starts).clip(0)
    return np.vstack([block.samples[:count] for block, count in zip(blocks, wanted, strict=False)])
