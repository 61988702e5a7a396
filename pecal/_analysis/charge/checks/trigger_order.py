"""What the order of the triggers shows, in a list of charges or in pooled runs."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from pecal._analysis._analysed_run import AnalysedRun
from pecal._analysis.charge._hypothesis import Hypothesis
from pecal._analysis.charge.checks import autocorrelation, change_points
from pecal._analysis.charge.prepare.run import run_of
from pecal._analysis.counts import steadiness
from pecal._models import Charges, ChargeSpectrum, Estimate, Floats, Histogram, pooled_runs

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


def with_order(
    analysed: AnalysedRun, signal: ChargeSpectrum, hypothesis: Hypothesis
) -> AnalysedRun:
    """The result with its run against time, and with the faults that this shows."""
    if hypothesis.content == "cut_pedestal" or signal.total < _FEWEST_TRIGGERS:
        return analysed
    parts, runs = pooled_runs(signal), hypothesis.runs
    if isinstance(signal, Charges):
        charges = (runs.sign * np.array(signal.charges) - runs.origin) / runs.unit
        if not _is_sorted(charges):
            return _with_list(analysed, charges, hypothesis, is_pool=len(parts) > 1)
    return _with_pool(analysed, parts, hypothesis) if len(parts) > 1 else analysed


def _is_sorted(charges: Floats) -> bool:
    steps = np.diff(charges)
    up, down = int(np.count_nonzero(steps > 0)), int(np.count_nonzero(steps < 0))
    return max(up, down) >= _SORTED * (up + down)


def _cut(hypothesis: Hypothesis) -> float:
    if hypothesis.content != "pulses":
        return _EMPTY_ABOVE
    fit = hypothesis.fit
    return fit.centre + min(_EMPTY_ABOVE * max(fit.width, 1), fit.peak / 2)


def _noise(hypothesis: Hypothesis, estimate: Estimate) -> float:
    if hypothesis.runs.dark:
        return -math.log(max(hypothesis.runs.noise.share_below(_cut(hypothesis)), 1e-6))
    return estimate.noise.lambda_ if estimate.noise else 0.0


def _with_list(
    analysed: AnalysedRun, charges: Floats, hypothesis: Hypothesis, *, is_pool: bool
) -> AnalysedRun:
    estimate, unit = analysed.estimate, hypothesis.runs.sign * hypothesis.runs.unit
    is_empty = (charges < _cut(hypothesis)) & (charges > -_EMPTY_BELOW)
    light = change_points.change_of_light(charges, is_empty, estimate, unit)
    faults = [autocorrelation.repeats(charges)]
    if not light or light.flag.code != "baseline_moved":
        peak = hypothesis.fit.peak if hypothesis.content == "pulses" else math.inf
        faults.append(change_points.change_of_baseline(charges, is_empty, unit, peak))
    is_named = change_points.mask_of(light.stretches if light else (), len(charges))
    if not light or light.flag.severity == "note" or 0 < is_named.mean() < _FEW_NAMED:
        # A few short gaps may be only the longest of many.
        faults.append(autocorrelation.rhythm(is_empty[~is_named], estimate))
    if is_pool and light and light.flag.code == "unsteady_light":
        light = light._replace(flag=light.flag.model_copy(update={"code": "pool_disagrees"}))
    faults.append(light)
    tally = change_points.tally_of(is_empty)
    baseline = _baseline(charges, tally, unit) if hypothesis.content != "no_pedestal" else None
    found = [fault for fault in faults if fault]
    return steadiness.with_timeline(analysed, tally, found, baseline, _noise(hypothesis, estimate))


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
    analysed: AnalysedRun, parts: Sequence[ChargeSpectrum], hypothesis: Hypothesis
) -> AnalysedRun:
    runs, estimate = hypothesis.runs, analysed.estimate
    cut = runs.origin + _cut(hypothesis) * runs.unit
    upright = (run if runs.sign > 0 else run.mirrored() for run in map(run_of, parts))
    sizes = [part.total for part in parts]
    tally = steadiness.Tally.of_blocks(sizes, [float(run.below(cut)) for run in upright])
    faults = [steadiness.pool_fault(tally, estimate), _repeated_histograms(parts, sizes)]
    found = [fault for fault in faults if fault]
    return steadiness.with_timeline(analysed, tally, found, noise=_noise(hypothesis, estimate))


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
    return autocorrelation.repeated(again, sum(sizes)) if again else None
