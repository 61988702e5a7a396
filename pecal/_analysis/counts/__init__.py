"""The analysis of counted spectra: a pedestal count, one peak, or all peaks."""

from pecal._analysis.counts import _steadiness as steadiness
from pecal._analysis.counts._analyse import analyse, without_noise_level
from pecal._analysis.counts._dark import Dark, dark_of_mean, dark_of_rate, dark_of_run
from pecal._analysis.counts._flags import (
    DARK_ABOVE_SIGNAL,
    DARK_UNREADABLE,
    NEGATIVE_MU,
    NO_LIGHT,
    few_events,
)
from pecal._analysis.counts._pooled import with_pooled_runs
from pecal._analysis.counts._run import CountedRun
