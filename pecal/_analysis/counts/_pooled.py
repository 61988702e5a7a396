"""Counted runs that were pooled, checked against each other."""

from pecal._analysis._analysed_run import AnalysedRun, with_fields
from pecal._analysis.counts._run import pedestal_of
from pecal._analysis.counts._steadiness import Tally, pool_fault, with_timeline
from pecal._models import CountSpectrum, PeakCount, pooled_runs


def with_pooled_runs(analysed: AnalysedRun, signal: CountSpectrum) -> AnalysedRun:
    runs, estimate = pooled_runs(signal), analysed.estimate
    if len(runs) < 2:
        return analysed
    counted = [run.count if isinstance(run, PeakCount) else pedestal_of(run) or 0 for run in runs]
    tally = Tally.of_blocks([run.total for run in runs], counted)
    fault = pool_fault(tally, estimate)
    noise = estimate.noise.lambda_ if estimate.noise else 0.0
    analysed = with_timeline(analysed, tally, [fault] if fault else [], noise=noise)
    # A peak above the pedestal shows a change, but gives no mu to draw.
    return with_fields(analysed, timeline=None) if pedestal_of(signal) is None else analysed
