"""The noise level lambda from a dark run of charges, for a lit run that was counted."""

import math

from pecal import stats
from pecal._analysis.charge._analyse import analyse
from pecal._analysis.counts import DARK_UNREADABLE, CountedRun, Dark, dark_of_mean
from pecal._models import ChargeSpectrum
from pecal.stats._internal import NO_MEAN

# Doubts about a dark spectrum with fewer pulses than this are less than the usual error of mu.
_NEGLIGIBLE_LAMBDA = 0.01


def dark_of_charges(spectrum: ChargeSpectrum) -> Dark:
    found = analyse(spectrum, None, method="auto", known_noise=None).estimate
    lam, sigma, interval = found.mu, found.sigma, found.interval
    if lam is None or sigma is None or interval is None or interval.high is None:
        return Dark(NO_MEAN, stats.Limits(0.0, math.inf), (DARK_UNREADABLE,))
    lam = max(lam, 0.0)
    bias = found.bias or 0.0
    doubts = (flag for flag in found.flags if flag.severity != "note" and flag.code != "no_light")
    run = CountedRun(
        stats.Mean(lam, sigma, lam + bias, bias),
        stats.Limits(max(interval.low, 0.0), max(interval.high, lam)),
        tuple(doubts) if lam > _NEGLIGIBLE_LAMBDA else (),
    )
    return dark_of_mean(run, spectrum.total)._replace(sigma_syst=found.sigma_syst or 0.0)
