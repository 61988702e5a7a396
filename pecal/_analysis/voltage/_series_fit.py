"""A series' curve: which runs it rests on, and how well it holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pecal._analysis.voltage import _flags
from pecal._analysis.voltage._curve import Curve, Predicted, off_curve, spans_voltages
from pecal._analysis.voltage._least_squares import SIGNIFICANT
from pecal._analysis.voltage._photoelectrons import Evidence, Sizes, evidence_of
from pecal._analysis.voltage._series import SeriesRun
from pecal._models import Flag, Floats, GainLaw, GainOf

# From two dynodes to two microchannel plates.
_EXPONENTS = (1.2, 35.0)
# A good series scatters by at most the first about its curve, and by the second about its law.
_WORST_SCATTER, _WORST_DEPARTURE = 0.02, 0.04


@dataclass(frozen=True)
class _Selection:
    """The runs' photoelectrons of one kind, and those of them that lie on one curve."""

    evidence: Evidence
    sizes: Sizes
    used: Sizes

    @classmethod
    def of(cls, runs: Sequence[SeriesRun], of: GainOf, law: GainLaw) -> "_Selection":
        evidence = evidence_of(runs, of, law)
        sizes = evidence.combined()
        off = off_curve(law, sizes) if spans_voltages(sizes) else []
        if not off or law == "linear":
            return cls(evidence, sizes, sizes.among(set(sizes.places) - set(off)))
        # A spoilt run must neither set the others' light nor make it seem to vary.
        again = evidence_of(runs, of, law, distrusted=off)
        sound = again.combined()
        off = off_curve(law, sound) if spans_voltages(sound) else []
        return cls(again, _preferring(sound, sizes), sound.among(set(sound.places) - set(off)))


def _preferring(first: Sizes, second: Sizes) -> Sizes:
    """`first`, and the runs that only `second` has."""
    rest = second.among(set(second.places) - set(first.places))
    gap = np.zeros((len(first.places), len(rest.places)))
    return Sizes(
        first.places + rest.places,
        np.append(first.volts, rest.volts),
        np.append(first.logs, rest.logs),
        np.block([[first.own, gap], [gap.T, rest.own]]),
        np.block([[first.shared, gap], [gap.T, rest.shared]]),
    )


@dataclass(frozen=True)
class SeriesFit:
    """A SiPM's line is that of one cell. Its mean photoelectron is that times a ratio."""

    runs: Sequence[SeriesRun]
    of: GainOf
    law: GainLaw

    @cached_property
    def _selection(self) -> _Selection:
        return _Selection.of(self.runs, "peak" if self.law == "linear" else self.of, self.law)

    @property
    def _needs_ratio(self) -> bool:
        return self.law == "linear" and self.of == "mean"

    @cached_property
    def sizes(self) -> Sizes:
        """Of every run that gives one."""
        if self._needs_ratio:
            return evidence_of(self.runs, "mean", "linear").combined()
        return self._selection.sizes

    @cached_property
    def used(self) -> Sizes:
        used = self._selection.used
        return self.sizes.among(used.places) if self._needs_ratio else used

    @cached_property
    def line(self) -> Curve | None:
        used = self._selection.used
        return Curve.through(self.law, used, may_bend=False) if spans_voltages(used) else None

    @cached_property
    def _curve(self) -> Curve:
        return Curve.through(self.law, self._selection.used)

    @property
    def rises(self) -> bool:
        return self.line is not None and self.line.slope[0] > SIGNIFICANT * self.line.slope[1]

    @property
    def has_curve(self) -> bool:
        return self.rises and spans_voltages(self.used)

    @cached_property
    def _ratio(self) -> Curve:
        cells = self._selection.used.among(self.used.places)
        return Curve.through("ratio", self.used._replace(logs=self.used.logs - cells.logs))

    def at(self, volts: Floats) -> Predicted:
        if self._needs_ratio:
            return Predicted(*np.add(self._curve.at(volts), self._ratio.at(volts)))
        return self._curve.at(volts)

    def is_resolved(self, place: int) -> bool:
        evidence = self._selection.evidence
        return place in evidence.sizes or place not in evidence.charges

    def reason(self, place: int, residual: float | None) -> str | None:
        """Why a run is left out."""
        if place in self.used.places:
            return None
        if place in self.sizes.places and place in self._selection.sizes.places:
            return _flags.off_curve(residual)
        return self._selection.evidence.reasons.get(place) or _flags.own_reason(self.runs[place])

    def flags(self) -> list[Flag]:
        return [*self._selection.evidence.flags, *self._curve_flags()]

    def _curve_flags(self) -> list[Flag]:
        line, selection = self.line, self._selection
        if line is None or not spans_voltages(self.used):
            peaks = self.of == "mean" and SeriesFit(self.runs, "peak", self.law).has_curve
            return [_flags.too_few(len(self.used.places), self.of, peaks_serve=peaks)]
        if not self.rises:
            return [_flags.NOT_RISING]
        flags, on, of_all = [], len(selection.used.places), len(selection.sizes.places)
        if 3 * (of_all - on) > of_all:
            flags.append(_flags.many_off_curve(of_all - on, of_all, self.law))
        curves = [self._curve, *([self._ratio] if self._needs_ratio else [])]
        if misses := [each.scatter for each in (line, *curves) if each.misfits]:
            is_rough = any(each.misfits and each.scatter > _WORST_SCATTER for each in curves)
            is_large = is_rough or max(misses) > _WORST_DEPARTURE
            flags.append(_flags.poor_curve(self.law, max(misses), is_large=is_large))
        if self.law == "power" and not _EXPONENTS[0] < line.slope[0] < _EXPONENTS[1]:
            flags.append(_flags.odd_exponent(line.slope[0]))
        if len(set(selection.used.volts.tolist())) == 2:
            is_good = not any(self.runs[place].doubts for place in selection.used.places)
            flags.append(_flags.TWO_VOLTAGES if is_good else _flags.TWO_DOUBTFUL)
        return flags

    def residual(self, volts: float, log: float) -> float | None:
        if not self.has_curve:
            return None
        residual = float(np.expm1(log - self.at(np.array([volts])).logs[0]))
        return residual if math.isfinite(residual) else None
