"""What the order of the triggers shows, in a list of charges or in pooled runs."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from pecal._analysis._analysed_run import AnalysedRun
from pecal._analysis.charge import _changes, _patterns
from pecal._analysis.charge._reading import Reading
from pecal._analysis.charge._run import Floats, run_of
from pecal._analysis.counts import steadiness
from pecal._models import Charges, ChargeSpectrum, Estimate, Histogram, pooled_runs

_FEWEST_TRIGGERS = 100
# A list is sorted if this share of its steps go one way. Sorted runs may have been joined.
_SORTED = 0.9
# A trigger counts as empty up to this many widths above the pedestal, or halfway to a photoelectron
# if that is nearer, and down to this many below it.
_EMPTY_ABOVE, _EMPTY_BELOW = 3.0, 8.0
# Gaps that cover less than this share of the run leave the rest to be searched for a rhythm.
_FEW_NAMED = 0.02
# A block's baseline takes this many triggers.
_FEWEST_FOR_BASELINE = 5
# Two histograms with this many filled bins are never equal by chance.
_FEWEST_FILLED = 20


def with_order(analysed: AnalysedRun, signal: ChargeSpectrum, reading: Reading) -> AnalysedRun:
    """The result with its run against time, and with the faults that this shows."""
    if reading.content == "cut_pedestal" or signal.total < _FEWEST_TRIGGERS:
        return analysed
    parts, runs = pooled_runs(signal), reading.runs
    if isinstance(signal, Charges):
        charges = (runs.sign * np.array(signal.charges) - runs.origin) / runs.unit
        if not _is_sorted(charges):
            return _with_list(analysed, charges, reading, is_pool=len(parts) > 1)
    return _with_pool(analysed, parts, reading) if len(parts) > 1 else analysed


def _is_sorted(charges: Floats) -> bool:
    steps = np.diff(charges)
    up, down = int(np.count_nonzero(steps > 0)), int(np.count_nonzero(steps < 0))
    return max(up, down) >= _SORTED * (up + down)


def _cut(reading: Reading) -> float:
    if reading.content != "pulses":
        return _EMPTY_ABOVE
    fit = reading.fit
    return fit.centre + min(_EMPTY_ABOVE * max(fit.width, 1), fit.peak / 2)


def _noise(reading: Reading, estimate: Estimate) -> float:
    if reading.runs.dark:
        return -math.log(max(float(reading.runs.noise.share_below(np.array(_cut(reading)))), 1e-6))
    return estimate.noise.lambda_ if estimate.noise else 0.0


def _with_list(
    analysed: AnalysedRun, charges: Floats, reading: Reading, *, is_pool: bool
) -> AnalysedRun:
    estimate, unit = analysed.estimate, reading.runs.sign * reading.runs.unit
    is_empty = (charges < _cut(reading)) & (charges > -_EMPTY_BELOW)
    light = _changes.change_of_light(charges, is_empty, estimate, unit)
    faults = [_patterns.repeats(charges)]
    if not light or light.flag.code != "baseline_moved":
        peak = reading.fit.peak if reading.content == "pulses" else math.inf
        faults.append(_changes.change_of_baseline(charges, is_empty, unit, peak))
    is_named = _changes.mask_of(light.stretches if light else (), len(charges))
    if not light or light.flag.severity == "note" or 0 < is_named.mean() < _FEW_NAMED:
        # A few short gaps may be only the longest of many.
        faults.append(_patterns.rhythm(is_empty[~is_named], estimate))
    if is_pool and light and light.flag.code == "unsteady_light":
        light = light._replace(flag=light.flag.model_copy(update={"code": "pool_disagrees"}))
    faults.append(light)
    tally = _changes.tally_of(is_empty)
    baseline = _baseline(charges, tally, unit) if reading.content != "no_pedestal" else None
    found = [fault for fault in faults if fault]
    return steadiness.with_timeline(analysed, tally, found, baseline, _noise(reading, estimate))


def _baseline(charges: Floats, tally: steadiness.Tally, unit: float) -> list[float | None]:
    """Each block's lowest charges, which follow a pedestal wherever it goes."""
    borders = tally.merged(steadiness.drawn_blocks(tally)).triggers.astype(int).tolist()
    share = tally.empty[-1] / len(charges)
    digits = 2 - math.floor(math.log10(abs(unit)))
    baseline: list[float | None] = []
    for start, stop in pairwise(borders):
        block = np.sort(charges[start:stop])
        # A charge on the pedestal's lower flank, then the middle of those around it.
        flank = block[int(share * len(block) / 4)]
        first, last = block.searchsorted([flank - _EMPTY_ABOVE, flank + _EMPTY_ABOVE]).tolist()
        is_seen = last - first >= _FEWEST_FOR_BASELINE
        baseline.append(
            round(float(block[(first + last) // 2]) * unit, digits) if is_seen else None
        )
    return baseline


def _with_pool(
    analysed: AnalysedRun, parts: Sequence[ChargeSpectrum], reading: Reading
) -> AnalysedRun:
    runs, estimate = reading.runs, analysed.estimate
    cut = runs.origin + _cut(reading) * runs.unit
    upright = (run if runs.sign > 0 else run.mirrored() for run in map(run_of, parts))
    sizes = [part.total for part in parts]
    tally = steadiness.Tally.of_blocks(sizes, [float(run.below(cut)) for run in upright])
    faults = [steadiness.pool_fault(tally, estimate), _repeated_histograms(parts, sizes)]
    found = [fault for fault in faults if fault]
    return steadiness.with_timeline(analysed, tally, found, noise=_noise(reading, estimate))


def _repeated_histograms(
    parts: Sequence[ChargeSpectrum], sizes: list[int]
) -> steadiness.Fault | None:
    seen: set[tuple[int, ...]] = set()
    again = []
    for part, (start, stop) in zip(parts, pairwise(accumulate(sizes, initial=0)), strict=True):
        if isinstance(part, Histogram) and np.count_nonzero(part.counts) >= _FEWEST_FILLED:
            if (counts := tuple(part.counts)) in seen:
                again.append(steadiness.Stretch(start, stop))
            seen.add(counts)
    return _patterns.repeated(again, sum(sizes)) if again else None
